use crate::common::*;
use dcdpor::choose;
use dcdpor::model::{Builder, FailureKind};

#[test]
fn choose_explores_every_value_once() {
    let pair = || (choose(-1..=0), choose((1..5).filter(|n| n % 2 == 0)));
    assert_outcomes([(-1, 2), (-1, 4), (0, 2), (0, 4)], pair);
    assert_eq!(passes(move || assert!(pair().0 < 1)).runs, 4);
}

#[test]
fn choose_rejects_nothing_and_too_much() {
    assert_fails(FailureKind::Panic, || choose([(); 0]));
    assert_fails(FailureKind::Panic, || assert_eq!(choose(0..u64::MAX), 0));
}

#[test]
fn choices_are_not_explored_while_exploring_is_stopped() {
    let report = Builder::new().try_check(|| {
        dcdpor::stop_exploring();
        choose(0..5);
        dcdpor::explore();
        choose(0..3);
    });
    let report = report.unwrap();
    assert_eq!((report.runs, report.complete), (3, false));
}

#[test]
fn a_skipped_branch_has_no_further_choices() {
    let report = Builder::new().try_check(|| {
        if choose([true, false]) {
            dcdpor::skip_branch();
        }
        choose(0..3);
    });
    assert_eq!(report.unwrap().runs, 4);
}
