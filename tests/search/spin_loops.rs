//! Loops that wait and then end, written with each hint and with none.

use crate::support::*;
use dcdpor::cell::Cell;
use dcdpor::model::FailureKind;
use dcdpor::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use dcdpor::sync::atomic::{AtomicBool, AtomicUsize};
use dcdpor::sync::{Condvar, Mutex, RwLock};
use dcdpor::thread;
use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

const HOUR: Duration = Duration::from_secs(3600);

/// The digits in which threads 1 to `count` can take their turns.
fn turns(count: usize) -> Vec<usize> {
    match count {
        2 => vec![12, 21],
        _ => vec![123, 132, 213, 231, 312, 321],
    }
}

/// Asserts that a lock excludes, and lets its threads in in every order.
#[track_caller]
fn assert_lock<L: Default>(lock: fn(&L, Pause), unlock: fn(&L)) {
    for count in [2, 3] {
        assert_loop_outcomes(turns(count), |pause| {
            let (state, order) = (L::default(), Cell::new(0));
            each(count, |me| {
                lock(&state, pause);
                order.set(order.get() * 10 + me + 1);
                unlock(&state);
            });
            order.get()
        });
    }
}

fn clear(flag: &AtomicBool) {
    flag.store(false, Release);
}

#[test]
fn several_threads_wait_on_a_load() {
    assert_loop_outcomes([vec![7, 7, 0]], |pause| {
        let (ready, data) = (AtomicBool::new(false), Cell::new(0));
        each(3, |me| {
            if me == 2 {
                data.set(7);
                ready.store(true, Release);
                return 0;
            }
            pause.until(|| ready.load(Acquire));
            data.get()
        })
    });
}

#[test]
fn a_relaxed_wait_can_see_stale_data() {
    assert_loop_outcomes([0, 7], |pause| {
        let (ready, data) = (AtomicBool::new(false), AtomicUsize::new(0));
        let wait = || {
            pause.until(|| ready.load(Relaxed));
            data.load(Relaxed)
        };
        let publish = || {
            data.store(7, Relaxed);
            ready.store(true, Release);
        };
        both(wait, publish).0
    });
}

#[test]
fn a_wait_can_end_on_each_value() {
    assert_loop_outcomes([2, 3, 4], |pause| {
        let (level, mut seen) = (AtomicUsize::new(0), 0);
        let wait = || {
            pause.until(|| {
                seen = level.load(SeqCst);
                seen >= 2
            })
        };
        both(wait, || (1..=4).for_each(|to| level.store(to, SeqCst)));
        seen
    });
}

#[test]
fn two_threads_take_turns() {
    assert_loop_outcomes([4], |pause| {
        let turn = AtomicUsize::new(0);
        each(2, |me| {
            for own in [me, me + 2] {
                pause.until(|| turn.load(Acquire) == own);
                turn.store(own + 1, Release);
            }
        });
        turn.into_inner()
    });
}

#[test]
fn compare_exchange_lock() {
    assert_lock(
        |flag: &AtomicBool, pause| {
            pause.until(|| {
                flag.compare_exchange_weak(false, true, Acquire, Relaxed)
                    .is_ok()
            })
        },
        clear,
    );
}

#[test]
fn swap_lock() {
    assert_lock(
        |flag: &AtomicBool, pause| pause.until(|| !flag.swap(true, Acquire)),
        clear,
    );
}

#[test]
fn a_lock_that_is_released_by_an_update() {
    assert_lock(
        |state: &AtomicUsize, pause| pause.until(|| state.fetch_or(1, Acquire) & 1 == 0),
        |state| _ = state.fetch_and(!1, Release),
    );
}

#[test]
fn a_wait_by_updates_for_a_later_update_ends() {
    assert_loop_outcomes([true], |pause| {
        let state = AtomicUsize::new(0);
        let wait = || pause.until(|| state.fetch_or(1, Acquire) & 2 == 2);
        both(|| state.fetch_or(2, Release), wait);
        state.into_inner() == 3
    });
}

#[test]
fn test_and_test_and_set_lock() {
    assert_lock(
        |flag: &AtomicBool, pause| {
            while flag.swap(true, Acquire) {
                pause.until(|| !flag.load(Relaxed));
            }
        },
        clear,
    );
}

#[test]
fn ticket_lock() {
    assert_lock(
        |(next, serving): &(AtomicUsize, AtomicUsize), pause| {
            let ticket = next.fetch_add(1, Relaxed);
            pause.until(|| serving.load(Acquire) == ticket);
        },
        |(_, serving)| _ = serving.fetch_add(1, Release),
    );
}

#[test]
fn a_lock_made_of_a_flag_under_a_mutex() {
    assert_lock(
        |flag: &Mutex<bool>, pause| {
            pause.until(|| {
                let mut held = flag.lock().unwrap();
                !*held && !std::mem::replace(&mut *held, true)
            })
        },
        |flag| *flag.lock().unwrap() = false,
    );
}

#[test]
fn spinning_on_try_lock() {
    assert_loop_outcomes(turns(3), |pause| {
        let order = Mutex::new(0);
        each(3, |me| {
            let enter = || {
                order
                    .try_lock()
                    .map(|mut order| *order = *order * 10 + me + 1)
            };
            pause.until(|| enter().is_ok());
        });
        order.into_inner().unwrap()
    });
}

#[test]
fn several_threads_poll_under_a_mutex() {
    assert_loop_outcomes([true], |pause| {
        let ready = Mutex::new(false);
        each(3, |me| match me {
            2 => *ready.lock().unwrap() = true,
            _ => pause.until(|| *ready.lock().unwrap()),
        });
        ready.into_inner().unwrap()
    });
}

#[test]
fn several_threads_poll_a_cell_under_a_spin_lock() {
    assert_counting_loop_outcomes([true], |pause| {
        let (flag, ready) = (AtomicBool::new(false), Cell::new(false));
        let or = |new: bool| {
            pause.until(|| flag.compare_exchange(false, true, Acquire, Relaxed).is_ok());
            ready.set(ready.get() || new);
            let now = ready.get();
            clear(&flag);
            now
        };
        both(|| pause.until(|| or(false)), || or(true));
        ready.get()
    });
}

#[test]
fn polling_under_a_compare_exchange_lock_is_a_wait() {
    assert_loop_outcomes([true], |pause| {
        let (flag, ready) = (AtomicBool::new(false), Cell::new(false));
        let locked = |action: &dyn Fn()| {
            pause.until(|| flag.compare_exchange(false, true, Acquire, Relaxed).is_ok());
            action();
            let now = ready.get();
            clear(&flag);
            now
        };
        both(
            || pause.until(|| locked(&|| ())),
            || locked(&|| ready.set(true)),
        )
        .1
    });
}

#[test]
fn a_reader_and_two_writers_share_a_spinning_read_write_lock() {
    const WRITER: usize = usize::MAX;
    let outcomes = [(0, 12), (1, 12), (12, 12), (0, 21), (2, 21), (21, 21)];
    assert_loop_outcomes(outcomes, |pause| {
        let (state, order) = (AtomicUsize::new(0), Cell::new(0));
        let enter = |from, to| state.compare_exchange(from, to, Acquire, Relaxed).is_ok();
        let seen = each(3, |me| {
            pause.until(|| match me {
                0 => {
                    let readers = state.load(Relaxed);
                    readers != WRITER && enter(readers, readers + 1)
                }
                _ => enter(0, WRITER),
            });
            let seen = order.get();
            if me == 0 {
                state.fetch_sub(1, Release);
            } else {
                order.set(10 * seen + me);
                state.store(0, Release);
            }
            seen
        });
        (seen[0], order.get())
    });
}

#[test]
fn several_threads_poll_under_a_read_lock() {
    assert_loop_outcomes([true], |pause| {
        let ready = RwLock::new(false);
        each(3, |me| match me {
            2 => *ready.write().unwrap() = true,
            _ => pause.until(|| *ready.read().unwrap()),
        });
        ready.into_inner().unwrap()
    });
}

#[test]
fn a_consumer_pops_several_items_under_a_mutex() {
    let orders = [[1, 2, 3], [1, 3, 2], [3, 1, 2]];
    assert_counting_loop_outcomes(orders.map(Vec::from), |pause| {
        let (queue, mut popped) = (Mutex::new(VecDeque::new()), Vec::new());
        let consume = || {
            pause.until(|| {
                popped.extend(queue.lock().unwrap().pop_front());
                popped.len() == 3
            })
        };
        let push = |item| queue.lock().unwrap().push_back(item);
        both(consume, || both(|| [1, 2].map(push), || push(3)));
        popped
    });
}

#[test]
fn a_consumer_drains_a_full_queue_under_a_mutex() {
    assert_loop_outcomes(0..=6, |pause| {
        let queue = Mutex::new(Box::new(vec![0; 6]));
        let drain = || pause.until(|| queue.lock().unwrap().pop().is_none());
        let look = || queue.lock().unwrap().len();
        // A bound of 2 leaves room for the one preemption that each length takes.
        both(drain, look).1
    });
}

#[test]
fn a_wait_that_counts_in_an_atomic_ends_and_says_what_it_left_out() {
    for (pause, builder, case) in loop_cases() {
        let (reached, report) = search(&builder, || {
            let (ready, tries) = (AtomicBool::new(false), AtomicUsize::new(0));
            let wait = || {
                while !ready.load(Acquire) {
                    tries.fetch_add(1, Relaxed);
                    pause.once();
                }
            };
            both(wait, || ready.store(true, Release));
            tries.into_inner()
        });
        assert!(
            reached.is_superset(&[0, 1, 2].into()),
            "{case}: {reached:?}"
        );
        assert!(names_a_loop(&report), "{case}: {report}");
        assert!(report.runs < 200, "{case}: {report}");
    }
}

#[test]
fn a_hinted_wait_on_a_std_atomic_ends() {
    for (pause, builder, case) in loop_cases().filter(|case| case.0 != Pause::Nothing) {
        let (reached, _) = search(&builder, || {
            let (ready, data) = (
                std::sync::atomic::AtomicBool::new(false),
                AtomicUsize::new(0),
            );
            let wait = || pause.until(|| ready.load(SeqCst));
            let publish = || {
                data.store(7, SeqCst);
                ready.store(true, SeqCst);
            };
            both(|| both(wait, wait), publish);
            data.into_inner()
        });
        assert_same(&reached, &BTreeSet::from([7]), &case);
    }
}

#[test]
fn a_wait_on_a_std_atomic_and_a_checked_one_ends() {
    for (pause, builder, case) in loop_cases() {
        let result = builder.try_check(|| {
            let (ready, cancelled) = (
                std::sync::atomic::AtomicBool::new(false),
                AtomicBool::new(false),
            );
            let wait = || pause.until(|| cancelled.load(SeqCst) || ready.load(SeqCst));
            both(wait, || ready.store(true, SeqCst));
        });
        assert!(result.is_ok(), "{case}: {result:?}");
    }
}

#[test]
fn a_timeout_fires_while_another_thread_spins() {
    assert_loop_outcomes([true], |pause| {
        let (ready, lock, never) = (AtomicBool::new(false), Mutex::new(()), Condvar::new());
        let sleep = || {
            let (_guard, wait) = never.wait_timeout(lock.lock().unwrap(), HOUR).unwrap();
            ready.store(true, Release);
            wait.timed_out()
        };
        both(|| pause.until(|| ready.load(Acquire)), sleep).1
    });
}

#[test]
fn a_late_timeout_waits_for_a_spinner_that_can_go_on() {
    for (pause, mut builder, case) in loop_cases() {
        builder.early_timeouts = 0;
        let (reached, _) = search(&builder, || {
            let (ready, (sender, receiver)) =
                (AtomicBool::new(false), dcdpor::sync::mpsc::channel());
            let relay = || {
                pause.until(|| ready.load(Relaxed));
                sender.send(()).unwrap();
            };
            let receive = || receiver.recv_timeout(HOUR).is_ok();
            both(receive, || both(relay, || ready.store(true, Relaxed))).0
        });
        assert_same(&reached, &BTreeSet::from([true]), &case);
    }
}

#[test]
fn polling_with_timed_waits_ends() {
    let waits: [fn(Duration); 2] = [thread::park_timeout, thread::sleep];
    for wait in waits {
        assert_loop_outcomes([true], |pause| {
            let ready = AtomicBool::new(false);
            let poll = || {
                while !ready.load(Acquire) {
                    wait(HOUR);
                    pause.once();
                }
            };
            both(poll, || ready.store(true, Release));
            ready.into_inner()
        });
    }
}

#[test]
fn polling_with_a_condvar_that_nobody_notifies_is_a_wait() {
    assert_loop_outcomes([false, true], |pause| {
        let (ready, never) = (Mutex::new(false), Condvar::new());
        let poll = || {
            let (mut guard, mut waited) = (ready.lock().unwrap(), false);
            while !*guard {
                (guard, waited) = (never.wait_timeout(guard, HOUR).unwrap().0, true);
                pause.once();
            }
            waited
        };
        both(poll, || *ready.lock().unwrap() = true).0
    });
}

#[test]
fn a_lock_that_is_too_weak_is_a_data_race() {
    for (pause, builder, case) in loop_cases() {
        let result = builder.try_check(|| {
            let (flag, data) = (AtomicBool::new(false), Cell::new(0));
            each(2, |me| {
                pause.until(|| !flag.swap(true, Relaxed));
                data.set(me);
                clear(&flag);
            });
        });
        assert_eq!(result.expect_err(&case).kind(), FailureKind::DataRace);
    }
}

#[test]
fn a_scout_of_a_long_chain_of_updates_ends() {
    let model = || {
        let (x, y) = (AtomicUsize::new(0), AtomicUsize::new(0));
        each(3, |me| match me {
            0 => {
                y.store(1, SeqCst);
                y.fetch_add(1, SeqCst);
            }
            1 => x.store(1, SeqCst),
            _ => [&x, &y]
                .iter()
                .for_each(|flag| Pause::Yield.until(|| flag.swap(0, SeqCst) > 0)),
        });
        y.load(SeqCst)
    };
    let (reached, report) = search(&plain(), model);
    assert_eq!((reached, report.complete), ([0, 1].into(), true));
}
