//! Peterson's lock for two threads.
//!
//! Each thread stores to its own flag and then loads the other's. Only `SeqCst` keeps a store before
//! a later load, so with `Release` and `Acquire` both threads can enter at once.

mod support;

use dcdpor::cell::UnsafeCell;
use dcdpor::sync::atomic::Ordering::{self, Acquire, Release, SeqCst};
use dcdpor::sync::atomic::{AtomicBool, AtomicUsize};
use dcdpor::{hint, thread};

struct Counter {
    wants_in: [AtomicBool; 2],
    gives_way: AtomicUsize,
    count: UnsafeCell<u32>,
}

// SAFETY: `count` is used only under the lock. That the lock works is what the model checks.
unsafe impl Sync for Counter {}

impl Counter {
    fn increment(&self, me: usize, store: Ordering, load: Ordering) {
        self.wants_in[me].store(true, store);
        self.gives_way.store(me, store);
        while self.wants_in[1 - me].load(load) && self.gives_way.load(load) == me {
            hint::spin_loop();
        }
        // SAFETY: this thread holds the lock.
        self.count.with_mut(|count| unsafe { *count += 1 });
        self.wants_in[me].store(false, store);
    }
}

fn both_increment(store: Ordering, load: Ordering) {
    let counter = Counter {
        wants_in: [AtomicBool::new(false), AtomicBool::new(false)],
        gives_way: AtomicUsize::new(0),
        count: UnsafeCell::new(0),
    };
    thread::scope(|scope| {
        scope.spawn(|| counter.increment(1, store, load));
        counter.increment(0, store, load);
    });
    assert_eq!(counter.count.into_inner(), 2);
}

fn main() {
    support::contrast(
        || both_increment(Release, Acquire),
        || both_increment(SeqCst, SeqCst),
    );
}

#[dcdpor::test]
fn seq_cst_excludes() {
    both_increment(SeqCst, SeqCst);
}

#[dcdpor::test]
#[should_panic(expected = "data race")]
fn release_and_acquire_let_both_in() {
    both_increment(Release, Acquire);
}
