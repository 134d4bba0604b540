//! RC11's `SeqCst` axiom (Lahav, Vafeiadis, Kang, Hur and Dreyer, PLDI 2017): the relation `psc`
//! between `SeqCst` events has no cycle.
//!
//! `psc` includes program order, so what must precede an event is a prefix of each thread: a clock.
//! One test costs events times threads squared. Where coherence leaves the order of writes open,
//! the orders are searched. Operations on a primitive count as `Relaxed` accesses in a known order.
//! Hints and choices are no events of RC11's.

use super::coherence::{chain, WriteOrder};
use crate::annotation::{ahead, join, Annotation, Clocks, Event, EventId};
use crate::annotation::{Kind, Location, Role, ThreadId};
use crate::realize::visible::fences_in;

#[derive(Default)]
pub(super) struct Solver {
    /// By event: the `SeqCst` events that an edge leaving it would start from.
    starts: Clocks,
    /// By event: the starts of its incoming edges that need no order of writes.
    fixed: Clocks,
    /// By write, then by location for initial values: the starts of it and of its reads.
    /// By set, then by primitive: the starts of all operations up to it, and of all so far.
    leaving: Clocks,
    /// By write: the starts of all that is before it in the order of writes.
    arriving: Clocks,
    /// By event: what must precede a fence that it happens before.
    onward: Clocks,
    /// By event: what must precede it.
    needs: Clocks,
    /// By event: the index at which its thread's run of accesses to this location began.
    runs: Vec<u32>,
    /// By location and thread: the latest access that `prepare` has passed.
    heads: Vec<Option<EventId>>,
    done: Vec<u32>,
}

fn is_atomic(event: &Event) -> bool {
    matches!(event.role, Role::Read | Role::Write)
}

fn raise(clock: &mut [u32], event: &Event) {
    let count = &mut clock[event.thread.index()];
    *count = (*count).max(event.index + 1);
}

/// Each thread's latest event within `past`.
fn latest<'a>(a: &'a Annotation, past: &'a [u32]) -> impl Iterator<Item = EventId> + 'a {
    let last = |(thread, &count)| {
        a.thread(ThreadId::new(thread))[..count as usize]
            .last()
            .copied()
    };
    past.iter().enumerate().filter_map(last)
}

/// The access that this one directly follows in its thread, if that is to the same atomic.
pub(in crate::realize) fn runs_on_from(a: &Annotation, access: &Event) -> Option<EventId> {
    let before = access.previous_access?;
    let between = &a.thread(access.thread)[a[before].index as usize + 1..access.index as usize];
    let is_nothing = |&id: &EventId| {
        matches!(a[id].op.kind, Kind::Hint | Kind::Choice(_)) && !a[id].op.after_plain
    };
    (is_atomic(access) && !access.op.after_plain && between.iter().all(is_nothing))
        .then_some(before)
}

impl Solver {
    /// On success, `writes` holds the order found, which depends on the annotation alone.
    pub fn solve(&mut self, a: &Annotation, writes: &mut WriteOrder) -> bool {
        if !writes.build(a, (0..a.locations()).map(Location::new)) {
            return false;
        }
        self.prepare(a);
        self.search(a, writes)
    }

    fn search(&mut self, a: &Annotation, writes: &mut WriteOrder) -> bool {
        if !self.holds(a, writes) {
            return false;
        }
        let (open, forced) = (writes.unordered(a), writes.edges.len());
        let mut allows = |edges: &[(EventId, EventId)]| {
            writes.edges.extend(edges);
            let holds = self.holds(a, writes);
            writes.edges.truncate(forced);
            holds
        };
        if open.is_empty() || allows(&open) {
            return true;
        }
        // Branch on the pair that spoils this order, not on pairs that make no difference.
        let counts: Vec<usize> = (1..open.len()).collect();
        let (first, second) = open[counts.partition_point(|&count| allows(&open[..count]))];
        [(second, first), (first, second)].into_iter().any(|edge| {
            writes.edges.truncate(forced);
            writes.edges.push(edge);
            self.search(a, writes)
        })
    }

    fn prepare(&mut self, a: &Annotation) {
        self.starts.reset(a.width(), a.len());
        self.fixed.reset(a.width(), a.len());
        self.leaving.reset(a.width(), a.len() + a.locations());
        self.runs.clear();
        self.heads.clear();
        self.heads.resize(a.locations() * a.width(), None);
        for id in a.ids() {
            let (event, predecessor) = (&a[id], a.predecessor(id));
            let run = runs_on_from(a, event).map_or(event.index, |id| self.runs[id.index()]);
            self.runs.push(run);
            let starts = self.starts.row_mut(id.index());
            fences_in(a, a.past(id)).for_each(|fence| raise(starts, &a[fence]));
            if event.is_seq_cst() {
                raise(starts, event);
            }
            if is_atomic(event) {
                let write = a
                    .write_at(id)
                    .map_or(a.len() + event.location().index(), EventId::index);
                join(self.leaving.row_mut(write), starts);
                self.heads[event.location().index() * a.width() + event.thread.index()] = Some(id);
            } else if matches!(event.role, Role::Share | Role::Set) {
                let so_far = a.len() + event.location().index();
                join(self.leaving.row_mut(so_far), starts);
                self.leaving.copy(id.index(), so_far);
            }
            if let (Some(predecessor), true) = (predecessor, event.is_seq_cst()) {
                self.add_fixed(a, id, predecessor);
            }
        }
    }

    /// The edges into a `SeqCst` event that follow from happens-before.
    fn add_fixed(&mut self, a: &Annotation, id: EventId, predecessor: EventId) {
        let (event, fixed) = (&a[id], self.fixed.row_mut(id.index()));
        if !is_atomic(event) {
            // Whatever SeqCst event happens before a fence precedes it.
            join(fixed, a.past(id));
            fixed[event.thread.index()] = event.index;
            return;
        }
        join(fixed, self.starts.row(predecessor.index()));
        // Program order to another location, happens-before, and program order from another.
        let run = a.thread(event.thread)[self.runs[id.index()] as usize];
        if let Some(elsewhere) = a.predecessor(run) {
            for other in latest(a, a.past(elsewhere)) {
                let count = &mut fixed[a[other].thread.index()];
                *count = (*count).max(self.runs[other.index()]);
            }
        }
        // Happens-before on the same location.
        let heads = &self.heads[event.location().index() * a.width()..][..a.width()];
        let others = heads
            .iter()
            .filter_map(|&head| a.latest_within(head, a.past(id)));
        for access in others.filter(|&access| access != id) {
            join(fixed, self.starts.row(access.index()));
            let mut earlier = std::iter::successors(Some(access), |&id| a[id].previous_access);
            if let Some(seq_cst) = earlier.find(|&id| a[id].is_seq_cst()) {
                raise(fixed, &a[seq_cst]);
            }
        }
    }

    /// Whether the order of writes so far, and `psc` under it, have no cycle.
    fn holds(&mut self, a: &Annotation, writes: &mut WriteOrder) -> bool {
        if !writes.sort(a) {
            return false;
        }
        let (width, carry) = (a.width(), a.len());
        self.arriving.reset(width, a.len() + 1);
        for &head in writes.sorted() {
            self.arriving.copy(carry, head.index());
            join(
                self.arriving.row_mut(carry),
                self.leaving.row(a.len() + a[head].location().index()),
            );
            for write in chain(a, head) {
                self.arriving.copy(write.index(), carry);
                join(
                    self.arriving.row_mut(carry),
                    self.leaving.row(write.index()),
                );
            }
            writes
                .after(head)
                .for_each(|next| self.arriving.join(next.index(), carry));
        }
        self.onward.reset(width, a.len());
        self.needs.clone_from(&self.fixed);
        a.ids().for_each(|id| self.add_ordered(a, id));
        self.is_acyclic(a)
    }

    /// The edges into an event that follow from the order of writes.
    fn add_ordered(&mut self, a: &Annotation, id: EventId) {
        let (event, row) = (&a[id], id.index());
        if let Some(predecessor) = a.predecessor(id) {
            self.onward.copy(row, predecessor.index());
        }
        match (event.role, event.source) {
            (Role::Write, _) => {
                join(self.onward.row_mut(row), self.arriving.row(row));
                if event.is_seq_cst() {
                    join(self.needs.row_mut(row), self.arriving.row(row));
                }
            }
            // A path that ends by reading a write orders fences only.
            (Role::Read, Some(write)) => {
                let fences = fences_in(a, self.arriving.row(write.index()))
                    .chain(fences_in(a, a.past(write)));
                fences.for_each(|fence| raise(self.onward.row_mut(row), &a[fence]));
            }
            (Role::Share | Role::Set, source) if !event.op.stale => {
                let set = if event.writes() { Some(id) } else { source };
                let Some((set, before)) = set.zip(a.predecessor(id)) else {
                    return;
                };
                // No other order is explored against a cause, though the real type may have one.
                let counts = self.leaving.row(set.index()).iter().zip(a.cone(before));
                for (own, (&count, &caused)) in self.onward.row_mut(row).iter_mut().zip(counts) {
                    if count > caused {
                        *own = count.max(*own);
                    }
                }
            }
            _ if matches!(event.op.kind, Kind::Fence(_)) && event.is_seq_cst() => {
                for other in latest(a, a.past(id)) {
                    join(self.needs.row_mut(row), self.onward.row(other.index()));
                }
            }
            _ => {}
        }
    }

    fn is_acyclic(&mut self, a: &Annotation) -> bool {
        self.done.clear();
        self.done.resize(a.width(), 0);
        let mut left = a.len();
        loop {
            let before = left;
            for &thread in a.family.order() {
                for id in &a.thread(thread)[self.done[thread.index()] as usize..] {
                    if ahead(self.needs.row(id.index()), &self.done) > 0 {
                        break;
                    }
                    self.done[thread.index()] += 1;
                    left -= 1;
                }
            }
            if left == 0 || left == before {
                return left == 0;
            }
        }
    }
}
