//! `DCDPOR_REPLAY`, in fresh processes.

use std::sync::atomic::Ordering::Relaxed;

use dcdpor::model::{Builder, FailureKind};
use dcdpor::sync::atomic::AtomicUsize;

use crate::cases::{self, defaults, model, race};
use crate::child;

#[test]
fn every_failure_replays_in_one_run_with_the_same_report() {
    for case in cases::REPLAYABLE {
        let test = format!("cases::{case}");
        let found = child::run(&test, &[]);
        let replayed = child::run(&test, &[("DCDPOR_REPLAY", found.token())]);
        assert_eq!(replayed.entries(), 1, "{case}:\n{}", replayed.text);
        let (found, replayed) = (found.report(), replayed.report());
        assert!(
            found == replayed,
            "{case} was found as:\n{found}\nand replayed as:\n{replayed}"
        );
    }
}

#[test]
fn the_command_names_the_test() {
    let output = child::run("cases::stale_read", &[]);
    let command = output.after("DCDPOR_REPLAY=");
    assert!(
        command.contains(" cargo test ")
            && command.ends_with(" -- --exact cases::stale_read --nocapture"),
        "{command}"
    );
}

#[test]
fn a_model_with_two_runs() {
    let runs = std::sync::atomic::AtomicUsize::new(0);
    model(defaults, || {
        runs.fetch_add(1, Relaxed);
        race();
    });
    assert_eq!(runs.into_inner(), 2);
}

#[test]
fn other_models_ignore_the_token() {
    let found = child::run("cases::stale_read", &[]);
    let other = child::run(
        "replay::a_model_with_two_runs",
        &[("DCDPOR_REPLAY", found.token())],
    );
    assert!(other.passed, "{}", other.text);
}

#[test]
fn a_token_may_be_quoted_or_broken_over_lines() {
    let found = child::run("cases::stale_read", &[]);
    let (start, end) = found.token().split_at(12);
    let pasted = format!("'{start}\r\n  {end}'");
    let replayed = child::run("cases::stale_read", &[("DCDPOR_REPLAY", &pasted)]);
    assert_eq!((replayed.entries(), replayed.report()), (1, found.report()));
}

#[test]
fn a_damaged_token_is_refused_before_any_run() {
    let found = child::run("cases::stale_read", &[]);
    let token = found.token();
    for damaged in [
        &token[..token.len() - 1],
        &token[1..],
        "not a token",
        "v1-",
        "v1-é",
    ] {
        let output = child::run("cases::stale_read", &[("DCDPOR_REPLAY", damaged)]);
        output.assert_says("DCDPOR_REPLAY is damaged");
        assert_eq!((output.passed, output.entries()), (false, 0));
    }
}

/// `EDITED` stands for a change to the code between finding the failure and replaying it.
#[test]
#[should_panic(expected = "always fails")]
fn a_model_that_gets_edited() {
    let edited = std::env::var_os("EDITED").is_some();
    model(defaults, || {
        if edited {
            AtomicUsize::new(0).store(1, Relaxed);
        } else {
            race();
        }
        panic!("always fails");
    });
}

#[test]
fn a_token_that_no_longer_fits_says_so() {
    let test = "replay::a_model_that_gets_edited";
    let found = child::run(test, &[]);
    let replayed = child::run(test, &[("DCDPOR_REPLAY", found.token()), ("EDITED", "1")]);
    assert!(!replayed.passed, "{}", replayed.text);
    replayed.assert_says("no longer fits");
}

#[test]
fn a_failure_gives_its_parts_as_data() {
    let failure = Builder::new()
        .try_check(|| panic!("on purpose"))
        .unwrap_err();
    assert_eq!(
        (failure.kind(), failure.message(), failure.runs()),
        (FailureKind::Panic, "on purpose", 1)
    );
    assert!(failure
        .to_string()
        .contains(failure.replay_token().unwrap()));
}
