//! Locks whose every try is an update, and whose waiters count their tries as a back-off does.

use crate::support::*;
use dcdpor::cell::Cell;
use dcdpor::model::{Builder, Report};
use dcdpor::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use dcdpor::sync::atomic::{fence, AtomicU32};
use dcdpor::sync::Mutex;
use dcdpor::thread;
use std::time::Duration;

/// How to try for a lock, and how to let go of it.
type Lock = (fn(&AtomicU32) -> bool, fn(&AtomicU32));

const SWAP: Lock = (|x| x.swap(1, Acquire) == 0, |x| x.store(0, Release));
const SWAP_BACK: Lock = (SWAP.0, |x| _ = x.swap(0, Release));
const FENCED: Lock = (
    |x| {
        let old = x.swap(1, Relaxed);
        fence(SeqCst);
        old == 0
    },
    SWAP.1,
);
const ADD_AND_UNDO: Lock = (
    |x| {
        let is_free = x.fetch_add(1, Acquire) == 0;
        if !is_free {
            x.fetch_sub(1, Relaxed);
        }
        is_free
    },
    |x| _ = x.fetch_sub(1, Release),
);

/// The report of a search that must end by itself, and the most tries that any thread made.
#[track_caller]
fn contend(builder: &Builder, threads: usize, (take, free): Lock, pause: Pause) -> (Report, usize) {
    let (reached, report) = search(builder, || {
        let lock = AtomicU32::new(0);
        let tries = each(threads, |_| {
            let mut tries = 0;
            while !take(&lock) {
                tries += 1;
                pause.once();
            }
            free(&lock);
            tries
        });
        tries.into_iter().max().unwrap()
    });
    assert!(ended_by_itself(&report), "{report}");
    assert!(names_a_loop(&report), "{report}");
    assert!(reached.is_superset(&[0, 1, 2].into()), "{reached:?}");
    (report, *reached.last().unwrap())
}

#[test]
fn a_waiter_comes_to_read_the_store_that_its_own_swaps_hide() {
    for (lock, threads) in [(SWAP, 2), (SWAP, 3), (FENCED, 2), (FENCED, 3)] {
        for (pause, builder, case) in loop_cases() {
            // A scout goes round `spin_limit` times, and a thread that never reads the store far more.
            let (_, tries) = contend(&builder, threads, lock, pause);
            assert!(tries < 2 * builder.spin_limit, "{case}: {tries} tries");
        }
    }
}

#[test]
fn a_loop_that_an_unlock_has_just_ended_is_not_taken_to_give_up() {
    let builder = settings(|builder| builder.max_permutations = Some(1000));
    let (_, tries) = contend(&builder, 2, ADD_AND_UNDO, Pause::Spin);
    assert!(tries < 100, "{tries} tries");
}

#[test]
fn long_runs_use_up_the_budget_of_tries_sooner() {
    // With no hint, each run makes the loop one round longer, up to `spin_limit`.
    let (report, _) = contend(&plain(), 2, SWAP_BACK, Pause::Nothing);
    assert!(report.runs < plain().spin_limit as u64 / 2, "{report}");
}

#[test]
fn a_proof_of_waiting_outlasts_writes_to_the_waiters_stack() {
    struct Data(Cell<u32>);
    // SAFETY: only the lock's holder uses it, and the checker would report a race.
    unsafe impl Sync for Data {}
    let (reached, report) = search(&plain(), || {
        let (lock, data, (take, free)) = (AtomicU32::new(0), &Data(Cell::new(0)), ADD_AND_UNDO);
        let add_twice = || {
            let data: &Data = data;
            for _ in 0..2 {
                Pause::Spin.until(|| take(&lock));
                data.0.set(data.0.get() + 1);
                free(&lock);
            }
        };
        thread::scope(|scope| {
            scope.spawn(add_twice);
            add_twice();
        });
        data.0.get()
    });
    assert_eq!(reached, [4].into());
    assert!(report.runs < 10_000, "{report}");
}

#[test]
fn a_proof_of_waiting_does_not_outlast_new_data_behind_a_lock() {
    assert_loop_outcomes([0, 1], |pause| {
        let (ready, x) = (Box::new(Mutex::new(false)), AtomicU32::new(0));
        let set = || {
            (0..2).for_each(|_| thread::park_timeout(Duration::from_millis(1)));
            *ready.lock().unwrap() = true;
        };
        let wait = || {
            let mut seen = 0;
            pause.until(|| {
                seen += u32::from(*ready.lock().unwrap());
                seen == 2
            });
            both(|| x.store(1, SeqCst), || x.load(SeqCst)).1
        };
        both(set, wait).1
    });
}
