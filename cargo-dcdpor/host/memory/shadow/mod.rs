//! Who has touched each byte in this run.
//!
//! Each word of eight bytes has a list of accesses, each with a mask of its bytes. An access leaves
//! the list once a later one would show every race that it could. Lists are kept by page, and only
//! for the pages that the run touches.

use super::objects::ObjectId;
use crate::global::{map, state, Map, State};
use crate::guest::trails::Trail;
use dcdpor_rt::host::Epoch;
use std::collections::BTreeMap;
use std::ops::Range;

const PAGE: usize = 4096;
const WORDS: usize = PAGE / 8;
const CACHED_PAGES: usize = 1024;

/// The heads of lists that are no index into the entries.
const EMPTY: u32 = 0;
const EXEMPT: u32 = u32::MAX - 1;
const FREED: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Read,
    Write,
    AtomicRead,
    AtomicWrite,
    /// Races with nothing, as seqlocks race this way on purpose.
    VolatileRead,
}

impl Kind {
    pub fn writes(self) -> bool {
        matches!(self, Kind::Write | Kind::AtomicWrite)
    }

    pub fn is_atomic(self) -> bool {
        matches!(self, Kind::AtomicRead | Kind::AtomicWrite)
    }

    fn conflicts_with(self, other: Kind) -> bool {
        (self.writes() || other.writes()) && !(self.is_atomic() && other.is_atomic())
    }

    /// Whether this conflicts with all that the other does.
    fn covers(self, other: Kind) -> bool {
        self == other
            || self == Kind::Write
            || other == Kind::AtomicRead && self != Kind::VolatileRead
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    pub kind: Kind,
    pub epoch: Epoch,
    pub trail: Trail,
}

#[derive(Clone, Copy)]
enum Note {
    Access(Access),
    /// The bytes are an object of the runtime, until a plain write.
    Object(ObjectId),
}

#[derive(Clone, Copy)]
struct Entry {
    next: u32,
    bytes: u8,
    note: Note,
}

/// What an access ran into, besides objects.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Conflict {
    Freed,
    Race(Access),
    /// One of the two is a volatile read.
    Volatile,
}

/// What an atomic operation finds at its address.
pub enum Occupant {
    Nothing,
    Object(ObjectId),
    Exempt,
    Freed,
}

pub struct Shadow {
    /// `WORDS` for each page in use, and zeros beyond.
    heads: Vec<u32>,
    /// Where each page's heads begin.
    pages: Map<usize, usize>,
    cache: [(usize, usize); CACHED_PAGES],
    /// The first is unused.
    entries: Vec<Entry>,
    spare: u32,
    /// The ends of freed runs of whole pages, by their starts.
    freed_pages: BTreeMap<usize, usize>,
    exempt: Vec<usize>,
    /// The objects that plain accesses have met, for the caller to take.
    pub met: Vec<ObjectId>,
}

pub static SHADOW: State<Shadow> = state(Shadow::new());

const NO_PAGE: (usize, usize) = (usize::MAX, 0);

/// The slots differ only in their high bits.
#[inline(always)]
fn cache_line(page: usize) -> usize {
    page.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - CACHED_PAGES.ilog2())
}

/// The bytes of the word at `word` that are in the span.
#[inline(always)]
fn bytes_in(word: usize, span: &Range<usize>) -> u8 {
    let (first, end) = (span.start.saturating_sub(word), (span.end - word).min(8));
    ((1u32 << end) - (1 << first)) as u8
}

impl Shadow {
    const fn new() -> Shadow {
        Shadow {
            heads: Vec::new(),
            pages: map(),
            cache: [NO_PAGE; CACHED_PAGES],
            entries: Vec::new(),
            spare: EMPTY,
            freed_pages: BTreeMap::new(),
            exempt: Vec::new(),
            met: Vec::new(),
        }
    }

    pub fn reset(&mut self) {
        self.heads[..self.pages.len() * WORDS].fill(EMPTY);
        for (page, _) in self.pages.drain() {
            self.cache[cache_line(page)] = NO_PAGE;
        }
        self.entries.clear();
        self.entries.push(Entry {
            next: EMPTY,
            bytes: 0,
            note: Note::Object(ObjectId::default()),
        });
        self.spare = EMPTY;
        self.freed_pages.clear();
        self.met.clear();
    }

    /// Leaves the word at this address unchecked in every run.
    pub fn exempt(&mut self, at: usize) {
        self.exempt.push(at);
    }

    /// The index of the head of the word at this address.
    #[inline(always)]
    fn head(&mut self, at: usize) -> usize {
        let (page, cached) = (at / PAGE, self.cache[cache_line(at / PAGE)]);
        let start = match cached.0 == page {
            true => cached.1,
            false => self.find_page(page),
        };
        start + at % PAGE / 8
    }

    #[inline(never)]
    fn find_page(&mut self, page: usize) -> usize {
        let end = self.pages.len() * WORDS;
        let start = *self.pages.entry(page).or_insert(end);
        if start == end {
            self.heads.resize(self.heads.len().max(end + WORDS), EMPTY);
            let heads = &mut self.heads[start..][..WORDS];
            let freed = self.freed_pages.range(..=page).next_back();
            if freed.is_some_and(|(_, &end)| page < end) {
                heads.fill(FREED);
            }
            for at in self.exempt.iter().filter(|&at| at / PAGE == page) {
                heads[at % PAGE / 8] = EXEMPT;
            }
        }
        self.cache[cache_line(page)] = (page, start);
        start
    }

    #[inline]
    fn push(&mut self, head: usize, bytes: u8, note: Note) {
        let next = self.heads[head];
        let entry = Entry { next, bytes, note };
        self.heads[head] = match self.spare {
            EMPTY => {
                self.entries.push(entry);
                self.entries.len() as u32 - 1
            }
            spare => {
                self.spare = std::mem::replace(&mut self.entries[spare as usize], entry).next;
                spare
            }
        };
    }

    /// Checks an access, and records it if `record`. Returns a conflict and its address: a real one,
    /// if there is any. `is_past` is asked about other threads only.
    #[inline(always)]
    pub fn access(
        &mut self,
        span: Range<usize>,
        access: Access,
        record: bool,
        is_past: impl Fn(Epoch) -> bool + Copy,
    ) -> Option<(Conflict, usize)> {
        let (mut word, mut found) = (span.start & !7, None);
        while word < span.end {
            let (head, bytes) = (self.head(word), bytes_in(word, &span));
            if !self.repeat(head, bytes, access, record) {
                if let Some(conflict) = self.visit(head, bytes, access, record, is_past) {
                    let replaces = matches!(found, None | Some((Conflict::Volatile, _)));
                    found = replaces
                        .then_some((conflict, word.max(span.start)))
                        .or(found);
                }
            }
            word += 8;
        }
        found
    }

    /// Deals with an access that can find nothing that its thread's last one here did not.
    #[inline(always)]
    fn repeat(&mut self, head: usize, bytes: u8, access: Access, record: bool) -> bool {
        let index = self.heads[head];
        let Some(entry) = self
            .entries
            .get_mut(index as usize)
            .filter(|_| index != EMPTY)
        else {
            return index == EXEMPT || index == EMPTY && !record;
        };
        let Note::Access(known) = &mut entry.note else {
            return false;
        };
        if known.epoch.thread != access.epoch.thread || !record {
            return false;
        }
        if known.kind == access.kind && bytes == entry.bytes {
            *known = access;
            return true;
        }
        known.epoch == access.epoch && known.kind.covers(access.kind) && bytes & !entry.bytes == 0
    }

    #[inline(never)]
    fn visit(
        &mut self,
        head: usize,
        mut bytes: u8,
        access: Access,
        record: bool,
        is_past: impl Fn(Epoch) -> bool,
    ) -> Option<Conflict> {
        let (mut index, mut previous, mut found) = (self.heads[head], EMPTY, None);
        if index == FREED {
            return Some(Conflict::Freed);
        }
        let (kind, touched) = (access.kind, bytes);
        let mut seeks_object = false;
        while index != EMPTY {
            let entry = &mut self.entries[index as usize];
            let mut is_last = false;
            match entry.note {
                Note::Access(known) if known == access && record => {
                    bytes |= std::mem::take(&mut entry.bytes);
                }
                _ if entry.bytes & touched == 0 => {}
                Note::Object(_) if kind.is_atomic() => {}
                Note::Object(object) => {
                    self.met.push(object);
                    if kind.writes() {
                        entry.bytes = 0;
                    }
                }
                Note::Access(known) => {
                    let (conflicts, covers) =
                        (kind.conflicts_with(known.kind), kind.covers(known.kind));
                    let own = known.epoch.thread == access.epoch.thread;
                    // The same access has been made before, and checked against all older entries.
                    seeks_object |= known.kind == Kind::AtomicWrite && !kind.is_atomic();
                    is_last = own && known.kind == kind && entry.bytes == touched && !seeks_object;
                    // Another thread's entry is worth a question only if there may be a race.
                    let ordered = own || conflicts && is_past(known.epoch);
                    if ordered && covers && record {
                        // Most lists have one entry that is replaced, and it may as well stay first.
                        if previous == EMPTY && entry.next == EMPTY && entry.bytes & !touched == 0 {
                            (entry.bytes, entry.note) = (bytes, Note::Access(access));
                            return None;
                        }
                        entry.bytes &= !touched;
                    } else if conflicts && !ordered {
                        found = match [kind, known.kind].contains(&Kind::VolatileRead) {
                            true => found.or(Some(Conflict::Volatile)),
                            false => Some(Conflict::Race(known)),
                        };
                    }
                }
            }
            let next = entry.next;
            if entry.bytes == 0 {
                entry.next = std::mem::replace(&mut self.spare, index);
                match previous {
                    EMPTY => self.heads[head] = next,
                    _ => self.entries[previous as usize].next = next,
                }
            } else {
                previous = index;
            }
            index = if is_last { EMPTY } else { next };
        }
        if record {
            self.push(head, bytes, Note::Access(access));
        }
        found
    }

    /// Marks a block as freed, and returns an access that this races with, and its address. No other
    /// block has a part of its words.
    pub fn free(
        &mut self,
        span: Range<usize>,
        access: Access,
        is_past: impl Fn(Epoch) -> bool + Copy,
    ) -> Option<(Access, usize)> {
        let (mut word, mut found) = (span.start & !7, None);
        let whole = span.start.div_ceil(PAGE)..span.end / PAGE;
        while word < span.end {
            if whole.contains(&(word / PAGE)) && !self.pages.contains_key(&(word / PAGE)) {
                word += PAGE;
                continue;
            }
            let end = span.end.min((word / PAGE + 1) * PAGE);
            let first = self.head(word);
            for (head, word) in (first..).zip((word..end).step_by(8)) {
                // A volatile read may race with a write, but not with a free.
                let unordered = |known: &Access| {
                    known.epoch.thread != access.epoch.thread && !is_past(known.epoch)
                };
                found = found.or_else(|| Some((self.accesses(head).find(unordered)?, word)));
                self.heads[head] = FREED;
            }
            word = end;
        }
        if !whole.is_empty() {
            self.freed_pages.insert(whole.start, whole.end);
        }
        found
    }

    /// An access by another thread in the span that does not happen before this one.
    pub fn unordered(
        &mut self,
        span: Range<usize>,
        access: Access,
        is_past: impl Fn(Epoch) -> bool,
    ) -> Option<Access> {
        let unordered =
            |known: &Access| known.epoch.thread != access.epoch.thread && !is_past(known.epoch);
        (span.start & !7..span.end).step_by(8).find_map(|word| {
            let head = self.head(word);
            self.accesses(head).find(unordered)
        })
    }

    /// Forgets the accesses to every page that has a part of the span.
    pub fn forget(&mut self, span: Range<usize>) {
        let pages = span.start / PAGE..span.end.div_ceil(PAGE);
        for (_, &start) in self.pages.iter().filter(|(page, _)| pages.contains(page)) {
            self.heads[start..][..WORDS].fill(EMPTY);
        }
    }

    fn list(&self, head: usize) -> impl Iterator<Item = &Entry> {
        let entry = |index: u32| self.entries.get(index as usize).filter(|_| index != EMPTY);
        std::iter::successors(entry(self.heads[head]), move |known| entry(known.next))
    }

    fn accesses(&self, head: usize) -> impl Iterator<Item = Access> + '_ {
        self.list(head).filter_map(|entry| match entry.note {
            Note::Access(access) => Some(access),
            Note::Object(_) => None,
        })
    }

    /// Whether the word at this address has a plain write of this very epoch.
    pub fn is_just_written(&mut self, at: usize, now: Epoch) -> bool {
        let head = self.head(at);
        let mut accesses = self.accesses(head);
        accesses.any(|known| known.kind == Kind::Write && known.epoch == now)
    }

    /// The span must be within one word.
    #[inline]
    pub fn occupant(&mut self, span: Range<usize>) -> Occupant {
        let (head, bytes) = (self.head(span.start), bytes_in(span.start & !7, &span));
        let (first, mut previous) = (self.heads[head], EMPTY);
        let mut index = match first {
            EXEMPT => return Occupant::Exempt,
            FREED => return Occupant::Freed,
            _ => first,
        };
        while index != EMPTY {
            let entry = self.entries[index as usize];
            match entry.note {
                Note::Object(object) if entry.bytes & bytes != 0 => {
                    // Keep it second, ahead of the accesses of many threads.
                    if previous != EMPTY && previous != first {
                        self.entries[previous as usize].next = entry.next;
                        let second =
                            std::mem::replace(&mut self.entries[first as usize].next, index);
                        self.entries[index as usize].next = second;
                    }
                    return Occupant::Object(object);
                }
                _ => (previous, index) = (index, entry.next),
            }
        }
        Occupant::Nothing
    }

    /// Makes the span, whose occupant is nothing, an object.
    pub fn occupy(&mut self, span: Range<usize>, object: ObjectId) {
        let head = self.head(span.start);
        self.push(head, bytes_in(span.start & !7, &span), Note::Object(object));
    }
}

#[cfg(test)]
mod tests;
