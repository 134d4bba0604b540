use crate::common::*;
use dcdpor::model::FailureKind::{DataRace, Deadlock, Panic};
use dcdpor::sync::{mpsc, Condvar, Mutex};
use dcdpor::thread;
use dcdpor::time::Instant;
use std::rc::Rc;

#[test]
fn spawn_and_join_order_and_cost_no_runs() {
    let report = passes(|| {
        let data = Rc::new(Data::default());
        data.write();
        let theirs = data.clone();
        thread::spawn(move || theirs.write()).join().unwrap();
        data.write();
        each(20, |me| me.to_string());
    });
    assert_eq!(report.runs, 1);
}

#[test]
fn a_panic_fails_the_model_whether_or_not_the_thread_is_joined() {
    assert_fails(Panic, || drop(thread::spawn(|| panic!("lost"))));
    assert_fails(Panic, || drop(thread::spawn(|| panic!("joined")).join()));
}

#[test]
fn is_finished_can_go_either_way_and_orders_nothing() {
    assert_outcomes([false, true], || thread::spawn(|| ()).is_finished());
    assert_fails(DataRace, || {
        let data = Data::default();
        thread::scope(|scope| {
            if scope.spawn(|| data.write()).is_finished() {
                data.write();
            }
        });
    });
}

#[test]
fn a_detached_result_is_dropped_after_it_was_made() {
    struct Writes(Data);

    impl Drop for Writes {
        fn drop(&mut self) {
            self.0.write();
        }
    }

    passes(|| {
        drop(thread::spawn(|| {
            dcdpor::alloc::Track::new(Writes(Data::default()))
        }))
    });
}

#[test]
fn a_scope_waits_for_the_threads_of_its_threads() {
    assert_outcomes([2], || {
        let count = Mutex::new(0);
        thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| drop(scope.spawn(|| *count.lock().unwrap() += 1)));
            }
        });
        count.into_inner().unwrap()
    });
}

#[test]
fn a_scope_waits_even_if_its_closure_panics() {
    assert_outcomes([1], || {
        let mut count = 0;
        assert!(panics(|| thread::scope(|scope| {
            scope.spawn(|| count += 1);
            quiet_panic()
        })));
        count
    });
}

#[test]
fn a_builder_sets_the_name_and_the_stack() {
    passes(|| {
        let builder = thread::Builder::new()
            .name("deep".into())
            .stack_size(16 << 20);
        let deep = builder.spawn(|| {
            std::hint::black_box(&mut [0_u8; 4 << 20]);
            thread::current()
        });
        let deep = deep.unwrap();
        let outside = deep.thread().clone();
        let inside = deep.join().unwrap();
        assert_eq!((inside.id(), inside.name()), (outside.id(), Some("deep")));
    });
}

#[test]
fn an_unpark_happens_before_its_park() {
    passes(|| {
        let (data, main) = (Data::default(), thread::current());
        thread::scope(|scope| {
            scope.spawn(|| {
                data.write();
                main.unpark();
            });
            thread::park();
            data.write();
        });
    });
}

#[test]
fn tokens_do_not_add_up() {
    assert_fails(Deadlock, || {
        thread::current().unpark();
        thread::current().unpark();
        thread::park();
        thread::park();
    });
}

fn wait_on_a_condvar_and_join() {
    let (mutex, condvar) = (Mutex::new(()), Condvar::new());
    thread::scope(|scope| {
        let guard = mutex.lock().unwrap();
        let notifier = scope.spawn(|| {
            drop(mutex.lock());
            condvar.notify_one();
        });
        drop(condvar.wait(guard));
        notifier.join().unwrap();
    });
}

#[test]
fn condvars_and_joins_neither_take_nor_give_the_token() {
    passes(|| {
        thread::current().unpark();
        wait_on_a_condvar_and_join();
        thread::park();
    });
    assert_fails(Deadlock, || {
        wait_on_a_condvar_and_join();
        thread::park();
    });
}

/// Whether the token can be gone after `wait`, with so many spurious events.
fn can_lose_the_token(spurious: usize, wait: fn()) -> bool {
    let verdict = settings(|s| s.spurious = spurious).try_check(|| {
        thread::current().unpark();
        wait();
        thread::park();
    });
    verdict
        .map_err(|failure| assert_eq!(failure.kind(), Deadlock))
        .is_err()
}

#[test]
fn waits_that_std_builds_on_park_may_use_up_the_token() {
    let waits: [fn(); 4] = [
        || {
            let (sender, receiver) = mpsc::channel();
            thread::spawn(move || sender.send(()));
            receiver.recv().unwrap();
        },
        || {
            let (sender, receiver) = mpsc::sync_channel(0);
            thread::spawn(move || receiver.recv());
            sender.send(()).unwrap();
        },
        || {
            let (_sender, receiver) = mpsc::channel::<()>();
            receiver.recv_timeout(HOUR).unwrap_err();
        },
        || thread::scope(|scope| _ = scope.spawn(|| ())),
    ];
    for wait in waits {
        assert!(can_lose_the_token(1, wait) && !can_lose_the_token(0, wait));
    }
}

#[test]
fn a_wait_that_cannot_have_slept_leaves_the_token() {
    assert!(!can_lose_the_token(1, || {
        let (sender, receiver) = mpsc::channel();
        sender.send(()).unwrap();
        receiver.recv().unwrap();
        thread::scope(|scope| scope.spawn(|| ()).join().unwrap());
    }));
}

#[test]
fn park_returns_spuriously_only_on_request() {
    let woken = || {
        let (cue, main) = (Cue::default(), thread::current());
        thread::scope(|scope| {
            scope.spawn(|| {
                cue.give();
                main.unpark();
            });
            thread::park();
            cue.given()
        })
    };
    assert_outcomes([true], woken);
    assert_outcomes_with(settings(|s| s.spurious = 1), [false, true], woken);
}

#[test]
fn sleeps_and_timeouts_move_virtual_time() {
    assert_outcomes([2], || {
        let start = Instant::now();
        thread::sleep(HOUR);
        thread::park_timeout(HOUR);
        start.elapsed().as_secs() / HOUR.as_secs()
    });
}

#[test]
fn sleeping_and_yielding_order_nothing_and_hide_nothing() {
    assert_orders_nothing(|| (), |()| thread::yield_now(), |()| thread::sleep(HOUR));
    assert_outcomes([false, true], || {
        let cue = Cue::default();
        let late = || {
            thread::sleep(HOUR);
            thread::yield_now();
            cue.given()
        };
        both(|| cue.give(), late).1
    });
}
