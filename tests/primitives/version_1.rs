//! Version 1 tokens of models whose shims now make other events. Each fails at its very end.

use dcdpor::model::Builder;
use dcdpor::sync::atomic::{AtomicBool, Ordering::Relaxed};
use dcdpor::sync::{mpsc, Arc, OnceLock, RwLock};
use dcdpor::{cell::Cell, parking_lot, thread};

/// Replays the token, in a thread of the name that it was made in.
fn assert_replays(token: &'static str, model: fn()) {
    let replay = move || {
        let (mut builder, runs) = (Builder::new(), std::sync::atomic::AtomicUsize::new(0));
        builder.replay = Some(token.into());
        let failure = builder.try_check(|| {
            runs.fetch_add(1, Relaxed);
            model();
            panic!("the end");
        });
        assert_eq!(failure.unwrap_err().message(), "the end");
        assert_eq!(runs.into_inner(), 1);
    };
    let named = std::thread::Builder::new().name("version 1".into());
    named.spawn(replay).unwrap().join().unwrap();
}

#[test]
fn a_scope_whose_thread_has_a_destructor() {
    dcdpor::thread_local!(static LOCAL: Arc<()> = Arc::new(()));
    assert_replays("v1-HV5oVEF5FRQAAQAAAgQDAAHJyJ7z", || {
        thread::scope(|scope| _ = scope.spawn(|| LOCAL.with(|_| ())));
    });
}

#[test]
fn a_count_that_ordered_a_drop() {
    assert_replays("v1-HV5oVFK9G7QAAQAABQQDAAEBBAACOWQMCg", || {
        let ours = Arc::new(Cell::new(0));
        let theirs = ours.clone();
        thread::spawn(move || theirs.set(1));
        while Arc::strong_count(&ours) > 1 {
            thread::sleep(std::time::Duration::ZERO);
            thread::park_timeout(std::time::Duration::from_secs(1));
        }
        ours.set(2);
    });
}

#[test]
fn a_look_that_could_be_stale() {
    assert_replays("v1-HV5oVHw5EHYAAQAAAwQFAQQAA2yoQWg", || {
        let (lock, flag) = (OnceLock::new(), AtomicBool::new(false));
        thread::scope(|scope| {
            scope.spawn(|| (lock.set(1), flag.store(true, Relaxed)));
            thread::park_timeout(std::time::Duration::from_secs(1));
            assert!(flag.load(Relaxed) && lock.get().is_some());
        });
    });
}

#[test]
fn waits_and_writes_with_spurious_set() {
    assert_replays("v1-HV5oVIZb3EYAAQEAAwQGAAMJ-tdz", || {
        let (sender, receiver) = mpsc::channel::<()>();
        thread::current().unpark();
        thread::spawn(move || drop((RwLock::new(0).write().is_ok(), sender)));
        assert!(receiver.recv().is_err());
    });
}

#[test]
fn a_condvar_with_two_mutexes() {
    assert_replays("v1-HV5oVEdJNP0AAQAABgQFAQQABAUEBAUAAVHJ9rk", || {
        let (locks, condvar) = (
            [(); 2].map(parking_lot::Mutex::new),
            parking_lot::Condvar::new(),
        );
        let wait =
            |me: usize| condvar.wait_for(&mut locks[me].lock(), std::time::Duration::from_secs(1));
        thread::scope(|scope| _ = (scope.spawn(|| wait(0)), wait(1)));
    });
}
