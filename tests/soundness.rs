//! Safe code stays safe at the edges: after a failure, across runs and across OS threads.

use dcdpor::model::{Builder, FailureKind};
use dcdpor::sync::atomic::{AtomicBool, AtomicUsize};
use dcdpor::sync::{Arc, Mutex, Weak};
use dcdpor::thread;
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

/// Gives `f` an `Arc` and its `Weak` in a later run, which knows nothing of their counts.
fn with_kept_pair<T: Send + Sync>(f: fn(&mut Arc<u8>, &Weak<u8>) -> T) -> T {
    let (kept, result) = (RealMutex::new(None), OnceLock::new());
    let leak = Builder::new().try_check(|| {
        let strong = Arc::new(1);
        *kept.lock().unwrap() = Some((Arc::downgrade(&strong), strong));
    });
    assert_eq!(leak.unwrap_err().kind(), FailureKind::Leak);
    let reuse = Builder::new().try_check(|| {
        let (weak, mut strong) = kept.lock().unwrap().take().unwrap();
        while_unwinding(|| _ = result.set(f(&mut strong, &weak)));
    });
    assert!(reuse.is_err());
    result.into_inner().unwrap()
}

#[test]
fn get_mut_sees_a_weak_pointer_that_the_run_does_not() {
    assert!(with_kept_pair(|strong, _| Arc::get_mut(strong).is_none()));
}

#[test]
fn make_mut_cuts_off_a_weak_pointer_that_the_run_does_not_see() {
    assert!(with_kept_pair(|strong, weak| {
        let _exclusive = Arc::make_mut(strong);
        weak.upgrade().is_none()
    }));
}

#[test]
fn a_scope_waits_after_a_failure_in_the_initialiser_of_a_static() {
    #[dcdpor::per_run]
    static WAITS: () = thread::park();

    let order = RealMutex::new(Vec::new());
    let note = |what| order.lock().unwrap().push(what);
    let failure = Builder::new().try_check(|| {
        let _borrowed = OnDrop(|| note("data dropped"));
        thread::scope(|scope| {
            scope.spawn(|| {
                while_unwinding(|| {
                    thread::park();
                    note("data used");
                });
            });
            thread::spawn(|| *WAITS);
            let _tidy = OnDrop(thread::park);
            panic!("the first cause");
        });
    });
    assert_eq!(failure.unwrap_err().message(), "the first cause");
    assert_eq!(*order.lock().unwrap(), ["data used", "data dropped"]);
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
fn a_scope_finishes_its_panic_when_its_thread_panics_too() {
    let failure = Builder::new().try_check(|| {
        thread::scope(|scope| {
            scope.spawn(|| panic!("the thread"));
            panic!("the scope");
        });
    });
    assert_eq!(failure.unwrap_err().kind(), FailureKind::Panic);
    assert!(!std::thread::panicking());
}
