//! One thread writes a message and raises a flag. Another waits for the flag and reads the message.
//!
//! The flag must be stored with `Release` and loaded with `Acquire`. With `Relaxed`, seeing the
//! flag says nothing about the message.

mod support;

use dcdpor::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};
use dcdpor::sync::atomic::{AtomicBool, AtomicU32};
use dcdpor::{hint, thread};

fn pass_a_message(publish: Ordering, receive: Ordering) {
    let message = AtomicU32::new(0);
    let ready = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            message.store(42, Relaxed);
            ready.store(true, publish);
        });
        while !ready.load(receive) {
            hint::spin_loop();
        }
        assert!(
            message.load(Relaxed) == 42,
            "the flag came before the message"
        );
    });
}

fn main() {
    support::contrast(
        || pass_a_message(Relaxed, Relaxed),
        || pass_a_message(Release, Acquire),
    );
}

#[dcdpor::test]
fn release_and_acquire_deliver_the_message() {
    pass_a_message(Release, Acquire);
}

#[dcdpor::test]
#[should_panic(expected = "the flag came before the message")]
fn release_alone_does_not() {
    pass_a_message(Release, Relaxed);
}

#[dcdpor::test]
#[should_panic(expected = "the flag came before the message")]
fn acquire_alone_does_not() {
    pass_a_message(Relaxed, Acquire);
}
