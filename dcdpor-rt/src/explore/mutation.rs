//! Mutations of the `exact` explorer: pointing an earlier read at a new write.
//!
//! A mutation keeps what was added before the read, and the write's cone; the rest is removed. Many
//! annotations would give the same result, and one alone may make it: that in which every removed
//! event is just what adding it again would give by default. The idea is TruSt's (Kokologiannakis,
//! Marmanis, Gladstein and Vafeiadis, POPL 2022). It needs no record of the classes seen.

use super::stack::{Alternative, Branch};
use super::Search;
use crate::annotation::{Annotation, Event, EventId, Kind, Op, Pick, Role, Site, Source};

/// How to take a mutation back.
#[derive(Clone)]
pub(super) struct Undo {
    /// The events from here on were saved, starting at `saved`.
    cut: usize,
    saved: usize,
    floor: u32,
    verified: usize,
    /// The earlier events' values, if a run has since found others. Pointers differ from run to run,
    /// and a compare-exchange can be judged only among the values of one.
    values: Option<Vec<[u64; 5]>>,
}

#[derive(Default)]
pub(super) struct Scratch {
    cone: Vec<u32>,
    doubtful: Vec<EventId>,
    kept: Option<Annotation>,
    lasts: Vec<Source>,
}

/// The events that a mutation keeps.
#[derive(Clone, Copy)]
pub(super) struct Kept<'a> {
    /// The stamp of the event that is mutated.
    pub stamp: u32,
    pub cone: &'a [u32],
    /// The write that mutates. It is kept, but was not there for the removed reads to observe.
    pub write: Option<EventId>,
}

impl Kept<'_> {
    #[inline]
    fn has(&self, event: &Event) -> bool {
        event.stamp < self.stamp || event.is_in(self.cone)
    }
}

/// Whether no mutation may remove the event.
#[inline]
fn is_settled(event: &Event) -> bool {
    event.pinned || matches!(event.op.kind, Kind::Choice(_)) && event.seen != 0
}

/// The write stored after the read's source, if it overwrites that in every annotation that has it.
pub(super) fn overwriter(a: &Annotation, read: &Event) -> Option<EventId> {
    let next = *a.history(read.location()).writes.get(a.rank(read.source))?;
    let follows = |write: EventId| {
        a[write].is_in(a.past(next)) || a[next].top && a[write].is_in(a.cone(next))
    };
    read.source.is_none_or(follows).then_some(next)
}

/// Whether a removed read observes what it would by default, or `None` if that takes a witness.
fn observes_last(a: &Annotation, id: EventId, kept: Kept) -> Option<bool> {
    let read = &a[id];
    let source_kept = read.source.is_none_or(|write| kept.has(&a[write]));
    let mut writes = &a.history(read.location()).writes[..];
    if !source_kept {
        // Only removed writes that were added before the read matter, and they are stored before it.
        writes = &writes[..writes.partition_point(|&write| write < id)];
    }
    let mut last = Some(true);
    for &write in writes
        .iter()
        .rev()
        .filter(|&&write| Some(write) != kept.write)
    {
        let event = &a[write];
        if !kept.has(event) {
            if event.stamp < read.stamp {
                return Some(read.source == Some(write));
            }
            continue;
        }
        if source_kept && read.source != Some(write) && last != Some(false) {
            last = match read.source {
                Some(source)
                    if source > write && (a[source].top || event.is_in(a.past(source))) =>
                {
                    last
                }
                Some(source)
                    if source > write || !(event.top || a[source].is_in(a.past(write))) =>
                {
                    None
                }
                _ => Some(false),
            };
        }
        let rest_kept = event.totals.horizon <= kept.stamp;
        if rest_kept
            && (last == Some(false)
                || read
                    .source
                    .is_some_and(|source| source >= write && a[source].top))
        {
            break;
        }
    }
    last
}

impl Search {
    /// Notes that a new write has reads outside its cone.
    pub(super) fn offer_mutations(&mut self, write: EventId) {
        let a = &self.at.annotation;
        let (location, cone) = (a[write].location(), a.cone(write));
        let races = |&head: &EventId| !a[head].is_in(cone);
        if !a.history(location).reads.is_empty() && a.heads(location).iter().flatten().any(races) {
            self.push_frame(Branch::Write, write.index(), []);
        }
    }

    /// Lists the reads that the last event, a write, might mutate. It scans back only as far as the
    /// first event that no mutation could remove.
    pub(super) fn list_mutations(&mut self, write: EventId) {
        let a = &self.at.annotation;
        let (location, cone) = (a[write].location(), a.cone(write));
        let mut outside = a.len() - cone.iter().sum::<u32>() as usize;
        let (mut lowest, start) = (self.at.floor, self.at.alternatives.len());
        for (id, event) in a.ids().rev().map(|id| (id, &a[id])) {
            if outside == 0 || event.totals.horizon <= lowest {
                break;
            }
            if event.is_in(cone) {
                continue;
            }
            outside -= 1;
            let could_see = |newer: EventId| {
                newer != write && (a[newer].stamp < event.stamp || a[newer].is_in(cone))
            };
            if is_settled(event)
                || event.role == Role::Read && overwriter(a, event).is_some_and(could_see)
            {
                lowest = lowest.max(event.stamp + 1);
            } else if event.role == Role::Read && event.op.location == Some(location) {
                self.at.alternatives.push(Alternative::Read(id));
            }
        }
        // An update that took a write already taken must remove its rival.
        let rival = a[write]
            .is_commit()
            .then(|| a.taker(location, a[write].source))
            .flatten();
        let highest = rival.map_or(u32::MAX, |rival| a[rival].stamp);
        let mut end = start;
        for index in start..self.at.alternatives.len() {
            if matches!(self.at.alternatives[index], Alternative::Read(read) if (lowest..highest).contains(&a[read].stamp))
            {
                self.at.alternatives.swap(end, index);
                end += 1;
            }
        }
        self.at.alternatives.truncate(end);
    }

    /// Points `read` at `write`, if this annotation is the one to do so, and says whether the
    /// result needs a run.
    pub(super) fn mutate(&mut self, read: EventId, write: EventId) -> bool {
        let mut cone = std::mem::take(&mut self.scratch.cone);
        cone.clear();
        cone.extend(self.at.annotation.cone(write));
        let Event {
            thread, op, stamp, ..
        } = self.at.annotation[read];
        let removed = self.remove(
            read,
            Kept {
                stamp,
                cone: &cone,
                write: Some(write),
            },
        );
        self.scratch.cone = cone;
        let a = &mut self.at.annotation;
        let Some(write) = a.last().filter(|_| removed) else {
            return false;
        };
        a[write].pinned = true;
        if !self.realize.admits(a, write) {
            return false;
        }
        let read = a.push(thread, &op, Pick::Observe(Some(write)));
        a.restamp(read, stamp);
        self.realize.admits(a, read) && self.commit_all()
    }

    /// Adds every write half that is lacking, and says whether the result can be realized.
    pub(super) fn commit_all(&mut self) -> bool {
        (0..self.at.annotation.family.len())
            .all(|rank| self.commit(self.at.annotation.family.order()[rank]))
    }

    /// Removes `victim` and whatever else is not kept, if this annotation is the one to do so.
    pub(super) fn remove(&mut self, victim: EventId, kept: Kept) -> bool {
        let allowed = kept.stamp >= self.at.floor && !self.at.annotation[victim].op.fixed;
        let Some(cut) = allowed.then(|| self.may_remove(kept)).flatten() else {
            return false;
        };
        let start = self.set_aside(cut);
        let (a, saved) = (&mut self.at.annotation, &self.at.saved[start..]);
        for event in saved.iter().filter(|event| kept.has(event)) {
            let moved = |source: EventId| {
                source
                    .index()
                    .checked_sub(cut)
                    .map_or(source, |index| a.twin(&saved[index]))
            };
            a.push_again(event, event.source.map(moved));
        }
        true
    }

    /// The test that makes the explorer exact. Returns the position of the first event to go.
    fn may_remove(&mut self, kept: Kept) -> Option<usize> {
        let (a, scratch) = (&self.at.annotation, &mut self.scratch);
        scratch.doubtful.clear();
        let mut cut = a.len();
        for id in a
            .ids()
            .rev()
            .take_while(|&id| a[id].totals.horizon > kept.stamp)
        {
            let event = &a[id];
            if kept.has(event) {
                continue;
            }
            cut = id.index();
            if is_settled(event) {
                return None;
            }
            if event.role == Role::Read {
                match observes_last(a, id, kept) {
                    Some(true) => {}
                    Some(false) => return None,
                    None => scratch.doubtful.push(id),
                }
            }
        }
        if scratch.doubtful.is_empty() {
            return Some(cut);
        }
        let part = scratch.kept.get_or_insert_with(|| Annotation::new(a.model));
        let new = kept.write.map(|write| a[write].stamp);
        part.copy_from(a, |event| kept.has(event) && Some(event.stamp) != new);
        self.realize.canonical_lasts(part, &mut scratch.lasts);
        let is_last = |&read: &EventId| {
            scratch.lasts[a[read].location().index()]
                == a[read].source.map(|write| part.twin(&a[write]))
        };
        scratch.doubtful.iter().all(is_last).then_some(cut)
    }

    /// Moves the events from `cut` on to where `undo_mutation` finds them, and returns that place.
    fn set_aside(&mut self, cut: usize) -> usize {
        let at = &mut self.at;
        let saved = at.saved.len();
        at.undo.push(Undo {
            cut,
            saved,
            floor: at.floor,
            verified: at.verified,
            values: None,
        });
        at.saved.extend_from_slice(&at.annotation.events()[cut..]);
        at.annotation.truncate(cut);
        at.verified = at.verified.min(cut);
        self.push_frame(Branch::Undo, cut, []);
        saved
    }

    /// Takes the latest mutation back, as far as the first `needed` events.
    pub(super) fn undo_mutation(&mut self, needed: usize) {
        let at = &mut self.at;
        let Some(undo) = at.undo.pop() else { return };
        at.annotation.truncate(undo.cut);
        for (index, values) in undo.values.into_iter().flatten().enumerate() {
            let event = &mut at.annotation[EventId::new(index)];
            [
                event.op.a,
                event.op.b,
                event.op.initial,
                event.seen,
                event.value,
            ] = values;
        }
        for event in at.saved[undo.saved..]
            .iter()
            .take(needed.saturating_sub(undo.cut))
        {
            at.annotation.push_again(event, event.source);
        }
        at.saved.truncate(undo.saved);
        (at.floor, at.verified) = (undo.floor, undo.verified);
        self.recompute_orders();
    }

    /// Gives a replayed event the values that it has in this run.
    pub fn refresh(&mut self, id: EventId, op: &Op, seen: u64, value: u64) {
        let on_errand = self.is_on_errand();
        let a = &mut self.at.annotation;
        if let Some(undo) = self
            .at
            .undo
            .last_mut()
            .filter(|undo| id.index() < undo.cut && !on_errand)
        {
            let values = |event: &Event| {
                [
                    event.op.a,
                    event.op.b,
                    event.op.initial,
                    event.seen,
                    event.value,
                ]
            };
            undo.values
                .get_or_insert_with(|| a.events()[..undo.cut].iter().map(values).collect());
        }
        let event = &mut a[id];
        [
            event.op.a,
            event.op.b,
            event.op.initial,
            event.seen,
            event.value,
        ] = [op.a, op.b, op.initial, seen, value];
    }

    /// The run cannot replay the event `id`. It records afresh from there, and as that subtree
    /// mutates nothing before it, the search still ends.
    pub fn diverge(&mut self, id: EventId, site: Site) {
        if self.is_on_errand() {
            self.run.finishing = None;
            self.abandon(id.index());
            self.commit_all();
            return;
        }
        self.omissions.diverged_at.get_or_insert(site);
        self.set_aside(id.index());
        self.at.floor = self
            .at
            .annotation
            .events()
            .last()
            .map_or(0, |last| last.totals.horizon);
        self.at.switch_to = None;
        self.commit_all();
    }
}
