//! A spin lock, with three threads contending for it.
//!
//! A `Relaxed` unlock still lets only one thread in at a time, but it does not hand that thread
//! what the last holder wrote.

mod support;

use dcdpor::cell::UnsafeCell;
use dcdpor::sync::atomic::AtomicBool;
use dcdpor::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};
use dcdpor::{hint, thread};

struct SpinLock<T> {
    locked: AtomicBool,
    unlock: Ordering,
    data: UnsafeCell<T>,
}

// SAFETY: `data` is used only under the lock. That the lock works is what the model checks.
unsafe impl<T: Send> Sync for SpinLock<T> {}

impl<T> SpinLock<T> {
    fn with<R>(&self, critical_section: impl FnOnce(&mut T) -> R) -> R {
        while self
            .locked
            .compare_exchange_weak(false, true, Acquire, Relaxed)
            .is_err()
        {
            hint::spin_loop();
        }
        // SAFETY: this thread holds the lock.
        let result = self
            .data
            .with_mut(|data| critical_section(unsafe { &mut *data }));
        self.locked.store(false, self.unlock);
        result
    }
}

fn three_increment(unlock: Ordering) {
    let lock = SpinLock {
        locked: AtomicBool::new(false),
        unlock,
        data: UnsafeCell::new(0),
    };
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| lock.with(|count| *count += 1));
        }
    });
    assert_eq!(lock.with(|count| *count), 3);
}

fn main() {
    support::contrast(|| three_increment(Relaxed), || three_increment(Release));
}

#[dcdpor::test]
fn a_release_unlock_protects_the_data() {
    three_increment(Release);
}

#[dcdpor::test]
#[should_panic(expected = "data race")]
fn a_relaxed_unlock_does_not() {
    three_increment(Relaxed);
}
