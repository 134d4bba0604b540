//! A worker parks until there is work, and the producer unparks it only if it may be asleep.
//!
//! Each side stores to its own flag and then loads the other's. Under sequential consistency one of
//! them must see the other. With `Release` and `Acquire` both can miss, and the wake-up is lost.

mod support;

use dcdpor::sync::atomic::AtomicBool;
use dcdpor::sync::atomic::Ordering::{self, Acquire, Release, SeqCst};
use dcdpor::thread;

fn handshake(store: Ordering, load: Ordering) {
    let has_work = AtomicBool::new(false);
    let asleep = AtomicBool::new(false);
    thread::scope(|scope| {
        let worker = scope.spawn(|| {
            asleep.store(true, store);
            while !has_work.load(load) {
                thread::park();
            }
        });
        has_work.store(true, store);
        if asleep.load(load) {
            worker.thread().unpark();
        }
    });
}

fn main() {
    support::contrast(|| handshake(Release, Acquire), || handshake(SeqCst, SeqCst));
}

#[dcdpor::test]
fn seq_cst_always_wakes_the_worker() {
    handshake(SeqCst, SeqCst);
}

#[dcdpor::test(memory_model = "sc")]
fn sequential_consistency_hides_the_bug() {
    handshake(Release, Acquire);
}

#[dcdpor::test(memory_model = "rust")]
#[should_panic(expected = "deadlock")]
fn weaker_orderings_lose_the_wake_up() {
    handshake(Release, Acquire);
}
