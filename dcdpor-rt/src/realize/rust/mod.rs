//! Realize under Rust's model: `coherence` orders each location's writes, which decides it without
//! `SeqCst`, and `seq_cst` searches those orders for one that meets RC11's `SeqCst` axiom.

mod coherence;
mod seq_cst;

use super::Memory;
use crate::annotation::{Annotation, EventId, Location};
use coherence::WriteOrder;
pub(super) use seq_cst::runs_on_from;

#[derive(Default)]
pub(super) struct Solver {
    writes: WriteOrder,
    seq_cst: seq_cst::Solver,
}

/// Whether it has enough `SeqCst` events for their order to matter.
pub(super) fn orders_seq_cst(a: &Annotation) -> bool {
    a.events()
        .last()
        .is_some_and(|last| last.totals.seq_cst >= 2)
}

impl Solver {
    /// Whether the accesses to these locations allow some order of their writes.
    pub fn is_coherent(&mut self, a: &Annotation, at: impl IntoIterator<Item = Location>) -> bool {
        self.writes.build(a, at) && self.writes.sort(a)
    }
}

impl Memory for Solver {
    fn has_witness(&mut self, a: &Annotation) -> bool {
        match orders_seq_cst(a) {
            true => self.seq_cst.solve(a, &mut self.writes),
            false => self.is_coherent(a, (0..a.locations()).map(Location::new)),
        }
    }

    fn canonical_order(&mut self, a: &Annotation, found: &mut dyn FnMut(EventId)) {
        self.has_witness(a);
        let heads = self.writes.sorted().iter();
        heads
            .flat_map(|&head| coherence::chain(a, head))
            .for_each(found);
    }
}
