//! Waiting loops whose rounds do more than look: they signal, let go of a lock, allocate or time out.

use crate::support::*;
use dcdpor::model::{Cut, FailureKind};
use dcdpor::parking_lot::{Mutex, MutexGuard};
use dcdpor::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use dcdpor::sync::{mpsc, Arc};
use dcdpor::thread;
use std::collections::BTreeSet;
use std::fmt::Debug;
use std::time::Duration;

const MOMENT: Duration = Duration::from_millis(1);

/// Asserts that with a hint the search passes and ends by itself, with just these outcomes.
#[track_caller]
fn assert_ends<T: Ord + Send + Debug, const N: usize>(
    expected: [T; N],
    model: impl Fn(Pause) -> T + Sync,
) {
    let expected = BTreeSet::from(expected);
    for (pause, builder, case) in loop_cases().filter(|case| case.0 != Pause::Nothing) {
        let (reached, report) = try_search(&builder, || model(pause))
            .unwrap_or_else(|failure| panic!("{case}: {failure}"));
        assert!(ended_by_itself(&report), "{case}: {report}");
        assert_same(&reached, &expected, &case);
    }
}

#[test]
fn a_flag_that_is_up_for_only_part_of_a_round_is_seen() {
    assert_ends([true], |pause| {
        let (waiting, done) = (AtomicBool::new(false), AtomicBool::new(false));
        let announce = || {
            while !done.load(SeqCst) {
                waiting.store(true, SeqCst);
                pause.once();
                waiting.store(false, SeqCst);
            }
        };
        let answer = || {
            pause.until(|| waiting.load(SeqCst));
            done.store(true, SeqCst);
        };
        both(announce, answer);
        done.into_inner()
    });
}

fn wait_unlocked(ready: &Mutex<bool>, pause: Pause) {
    let mut guard = ready.lock();
    while !*guard {
        MutexGuard::unlocked(&mut guard, || pause.once());
    }
}

#[test]
fn a_lock_that_is_free_for_only_part_of_a_round_is_taken() {
    assert_ends([true], |pause| {
        let ready = Mutex::new(false);
        both(|| wait_unlocked(&ready, pause), || *ready.lock() = true);
        ready.into_inner()
    });
}

#[test]
fn two_threads_that_only_pass_a_lock_back_and_forth_are_a_livelock() {
    for (pause, builder, case) in loop_cases() {
        let result = builder.try_check(|| {
            let ready = Mutex::new(false);
            each(2, |_| wait_unlocked(&ready, pause));
        });
        assert_eq!(
            result.expect_err(&case).kind(),
            FailureKind::Livelock,
            "{case}"
        );
    }
}

#[test]
fn a_loop_that_makes_a_new_object_each_round_ends() {
    assert_ends([true], |pause| {
        let done = AtomicBool::new(false);
        both(
            || pause.until(|| *Arc::new(done.load(SeqCst))),
            || done.store(true, SeqCst),
        );
        done.into_inner()
    });
}

#[test]
fn readers_that_step_in_and_back_out_do_not_keep_each_other_going() {
    let builder =
        settings(|builder| (builder.spin_limit, builder.max_permutations) = (10, Some(500_000)));
    let (reached, report) = search(&builder, || {
        let state = AtomicUsize::new(1);
        each(3, |me| {
            while me < 2 && state.fetch_add(2, SeqCst) & 1 == 1 {
                state.fetch_sub(2, SeqCst);
                thread::yield_now();
            }
            state.fetch_sub(if me < 2 { 2 } else { 1 }, SeqCst);
        });
        state.into_inner()
    });
    assert_eq!(reached, [0].into());
    assert!(matches!(report.cuts[..], [Cut::BusyLoop(_)]), "{report}");
}

#[test]
fn threads_that_back_off_from_each_others_lock_end() {
    assert_ends([2], |pause| {
        let locks = [Mutex::new(0), Mutex::new(0)];
        each(2, |me| {
            pause.until(|| {
                let mut own = locks[me].lock();
                locks[1 - me].try_lock().map(|_other| *own += 1).is_some()
            })
        });
        locks.map(Mutex::into_inner).iter().sum::<i32>()
    });
}

#[test]
fn short_timeouts_outlast_a_long_one() {
    assert_ends([true], |_| {
        let (sender, receiver) = mpsc::channel();
        let poll = || loop {
            if let Ok(message) = receiver.recv_timeout(MOMENT) {
                break message;
            }
        };
        let send_late = || {
            thread::park_timeout(MOMENT * 3_600_000);
            sender.send(true).unwrap();
        };
        both(poll, send_late).0
    });
}

#[test]
fn timing_out_for_ever_is_a_livelock() {
    for (_, builder, case) in loop_cases() {
        let result = builder.try_check(|| {
            let (_sender, receiver) = mpsc::channel::<()>();
            while receiver.recv_timeout(MOMENT).is_err() {}
        });
        assert_eq!(
            result.expect_err(&case).kind(),
            FailureKind::Livelock,
            "{case}"
        );
    }
}

/// Whether a waiter that gives up after `patience()` rounds sees a flag that another thread sets.
fn outwaits(patience: impl Fn() -> usize) {
    let ready = AtomicBool::new(false);
    let wait = || {
        (0..patience()).any(|_| {
            thread::yield_now();
            ready.load(SeqCst)
        })
    };
    assert!(both(wait, || ready.store(true, SeqCst)).0, "gave up");
}

#[test]
fn giving_up_by_a_real_clock_is_no_failure_but_giving_up_by_a_count_is() {
    for bound in [None, Some(2)] {
        // As with a clock, the number of rounds is never the same twice.
        let rounds = std::sync::atomic::AtomicUsize::new(500);
        let report = bounded(bound)
            .try_check(|| outwaits(|| rounds.fetch_add(7, SeqCst)))
            .unwrap();
        assert!(
            report
                .cuts
                .iter()
                .any(|cut| matches!(cut, Cut::RealClock(_))),
            "{report}"
        );

        let failure = bounded(bound).try_check(|| outwaits(|| 500)).unwrap_err();
        assert_eq!(failure.message(), "gave up");
    }
}
