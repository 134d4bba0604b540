//! The edges that every SC witness has.
//!
//! A rival write may not come between a read and its source. So one that is before the read is
//! before the source, and one that is after the source is after the read.

use crate::annotation::{ahead, Annotation, Clocks, EventId, Location, Role, ThreadId};
use std::iter::successors;

/// A write that may yet go before `source` or after `read`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Open {
    pub read: EventId,
    pub source: EventId,
    pub rival: EventId,
}

/// The atomic writes, grouped by location and then by thread in canonical order.
#[derive(Default)]
pub(super) struct Writes {
    all: Vec<EventId>,
    groups: Vec<std::ops::Range<usize>>,
    /// Where each location's groups start.
    starts: Vec<usize>,
}

impl Writes {
    pub fn index(&mut self, a: &Annotation) {
        self.all.clear();
        self.groups.clear();
        self.starts.clear();
        for location in (0..a.locations()).map(Location::new) {
            self.starts.push(self.groups.len());
            for thread in a.family.order() {
                let latest = a.heads(location)[thread.index()].and_then(|head| a[head].own_write);
                let Some(latest) = latest.filter(|&write| a[write].role == Role::Write) else {
                    continue;
                };
                let start = self.all.len();
                self.all
                    .extend(successors(Some(latest), |&write| a.previous_write(write)));
                self.all[start..].reverse();
                self.groups.push(start..self.all.len());
            }
        }
        self.starts.push(self.groups.len());
    }

    fn by_thread(&self, location: Location) -> impl Iterator<Item = &[EventId]> {
        let groups = &self.groups[self.starts[location.index()]..self.starts[location.index() + 1]];
        groups.iter().map(|group| &self.all[group.clone()])
    }
}

/// A partial order on the events, as a clock for each.
#[derive(Clone, Default)]
pub(super) struct Order {
    pub before: Clocks,
    done: Vec<u32>,
}

/// The events that need their source to be the last write: reads, and write halves, since no write
/// may split an update either.
fn readers(a: &Annotation) -> impl Iterator<Item = EventId> + '_ {
    let all = a
        .family
        .order()
        .iter()
        .flat_map(|&thread| a.thread(thread))
        .copied();
    all.filter(|&id| a[id].role == Role::Read || a[id].is_commit())
}

impl Order {
    /// Starts again from the causal order.
    pub fn reset(&mut self, a: &Annotation) {
        self.before.reset(a.width(), a.len());
        a.ids()
            .for_each(|id| self.before.row_mut(id.index()).copy_from_slice(a.cone(id)));
    }

    /// Whether `from` is `to` or before it.
    #[inline]
    pub fn has(&self, a: &Annotation, from: EventId, to: EventId) -> bool {
        a[from].is_in(self.before.row(to.index()))
    }

    /// Adds an edge, without what follows from it, and says whether it is new.
    pub fn add(&mut self, a: &Annotation, from: EventId, to: EventId) -> bool {
        let new = !self.has(a, from, to);
        if new {
            self.before.row_mut(to.index())[a[from].thread.index()] = a[from].index + 1;
        }
        new
    }

    /// Makes the order transitive. Returns false if it has a cycle.
    pub fn close(&mut self, a: &Annotation) -> bool {
        self.done.clear();
        self.done.resize(a.width(), 0);
        let mut left = a.len();
        while left > 0 {
            let before = left;
            for &thread in a.family.order() {
                for &id in &a.thread(thread)[self.done[thread.index()] as usize..] {
                    if !self.close_event(a, id) {
                        break;
                    }
                    left -= 1;
                }
            }
            if left == before {
                return false;
            }
        }
        true
    }

    /// Returns false if something before the event is not closed yet.
    fn close_event(&mut self, a: &Annotation, id: EventId) -> bool {
        let (own, row) = (a[id].thread.index(), id.index());
        // Its own thread's count is always ahead.
        if ahead(self.before.row(row), &self.done) > 1 {
            return false;
        }
        let predecessor = a.predecessor(id);
        for thread in (0..a.family.len()).filter(|&thread| thread != own) {
            let count = self.before.row(row)[thread];
            if count > predecessor.map_or(0, |id| self.before.row(id.index())[thread]) {
                self.before.join(
                    row,
                    a.thread(ThreadId::new(thread))[count as usize - 1].index(),
                );
            }
        }
        if let Some(predecessor) = predecessor {
            self.before.join(row, predecessor.index());
        }
        self.done[own] += 1;
        true
    }

    /// Adds the forced edges until nothing changes. Returns false if there is no witness.
    pub fn saturate(&mut self, a: &Annotation, writes: &Writes) -> bool {
        loop {
            if !self.close(a) {
                return false;
            }
            let mut changed = false;
            // An update's write half asks for all that its read half does.
            let has_write_half = |id: EventId| a[id].commits && a.successor(id).is_some();
            for read in readers(a).filter(|&id| !has_write_half(id)) {
                let source = a[read].source;
                for rivals in writes.by_thread(a[read].location()) {
                    let (earlier, later) = self.split(a, read, rivals);
                    if let Some(&rival) = rivals[..earlier]
                        .last()
                        .filter(|&&rival| Some(rival) != source)
                    {
                        let Some(source) = source.filter(|&source| !self.has(a, source, rival))
                        else {
                            return false;
                        };
                        changed |= self.add_before_chain(a, rival, source);
                    }
                    if let Some(&rival) = rivals.get(later) {
                        if rival != read && self.has(a, rival, read) {
                            return false;
                        }
                        changed |= self.add_after_chain(a, read, rival);
                    }
                }
            }
            if !changed {
                return true;
            }
        }
    }

    /// As `add`. No write splits a chain of updates, and a pass for each link would be quadratic.
    fn add_before_chain(&mut self, a: &Annotation, rival: EventId, write: EventId) -> bool {
        let links = successors(Some(write), |&link| a[link].source);
        links.take_while(|&link| self.add(a, rival, link)).count() > 0
    }

    /// Likewise, if `read` is the write half of an update.
    fn add_after_chain(&mut self, a: &Annotation, read: EventId, rival: EventId) -> bool {
        let links = successors(Some(read), |&link| a[link].taker);
        links.take_while(|&link| self.add(a, link, rival)).count() > 0
    }

    /// How many of one thread's writes are before the read, and how many are not after its source.
    fn split(&self, a: &Annotation, read: EventId, rivals: &[EventId]) -> (usize, usize) {
        let earlier = rivals.partition_point(|&rival| rival != read && self.has(a, rival, read));
        let not_after = |source| {
            rivals.partition_point(|&rival| rival == source || !self.has(a, source, rival))
        };
        (earlier, a[read].source.map_or(0, not_after))
    }

    /// The choices that a saturated order leaves, in canonical order.
    pub fn open(&self, a: &Annotation, writes: &Writes) -> Vec<Open> {
        let mut open = Vec::new();
        for (read, source) in readers(a).filter_map(|read| Some((read, a[read].source?))) {
            for rivals in writes.by_thread(a[read].location()) {
                let (earlier, later) = self.split(a, read, rivals);
                open.extend(rivals[earlier..later].iter().map(|&rival| Open {
                    read,
                    source,
                    rival,
                }));
            }
        }
        open
    }
}
