//! What happens to a thread that comes upon a dropped object.

use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::SeqCst;

use dcdpor::alloc::Track;
use dcdpor::cell::UnsafeCell;
use dcdpor::model::FailureKind::UseAfterFree;
use dcdpor::sync::atomic::{AtomicPtr, AtomicUsize};
use dcdpor::sync::{Arc, Barrier, Condvar, Mutex, Once, OnceLock, RwLock};

use crate::common::passes;
use crate::{assert_says, failure};

/// Drops a `T`, lets `after` loose on its memory, and fills that with each of several patterns first.
fn assert_dead<T>(make: fn() -> T, after: fn(*mut T), fills: &[Option<u8>], words: &str) {
    for &fill in fills {
        let failure = failure(|| {
            let mut memory = MaybeUninit::new(make());
            // SAFETY: the memory stays in place, and the model fails before it is used as a `T`.
            unsafe {
                memory.assume_init_drop();
                fill.inspect(|&byte| memory.as_mut_ptr().write_bytes(byte, 1));
            }
            after(std::hint::black_box(memory.as_mut_ptr()));
        });
        assert_eq!(failure.kind(), UseAfterFree, "{failure}");
        assert_says(&failure, "(made at tests/memory/dead.rs");
        assert_says(&failure, "main dropped it (step 1)");
        assert_says(&failure, words);
    }
}

const ANY: [Option<u8>; 4] = [None, Some(0xff), Some(0x5a), Some(0)];
/// Zeroes are a new atomic or cell.
const NOT_ZERO: &[Option<u8>] = ANY.split_at(3).0;

#[test]
fn a_use_fails_whatever_has_become_of_the_memory() {
    macro_rules! assert_used {
        ($make:expr, $fills:expr, $($call:tt)*) => {
            // SAFETY: as in `assert_dead`.
            assert_dead(|| $make, |at| _ = unsafe { &*at }$($call)*, $fills, "used it afterwards");
        };
    }
    assert_used!(Mutex::new(1), &ANY, .lock().is_ok());
    assert_used!(RwLock::new(1), &ANY, .read().is_ok());
    assert_used!(RwLock::new(1), &ANY, .write().is_ok());
    assert_used!(dcdpor::parking_lot::RwLock::new(1), &ANY, .try_read().is_some());
    assert_used!(Condvar::new(), &ANY, .notify_one());
    assert_used!(Barrier::new(1), &ANY, .wait());
    assert_used!(Once::new(), &ANY, .call_once(|| ()));
    assert_used!(OnceLock::<u8>::new(), &ANY, .get());
    assert_used!(AtomicUsize::new(1), NOT_ZERO, .load(SeqCst));
    assert_used!(UnsafeCell::new(1), NOT_ZERO, .with(|_| ()));
}

#[test]
fn a_second_drop_fails_before_it_drops_any_data() {
    fn assert_twice<T>(make: fn() -> T) {
        // SAFETY: as in `assert_dead`.
        let again = |at: *mut T| unsafe { at.drop_in_place() };
        assert_dead(make, again, NOT_ZERO, "dropped twice");
    }
    assert_twice(|| UnsafeCell::new(Box::new(1)));
    assert_twice(|| Mutex::new(Box::new(1)));
    assert_twice(|| AtomicUsize::new(1));
    assert_twice(|| AtomicUsize::const_new(1));
    assert_twice(|| Track::new(()));
}

#[test]
fn a_destructor_is_not_let_into_a_dead_object_during_a_panic() {
    struct Visit(*const UnsafeCell<u8>);
    impl Drop for Visit {
        fn drop(&mut self) {
            // SAFETY: the model fails before the closure is called.
            unsafe { &*self.0 }.with(|_| std::process::abort());
        }
    }
    let failure = failure(|| {
        let mut cell = MaybeUninit::new(UnsafeCell::new(0));
        let _visit = Visit(cell.as_ptr());
        // SAFETY: it is initialised.
        unsafe { cell.assume_init_drop() };
        crate::common::quiet_panic();
    });
    assert_eq!(failure.kind(), UseAfterFree, "{failure}");
}

#[test]
fn an_arcs_value_is_dead_even_while_a_weak_pointer_is_left() {
    let failure = failure(|| {
        let owner = Arc::new(1);
        let _weak = Arc::downgrade(&owner);
        let raw = Arc::into_raw(owner);
        // SAFETY: the model fails before the value is borrowed.
        unsafe {
            Arc::decrement_strong_count(raw);
            assert_eq!(**std::mem::ManuallyDrop::new(Arc::from_raw(raw)), 1);
        }
    });
    assert_eq!(failure.kind(), UseAfterFree, "{failure}");
}

#[test]
fn a_new_object_may_take_a_dead_ones_place() {
    passes(|| {
        let mut slot = Box::new((Mutex::new(1), AtomicUsize::new(1)));
        drop(slot.0.lock());
        // SAFETY: zeroes are a valid atomic.
        *slot = (Mutex::new(2), unsafe { std::mem::zeroed() });
        assert_eq!((*slot.0.lock().unwrap(), slot.1.load(SeqCst)), (2, 0));
    });
}

#[test]
fn an_atomic_pointer_may_outlive_what_its_type_borrows() {
    passes(|| {
        let pointer = AtomicPtr::default();
        let value = 1;
        pointer.store(&mut &value, SeqCst);
        assert!(!pointer.load(SeqCst).is_null());
    });
}
