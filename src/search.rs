//! Ways for a test to widen or narrow the search.

use std::panic::Location;

/// Returns each value of a range, or of any other finite collection, in a run of its own.
///
/// # Panics
///
/// If there are no values, or more than `u32::MAX`.
///
/// ```
/// dcdpor::model(|| {
///     let capacity = dcdpor::choose(1..=3);
///     assert!((1..=3).contains(&capacity));
/// });
/// ```
#[track_caller]
pub fn choose<I: IntoIterator>(values: I) -> I::Item {
    const TOO_MANY: &str = "`choose` takes at most `u32::MAX` values";
    let mut values = values.into_iter();
    let (least, most) = values.size_hint();
    assert!(u32::try_from(least).is_ok(), "{TOO_MANY}");
    if most != Some(least) {
        return choose::<Vec<I::Item>>(values.collect());
    }
    assert!(least > 0, "`choose` needs at least one value");
    values
        .nth(dcdpor_rt::choose(least, Location::caller()))
        .expect("the iterator is shorter than its `size_hint`")
}

/// Starts exploring again after [`stop_exploring`], or for the first time under
/// `Builder::expect_explicit_explore`.
#[track_caller]
pub fn explore() {
    dcdpor_rt::explore(Location::caller());
}

/// Follows a single path from here to the next [`explore`]. The search is then not complete.
#[track_caller]
pub fn stop_exploring() {
    dcdpor_rt::stop_exploring(Location::caller());
}

/// Explores no alternatives to the rest of this run. The search is then not complete.
pub fn skip_branch() {
    dcdpor_rt::skip_branch();
}
