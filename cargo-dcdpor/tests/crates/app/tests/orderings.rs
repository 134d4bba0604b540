//! Two tests of one flag. Only the second needs its store to release, and the load in `racy` to acquire.
//! The ignored tests are each asked for by name.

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

#[test]
#[ignore]
fn calls_that_are_alike() {
    #[inline(never)]
    fn glance(mail: &Mail) -> bool {
        mail.ready.load(Relaxed)
    }
    #[inline(never)]
    fn is_ready(mail: &Mail) -> bool {
        mail.ready.load(Relaxed) // twin
    }
    #[inline(never)]
    fn publish(mail: &Mail, spare: &Mail, is_spare: bool) {
        match is_spare {
            true => spare.ready.store(true, Relaxed),
            false => mail.ready.store(true, Relaxed), // arm
        }
    }
    let (mail, spare) = (Mail::default(), Mail::default());
    thread::scope(|scope| {
        scope.spawn(|| {
            mail.data.store(1, Relaxed);
            publish(&mail, &spare, glance(&spare));
        });
        assert!(!is_ready(&mail) || mail.data.load(Relaxed) == 1);
    });
}

#[test]
#[ignore]
fn update_as_a_fence() {
    let (left, right) = (AtomicBool::new(false), AtomicBool::new(false));
    thread::scope(|scope| {
        let other = scope.spawn(|| {
            left.store(true, Relaxed);
            _ = AtomicUsize::new(0).compare_exchange(0, 1, SeqCst, Relaxed); // dummy
            right.load(Relaxed)
        });
        right.swap(true, SeqCst); // pin
        std::sync::atomic::compiler_fence(SeqCst);
        assert!(left.load(Relaxed) | other.join().unwrap());
    });
}

#[test]
#[ignore]
fn race_before_a_long_loop() {
    let (block, ready) = (
        Box::into_raw(Box::new(0u8)) as usize,
        AtomicBool::new(false),
    );
    thread::scope(|scope| {
        scope.spawn(|| {
            unsafe { *(block as *mut u8) = 1 };
            ready.store(true, Relaxed);
        });
        racy::wait_for(&ready);
        assert_eq!(*unsafe { Box::from_raw(block as *mut u8) }, 1);
    });
    assert!((0..20_000).all(|_| ready.load(Relaxed)));
}
