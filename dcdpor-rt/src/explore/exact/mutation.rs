//! Mutations of the `exact` explorer: pointing an earlier read at a new write.
//!
//! A mutation keeps what was added before the read, and the write's cone; the rest is removed. Many
//! annotations would give the same result, and one alone may make it: that in which every removed
//! event is just what adding it again would give by default. The idea is TruSt's (Kokologiannakis,
//! Marmanis, Gladstein and Vafeiadis, POPL 2022). It needs no record of the classes seen.

use super::order::{Added, Order};
use super::{Alternative, Branch, Exact};
use crate::annotation::{Annotation, Event, EventId, Kind, Pick, Role, Source};
use crate::explore::board::Board;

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

#[derive(Clone, Default)]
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
    fn has(&self, event: &Event, added: &Added) -> bool {
        added.stamp < self.stamp || event.is_in(self.cone)
    }
}

/// Whether no mutation may remove the event.
#[inline]
fn is_settled(event: &Event, added: &Added) -> bool {
    added.pinned || matches!(event.op.kind, Kind::Choice(_)) && event.seen != 0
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
fn observes_last(a: &Annotation, order: &Order, id: EventId, kept: Kept) -> Option<bool> {
    let read = &a[id];
    let source_kept = read
        .source
        .is_none_or(|write| kept.has(&a[write], &order[write]));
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
        if !kept.has(event, &order[write]) {
            if order[write].stamp < order[id].stamp {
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
        let rest_kept = order[write].horizon <= kept.stamp;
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

impl Exact {
    /// Notes that a new write has reads outside its cone.
    #[inline]
    pub(super) fn offer_mutations(&mut self, a: &Annotation, write: EventId) {
        let (location, cone) = (a[write].location(), a.cone(write));
        let races = |&head: &EventId| !a[head].is_in(cone);
        if !a.history(location).reads.is_empty() && a.heads(location).iter().flatten().any(races) {
            self.stack
                .push(a, write.index(), Branch::Write { listed: false });
        }
    }

    /// Lists the reads that the last event, a write, might mutate. Those in its cone are left out,
    /// which is the paper's cycle check. It scans back only as far as the first event that no
    /// mutation could remove.
    pub(super) fn list_mutations(&mut self, a: &Annotation, write: EventId) {
        let (order, listed) = (&self.order, &mut self.stack.alternatives);
        let (location, cone) = (a[write].location(), a.cone(write));
        let mut outside = a.len() - cone.iter().sum::<u32>() as usize;
        let (mut lowest, start) = (self.floor, listed.len());
        for (id, event, added) in a.ids().rev().map(|id| (id, &a[id], &order[id])) {
            if outside == 0 || added.horizon <= lowest {
                break;
            }
            if event.is_in(cone) {
                continue;
            }
            outside -= 1;
            let could_see = |newer: EventId| {
                newer != write && (order[newer].stamp < added.stamp || a[newer].is_in(cone))
            };
            if is_settled(event, added)
                || event.role == Role::Read && overwriter(a, event).is_some_and(could_see)
            {
                lowest = lowest.max(added.stamp + 1);
            } else if event.role == Role::Read && event.op.location == Some(location) {
                listed.push(Alternative::Read(id));
            }
        }
        // An update that took a write already taken must remove its rival.
        let rival = a[write]
            .is_commit()
            .then(|| a.taker(location, a[write].source))
            .flatten();
        let stamps = lowest..rival.map_or(u32::MAX, |rival| order[rival].stamp);
        let mut end = start;
        for index in start..listed.len() {
            if matches!(listed[index], Alternative::Read(read) if stamps.contains(&order[read].stamp))
            {
                listed.swap(end, index);
                end += 1;
            }
        }
        listed.truncate(end);
    }

    /// Points `read` at `write`, if this annotation is the one to do so, and says whether the
    /// result needs a run.
    pub(super) fn mutate(&mut self, board: &mut Board, read: EventId, write: EventId) -> bool {
        let mut cone = std::mem::take(&mut self.scratch.cone);
        cone.clear();
        cone.extend(board.a.cone(write));
        let (thread, op, stamp) = (
            board.a[read].thread,
            board.a[read].op,
            self.order[read].stamp,
        );
        let kept = Kept {
            stamp,
            cone: &cone,
            write: Some(write),
        };
        let removed = self.remove(board, read, kept);
        self.scratch.cone = cone;
        let Some(write) = board.a.last().filter(|_| removed) else {
            return false;
        };
        self.order.pin(write);
        if !board.admits(write) {
            return false;
        }
        let read = board.a.push(thread, &op, Pick::Observe(Some(write)));
        self.order.add_again(read, stamp, false);
        board.admits(read) && self.commit_all(board)
    }

    /// Removes `victim` and whatever else is not kept, if this annotation is the one to do so.
    pub(super) fn remove(&mut self, board: &mut Board, victim: EventId, kept: Kept) -> bool {
        let allowed = kept.stamp >= self.floor && !board.a[victim].op.fixed && !board.skips(victim);
        let Some(cut) = allowed.then(|| self.may_remove(board, kept)).flatten() else {
            return false;
        };
        let start = self.set_aside(board, cut);
        let (a, saved) = (&mut board.a, &self.saved[start..]);
        for (event, added) in saved.iter().filter(|(event, added)| kept.has(event, added)) {
            let moved = |source: EventId| {
                let index = source.index().checked_sub(cut);
                index.map_or(source, |index| a.twin(&saved[index].0))
            };
            let id = a.push_again(event, event.source.map(moved));
            self.order.add_again(id, added.stamp, added.pinned);
        }
        true
    }

    /// The test that makes the explorer exact. Returns the position of the first event to go.
    fn may_remove(&mut self, board: &mut Board, kept: Kept) -> Option<usize> {
        let (a, order, scratch) = (&board.a, &self.order, &mut self.scratch);
        scratch.doubtful.clear();
        let mut cut = a.len();
        for id in a
            .ids()
            .rev()
            .take_while(|&id| order[id].horizon > kept.stamp)
        {
            let event = &a[id];
            if kept.has(event, &order[id]) {
                continue;
            }
            cut = id.index();
            if is_settled(event, &order[id]) {
                return None;
            }
            if event.role == Role::Read {
                match observes_last(a, order, id, kept) {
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
        part.copy_from(a, |id, event| {
            kept.has(event, &order[id]) && Some(id) != kept.write
        });
        board.realize.canonical_lasts(part, &mut scratch.lasts);
        let is_last = |&read: &EventId| {
            scratch.lasts[a[read].location().index()]
                == a[read].source.map(|write| part.twin(&a[write]))
        };
        scratch.doubtful.iter().all(is_last).then_some(cut)
    }

    /// Moves the events from `cut` on to where `undo_mutation` finds them, and returns that place.
    pub(super) fn set_aside(&mut self, board: &mut Board, cut: usize) -> usize {
        let saved = self.saved.len();
        self.undo.push(Undo {
            cut,
            saved,
            floor: self.floor,
            verified: board.verified,
            values: None,
        });
        let events = board.a.events()[cut..].iter().zip(self.order.from(cut));
        self.saved
            .extend(events.map(|(event, added)| (*event, *added)));
        board.truncate(cut);
        self.stack.push(&board.a, cut, Branch::Undo);
        saved
    }

    /// Takes the latest mutation back, as far as the first `needed` events.
    pub(super) fn undo_mutation(&mut self, board: &mut Board, needed: usize) {
        let Some(undo) = self.undo.pop() else { return };
        let a = &mut board.a;
        a.truncate(undo.cut);
        for (index, values) in undo.values.into_iter().flatten().enumerate() {
            let event = &mut a[EventId::new(index)];
            [
                event.op.a,
                event.op.b,
                event.op.initial,
                event.seen,
                event.value,
            ] = values;
        }
        for (event, added) in self.saved[undo.saved..]
            .iter()
            .take(needed.saturating_sub(undo.cut))
        {
            let id = a.push_again(event, event.source);
            self.order.add_again(id, added.stamp, added.pinned);
        }
        self.saved.truncate(undo.saved);
        (self.floor, board.verified) = (undo.floor, undo.verified);
    }

    /// Keeps the values that the events before the latest mutation have now, as `id` is to get others.
    pub(super) fn keep_values(&mut self, a: &Annotation, id: EventId) {
        if let Some(undo) = self.undo.last_mut().filter(|undo| id.index() < undo.cut) {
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
    }
}
