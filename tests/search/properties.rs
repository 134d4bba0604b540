//! Random programs: the explorers against brute force.

use crate::brute_force::{Budget, Judge, Truth};
use crate::interpreter::run;
use crate::program::{Family, Outcome, Program, Step};
use crate::support::*;
use dcdpor::model::MemoryModel::{self, Rust, Sc};
use dcdpor::model::{Builder, Explorer, FailureKind, Report};
use std::collections::BTreeSet;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

const LOOP_FREE: &[Family] = &[Family::Atomics, Family::Locks, Family::Everything];
const ATOMICS: &[Family] = &[Family::Atomics];
const LOOPS: &[Family] = &[Family::Loops];

/// A program, and all that it can do in a memory model.
struct Case {
    seed: u64,
    judge: Judge,
    truth: Truth,
    /// The settings for that model.
    builder: Builder,
}

/// Programs of the families in turn. Their orderings are `SeqCst` unless they are `weak`.
fn cases(count: u64, families: &[Family], model: MemoryModel, weak: bool) -> Vec<Case> {
    cases_of(count, model, |seed| {
        Program::random(seed, families[seed as usize % families.len()], weak)
    })
}

fn cases_of(count: u64, model: MemoryModel, program: impl Fn(u64) -> Program) -> Vec<Case> {
    let seeds = seeds(count);
    let case = |seed| {
        let mut judge = Judge::new(program(seed), model);
        Some(Case {
            seed,
            truth: judge.explore(Budget::default())?,
            judge,
            builder: settings(|builder| (builder.memory_model, builder.spin_limit) = (model, 100)),
        })
    };
    let cases: Vec<_> = seeds.clone().filter_map(case).collect();
    assert!(
        2 * cases.len() >= seeds.count(),
        "most programs are too large"
    );
    cases
}

impl Case {
    fn name(&self, builder: &Builder) -> String {
        let bounds = (builder.preemption_bound, builder.stale_bound);
        format!(
            "seed {}, bounds {bounds:?}: {:?}",
            self.seed, self.judge.program
        )
    }

    /// The judge knows of no stale refusals.
    fn knows_all(&self) -> bool {
        self.builder.memory_model == Sc || !self.judge.program.tries_a_lock()
    }

    /// Asserts that these outcomes include the `least`, and that all are possible.
    fn assert_covers(&self, reached: &BTreeSet<Outcome>, least: &Truth, name: &str) {
        let most = if self.knows_all() {
            &self.truth.outcomes
        } else {
            reached
        };
        assert_within(reached, &least.outcomes, most, name);
    }

    /// Asserts that a search finds nothing impossible, and all within the budget unless it names a
    /// loop as its excuse. One that says that it is complete must find everything.
    fn check(&mut self, budget: Budget, change: impl FnOnce(&mut Builder)) -> Option<Report> {
        let mut builder = self.builder.clone();
        (builder.preemption_bound, builder.stale_bound) = (budget.preemptions, budget.stale_reads);
        change(&mut builder);
        let name = self.name(&builder);
        let (reached, report) = match try_search(&builder, || run(&self.judge.program)) {
            Ok(found) => found,
            Err(failure) => {
                let hung = matches!(
                    failure.kind(),
                    FailureKind::Deadlock | FailureKind::Livelock
                );
                assert!(
                    hung && (self.truth.hangs || !self.knows_all()),
                    "{name}\n{failure}"
                );
                return None;
            }
        };
        let name = format!("{name}\n{report}");
        let within_budget;
        let least = if report.complete {
            &self.truth
        } else if names_a_loop(&report) {
            assert!(self.judge.program.has_hard_loop(), "{name}");
            &Truth::default()
        } else {
            assert_ne!(budget, Budget::default(), "{name}");
            within_budget = self.judge.explore(budget).unwrap();
            &within_budget
        };
        assert!(!least.hangs, "a hang was missed in {name}");
        self.assert_covers(&reached, least, &name);
        Some(report)
    }

    /// As `check` with no budget, and asserts that each class takes one run.
    fn check_runs(&mut self, change: impl FnOnce(&mut Builder)) {
        let report = self.check(Budget::default(), change);
        if let Some(report) =
            report.filter(|_| self.knows_all() && self.judge.program.has_exact_runs())
        {
            let (counts, name) = ([report.runs, report.classes], self.name(&self.builder));
            assert_eq!(counts, [self.truth.classes; 2], "{name}");
        }
    }
}

fn assert_exact(cases: Vec<Case>) {
    cases
        .into_iter()
        .for_each(|mut case| case.check_runs(|_| {}));
}

/// Checks each pair of a preemption bound and a stale bound.
fn assert_bounded(cases: Vec<Case>, bounds: &[(Option<usize>, Option<usize>)]) {
    for mut case in cases {
        for &(preemptions, stale_reads) in bounds {
            let budget = Budget {
                preemptions,
                stale_reads,
            };
            case.check(budget, |builder| {
                _ = builder.stale_bound.get_or_insert(usize::MAX)
            });
        }
    }
}

const PREEMPTIONS: [(Option<usize>, Option<usize>); 3] =
    [(Some(0), None), (Some(1), None), (Some(2), None)];
const BOTH_BOUNDS: [(Option<usize>, Option<usize>); 7] = [
    (Some(0), Some(0)),
    (Some(0), Some(2)),
    (Some(1), Some(0)),
    (Some(1), Some(1)),
    (Some(1), None),
    (Some(2), Some(1)),
    (None, Some(1)),
];

#[test]
fn exact_runs_each_class_once() {
    assert_exact(cases(300, LOOP_FREE, Sc, false));
}

#[test]
fn exact_runs_each_class_of_rusts_model_once() {
    assert_exact(cases(90, LOOP_FREE, Rust, true));
}

#[test]
fn exact_runs_each_class_of_weak_atomics_once() {
    assert_exact(cases(150, ATOMICS, Rust, true));
}

#[test]
fn seq_cst_programs_are_sequentially_consistent_in_rusts_model() {
    for mut case in cases(150, &[Family::Atomics, Family::Locks], Sc, false) {
        case.builder.memory_model = Rust;
        case.check_runs(|_| {});
    }
}

#[test]
fn paper_reaches_exactly_the_outcomes() {
    for mut case in cases(150, LOOP_FREE, Sc, false) {
        case.check(Budget::default(), |builder| {
            builder.explorer = Explorer::Paper
        });
    }
}

#[test]
fn loops_reach_every_outcome_and_hang_or_are_named() {
    assert_exact(cases(200, LOOPS, Sc, false));
}

#[test]
fn loops_do_so_in_rusts_model_too() {
    assert_exact(cases(120, LOOPS, Rust, true));
}

#[test]
fn a_bound_reaches_what_so_many_preemptions_reach() {
    assert_bounded(cases(90, LOOP_FREE, Sc, false), &PREEMPTIONS);
}

#[test]
fn a_bound_does_so_with_loops_too() {
    assert_bounded(cases(90, LOOPS, Sc, false), &PREEMPTIONS);
}

#[test]
fn two_bounds_reach_what_so_many_preemptions_and_stale_reads_reach() {
    assert_bounded(cases(45, LOOP_FREE, Rust, true), &BOTH_BOUNDS);
}

#[test]
fn two_bounds_do_so_with_loops_too() {
    assert_bounded(cases(45, LOOPS, Rust, true), &BOTH_BOUNDS);
}

#[test]
fn two_bounds_do_so_where_writes_have_equal_values() {
    let program = |seed| Program::random(seed, Family::Atomics, true).with_few_values(seed);
    assert_bounded(cases_of(60, Rust, program), &BOTH_BOUNDS);
}

/// Thread 2 may read the exchange before its fence, so thread 3 cannot then miss it with no preemption.
#[test]
fn two_bounds_do_so_where_a_write_is_read_before_a_fence() {
    use Step::*;
    let program = |_| {
        Program(vec![
            vec![Spawn(2), Spawn(1), Join(2), Swap(0, Release)],
            vec![
                Put(0, 0, SeqCst),
                Fence(SeqCst),
                Exchange(0, Acquire, Acquire),
            ],
            vec![Spawn(3), Load(0, Relaxed), Fence(SeqCst), Load(0, Relaxed)],
            vec![Load(0, SeqCst)],
        ])
    };
    assert_bounded(cases_of(1, Rust, program), &BOTH_BOUNDS);
}

#[test]
fn two_jobs_reach_the_weak_outcomes_in_as_many_runs() {
    for mut case in cases(45, LOOP_FREE, Rust, true) {
        case.check_runs(|builder| builder.jobs = 2);
    }
}

/// Weak programs that cannot hang, and whose loops are sure to be searched in full.
fn plain_sailing(count: u64) -> impl Iterator<Item = Case> {
    let all = cases(count, &[LOOP_FREE, LOOPS].concat(), Rust, true).into_iter();
    all.filter(|case| !case.truth.hangs && case.knows_all() && !case.judge.program.has_hard_loop())
}

#[test]
fn a_bound_that_is_never_reached_loses_no_weak_outcome() {
    for mut case in plain_sailing(48) {
        (case.builder.preemption_bound, case.builder.stale_bound) = (NO_LIMIT, NO_LIMIT);
        let (reached, _) = search(&case.builder, || run(&case.judge.program));
        assert_same(&reached, &case.truth.outcomes, &case.name(&case.builder));
    }
}

#[test]
fn shards_together_reach_the_weak_outcomes() {
    for case in plain_sailing(48) {
        for bound in [None, NO_LIMIT] {
            let mut builder = case.builder.clone();
            (builder.preemption_bound, builder.stale_bound) = (bound, Some(usize::MAX));
            let (reached, classes) = all_shards(&builder, 2, || run(&case.judge.program));
            assert_same(&reached, &case.truth.outcomes, &case.name(&builder));
            if bound.is_none() && case.judge.program.has_exact_runs() {
                assert_eq!(classes, case.truth.classes, "{}", case.name(&builder));
            }
        }
    }
}

#[test]
fn random_runs_reach_only_what_is_possible_and_most_of_it() {
    let (mut found, mut all) = (0, 0);
    for mut case in plain_sailing(48) {
        (case.builder.random_runs, case.builder.seed) = (Some(300), Some(case.seed));
        let (reached, _) = search(&case.builder, || run(&case.judge.program));
        case.assert_covers(&reached, &Truth::default(), &case.name(&case.builder));
        (found, all) = (found + reached.len(), all + case.truth.outcomes.len());
    }
    assert!(2 * found > all, "{found} of {all}");
}
