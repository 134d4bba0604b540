//! Models that free an object too soon or twice, and sound ones that look like them.
//!
//! The broken ones really do hand freed memory to the checker, so memcheck is not run on them.

#[allow(dead_code, unused_imports)]
#[path = "../common/mod.rs"]
mod common;

mod blocks;
mod dead;
mod std_arc;
mod unordered;

use dcdpor::model::{Builder, Failure};

/// The model's failure, which it must have with and without a bound, and again from its token.
#[track_caller]
fn failure(model: impl Fn() + Sync) -> Failure {
    let check = |bound, replay| {
        let mut builder = Builder::new();
        (builder.preemption_bound, builder.replay) = (bound, replay);
        // A token is for the first model on a thread of this name.
        let first = || builder.try_check(&model);
        let verdict = std::thread::scope(|scope| scope.spawn(first).join().unwrap());
        verdict.expect_err("the model passed")
    };
    let (bounded, found) = (check(Some(2), None), check(None, None));
    let replayed = check(None, found.replay_token().map(String::from));
    assert_eq!(bounded.kind(), found.kind(), "{bounded}\n{found}");
    assert_eq!((replayed.message(), replayed.runs()), (found.message(), 1));
    found
}

#[track_caller]
fn assert_says(failure: &Failure, words: &str) {
    let report = failure.to_string();
    assert!(report.contains(words), "no {words:?} in:\n{report}");
}
