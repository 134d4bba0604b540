//! Realize: whether some execution has a given annotation. Depends only on `annotation`.
//!
//! The search asks about one new event at a time, and the cheapest test that settles it is used:
//! 1. The stored order is a witness and the event fits it, or it reads a write that is forced last.
//!    Or it only goes round a long loop `again`.
//! 2. `visible` discards the writes that are already overwritten in the read's past.
//! 3. `coherence` orders one location's writes, which decides Rust's model without `SeqCst`.
//! 4. `sc` decides SC: by one greedy pass, then by forced edges, 2-SAT and branching.
//! 5. `seq_cst` searches the write orders for one that meets RC11's `SeqCst` axiom.

mod again;
mod coherence;
mod sc;
mod seq_cst;
#[cfg(test)]
mod tests;
mod visible;

pub(crate) use visible::{seq_cst_floors, visible};

use crate::annotation::{Annotation, EventId, Location, Role, Source};
use crate::settings::MemoryModel;
use coherence::WriteOrder;

/// The solvers, with buffers that they reuse.
#[derive(Default)]
pub(crate) struct Realize {
    sc: sc::Solver,
    writes: WriteOrder,
    seq_cst: seq_cst::Solver,
    sources: Vec<Source>,
}

fn is_sc(a: &Annotation, last: EventId) -> bool {
    a.model == MemoryModel::Sc || !a[last].totals.weak
}

impl Realize {
    /// Whether the annotation can be realized, given that it could before its last event.
    #[inline]
    pub fn admits(&mut self, a: &mut Annotation, last: EventId) -> bool {
        let event = &a[last];
        match event.role {
            Role::Read => {
                let newest = event.source == a.last_write(event.location());
                let fits =
                    !event.totals.shuffled || newest && event.source.is_none_or(|w| a[w].top);
                fits || again::goes_round(a, last) || self.admits_read(a, last)
            }
            Role::Write if event.is_commit() => {
                a.taker(event.location(), event.source) == Some(last)
                    && (!event.totals.shuffled
                        || event.top
                        || again::goes_round(a, last)
                        || self.orders_seq_cst(a, last))
            }
            _ => true,
        }
    }

    fn admits_read(&mut self, a: &mut Annotation, read: EventId) -> bool {
        let (event, location) = (&a[read], a[read].location());
        let Some(predecessor) = a.predecessor(read) else {
            return true;
        };
        let rank = a.rank(event.source);
        if a.model == MemoryModel::Rust && !a[EventId::new(read.index() - 1)].totals.shuffled {
            let mut floor = a
                .frontier(location, a.past(predecessor))
                .map(|id| a.rank(a.write_at(id)))
                .max();
            seq_cst_floors(a, predecessor, location, event.is_seq_cst(), |_, at| {
                floor = floor.max(Some(at))
            });
            if floor <= Some(rank) {
                a[read].totals.shuffled = false;
                return true;
            }
        }
        let coherent = visible(a, predecessor, location, &mut self.sources);
        if !self.sources.contains(&event.source) {
            return false;
        }
        if self.sources.len() == 1 {
            return true;
        }
        if is_sc(a, read) {
            return self.sc.solve(a, false);
        }
        if !(coherent || self.writes.build(a, [location]) && self.writes.sort(a)) {
            return false;
        }
        // A read that forces no new order on writes and follows no fence adds no SeqCst edge.
        let unfenced = || visible::fences_in(a, a.past(read)).next().is_none();
        coherent && !event.is_seq_cst() && unfenced() || self.orders_seq_cst(a, read)
    }

    /// Whether a coherent annotation has an order for its `SeqCst` events.
    fn orders_seq_cst(&mut self, a: &Annotation, last: EventId) -> bool {
        if is_sc(a, last) {
            self.sc.solve(a, false)
        } else {
            a[last].totals.seq_cst < 2
                || self.sc.guess(a)
                || self.seq_cst.solve(a, &mut self.writes)
        }
    }

    /// Each location's last write in the canonical witness, which depends on the annotation alone:
    /// never on the order in which its events were added or are stored.
    pub fn canonical_lasts(&mut self, a: &Annotation, lasts: &mut Vec<Source>) {
        lasts.clear();
        lasts.resize(a.locations(), None);
        let Some(last) = a.last() else { return };
        let note = |id: EventId| {
            if a[id].role == Role::Write {
                lasts[a[id].location().index()] = Some(id);
            }
        };
        if is_sc(a, last) {
            self.sc.solve(a, true);
            return self.sc.schedule().iter().copied().for_each(note);
        }
        if a[last].totals.seq_cst >= 2 {
            self.seq_cst.solve(a, &mut self.writes);
        } else if self.writes.build(a, (0..a.locations()).map(Location::new)) {
            self.writes.sort(a);
        }
        self.writes
            .sorted()
            .iter()
            .flat_map(|&head| coherence::chain(a, head))
            .for_each(note);
    }

    /// An interleaving in which every read observes the last write, if there is one.
    pub fn interleaving(&mut self, a: &Annotation) -> Option<&[EventId]> {
        self.sc.solve(a, false).then(|| self.sc.schedule())
    }
}
