//! Timed waits and pollers, against brute force.
//!
//! A search may reach whatever timeouts at any moment allow. It must reach what they allow at a
//! standstill, and at the start of a wait while the thread has early timeouts left.

mod judge;
mod program;

use crate::support::*;
use dcdpor::model::{FailureKind, MemoryModel};
use judge::{outcomes, State};
use program::{random, run, Step, Wait};
use std::collections::BTreeSet;

fn check(seed: u64, bound: Option<usize>) {
    let (program, early_timeouts) = (random(seed), seed as usize % 2);
    let mut builder = bounded(bound);
    (builder.early_timeouts, builder.spin_limit) = (early_timeouts, 100);
    builder.memory_model = [MemoryModel::Sc, MemoryModel::Rust][seed as usize / 2 % 2];
    let case = format!("seed {seed}, bound {bound:?}, {early_timeouts} early: {program:?}");
    let most = outcomes(&program, State::new(&program, 0, None), State::time_out);
    let start = State::new(&program, early_timeouts, bound);
    let least = outcomes(&program, start, State::time_out_early);
    // A run that the explorer gives up is still taken to its end, but then chooses 0.
    let (runs, report) = match try_search(&builder, || (run(&program), dcdpor::choose(0..2))) {
        Ok(found) => found,
        Err(failure) => {
            let hung = [FailureKind::Deadlock, FailureKind::Livelock].contains(&failure.kind());
            return assert!(hung && most.contains(&None), "{case}\n{failure}");
        }
    };
    let explored = runs.into_iter().filter(|&(_, choice)| choice == 1);
    let reached = explored.map(|(outcome, _)| outcome).collect();
    // Others can tell that a poller has waited on the condvar, so its rounds may count.
    let polls_on_condvar = |step: &_| matches!(step, Step::Poll(_, Some(Wait::Condvar)));
    let is_excused = names_a_loop(&report) && program.iter().flatten().any(polls_on_condvar);
    let least = if is_excused { BTreeSet::new() } else { least };
    // In Rust's model a notification or a timeout orders nothing, which the judge does not know.
    let most = match builder.memory_model {
        MemoryModel::Sc => &most,
        _ => &reached,
    };
    assert_within(&reached, &least, most, &format!("{case}\n{report}"));
}

#[test]
fn timed_waits_reach_every_outcome_and_hang() {
    seeds(150).for_each(|seed| check(seed, None));
}

#[test]
fn a_bound_reaches_what_so_many_preemptions_reach_beside_timeouts() {
    seeds(150).for_each(|seed| check(seed, Some(seed as usize % 3)));
}
