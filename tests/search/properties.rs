//! Random programs: the explorers against brute force, and against each other.

use crate::brute_force::{self, Truth};
use crate::interpreter::run;
use crate::program::{Family, Outcome, Program};
use crate::support::*;
use dcdpor::model::{Builder, Explorer, FailureKind, MemoryModel, Report};
use std::collections::BTreeSet;

/// Programs of each family, with a description and what all their schedules reach.
pub fn programs(count: u64, weak: bool) -> impl Iterator<Item = (Program, String, Truth)> {
    let seeds = std::env::var("SEARCH_SEEDS").map_or(0..count, |text| {
        let (first, end) = text.split_once("..").expect("SEARCH_SEEDS is first..end");
        first.parse().unwrap()..end.parse().unwrap()
    });
    seeds.filter_map(move |seed| {
        let family = [Family::Atomics, Family::Locks, Family::Everything][seed as usize % 3];
        let program = Program::random(seed, family, weak);
        let truth = brute_force::explore(&program, None)?;
        let case = format!("seed {seed}: {program:?}");
        Some((program, case, truth))
    })
}

fn sc(change: impl FnOnce(&mut Builder)) -> Builder {
    let mut builder = settings(change);
    builder.memory_model = MemoryModel::Sc;
    builder
}

/// Searches the program, which must pass or else have a deadlock. Returns `None` for a deadlock.
fn reach(
    builder: &Builder,
    program: &Program,
    truth: &Truth,
    case: &str,
) -> Option<(BTreeSet<Outcome>, Report)> {
    match try_search(builder, || run(program)) {
        Ok(found) if !truth.deadlocks => Some(found),
        Ok(_) => panic!("a deadlock was missed in {case}"),
        Err(failure) if truth.deadlocks && failure.kind() == FailureKind::Deadlock => None,
        Err(failure) => panic!("{case}\n{failure}"),
    }
}

/// Whether a program of `SeqCst` atomics is sure to have only the outcomes of its schedules.
fn is_sequentially_consistent(builder: &Builder, program: &Program) -> bool {
    builder.memory_model == MemoryModel::Sc || !program.looks_without_ordering()
}

fn assert_exact(builder: &Builder, count: u64) {
    for (program, case, truth) in programs(count, false) {
        if let Some((reached, report)) = reach(builder, &program, &truth, &case) {
            assert!(report.complete, "{case}\n{report}");
            if !is_sequentially_consistent(builder, &program) {
                assert_within(&reached, &truth.outcomes, &reached, &case);
                continue;
            }
            assert_same(&reached, &truth.outcomes, &case);
            if program.has_exact_runs() {
                let counts = (report.runs, report.classes);
                assert_eq!(counts, (truth.classes, truth.classes), "{case}");
            }
        }
    }
}

#[test]
fn exact_runs_each_class_once() {
    assert_exact(&sc(|_| {}), 300);
}

#[test]
fn seq_cst_programs_are_sequentially_consistent_in_rusts_model() {
    assert_exact(&plain(), 150);
}

#[test]
fn paper_reaches_exactly_the_outcomes() {
    let builder = sc(|builder| builder.explorer = Explorer::Paper);
    for (program, case, truth) in programs(150, false) {
        if let Some((reached, _)) = reach(&builder, &program, &truth, &case) {
            assert_same(&reached, &truth.outcomes, &case);
        }
    }
}

#[test]
fn a_bound_reaches_what_so_many_preemptions_reach() {
    for (program, case, all) in programs(90, false).filter(|(.., all)| !all.deadlocks) {
        for bound in [Some(0), Some(1), Some(2)] {
            let least = brute_force::explore(&program, bound).unwrap().outcomes;
            for builder in [sc(|b| b.preemption_bound = bound), bounded(bound)] {
                let case = format!("{:?}, bound {bound:?}, {case}", builder.memory_model);
                let (reached, report) = search(&builder, || run(&program));
                let least = if report.complete {
                    &all.outcomes
                } else {
                    &least
                };
                let most = match is_sequentially_consistent(&builder, &program) {
                    true => &all.outcomes,
                    false => &reached,
                };
                assert_within(&reached, least, most, &case);
            }
        }
    }
}

/// Calls `check` on weak programs, with what the plain search reaches and its number of classes.
fn on_weak_programs(count: u64, check: impl Fn(&Program, &BTreeSet<Outcome>, u64, &str)) {
    for (program, case, truth) in programs(count, true) {
        if let Some((reached, report)) = reach(&plain(), &program, &truth, &case) {
            assert_within(&reached, &truth.outcomes, &reached, &case);
            assert_eq!(report.runs, report.classes, "{case}");
            // The checks search schedules too, which would be slow on the largest programs.
            if report.classes <= 60 {
                check(&program, &reached, report.classes, &case);
            }
        }
    }
}

#[test]
fn a_bound_that_is_never_reached_loses_no_weak_outcome() {
    on_weak_programs(90, |program, expected, _, case| {
        let (reached, _) = search(&bounded(NO_LIMIT), || run(program));
        assert_same(&reached, expected, case);
    });
}

#[test]
fn two_jobs_reach_the_weak_outcomes_in_as_many_runs() {
    on_weak_programs(60, |program, expected, classes, case| {
        let (reached, report) = search(&settings(|b| b.jobs = 2), || run(program));
        assert_same(&reached, expected, case);
        assert_eq!(report.runs, classes, "{case}");
    });
}

#[test]
fn shards_together_reach_the_weak_outcomes() {
    on_weak_programs(45, |program, expected, classes, case| {
        let (reached, sum) = all_shards(&plain(), 2, || run(program));
        assert_same(&reached, expected, case);
        assert_eq!(sum, classes, "{case}");
        let (reached, _) = all_shards(&bounded(NO_LIMIT), 2, || run(program));
        assert_same(&reached, expected, &format!("bounded, {case}"));
    });
}
