use crate::common::*;
use dcdpor::model::FailureKind::Deadlock;
use dcdpor::sync::{Condvar, Mutex};
use dcdpor::{parking_lot, thread};
use std::time::Duration;

#[test]
fn notify_one_can_wake_any_waiter() {
    // Each outcome is who waited first, and who woke first.
    assert_outcomes([(0, 0), (0, 1), (1, 0), (1, 1)], || {
        let (log, wake, arrived) = (Mutex::new(Vec::new()), Condvar::new(), Condvar::new());
        each(3, |me| {
            let mut log = log.lock().unwrap();
            if me == 2 {
                drop(arrived.wait_while(log, |log| log.len() < 2));
            } else {
                log.push(me);
                arrived.notify_one();
                wake.wait(log).unwrap().push(me);
            }
            wake.notify_one();
        });
        let log = log.into_inner().unwrap();
        (log[0], log[2])
    });
}

fn two_waiters(notify: fn(&Condvar)) {
    let (ready, changed) = (Mutex::new(false), Condvar::new());
    each(3, |me| match me {
        2 => {
            *ready.lock().unwrap() = true;
            notify(&changed);
        }
        _ => drop(changed.wait_while(ready.lock().unwrap(), |ready| !*ready)),
    });
}

#[test]
fn notify_all_wakes_all_and_notify_one_only_one() {
    passes(|| two_waiters(Condvar::notify_all));
    assert_fails(Deadlock, || two_waiters(Condvar::notify_one));
}

#[test]
fn a_notification_before_the_wait_is_lost() {
    assert_fails(Deadlock, || {
        let (mutex, condvar) = (Mutex::new(()), Condvar::new());
        condvar.notify_one();
        drop(condvar.wait(mutex.lock().unwrap()));
    });
}

/// Waits while holding the lock from before the notifier starts, and says whether time ran out.
fn timed_wait(condvar: &Condvar) -> bool {
    let mutex = Mutex::new(());
    thread::scope(|scope| {
        let guard = mutex.lock().unwrap();
        scope.spawn(|| {
            drop(mutex.lock());
            condvar.notify_one();
        });
        condvar.wait_timeout(guard, HOUR).unwrap().1.timed_out()
    })
}

#[test]
fn a_timeout_beats_its_notifier_only_within_the_budget() {
    static SHARED: Condvar = Condvar::new();
    assert_outcomes([false, true], || timed_wait(&SHARED));
    let never_early = settings(|s| s.early_timeouts = 0);
    assert_outcomes_with(never_early, [false], || timed_wait(&SHARED));
}

#[test]
fn a_timed_wait_is_never_a_deadlock() {
    assert_outcomes([vec![true, true]], || {
        let (mutex, condvar) = (Mutex::new(()), Condvar::new());
        each(2, |_| {
            let waited = condvar.wait_timeout_while(mutex.lock().unwrap(), HOUR, |_| true);
            waited.unwrap().1.timed_out()
        })
    });
}

#[test]
fn spurious_wake_ups_come_only_on_request() {
    let wait_once = || {
        let (ready, changed) = (Mutex::new(false), Condvar::new());
        thread::scope(|scope| {
            let guard = ready.lock().unwrap();
            scope.spawn(|| {
                *ready.lock().unwrap() = true;
                changed.notify_one();
            });
            *changed.wait(guard).unwrap()
        })
    };
    assert_outcomes([true], wait_once);
    assert_outcomes_with(settings(|s| s.spurious = 1), [false, true], wait_once);
}

#[test]
fn a_notification_orders_nothing() {
    assert_fails(dcdpor::model::FailureKind::DataRace, || {
        let (mutex, condvar, data) = (Mutex::new(()), Condvar::new(), Data::default());
        thread::scope(|scope| {
            let guard = mutex.lock().unwrap();
            scope.spawn(|| {
                drop(mutex.lock());
                data.write();
                condvar.notify_one();
            });
            drop(condvar.wait(guard));
            data.write();
        });
    });
}

#[test]
fn a_wait_reports_poison_from_while_it_slept() {
    assert_outcomes([true], || {
        let (mutex, condvar) = (Mutex::new(()), Condvar::new());
        thread::scope(|scope| {
            let guard = mutex.lock().unwrap();
            scope.spawn(|| {
                panic_holding(|| mutex.lock());
                condvar.notify_one();
            });
            condvar.wait(guard).is_err()
        })
    });
}

/// Keeps notifying, with nothing to tell, until `wait` has timed out.
fn notify_in_vain(wait: impl FnOnce() -> bool, notify: impl Fn()) -> bool {
    let over = Cue::default();
    let waiter = || {
        let timed_out = wait();
        over.give();
        timed_out
    };
    let notifier = || {
        while !over.given() {
            notify();
            thread::sleep(HOUR / 3);
        }
    };
    both(waiter, notifier).0
}

#[test]
fn notifications_do_not_restart_the_timeout_of_a_wait_on_a_condition() {
    assert_outcomes([true], || {
        let (mutex, condvar) = (Mutex::new(()), Condvar::new());
        let wait = || {
            let waited = condvar.wait_timeout_while(mutex.lock().unwrap(), HOUR, |_| true);
            waited.unwrap().1.timed_out()
        };
        notify_in_vain(wait, || condvar.notify_all())
    });
    assert_outcomes([true], || {
        let (mutex, condvar) = (parking_lot::Mutex::new(()), parking_lot::Condvar::new());
        let wait = || {
            condvar
                .wait_while_for(&mut mutex.lock(), |_| true, HOUR)
                .timed_out()
        };
        notify_in_vain(wait, || _ = condvar.notify_all())
    });
}

#[test]
fn a_timeout_too_long_for_the_clock_never_fires() {
    assert_outcomes([false], || {
        let (ready, changed) = (Mutex::new(false), Condvar::new());
        let wait = || {
            let waited =
                changed.wait_timeout_while(ready.lock().unwrap(), Duration::MAX, |ready| !*ready);
            waited.unwrap().1.timed_out()
        };
        let notify = || {
            *ready.lock().unwrap() = true;
            changed.notify_one();
        };
        both(wait, notify).0
    });
    assert_fails(Deadlock, || thread::park_timeout(Duration::MAX));
}

#[test]
fn waiting_with_two_mutexes_at_once_gets_a_warning() {
    let warnings = |mutexes: usize| {
        let report = passes(move || {
            let (locks, condvar) = ([Mutex::new(()), Mutex::new(())], Condvar::new());
            each(2, |me| {
                drop(condvar.wait_timeout(locks[me % mutexes].lock().unwrap(), HOUR))
            });
        });
        report.warnings.len()
    };
    assert_eq!([1, 2].map(warnings), [0, 1]);
}
