//! Version 1 tokens of runs with loops. They mark where a thread was taken to wait, and have no steps
//! for most rounds of a loop that gave up.

use crate::models::as_test;
use crate::saved_models::SAVED_MODELS;
use crate::support::settings;
use dcdpor::model::{Failure, FailureKind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A line has a model's name, its token, and its panic message or `Livelock`. The first release made
/// them in a thread of that name, with no preemption bound and with one of 2.
const TOKENS: &str = include_str!("version-1.tokens");

fn tokens_of(name: &str) -> Vec<(&'static str, &'static str)> {
    let entry = |line: &'static str| line.strip_prefix(name)?.strip_prefix(' ')?.split_once(' ');
    let tokens: Vec<_> = TOKENS.lines().filter_map(entry).collect();
    assert!(!tokens.is_empty(), "{name}");
    tokens
}

/// The failure, and the number of runs that it took.
fn replay(name: &str, token: &str, model: fn()) -> (Failure, usize) {
    let builder = settings(|builder| builder.replay = Some(token.into()));
    let runs = AtomicUsize::new(0);
    let result = as_test(name, || {
        builder.try_check(|| {
            runs.fetch_add(1, Relaxed);
            model();
        })
    });
    (result.expect_err(name), runs.into_inner())
}

fn in_short(failure: &Failure) -> &str {
    match failure.kind() {
        FailureKind::Livelock => "Livelock",
        _ => failure.message(),
    }
}

#[test]
fn tokens_of_livelocks_and_of_loops_that_gave_up_replay() {
    for (name, model) in SAVED_MODELS {
        for (token, expected) in tokens_of(name) {
            let (failure, runs) = replay(name, token, model);
            assert_eq!((in_short(&failure), runs), (expected, 1), "{name} {token}");
            let (again, runs) = replay(name, failure.replay_token().unwrap(), model);
            assert_eq!(
                (in_short(&again), runs),
                (expected, 1),
                "the new token of {name} {token}"
            );
        }
    }
}

#[test]
fn such_a_token_does_not_fit_another_loop() {
    let [.., (loads, _), _, _, (swaps, on_swaps), (_, on_exchanges)] = SAVED_MODELS;
    for (name, other) in [(loads, on_swaps), (swaps, on_exchanges)] {
        // The thread is no test's own, so a token that does not fit leads to a whole search.
        let (failure, runs) = replay(name, tokens_of(name)[0].0, other);
        assert!(runs > 1, "{failure}");
    }
}
