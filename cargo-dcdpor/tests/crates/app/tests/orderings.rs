//! Two tests of one flag. Only the second needs its store to release, and the load in `racy` to acquire.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::*};
use std::sync::Arc;
use std::thread;

#[derive(Default)]
struct Mail {
    data: AtomicUsize,
    ready: AtomicBool,
}

fn send() -> Arc<Mail> {
    let mail = Arc::new(Mail::default());
    let theirs = mail.clone();
    thread::spawn(move || {
        theirs.data.store(1, Relaxed);
        theirs.ready.store(true, Release); // publish
    });
    mail
}

#[test]
fn looks_at_the_flag_alone() {
    let mail = send();
    mail.ready.load(SeqCst); // glance
}

#[test]
fn waits_for_the_data() {
    let mail = send();
    racy::wait_for(&mail.ready);
    assert_eq!(mail.data.load(Relaxed), 1, "too early");
}
