//! Safe code stays safe at the edges: after a failure, across runs and across OS threads.

use dcdpor::model::{Builder, FailureKind};
use dcdpor::parking_lot::{self, RwLockUpgradableReadGuard};
use dcdpor::sync::atomic::{AtomicBool, AtomicUsize};
use dcdpor::sync::{Arc, Mutex, RwLock};
use dcdpor::thread;
use std::mem::forget;
use std::panic::{catch_unwind, AssertUnwindSafe};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex as RealMutex, OnceLock};

struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

/// Calls `f` from a destructor, during a panic that goes no further.
fn while_unwinding(f: impl FnMut()) {
    let caught = catch_unwind(AssertUnwindSafe(|| {
        let _tidy = OnDrop(f);
        panic!("expected");
    }));
    assert!(caught.is_err());
}

/// Whether this process was started for `test` alone. If not, it starts one, which must pass.
fn is_alone(test: &str) -> bool {
    if std::env::var_os("ALONE").is_some() {
        return true;
    }
    let mut command = std::process::Command::new(std::env::current_exe().unwrap());
    let output = command.args(["--exact", test]).env("ALONE", "1").output();
    let output = output.unwrap();
    let passed = String::from_utf8_lossy(&output.stdout).contains("1 passed");
    assert!(passed, "{output:?}");
    false
}

/// Fails a model in which a destructor tries `enter` during a panic, under a guard from `hold`.
fn assert_kept_out<L>(make: fn() -> L, hold: fn(&L), enter: fn(&L)) {
    let entered = OnceLock::new();
    let failure = Builder::new().try_check(|| {
        let lock = make();
        hold(&lock);
        let _tidy = OnDrop(|| {
            enter(&lock);
            _ = entered.set(());
        });
        panic!("the first cause");
    });
    assert!(failure.is_err() && !std::thread::panicking());
    assert_eq!(entered.get(), None);
}

#[test]
fn a_destructor_never_enters_a_lock_that_is_held() {
    let (mutex, rwlock) = (Mutex::<u8>::default, RwLock::<u8>::default);
    assert_kept_out(mutex, |l| forget(l.lock()), |l| drop(l.lock()));
    assert_kept_out(rwlock, |l| forget(l.read()), |l| drop(l.write()));
    assert_kept_out(rwlock, |l| forget(l.write()), |l| drop(l.read()));
    assert_kept_out(
        parking_lot::RwLock::<u8>::default,
        |l| forget(l.read()),
        |l| drop(RwLockUpgradableReadGuard::upgrade(l.upgradable_read())),
    );
}

#[test]
fn a_destructor_never_enters_a_held_lock_from_the_initialiser_of_a_static() {
    #[dcdpor::per_run]
    static LOCK: Mutex<u8> = Mutex::new(0);
    #[dcdpor::per_run]
    static COPY: u8 = *LOCK.lock().unwrap();

    assert_kept_out(|| (), |()| forget(LOCK.lock()), |()| assert_eq!(*COPY, 0));
}

#[test]
fn a_destructor_never_enters_a_lock_that_an_earlier_run_holds() {
    static LOCK: Mutex<u8> = Mutex::new(0);

    Builder::new().check(|| forget(LOCK.lock()));
    assert_kept_out(|| (), |()| (), |()| drop(LOCK.lock()));
}

#[test]
fn a_destructor_never_borrows_an_arc_whose_counts_an_earlier_run_has() {
    let (kept, borrowed) = (RealMutex::new(None), OnceLock::new());
    let leak = Builder::new().try_check(|| {
        let strong = Arc::new(1);
        *kept.lock().unwrap() = Some((Arc::downgrade(&strong), strong));
    });
    assert_eq!(leak.unwrap_err().kind(), FailureKind::Leak);
    let reuse = Builder::new().try_check(|| {
        let (_weak, mut strong) = kept.lock().unwrap().take().unwrap();
        while_unwinding(|| _ = borrowed.set(Arc::get_mut(&mut strong).is_some()));
    });
    assert_eq!(reuse.unwrap_err().kind(), FailureKind::Misuse);
    assert_eq!(borrowed.get(), None);
}

#[test]
fn a_scope_keeps_what_a_stuck_thread_has_borrowed() {
    let dropped = OnceLock::new();
    let failure = Builder::new().try_check(|| {
        let _borrowed = OnDrop(|| _ = dropped.set(()));
        thread::scope(|scope| {
            scope.spawn(|| while_unwinding(thread::park));
            panic!("the first cause");
        });
    });
    assert_eq!(failure.unwrap_err().message(), "the first cause");
    assert_eq!(dropped.get(), None);
}

#[test]
fn a_waiting_loop_never_enters_a_lock_that_is_held() {
    for waiter_first in [true, false] {
        let report = Builder::new().try_check(|| {
            let (inside, done) = (Mutex::new(false), AtomicBool::new(false));
            let steps = AtomicUsize::new(0);
            let wait = || loop {
                assert!(!*inside.lock().unwrap());
                if steps.load(Relaxed) == 2 && done.load(Relaxed) {
                    break;
                }
                thread::yield_now();
            };
            let work = || {
                for _ in 0..2 {
                    let mut inside = inside.lock().unwrap();
                    *inside = true;
                    steps.fetch_add(1, Relaxed);
                    thread::yield_now();
                    *inside = false;
                }
                done.store(true, Relaxed);
            };
            thread::scope(|scope| match waiter_first {
                true => _ = (scope.spawn(wait), scope.spawn(work)),
                false => _ = (scope.spawn(work), scope.spawn(wait)),
            });
        });
        assert!(
            report
                .unwrap_or_else(|failure| panic!("{failure}"))
                .complete
        );
    }
}

#[test]
fn the_first_model_of_a_process_may_run_during_a_panic() {
    if is_alone("the_first_model_of_a_process_may_run_during_a_panic") {
        let mut runs = None;
        while_unwinding(|| runs = Builder::new().try_check(|| ()).ok().map(|r| r.runs));
        assert_eq!(runs, Some(1));
    }
}

#[test]
fn what_a_stopped_thread_pinned_stays_in_place() {
    let address = OnceLock::new();
    let failure = Builder::new().try_check(|| {
        let pinned = std::pin::pin!([7_u64; 8]);
        address.get_or_init(|| std::ptr::from_ref(&*pinned).expose_provenance());
        thread::park();
    });
    assert_eq!(failure.unwrap_err().kind(), FailureKind::Deadlock);
    dcdpor::model(|| _ = std::hint::black_box([0_u64; 1024]));
    let pinned = std::ptr::with_exposed_provenance::<[u64; 8]>(*address.get().unwrap());
    // SAFETY: the frame has not been left, so `Pin` promises that its memory is not reused.
    assert_eq!(unsafe { pinned.read() }, [7; 8]);
}

#[test]
fn a_stack_that_the_system_refuses_fails_the_model() {
    let failure = Builder::new().try_check(|| {
        let greedy = thread::Builder::new().stack_size(usize::MAX);
        greedy.spawn(|| ()).unwrap();
    });
    let failure = failure.unwrap_err();
    assert!(failure.to_string().contains("refused a stack"), "{failure}");
}

#[test]
fn the_initialiser_of_a_static_starts_no_thread_even_during_a_panic() {
    static RAN: OnceLock<()> = OnceLock::new();
    #[dcdpor::per_run]
    static SPAWNS: () = thread::scope(|scope| _ = scope.spawn(|| RAN.set(())));

    let failure = Builder::new().try_check(|| {
        while_unwinding(|| {
            *SPAWNS;
            thread::park();
        });
    });
    assert!(failure.is_err());
    assert_eq!(RAN.get(), None);
}

#[test]
fn a_scope_and_its_thread_may_both_panic() {
    let failure = Builder::new().try_check(|| {
        thread::scope(|scope| {
            scope.spawn(|| panic!("the thread"));
            panic!("the scope");
        });
    });
    assert_eq!(failure.unwrap_err().kind(), FailureKind::Panic);
    assert!(!std::thread::panicking());
}
