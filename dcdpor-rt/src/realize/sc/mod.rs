//! Realize under sequential consistency: find a schedule in which each read observes the last write.
//!
//! The problem is NP-complete, so the steps go from cheap to complete. A `greedy` pass settles
//! nearly all annotations in linear time. Then `saturate` adds the forced edges. If the threads with
//! choices left communicate acyclically, `two_sat` solves the paper's Algorithm 1. Otherwise the
//! order of two conflicting writes is branched on, across an all-but-two cycle set.

mod greedy;
#[cfg(test)]
mod programs;
mod saturate;
#[cfg(test)]
mod tests;
mod two_sat;

use super::Memory;
use crate::annotation::{Annotation, EventId, Role, ThreadId};
use greedy::{Greedy, Outcome};
use saturate::{Open, Order, Writes};

#[derive(Default)]
pub(super) struct Solver {
    greedy: Greedy,
    writes: Writes,
    order: Order,
}

impl Memory for Solver {
    fn has_witness(&mut self, a: &Annotation) -> bool {
        self.solve(a, false)
    }

    fn canonical_order(&mut self, a: &Annotation, found: &mut dyn FnMut(EventId)) {
        self.solve(a, true);
        self.schedule().iter().copied().for_each(found);
    }
}

impl Solver {
    /// The witness of the last success.
    pub fn schedule(&self) -> &[EventId] {
        &self.greedy.schedule
    }

    /// Whether one greedy pass finds a witness.
    pub fn guess(&mut self, a: &Annotation) -> bool {
        self.greedy.run(a, None, false) == Outcome::Scheduled
    }

    /// Whether there is a witness. If `canonical`, the one found depends on the annotation alone.
    pub fn solve(&mut self, a: &Annotation, canonical: bool) -> bool {
        let solved = match self.greedy.run(a, None, canonical) {
            Outcome::Scheduled => true,
            Outcome::Impossible => false,
            Outcome::Stuck => {
                let mut order = std::mem::take(&mut self.order);
                order.reset(a);
                self.writes.index(a);
                let solved = self.search(a, &mut order, canonical);
                self.order = order;
                solved
            }
        };
        debug_assert!(!solved || is_witness(a, self.schedule()));
        solved
    }

    fn search(&mut self, a: &Annotation, order: &mut Order, canonical: bool) -> bool {
        if !order.saturate(a, &self.writes) {
            return false;
        }
        match self.greedy.run(a, Some(&order.before), canonical) {
            Outcome::Scheduled => return true,
            Outcome::Impossible => return false,
            Outcome::Stuck => {}
        }
        self.choose(a, order, canonical)
    }

    /// Settles the choices that a saturated order leaves.
    fn choose(&mut self, a: &Annotation, order: &Order, canonical: bool) -> bool {
        let open = order.open(a, &self.writes);
        let across = across_cycle_set(a, &open);
        #[cfg(test)]
        programs::count(across.is_some());

        if across.is_none() {
            let Some(edges) = two_sat::solve(a, order, &open) else {
                return false;
            };
            let mut chosen = order.clone();
            edges
                .into_iter()
                .for_each(|(from, to)| _ = chosen.add(a, from, to));
            // Forced edges through a third thread can still close a cycle, which 2-SAT cannot see.
            if chosen.close(a)
                && self.greedy.run(a, Some(&chosen.before), canonical) == Outcome::Scheduled
            {
                return true;
            }
        }
        let Some(&Open { source, rival, .. }) = across.or(open.first()) else {
            return false;
        };
        [(rival, source), (source, rival)]
            .into_iter()
            .any(|(from, to)| {
                let mut branch = order.clone();
                branch.add(a, from, to);
                self.search(a, &mut branch, canonical)
            })
    }
}

/// If the communication graph of the open choices has a cycle, a choice on an edge of an all-but-two
/// cycle set. As in the paper's implementation, that set is every edge off a star.
fn across_cycle_set<'a>(a: &Annotation, open: &'a [Open]) -> Option<&'a Open> {
    let links =
        |open: &Open| [open.source, open.read].map(|id| (a[id].thread, a[open.rival].thread));
    let edge = |(x, y): (ThreadId, ThreadId)| (x.index().min(y.index()), x.index().max(y.index()));
    let mut edges: Vec<_> = open
        .iter()
        .flat_map(links)
        .map(edge)
        .filter(|(x, y)| x != y)
        .collect();
    edges.sort_unstable();
    edges.dedup();
    let mut component: Vec<usize> = (0..a.family.len()).collect();
    let cyclic = edges.into_iter().any(|(x, y)| {
        let (x, y) = (component[x], component[y]);
        component
            .iter_mut()
            .filter(|member| **member == x)
            .for_each(|member| *member = y);
        x == y
    });
    let root = a[open.first().filter(|_| cyclic)?.rival].thread;
    open.iter()
        .find(|open| links(open).iter().any(|&(x, y)| x != root && y != root))
}

/// Checks a schedule against the annotation, sharing no code with the solver.
fn is_witness(a: &Annotation, schedule: &[EventId]) -> bool {
    let (mut done, mut last) = (vec![0; a.width()], vec![None; a.locations()]);
    schedule.len() == a.len()
        && schedule.iter().all(|&id| {
            let event = &a[id];
            done[event.thread.index()] += 1;
            let reads = event.role == Role::Read || event.is_commit();
            let observes_last = !reads || last[event.location().index()] == event.source;
            if event.role == Role::Write {
                last[event.location().index()] = Some(id);
            }
            observes_last
                && a.cone(id)
                    .iter()
                    .zip(&done)
                    .all(|(need, done)| need <= done)
        })
}
