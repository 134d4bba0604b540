//! The `Builder`'s fields: what is refused, and what a search that is cut short reports.

use std::sync::atomic::Ordering::Relaxed;

use dcdpor::model::{Builder, Cut, Explorer, Failure, FailureKind, MemoryModel, Report};
use dcdpor::sync::atomic::AtomicUsize;
use dcdpor::thread;

type Configure = fn(&mut Builder);

/// Checks a model of 90 classes.
fn check(configure: impl FnOnce(&mut Builder)) -> Result<Report, Failure> {
    let mut builder = Builder::new();
    builder.jobs = 1;
    configure(&mut builder);
    builder.try_check(|| {
        let count = std::sync::Arc::new(AtomicUsize::new(0));
        let threads = [(); 3].map(|()| {
            let count = count.clone();
            thread::spawn(move || (0..2).for_each(|_| _ = count.fetch_add(1, Relaxed)))
        });
        threads
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
    })
}

#[track_caller]
fn assert_refused(configure: impl FnOnce(&mut Builder), words: &str) {
    let failure = check(configure).unwrap_err();
    assert_eq!(
        (failure.kind(), failure.runs()),
        (FailureKind::Setting, 0),
        "{failure}"
    );
    assert!(
        failure.message().contains(words),
        "no {words:?} in: {failure}"
    );
}

#[test]
fn the_defaults_search_everything() {
    let report = check(|_| ()).unwrap();
    assert_eq!(
        (report.runs, report.classes, report.complete),
        (90, 90, true)
    );
}

#[test]
fn a_value_out_of_range_is_refused_by_name() {
    assert_refused(|builder| builder.max_threads = 0, "max_threads");
    assert_refused(|builder| builder.max_branches = 0, "max_branches");
    assert_refused(
        |builder| builder.max_permutations = Some(0),
        "max_permutations",
    );
    assert_refused(
        |builder| builder.checkpoint_interval = 0,
        "checkpoint_interval",
    );
    assert_refused(|builder| builder.spin_limit = 0, "spin_limit");
    assert_refused(|builder| builder.stack_size = 100, "stack_size");
    assert_refused(|builder| builder.stack_size = usize::MAX, "stack_size");
    assert_refused(|builder| builder.jobs = 0, "1 to 1024");
    assert_refused(|builder| builder.sample = Some(0), "sample");
    assert_refused(|builder| builder.shard = Some((0, 2)), "from 1 to n");
    assert_refused(|builder| builder.shard = Some((3, 2)), "from 1 to n");
    assert_refused(
        |builder| builder.log_filter = Some("x=y".into()),
        "log filter",
    );
}

#[test]
fn the_paper_explorer_needs_a_plain_search_under_sc() {
    assert_refused(
        |builder| (builder.explorer, builder.memory_model) = (Explorer::Paper, MemoryModel::Rust),
        "DCDPOR_MEMORY_MODEL=sc",
    );
    let extras: [(Configure, _); 5] = [
        (
            |builder| builder.preemption_bound = Some(1),
            "preemption_bound",
        ),
        (|builder| builder.shard = Some((1, 2)), "shard"),
        (|builder| builder.sample = Some(1), "sample"),
        (
            |builder| _ = builder.checkpoint_file("unused"),
            "checkpoint_file",
        ),
        (|builder| builder.jobs = 2, "job"),
    ];
    for (extra, name) in extras {
        let configure = |builder: &mut Builder| {
            (builder.explorer, builder.memory_model) = (Explorer::Paper, MemoryModel::Sc);
            extra(builder);
        };
        assert_refused(configure, name);
    }
}

#[test]
fn a_sample_takes_no_shard_or_checkpoint() {
    assert_refused(
        |builder| (builder.sample, builder.shard) = (Some(5), Some((1, 2))),
        "shard",
    );
    assert_refused(
        |builder| builder.checkpoint_file("unused").sample = Some(5),
        "checkpoint_file",
    );
}

#[test]
fn each_limit_is_reported_as_a_cut() {
    let limits: [(Configure, _); 4] = [
        (
            |builder| builder.max_permutations = Some(10),
            Cut::MaxPermutations(10),
        ),
        (
            |builder| builder.preemption_bound = Some(0),
            Cut::PreemptionBound(0),
        ),
        (|builder| builder.shard = Some((2, 3)), Cut::Shard(2, 3)),
        (
            |builder| (builder.sample, builder.seed) = (Some(10), Some(7)),
            Cut::Sample { seed: 7 },
        ),
    ];
    for (limit, cut) in limits {
        let report = check(limit).unwrap();
        assert_eq!((report.complete, report.cuts), (false, vec![cut]));
    }
}

#[test]
fn require_complete_fails_a_limit_but_not_a_shard() {
    let limited =
        check(|builder| (builder.require_complete, builder.max_permutations) = (true, Some(10)))
            .unwrap_err();
    assert_eq!(
        (limited.kind(), limited.runs()),
        (FailureKind::Incomplete, 10)
    );
    check(|builder| (builder.require_complete, builder.shard) = (true, Some((1, 2)))).unwrap();
}
