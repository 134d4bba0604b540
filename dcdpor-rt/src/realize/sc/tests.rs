//! Each step of the SC solver against brute force.

use super::*;
use crate::annotation::{Kind, Pick};
use crate::realize::tests::{brute_force, grow, op, with_threads};
use crate::settings::MemoryModel;
use std::sync::atomic::Ordering::SeqCst;

/// The saturated order, unless the forced edges already have a cycle.
fn saturated(solver: &mut Solver, a: &Annotation) -> Option<Order> {
    let mut order = Order::default();
    order.reset(a);
    solver.writes.index(a);
    order.saturate(a, &solver.writes).then_some(order)
}

#[test]
fn every_step_agrees_with_brute_force() {
    let (mut solver, mut refuted, mut by_two_sat, mut by_branching) = (Solver::default(), 0, 0, 0);
    for seed in 0..200 {
        grow(MemoryModel::Sc, seed, |a, _| {
            let expected = brute_force(a);
            assert_eq!(solver.solve(a, true), expected, "seed {seed}");
            refuted += usize::from(!expected);
            // The greedy pass would hide the later steps, so they are also asked directly.
            let Some(order) = saturated(&mut solver, a) else {
                assert!(!expected, "seed {seed}");
                return false;
            };
            let open = order.open(a, &solver.writes);
            match across_cycle_set(a, &open) {
                Some(_) => by_branching += 1,
                None => by_two_sat += usize::from(!open.is_empty()),
            }
            assert!(
                !expected || two_sat::solve(a, &order, &open).is_some(),
                "seed {seed}"
            );
            assert_eq!(solver.choose(a, &order, true), expected, "seed {seed}");
            assert!(!expected || is_witness(a, solver.schedule()), "seed {seed}");
            expected
        });
    }
    assert!(
        refuted.min(by_two_sat).min(by_branching) > 50,
        "{refuted} {by_two_sat} {by_branching}"
    );
}

/// Two writes to `x` and two to `y`, each in a thread of its own and each read once. The read of
/// write `i` comes after write `j` wherever `after(i, j)`.
fn crossed(after: impl Fn(usize, usize) -> bool) -> Annotation {
    let mut a = with_threads(MemoryModel::Sc, 8);
    let mut store = |thread, at| {
        a.push(
            ThreadId::new(thread),
            &op(Kind::Store(SeqCst), Some(at)),
            Pick::Forced,
        )
    };
    let writes = [0, 1, 2, 3].map(|i| (store(i, i / 2), store(i, 2 + i)));
    for i in 0..4 {
        let flags = (0..4)
            .filter(|&j| after(i, j))
            .map(|j| (2 + j, writes[j].1));
        for (at, write) in flags.chain([(i / 2, writes[i].0)]) {
            a.push(
                ThreadId::new(4 + i),
                &op(Kind::Load(SeqCst), Some(at)),
                Pick::Observe(Some(write)),
            );
        }
    }
    a
}

#[test]
fn a_contradiction_that_forces_no_edge_is_found() {
    // Whichever write to `x` is first is read before the other, and so before the first write to
    // `y` is read; and the same the other way round.
    let (a, mut solver) = (crossed(|i, j| i / 2 != j / 2), Solver::default());
    let order = saturated(&mut solver, &a).expect("no edge is forced");
    assert!(two_sat::solve(&a, &order, &order.open(&a, &solver.writes)).is_none());
    assert!(!solver.solve(&a, true));
    assert!(!brute_force(&a));
}

#[test]
fn a_witness_that_the_greedy_pass_misses_is_found() {
    let (a, mut solver) = (
        crossed(|i, j| i / 2 != j / 2 && (i, j) != (1, 2)),
        Solver::default(),
    );
    let order = saturated(&mut solver, &a).expect("no edge is forced");
    assert_eq!(
        solver.greedy.run(&a, Some(&order.before), true),
        Outcome::Stuck
    );
    assert!(solver.solve(&a, true));
    assert!(is_witness(&a, solver.schedule()));
}
