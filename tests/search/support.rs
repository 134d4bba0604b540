//! Ways to run a search and see what it reached.

pub use crate::threads::{both, each};
use dcdpor::model::{Builder, Cut, Failure, FailureKind, Report};
use dcdpor::{hint, thread};
use std::collections::BTreeSet;
use std::fmt::Debug;
use std::sync::Mutex;

/// A preemption bound that no model here reaches.
pub const NO_LIMIT: Option<usize> = Some(1000);

/// A property's first `count` seeds, or those in `SEARCH_SEEDS`.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    std::env::var("SEARCH_SEEDS").map_or(0..count, |text| {
        let (first, end) = text.split_once("..").expect("SEARCH_SEEDS is first..end");
        first.parse().unwrap()..end.parse().unwrap()
    })
}

/// The default settings, with a change.
pub fn settings(change: impl FnOnce(&mut Builder)) -> Builder {
    let mut builder = Builder::new();
    builder.progress = false;
    change(&mut builder);
    builder
}

pub fn plain() -> Builder {
    settings(|_| {})
}

pub fn bounded(bound: Option<usize>) -> Builder {
    settings(|builder| builder.preemption_bound = bound)
}

/// The values that the model's runs return, and the report.
pub fn try_search<T: Ord + Send>(
    builder: &Builder,
    model: impl Fn() -> T + Sync,
) -> Result<(BTreeSet<T>, Report), Failure> {
    let seen = Mutex::new(BTreeSet::new());
    let report = builder.try_check(|| {
        let outcome = model();
        seen.lock().unwrap().insert(outcome);
    })?;
    Ok((seen.into_inner().unwrap(), report))
}

#[track_caller]
pub fn search<T: Ord + Send>(
    builder: &Builder,
    model: impl Fn() -> T + Sync,
) -> (BTreeSet<T>, Report) {
    try_search(builder, model).unwrap()
}

/// Whether the report names a loop that was not explored in full.
pub fn names_a_loop(report: &Report) -> bool {
    (report.cuts.iter()).any(|cut| matches!(cut, Cut::BusyLoop(_)))
}

/// Whether the search ended before `max_permutations` could stop it.
pub fn ended_by_itself(report: &Report) -> bool {
    !(report.cuts.iter()).any(|cut| matches!(cut, Cut::MaxPermutations(_)))
}

/// The outcomes of all `count` shards, and the sum of their classes.
#[track_caller]
pub fn all_shards<T: Ord + Send>(
    builder: &Builder,
    count: usize,
    model: impl Fn() -> T + Sync,
) -> (BTreeSet<T>, u64) {
    let (mut builder, mut outcomes, mut classes) = (builder.clone(), BTreeSet::new(), 0);
    for share in 1..=count {
        builder.shard = Some((share, count));
        let (reached, report) = search(&builder, &model);
        outcomes.extend(reached);
        classes += report.classes;
    }
    (outcomes, classes)
}

/// Asserts that two large sets are equal, and shows only a little of how they differ.
#[track_caller]
pub fn assert_same<T: Ord + Debug>(reached: &BTreeSet<T>, expected: &BTreeSet<T>, case: &str) {
    assert_within(reached, expected, expected, case);
}

#[track_caller]
pub fn assert_within<T: Ord + Debug>(
    reached: &BTreeSet<T>,
    least: &BTreeSet<T>,
    most: &BTreeSet<T>,
    case: &str,
) {
    let missed: Vec<_> = least.difference(reached).take(3).collect();
    let extra: Vec<_> = reached.difference(most).take(3).collect();
    assert!(
        missed.is_empty() && extra.is_empty(),
        "{case}\nmissed {missed:?}\nextra {extra:?}"
    );
}

/// Asserts that the model has just these outcomes, with no bound and with each of the smallest.
#[track_caller]
pub fn assert_reaches_under_any_bound<T: Ord + Send + Debug>(
    spurious: usize,
    expected: impl IntoIterator<Item = T>,
    model: impl Fn() -> T + Sync,
) {
    let expected = BTreeSet::from_iter(expected);
    for bound in [None, Some(0), Some(1), Some(2)] {
        let mut builder = bounded(bound);
        builder.spurious = spurious;
        let (reached, report) = search(&builder, &model);
        assert!(report.complete || bound.is_some(), "{report}");
        assert_same(&reached, &expected, &format!("bound {bound:?}"));
    }
}

/// Asserts that the model fails with no bound, and with each from `least` to 2.
#[track_caller]
pub fn assert_fails_by_bound<T>(least: usize, kind: FailureKind, model: impl Fn() -> T + Sync) {
    for bound in (least..=2).map(Some).chain([None]) {
        let failure = bounded(bound).try_check(|| drop(model())).unwrap_err();
        assert_eq!(failure.kind(), kind, "bound {bound:?}: {failure}");
    }
}

/// What a loop does between its tries.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pause {
    Spin,
    Yield,
    Nothing,
}

impl Pause {
    pub fn once(self) {
        match self {
            Pause::Spin => hint::spin_loop(),
            Pause::Yield => thread::yield_now(),
            Pause::Nothing => {}
        }
    }

    pub fn until(self, mut done: impl FnMut() -> bool) {
        while !done() {
            self.once();
        }
    }
}

/// Each way to pause, with no preemption bound and with one of 2, and a name for the pair.
pub fn loop_cases() -> impl Iterator<Item = (Pause, Builder, String)> {
    let pauses = [Pause::Spin, Pause::Yield, Pause::Nothing].into_iter();
    let pairs = pauses.flat_map(|pause| [(pause, None), (pause, Some(2))]);
    pairs.map(|(pause, bound)| {
        let builder = settings(|builder| {
            builder.preemption_bound = bound;
            builder.spin_limit = 200;
            // A search that would never end fails instead.
            builder.max_permutations = Some(20_000);
        });
        (pause, builder, format!("{pause:?}, bound {bound:?}"))
    })
}

/// Asserts that in every loop case the search ends, with just these outcomes, and that it is
/// complete if it has no bound.
#[track_caller]
pub fn assert_loop_outcomes<T: Ord + Send + Debug>(
    expected: impl IntoIterator<Item = T>,
    model: impl Fn(Pause) -> T + Sync,
) {
    assert_outcomes_of_loops(false, expected, model);
}

/// As `assert_loop_outcomes`, for a loop that is never proved to wait, which the report must name.
#[track_caller]
pub fn assert_counting_loop_outcomes<T: Ord + Send + Debug>(
    expected: impl IntoIterator<Item = T>,
    model: impl Fn(Pause) -> T + Sync,
) {
    assert_outcomes_of_loops(true, expected, model);
}

#[track_caller]
fn assert_outcomes_of_loops<T: Ord + Send + Debug>(
    counts: bool,
    expected: impl IntoIterator<Item = T>,
    model: impl Fn(Pause) -> T + Sync,
) {
    let expected = BTreeSet::from_iter(expected);
    for (pause, builder, case) in loop_cases() {
        let (reached, report) = try_search(&builder, || model(pause))
            .unwrap_or_else(|failure| panic!("{case}: {failure}"));
        let by_loop = |cut: &_| matches!(cut, Cut::BusyLoop(_));
        let by_bound = |cut: &_| matches!(cut, Cut::PreemptionBound(_) | Cut::StaleBound(_));
        let expected_cut = |cut: &_| by_bound(cut) || by_loop(cut);
        assert!(report.cuts.iter().all(expected_cut), "{case}: {report}");
        assert_eq!(names_a_loop(&report), counts, "{case}: {report}");
        assert_same(&reached, &expected, &case);
    }
}
