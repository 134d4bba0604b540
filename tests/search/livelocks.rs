//! Loops that never end are reported, and those that have only not seen the news are not.

use crate::models::as_test;
use crate::support::*;
use dcdpor::model::{Builder, FailureKind};
use dcdpor::sync::atomic::Ordering::{self, Acquire, Relaxed, Release, SeqCst};
use dcdpor::sync::atomic::{AtomicBool, AtomicUsize};
use dcdpor::sync::{Condvar, Mutex};
use std::time::Duration;

/// Asserts that the model has a livelock, which its token replays.
#[track_caller]
fn assert_livelock(model: impl Fn(Pause) + Sync) {
    for (pause, mut builder, case) in loop_cases() {
        let check = |builder: &Builder| as_test("livelock", || builder.try_check(|| model(pause)));
        let failure = check(&builder).expect_err(&case);
        assert_eq!(failure.kind(), FailureKind::Livelock, "{case}: {failure}");
        assert!(
            failure.to_string().contains("livelocks.rs"),
            "{case}: {failure}"
        );
        builder.replay = failure.replay_token().map(Into::into);
        let again = check(&builder).expect_err(&case);
        assert_eq!(
            (again.kind(), again.runs()),
            (FailureKind::Livelock, 1),
            "{case}: {again}"
        );
    }
}

#[test]
fn waiting_for_a_store_that_nobody_makes() {
    assert_livelock(|pause| {
        let ready = AtomicBool::new(false);
        pause.until(|| ready.load(Acquire));
    });
}

#[test]
fn two_threads_wait_for_each_other() {
    assert_livelock(|pause| {
        let flags = [AtomicBool::new(false), AtomicBool::new(false)];
        each(2, |me| {
            pause.until(|| flags[1 - me].load(Acquire));
            flags[me].store(true, Release);
        });
    });
}

#[test]
fn a_lock_is_never_released() {
    assert_livelock(|pause| {
        let flag = AtomicBool::new(false);
        each(3, |_| pause.until(|| !flag.swap(true, Acquire)));
    });
}

#[test]
fn polling_under_a_mutex_for_nothing() {
    assert_livelock(|pause| {
        let ready = Mutex::new(false);
        each(2, |_| pause.until(|| *ready.lock().unwrap()));
    });
}

#[test]
fn spinning_while_holding_the_lock_that_the_setter_needs() {
    assert_livelock(|pause| {
        let (lock, ready) = (Mutex::new(()), AtomicBool::new(false));
        each(2, |me| {
            let _guard = lock.lock().unwrap();
            match me {
                0 => ready.store(true, Release),
                _ => pause.until(|| ready.load(Acquire)),
            }
        });
    });
}

#[test]
fn a_pulse_can_be_missed() {
    assert_livelock(|pause| {
        let flag = AtomicBool::new(false);
        let pulse = || [true, false].map(|level| flag.store(level, SeqCst));
        both(|| pause.until(|| flag.load(SeqCst)), pulse);
    });
}

#[test]
fn a_lost_update_leaves_the_count_short() {
    assert_livelock(|pause| {
        let arrived = AtomicUsize::new(0);
        each(2, |_| {
            arrived.store(arrived.load(SeqCst) + 1, SeqCst);
            pause.until(|| arrived.load(SeqCst) == 2);
        });
    });
}

#[test]
fn a_wait_that_counts_for_ever() {
    assert_livelock(|pause| {
        let (ready, tries) = (AtomicBool::new(false), AtomicUsize::new(0));
        while !ready.load(Acquire) {
            tries.fetch_add(1, Relaxed);
            pause.once();
        }
    });
}

/// Each thread announces itself, and one that sees the other's announcement ends the wait.
fn handshake(pause: Pause, store: Ordering, load: Ordering) {
    let (here, done) = (
        [(); 2].map(|()| AtomicBool::new(false)),
        AtomicBool::new(false),
    );
    each(2, |me| {
        here[me].store(true, store);
        if here[1 - me].load(load) {
            done.store(true, Relaxed);
        }
        pause.until(|| done.load(Relaxed));
    });
}

#[test]
fn a_wake_up_is_lost_only_with_weak_orderings() {
    assert_livelock(|pause| handshake(pause, Release, Acquire));
    assert_loop_outcomes([()], |pause| handshake(pause, SeqCst, SeqCst));
}

#[test]
fn a_stale_value_is_only_unseen_news() {
    assert_loop_outcomes([3], |pause| {
        let arrived = AtomicUsize::new(0);
        each(3, |_| {
            arrived.fetch_add(1, Relaxed);
            pause.until(|| arrived.load(Relaxed) == 3);
        });
        arrived.into_inner()
    });
}

#[test]
fn two_waiters_cannot_both_be_stuck_on_different_last_writes() {
    assert_loop_outcomes([()], |pause| {
        let (victim, left) = (AtomicUsize::new(9), AtomicBool::new(false));
        each(2, |me| {
            victim.store(me, Relaxed);
            pause.until(|| victim.load(Relaxed) != me || left.load(Relaxed));
            left.store(true, Relaxed);
        });
    });
}

#[test]
fn either_of_two_racing_stores_can_be_the_last() {
    for wanted in [1, 2] {
        assert_livelock(|pause| {
            let level = AtomicUsize::new(0);
            each(3, |me| match me {
                0 => pause.until(|| level.load(Relaxed) == wanted),
                _ => level.store(me, Relaxed),
            });
        });
    }
}

#[test]
fn polling_with_a_condvar_can_miss_a_pulse() {
    assert_livelock(|pause| {
        let (ready, never) = (Mutex::new(false), Condvar::new());
        let poll = || {
            let mut guard = ready.lock().unwrap();
            while !*guard {
                guard = never.wait_timeout(guard, Duration::from_secs(1)).unwrap().0;
                pause.once();
            }
        };
        both(poll, || [true, false].map(|up| *ready.lock().unwrap() = up));
    });
}
