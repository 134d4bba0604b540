use crate::common::*;
use dcdpor::future::{block_on, AtomicWaker};
use dcdpor::model::FailureKind::{Deadlock, Leak};
use dcdpor::sync::atomic::{AtomicU8, Ordering::Relaxed};
use dcdpor::sync::Notify;
use dcdpor::thread;
use std::future::{pending, poll_fn};
use std::task::Poll::{Pending, Ready};

#[test]
fn one_spurious_poll_is_explored() {
    assert_outcomes([1, 2, 3], || {
        let (cue, mut polls) = (std::rc::Rc::new(Cue::default()), 0);
        block_on(poll_fn(|context| {
            polls += 1;
            if polls == 1 {
                let (cue, waker) = (cue.clone(), context.waker().clone());
                assert!(waker.will_wake(context.waker()));
                thread::spawn(move || {
                    cue.give();
                    waker.wake();
                });
            }
            cue.given().then_some(polls).map_or(Pending, Ready)
        }))
    });
}

#[test]
fn a_future_that_nobody_wakes_deadlocks() {
    assert_fails(Deadlock, || block_on(pending()));
}

#[test]
fn a_forgotten_waker_is_a_leak() {
    assert_fails(Leak, || {
        let waker = block_on(poll_fn(|context| Ready(context.waker().clone())));
        std::mem::forget(waker);
    });
}

fn await_two(register_first: bool) {
    let (count, waker) = (AtomicU8::new(0), AtomicWaker::new());
    each(3, |me| match me {
        0 => block_on(poll_fn(|context| {
            let register = || waker.register_by_ref(context.waker());
            register_first.then(register);
            if count.load(Relaxed) == 2 {
                return Ready(());
            }
            (!register_first).then(register);
            Pending
        })),
        _ => {
            count.fetch_add(1, Relaxed);
            waker.wake();
        }
    });
}

#[test]
fn an_atomic_waker_must_be_registered_before_the_check() {
    passes(|| await_two(true));
    assert_fails(Deadlock, || await_two(false));
}

#[test]
fn notify_orders_and_wakes_spuriously_only_on_request() {
    let waits = || {
        let (notify, cue) = (Notify::new(), Cue::default());
        let notifier = || {
            cue.give();
            notify.notify();
        };
        let waiter = || {
            (1..).find(|_| {
                notify.wait();
                cue.given()
            })
        };
        both(notifier, waiter).1.unwrap()
    };
    assert_outcomes([1], waits);
    assert_outcomes_with(settings(|s| s.spurious = 1), [1, 2], waits);
}
