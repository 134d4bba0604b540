//! Loops that wait beside timeouts. No mutation can cross a timeout, so waiters must be woken instead.
//!
//! A run that the explorer gives up is still taken to its end, so each model ends with a race. Only a
//! search that has explored that far reaches both of its outcomes.

use crate::support::*;
use dcdpor::model::Builder;
use dcdpor::sync::atomic::{AtomicBool, Ordering::SeqCst};
use dcdpor::sync::{mpsc, Condvar, Mutex, RwLock};
use dcdpor::{hint, thread};
use std::time::Duration;

fn race() -> bool {
    let x = AtomicBool::new(false);
    both(|| x.store(true, SeqCst), || x.load(SeqCst)).1
}

fn nap(times: usize) {
    (0..times).for_each(|_| thread::park_timeout(Duration::from_millis(20)));
}

/// With no timeout that could fire early, with no bound and with one.
fn builders() -> [Builder; 2] {
    [None, Some(2)].map(|bound| {
        let mut builder = bounded(bound);
        (builder.early_timeouts, builder.spin_limit) = (0, 200);
        builder
    })
}

#[track_caller]
fn assert_explored_to_the_end(case: &str, model: impl Fn() + Sync) {
    for builder in builders() {
        let (reached, report) = search(&builder, || {
            model();
            race()
        });
        assert_eq!(reached, [false, true].into(), "{case}: {report}");
    }
}

#[derive(Default)]
struct Flags(AtomicBool, Mutex<bool>, RwLock<bool>);

/// Its name, how to raise it and how to read it.
type Flag = (&'static str, fn(&Flags), fn(&Flags) -> bool);

const FLAGS: [Flag; 3] = [
    (
        "atomic",
        |it| it.0.store(true, SeqCst),
        |it| it.0.load(SeqCst),
    ),
    (
        "mutex",
        |it| *it.1.lock().unwrap() = true,
        |it| *it.1.lock().unwrap(),
    ),
    (
        "rwlock",
        |it| *it.2.write().unwrap() = true,
        |it| *it.2.read().unwrap(),
    ),
];

/// Polls with the given kind of pause, before or after it acts on what it has read.
fn poll(pause: &str, is_late: bool, is_raised: impl Fn() -> bool) {
    let (_sender, receiver) = mpsc::channel::<()>();
    let (lock, condvar, time) = (Mutex::new(()), Condvar::new(), Duration::from_millis(1));
    let pause = || match pause {
        "park" => thread::park_timeout(time),
        "recv" => _ = receiver.recv_timeout(time),
        "wait" => drop(condvar.wait_timeout(lock.lock().unwrap(), time)),
        _ => hint::spin_loop(),
    };
    loop {
        let is_done = is_raised();
        if is_late || !is_done {
            pause();
        }
        if is_done {
            break;
        }
    }
}

#[test]
fn a_poller_hears_news_that_follows_timeouts() {
    for (name, raise, is_raised) in FLAGS {
        for pause in ["park", "recv", "wait", "spin"] {
            for (is_late, naps) in [(false, 1), (false, 4), (true, 1), (true, 2), (true, 4)] {
                let case = format!("{name}, {pause}, late {is_late}, {naps} naps");
                assert_explored_to_the_end(&case, || {
                    let flags = Box::<Flags>::default();
                    let write = || {
                        nap(naps);
                        raise(&flags);
                    };
                    both(write, || poll(pause, is_late, || is_raised(&flags)));
                });
            }
        }
    }
}

#[test]
fn readers_of_a_lock_do_not_keep_each_other_from_a_timeout() {
    assert_explored_to_the_end("two readers", || {
        let flag = Box::new(RwLock::new(false));
        each(3, |me| match me {
            0 => {
                nap(1);
                *flag.write().unwrap() = true;
            }
            _ => Pause::Nothing.until(|| *flag.read().unwrap()),
        });
    });
}

#[test]
fn what_a_waiter_does_with_new_data_is_news_to_another() {
    assert_explored_to_the_end("two locks", || {
        let (place, locks) = (Box::new(Mutex::new(0)), Box::<[Mutex<()>; 2]>::default());
        let (sender, receiver) = mpsc::channel();
        let follow = || {
            Pause::Spin.until(|| {
                let place = *place.lock().unwrap();
                let _guard = locks[place].lock();
                place == 1 && receiver.recv().is_ok()
            })
        };
        let watch = || {
            Pause::Spin.until(|| locks[1].try_lock().is_err());
            sender.send(()).unwrap();
        };
        let lead = || {
            nap(2);
            *place.lock().unwrap() = 1;
        };
        both(lead, || both(follow, watch));
    });
}

#[test]
fn a_sleeper_that_finds_the_lock_taken_by_a_poller_is_no_livelock() {
    for (builder, naps) in builders()
        .iter()
        .flat_map(|it| (1..=6).map(move |naps| (it, naps)))
    {
        let outcome = try_search(builder, || {
            let flags = Box::<Flags>::default();
            let (_, raise, is_raised) = FLAGS[1];
            each(3, |me| match me {
                0 => {
                    (0..naps).for_each(|_| thread::park_timeout(Duration::from_secs(60)));
                    raise(&flags);
                }
                1 => poll("park", true, || is_raised(&flags)),
                _ => Pause::Nothing.until(|| is_raised(&flags)),
            });
        });
        assert!(outcome.is_ok(), "{naps} naps: {}", outcome.unwrap_err());
    }
}
