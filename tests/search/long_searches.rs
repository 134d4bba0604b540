//! Workers, shards, samples and the estimate of progress.

use crate::models::{as_test, relay, tickets, waiters, Model, Outcome, MODELS};
use crate::support::{all_shards, assert_same, search, settings, try_search};
use dcdpor::model::{Builder, Cut, Failure, FailureKind, MemoryModel, Report};
use std::collections::{BTreeSet, HashSet};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::Mutex;

/// The classes of `tickets(3)` and of `tickets(4)`.
const NINE_TICKETS: u64 = 1680;
const TWELVE_TICKETS: u64 = 34_650;

fn with(change: impl FnOnce(&mut Builder)) -> Builder {
    settings(|builder| {
        builder.spin_limit = 100;
        change(builder);
    })
}

/// The outcome of each run, in order.
fn runs_of(builder: &Builder, model: Model) -> (Vec<Outcome>, Report) {
    let runs = Mutex::new(Vec::new());
    let (_, report) = search(builder, || {
        let outcome = model();
        runs.lock().unwrap().push(outcome);
    });
    (runs.into_inner().unwrap(), report)
}

/// Fails in about one run of a hundred, and in none of the first.
fn rarely_wrong() {
    let drawn = tickets(4);
    assert!(drawn[0][0] < 6 || drawn[1][0] != 0, "drew {drawn:?}!");
}

fn assert_replays(builder: &Builder) {
    let check = |builder: &Builder| -> Failure {
        as_test("rarely_wrong", || {
            try_search(builder, rarely_wrong).unwrap_err()
        })
    };
    let drawn = |failure: &Failure| {
        assert_eq!(failure.kind(), FailureKind::Panic, "{failure}");
        let (_, rest) = failure.message().split_once("drew [").unwrap();
        rest.split_once('!').unwrap().0.to_owned()
    };
    let found = check(builder);
    let again = check(&with(|builder| {
        builder.replay = found.replay_token().map(Into::into)
    }));
    assert_eq!((drawn(&again), again.runs()), (drawn(&found), 1));
}

#[test]
fn workers_run_each_class_once() {
    for jobs in [2, 5] {
        let (runs, report) = runs_of(&with(|builder| builder.jobs = jobs), || tickets(3));
        let distinct = BTreeSet::from_iter(&runs).len();
        let counts = [
            runs.len() as u64,
            distinct as u64,
            report.runs,
            report.classes,
        ];
        assert_eq!((counts, report.complete), ([NINE_TICKETS; 4], true));
    }
}

#[test]
fn workers_reach_the_outcomes_of_one() {
    for (name, model) in MODELS {
        for bound in [None, Some(2)] {
            let on = |jobs| {
                let builder =
                    with(|builder| (builder.jobs, builder.preemption_bound) = (jobs, bound));
                search(&builder, model)
            };
            let ((expected, alone), (reached, shared)) = (on(1), on(2));
            assert_same(&reached, &expected, &format!("{name}, bound {bound:?}"));
            assert!(bound.is_some() || shared.classes == alone.classes, "{name}");
        }
    }
}

#[test]
fn a_failure_on_any_worker_stops_them_all() {
    // The search could never end, so it returns only if the worker that does not fail is stopped.
    for lead_fails in [true, false] {
        let (lead, workers) = (std::thread::current().id(), Mutex::new(HashSet::new()));
        let failure = try_search(&with(|builder| builder.jobs = 2), || {
            tickets(12);
            let me = std::thread::current().id();
            let mut workers = workers.lock().unwrap();
            workers.insert(me);
            let both_work = workers.len() == 2;
            drop(workers);
            assert!(!both_work || (me == lead) != lead_fails);
        });
        assert_eq!(failure.unwrap_err().kind(), FailureKind::Panic);
    }
}

#[test]
fn a_failure_among_workers_replays() {
    assert_replays(&with(|builder| builder.jobs = 2));
}

#[test]
fn workers_share_one_limit_on_runs() {
    let builder = with(|builder| (builder.jobs, builder.max_permutations) = (3, Some(700)));
    let (runs, report) = runs_of(&builder, || tickets(3));
    assert_eq!((runs.len(), report.runs), (700, 700));
    assert_eq!(report.cuts, [Cut::MaxPermutations(700)]);
}

#[test]
fn shards_together_reach_each_class_once() {
    for (name, model) in MODELS {
        let (expected, whole) = search(&with(|_| {}), model);
        for (count, jobs) in [(2, 1), (3, 2)] {
            let (reached, classes) = all_shards(&with(|builder| builder.jobs = jobs), count, model);
            assert_same(&reached, &expected, name);
            assert_eq!(classes, whole.classes, "{name}");
        }
    }
}

#[test]
fn shards_under_a_bound_together_reach_the_outcomes_of_one_search() {
    for (name, model) in MODELS {
        for bound in [1, 2] {
            let builder = with(|builder| builder.preemption_bound = Some(bound));
            let (expected, _) = search(&builder, model);
            let (reached, _) = all_shards(&builder, 3, model);
            assert_same(&reached, &expected, &format!("{name}, bound {bound}"));
        }
    }
}

#[test]
fn shards_under_a_bound_leave_waiting_loops_for_free() {
    for seed in 0..30 {
        let builder = with(|builder| {
            builder.preemption_bound = Some(1);
            builder.memory_model = [MemoryModel::Sc, MemoryModel::Rust][seed as usize % 2];
        });
        let (expected, _) = search(&builder, || waiters(seed));
        let (reached, _) = all_shards(&builder, 5, || waiters(seed));
        assert_same(&reached, &expected, &format!("seed {seed}"));
    }
}

#[test]
fn eight_shards_of_a_long_search_are_even_and_repeat_little() {
    let shards = (1..=8).map(|share| {
        let builder = with(|builder| builder.shard = Some((share, 8)));
        search(&builder, || drop(tickets(4))).1
    });
    let (runs, classes): (Vec<u64>, Vec<u64>) = shards.map(|it| (it.runs, it.classes)).unzip();
    let total: u64 = runs.iter().sum();
    assert_eq!(classes.iter().sum::<u64>(), TWELVE_TICKETS);
    // What they repeat does not grow with the search, so this is 5% of one of 20,000 runs.
    assert!(total - TWELVE_TICKETS <= 1000, "{runs:?}");
    assert!(runs.iter().all(|&runs| 8 * runs <= 2 * total), "{runs:?}");
}

#[test]
fn a_lopsided_search_is_split_evenly_too() {
    let shards = (1..=8).map(|share| {
        let builder = with(|builder| builder.shard = Some((share, 8)));
        search(&builder, || drop(relay(10))).1.runs
    });
    let runs: Vec<u64> = shards.collect();
    let total: u64 = runs.iter().sum();
    assert!(runs.iter().all(|&runs| 8 * runs <= 2 * total), "{runs:?}");
}

#[test]
fn a_shard_of_a_short_search_says_why_it_has_no_classes() {
    let line = |share| {
        let builder = with(|builder| builder.shard = Some((share, 2)));
        search(&builder, || tickets(1)).1.to_string()
    };
    assert!(line(1).contains("6 runs over 6 classes"), "{}", line(1));
    assert!(line(2).contains("too short") && !line(2).contains("0 classes"));
}

fn sample(count: usize, seed: Option<u64>) -> Builder {
    with(|builder| (builder.sample, builder.seed) = (Some(count), seed))
}

#[test]
fn a_sample_runs_that_many_classes_from_all_over_the_search() {
    // Who draws the first three tickets. Depth-first order would take ages to change that.
    let openings = |runs: &[Outcome]| {
        let holder = |run: &Outcome, ticket| run.iter().position(|own| own.contains(&ticket));
        let openings = runs
            .iter()
            .map(|run| [0, 1, 2].map(|ticket| holder(run, ticket)));
        openings.collect::<BTreeSet<_>>().len()
    };
    let corner = with(|builder| builder.max_permutations = Some(1000));
    assert_eq!(openings(&runs_of(&corner, || tickets(8)).0), 1);
    for seed in 0..2 {
        let (runs, report) = runs_of(&sample(1000, Some(seed)), || tickets(8));
        assert_eq!(
            (runs.len(), report.runs, report.classes),
            (1000, 1000, 1000)
        );
        assert_eq!(BTreeSet::from_iter(&runs).len(), 1000);
        assert!(openings(&runs) >= 14, "{} of 27", openings(&runs));
    }
}

#[test]
fn a_sample_is_incomplete_and_its_seed_draws_it_again() {
    let draw = |seed| runs_of(&sample(50, seed), || tickets(4));
    let (runs, report) = draw(None);
    let [Cut::Sample { seed }] = report.cuts[..] else {
        panic!("{report}");
    };
    assert!(!report.complete && report.to_string().contains(&format!("DCDPOR_SEED={seed}")));
    assert_eq!(draw(Some(seed)).0, runs);
    assert_ne!(draw(Some(1)).0, draw(Some(2)).0);
}

#[test]
fn a_sample_larger_than_the_search_ends_with_all_of_it() {
    for (name, model) in MODELS {
        let (expected, whole) = search(&with(|_| {}), model);
        let (reached, report) = search(&sample(1_000_000, Some(7)), model);
        assert_same(&reached, &expected, name);
        assert_eq!(report.classes, whole.classes, "{name}");
    }
}

#[test]
fn a_sample_too_large_to_keep_its_offers_still_counts_each_class_once() {
    // Long runs leave room for few offers.
    let long_runs = || {
        let padding = dcdpor::sync::atomic::AtomicU64::new(0);
        (0..1500).for_each(|value| padding.store(value, Relaxed));
        dcdpor::choose(0..400)
    };
    let (reached, report) = search(&sample(1_000_000, Some(7)), long_runs);
    assert_eq!((reached.len(), report.classes), (400, 400));
    assert!((401..4 * 400).contains(&report.runs), "{report}");
}

#[test]
fn workers_share_a_sample_and_run_no_class_twice() {
    let mut builder = sample(3000, Some(1));
    builder.jobs = 3;
    let (runs, report) = search(&builder, || {
        (tickets(8), format!("{:?}", std::thread::current().id()))
    });
    let (classes, workers): (BTreeSet<_>, BTreeSet<_>) = runs.into_iter().unzip();
    assert_eq!((classes.len(), report.classes), (3000, 3000));
    assert!(workers.len() > 1);
    builder.sample = Some(1_000_000);
    assert_eq!(search(&builder, || tickets(3)).1.classes, 1680);
}

#[test]
fn a_failure_in_a_sample_replays() {
    assert_replays(&sample(10_000, Some(3)));
}

#[test]
fn a_search_that_a_limit_stops_estimates_its_share() {
    let models: [Model; 2] = [|| tickets(3), || relay(9)];
    for model in models {
        let whole = search(&with(|_| {}), model).1;
        assert_eq!(whole.share_done, None);
        for share in [0.25, 0.5, 0.75] {
            let limit = (whole.runs as f64 * share) as usize;
            let builder = with(|builder| builder.max_permutations = Some(limit));
            let report = search(&builder, model).1;
            let error = report.share_done.unwrap() - share;
            assert!(error.abs() < 0.15, "{report}, but {share}");
            assert!(report.to_string().ends_with("% done"), "{report}");
        }
    }
}

#[test]
fn workers_and_shards_estimate_their_share_too() {
    let entered = AtomicU64::new(0);
    for (jobs, shard) in [(2, None), (1, Some((2, 2)))] {
        let mut builder = with(|builder| (builder.jobs, builder.shard) = (jobs, shard));
        let half = search(&builder, || tickets(3)).1.runs / 2;
        builder.max_permutations = Some(half as usize);
        let (_, report) = search(&builder, || {
            entered.fetch_add(1, Relaxed);
            tickets(3)
        });
        assert_eq!(entered.swap(0, Relaxed), half, "estimating makes no runs");
        assert!((0.2..0.8).contains(&report.share_done.unwrap()), "{report}");
    }
}
