//! A failure is one ordinary test failure with its first cause, and leaves the process healthy.

use std::sync::atomic::Ordering::Relaxed;

use dcdpor::model::{Builder, Failure, FailureKind};
use dcdpor::sync::{mpsc, Arc, Mutex, OnceLock};
use dcdpor::thread;

use crate::cases::race;
use crate::child;

/// Checks a failing model, and then that the next model on this thread is unaffected.
#[track_caller]
fn fail(model: impl Fn() + Sync) -> Failure {
    let failure = Builder::new().try_check(model).unwrap_err();
    assert!(!std::thread::panicking());
    assert_eq!(Builder::new().try_check(race).unwrap().runs, 2);
    failure
}

struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

#[test]
fn destructors_may_lock_and_drop_arcs_during_the_panic() {
    let failure = fail(|| {
        let count = Arc::new(Mutex::new(0));
        let theirs = count.clone();
        thread::spawn(move || drop(theirs.lock()));
        let _tidy = OnDrop(move || drop(count.lock()));
        panic!("the first cause");
    });
    assert_eq!(failure.message(), "the first cause");
}

#[test]
fn a_destructor_that_would_block_for_good_does_not_hide_the_panic() {
    let failure = fail(|| {
        let lock = Mutex::new(());
        let _held = lock.lock().unwrap();
        let _tidy = OnDrop(|| drop(lock.lock()));
        panic!("the first cause");
    });
    assert_eq!(failure.message(), "the first cause");
    let note = "main then waited for good in `lock` at tests/reports/recovery.rs";
    assert!(failure.to_string().contains(note), "{failure}");
}

#[test]
fn a_scope_may_panic_while_its_thread_spins() {
    let failure = fail(|| {
        let stop = dcdpor::sync::atomic::AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                while !stop.load(Relaxed) {
                    thread::yield_now();
                }
            });
            panic!("the first cause");
        });
    });
    assert_eq!(failure.message(), "the first cause");
}

#[test]
fn several_threads_may_be_left_unwinding() {
    let failure = fail(|| {
        let stuck = || {
            let _tidy = OnDrop(thread::park);
            panic!("the first cause");
        };
        thread::spawn(stuck);
        thread::spawn(stuck);
        stuck();
    });
    assert_eq!(failure.message(), "the first cause");
    // The count is zero and no less: a later panic is seen as one, and poisons.
    let lock = std::sync::Mutex::new(());
    let caught = std::panic::catch_unwind(|| {
        let _guard = lock.lock();
        panic!("later");
    });
    assert!(caught.is_err() && lock.is_poisoned() && !std::thread::panicking());
}

#[test]
fn a_destructor_that_waits_for_a_value_that_never_comes_does_not_abort() {
    let models: [fn(); 3] = [
        || {
            let (_sender, receiver) = mpsc::channel::<()>();
            let _tidy = OnDrop(|| receiver.recv().unwrap());
            panic!("the first cause");
        },
        || {
            let value = OnceLock::<()>::new();
            let _tidy = OnDrop(|| *value.wait());
            panic!("the first cause");
        },
        || {
            let value = OnceLock::new();
            value.get_or_init(|| {
                thread::scope(|scope| {
                    scope.spawn(|| {
                        let _tidy = OnDrop(|| *value.get_or_init(|| ()));
                        panic!("the first cause");
                    });
                })
            });
        },
    ];
    for model in models {
        assert_eq!(fail(model).message(), "the first cause");
    }
}

#[test]
fn guards_may_be_held_at_a_deadlock() {
    let failure = fail(|| {
        let lock = Arc::new(Mutex::new(()));
        let theirs = lock.clone();
        let _tidy = OnDrop(|| drop(lock.lock()));
        let _held = lock.lock().unwrap();
        thread::spawn(move || drop(theirs.lock())).join().unwrap();
    });
    assert_eq!(failure.kind(), FailureKind::Deadlock);
}

#[test]
fn a_scoped_thread_may_panic_while_others_wait() {
    let failure = fail(|| {
        thread::scope(|scope| {
            scope.spawn(thread::park);
            scope.spawn(|| panic!("the first cause"));
        });
    });
    assert_eq!(failure.message(), "the first cause");
}

#[test]
fn a_scope_may_panic_while_its_threads_wait() {
    let failure = fail(|| {
        thread::scope(|scope| {
            scope.spawn(thread::park);
            panic!("the first cause");
        });
    });
    assert_eq!(failure.message(), "the first cause");
}

#[test]
fn a_payload_that_is_not_text_reaches_the_caller() {
    let raised = std::panic::catch_unwind(|| dcdpor::model(|| std::panic::panic_any(7_u8)));
    assert_eq!(raised.unwrap_err().downcast_ref(), Some(&7_u8));
}

#[test]
fn the_users_panic_hook_survives() {
    // The hook belongs to the whole process, so this test takes one of its own.
    if std::env::var_os("ALONE").is_none() {
        let output = child::run("recovery::the_users_panic_hook_survives", &[("ALONE", "1")]);
        return assert!(output.passed, "{}", output.text);
    }
    static CALLS: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    std::panic::set_hook(Box::new(|_| _ = CALLS.fetch_add(1, Relaxed)));
    fail(|| panic!("inside"));
    fail(thread::park);
    let before = CALLS.load(Relaxed);
    std::panic::catch_unwind(|| panic!("outside")).unwrap_err();
    assert_eq!(CALLS.load(Relaxed), before + 1);
}

#[test]
#[ignore = "it aborts, so another test runs it in a process of its own"]
fn a_destructor_that_panics_during_a_panic() {
    struct Loud;
    impl Drop for Loud {
        fn drop(&mut self) {
            panic!("the second");
        }
    }
    dcdpor::model(|| {
        let _loud = Loud;
        panic!("the first");
    });
}

#[test]
fn an_abort_by_std_still_names_both_panics() {
    let test = "recovery::a_destructor_that_panics_during_a_panic";
    let output = crate::child::run_even_to_abort(&[test, "--ignored"], &[]);
    output.assert_says("the first (at tests/reports/recovery.rs");
    output.assert_says("the second (at tests/reports/recovery.rs");
}
