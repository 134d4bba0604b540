//! A use and a drop that nothing orders.

use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::{self, *};

use dcdpor::alloc::{alloc_zeroed, dealloc, Layout};
use dcdpor::cell::UnsafeCell;
use dcdpor::model::FailureKind::{DataRace, UseAfterFree};
use dcdpor::sync::atomic::{fence, AtomicBool, AtomicUsize};
use dcdpor::sync::{Arc, Condvar, LazyLock, Mutex, OnceLock, RwLock};
use dcdpor::thread;

use crate::common::{both, passes};
use crate::{assert_says, failure};

/// Runs the two in either of main and another thread.
fn either_way(main_frees: bool, visit: impl FnOnce(), free: impl FnOnce()) {
    thread::scope(|scope| match main_frees {
        true => (scope.spawn(visit), free()).1,
        false => (scope.spawn(free), visit()).1,
    });
}

#[track_caller]
fn assert_caught<T>(make: fn() -> T, visit: fn(&T)) {
    for main_frees in [false, true] {
        let failure = failure(|| {
            let at = Box::into_raw(Box::new(make()));
            // SAFETY: none, which is the bug. The model fails before the object is used.
            either_way(
                main_frees,
                || visit(unsafe { &*at }),
                || drop(unsafe { Box::from_raw(at) }),
            );
        });
        assert_eq!(failure.kind(), UseAfterFree, "{failure}");
        assert_says(&failure, "(made at tests/memory/unordered.rs");
        assert_says(&failure, "dropped it (step");
        assert_says(&failure, "used it afterwards at tests/memory/unordered.rs");
    }
}

#[test]
fn it_fails_whichever_thread_is_main() {
    assert_caught(|| UnsafeCell::new(0), |cell| cell.with(|_| ()));
    assert_caught(|| UnsafeCell::new(0), |cell| drop(cell.get_mut()));
    assert_caught(|| AtomicUsize::new(0), |count| _ = count.load(SeqCst));
    assert_caught(
        || AtomicUsize::new(0),
        |count| _ = count.fetch_add(1, SeqCst),
    );
    assert_caught(|| Mutex::new(0), |lock| drop(lock.lock()));
    assert_caught(|| RwLock::new(0), |lock| drop(lock.read()));
    assert_caught(|| Condvar::new(), |signal| signal.notify_all());
    assert_caught(|| OnceLock::from(0), |value| _ = value.get());
    assert_caught(|| LazyLock::new(|| 0), |value| assert_eq!(**value, 0));
}

#[test]
fn so_does_a_free_of_memory_that_holds_the_object() {
    for main_frees in [false, true] {
        let layout = Layout::new::<AtomicBool>();
        // SAFETY: none, as above.
        let failure = failure(|| unsafe {
            let at = alloc_zeroed(layout);
            let visit = || (*at.cast::<AtomicBool>()).store(true, SeqCst);
            either_way(main_frees, visit, || dealloc(at, layout));
        });
        assert_says(&failure, "freed it at tests/memory/unordered.rs");
    }
}

#[test]
fn so_does_a_borrow_from_an_arc_with_no_count_behind_it() {
    for main_frees in [false, true] {
        // SAFETY: none, as above.
        let failure = failure(|| unsafe {
            let at = Arc::into_raw(Arc::new(String::new()));
            let visit = || assert!(ManuallyDrop::new(Arc::from_raw(at)).is_empty());
            either_way(main_frees, visit, || Arc::decrement_strong_count(at));
        });
        assert_eq!(failure.kind(), UseAfterFree, "{failure}");
        let line = format!("unordered.rs:{}:", line!() - 3);
        let is_the_drop = |step: &str| step.contains("drop Arc#1") && step.contains(&line);
        assert!(failure.to_string().lines().any(is_the_drop), "{failure}");
    }
}

/// One thread reads a cell and says so, and another then frees it.
fn hazard(says_so_first: bool, release: Ordering, acquire: Ordering) {
    let (at, done) = (
        Box::into_raw(Box::new(UnsafeCell::new(0))),
        AtomicBool::new(false),
    );
    // SAFETY: if the flag orders the two. If not, the model fails before the cell is used.
    let (read, free) = (
        || unsafe { &*at }.with(|_| ()),
        || drop(unsafe { Box::from_raw(at) }),
    );
    let reader = || {
        (!says_so_first).then(read);
        done.store(true, release);
        says_so_first.then(read);
    };
    let ((), freed) = both(reader, || done.load(acquire).then(free));
    freed.unwrap_or_else(free);
}

#[test]
fn a_use_just_after_the_release_that_allows_the_drop_fails() {
    assert_eq!(
        failure(|| hazard(true, Release, Acquire)).kind(),
        UseAfterFree
    );
}

#[test]
fn a_flag_that_is_too_weak_to_order_the_drop_is_a_race() {
    for (release, acquire) in [(Relaxed, Acquire), (Release, Relaxed)] {
        let failure = failure(|| hazard(false, release, acquire));
        assert_eq!(failure.kind(), DataRace);
        assert_says(&failure, "read it at tests/memory/unordered.rs");
        assert_says(&failure, "A drop is a write");
    }
    assert_eq!(passes(|| hazard(false, Release, Acquire)).runs, 2);
}

/// Two owners of a count that lives in the memory which it guards.
fn counted(is_last: fn(&AtomicUsize) -> bool) {
    let at = Box::into_raw(Box::new(AtomicUsize::new(2)));
    // SAFETY: the last owner frees it.
    let leave = || unsafe { is_last(&*at).then(|| drop(Box::from_raw(at))) };
    both(leave, leave);
}

#[test]
fn a_count_must_release_and_its_last_owner_acquire() {
    let weak: [fn(&AtomicUsize) -> bool; 2] = [
        |count| count.fetch_sub(1, Release) == 1,
        |count| count.fetch_sub(1, Acquire) == 1,
    ];
    for is_last in weak {
        assert_eq!(failure(|| counted(is_last)).kind(), DataRace);
    }
    let sound: [fn(&AtomicUsize) -> bool; 2] = [
        |count| count.fetch_sub(1, AcqRel) == 1,
        |count| (fence(Release), count.fetch_sub(1, Relaxed), fence(Acquire)).1 == 1,
    ];
    for is_last in sound {
        assert_eq!(passes(move || counted(is_last)).runs, 2);
    }
}

#[test]
fn a_std_arc_excuses_only_those_who_hold_it() {
    struct Owner(*mut AtomicUsize);
    impl Drop for Owner {
        fn drop(&mut self) {
            // SAFETY: none, as a thread with no count may be using it.
            drop(unsafe { Box::from_raw(self.0) });
        }
    }
    let failure = failure(|| {
        let at = Box::into_raw(Box::new(AtomicUsize::new(0)));
        let owners = Vec::from_iter(std::iter::repeat_n(std::rc::Rc::new(Owner(at)), 2));
        for owner in owners {
            thread::spawn(move || drop(owner));
        }
        // SAFETY: none, as above.
        unsafe { &*at }.store(1, SeqCst);
    });
    assert_eq!(failure.kind(), UseAfterFree);
}
