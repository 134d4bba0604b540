//! Realize: whether some execution has a given annotation. Depends only on `annotation`.
//!
//! The search asks about one new event at a time, and the cheapest test that settles it is used:
//! 1. The stored order is a witness and the event fits it, or it reads a write that is forced last.
//!    Or it only goes round a long loop `again`.
//! 2. `visible` discards the writes that are already overwritten in the read's past.
//! 3. A [`Memory`] model decides: `sc`, or `rust` if some event is one on which the two may differ.

mod again;
mod rust;
mod sc;
#[cfg(test)]
mod tests;
mod visible;

pub(crate) use visible::{seq_cst_floors, visible};

use crate::annotation::{Annotation, EventId, Role, Source};
use crate::settings::MemoryModel;

/// A memory model.
trait Memory {
    /// Whether some execution has the annotation.
    fn has_witness(&mut self, a: &Annotation) -> bool;

    /// Calls `found` with at least the writes, each location's in the order of the canonical witness.
    /// That depends on the annotation alone, never on the order in which it was built or is stored.
    fn canonical_order(&mut self, a: &Annotation, found: &mut dyn FnMut(EventId));
}

/// The solvers, with buffers that they reuse.
#[derive(Default)]
pub(crate) struct Realize {
    sc: sc::Solver,
    rust: rust::Solver,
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
            return self.sc.has_witness(a);
        }
        if !(coherent || self.rust.is_coherent(a, [location])) {
            return false;
        }
        // A read that forces no new order on writes and follows no fence adds no SeqCst edge.
        let unfenced = || visible::fences_in(a, a.past(read)).next().is_none();
        coherent && !event.is_seq_cst() && unfenced() || self.orders_seq_cst(a, read)
    }

    /// Whether a coherent annotation has an order for its `SeqCst` events.
    fn orders_seq_cst(&mut self, a: &Annotation, last: EventId) -> bool {
        if is_sc(a, last) {
            return self.sc.has_witness(a);
        }
        // What SC allows, Rust's model does too.
        !rust::orders_seq_cst(a) || self.sc.guess(a) || self.rust.has_witness(a)
    }

    /// Each location's last write in the canonical witness.
    pub fn canonical_lasts(&mut self, a: &Annotation, lasts: &mut Vec<Source>) {
        lasts.clear();
        lasts.resize(a.locations(), None);
        let Some(last) = a.last() else { return };
        let memory: &mut dyn Memory = match is_sc(a, last) {
            true => &mut self.sc,
            false => &mut self.rust,
        };
        memory.canonical_order(a, &mut |id| {
            if a[id].role == Role::Write {
                lasts[a[id].location().index()] = Some(id);
            }
        });
    }

    /// An interleaving in which every read observes the last write, if there is one.
    pub fn interleaving(&mut self, a: &Annotation) -> Option<&[EventId]> {
        self.sc.solve(a, false).then(|| self.sc.schedule())
    }
}
