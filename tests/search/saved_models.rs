//! The models whose version 1 tokens are in `version-1.tokens`. Each fails in a way that only the
//! saved run explains, and uses nothing that the first release lacked.

use crate::threads::{both, each};
use dcdpor::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use dcdpor::sync::atomic::{AtomicBool, AtomicUsize};
use dcdpor::sync::Mutex;
use dcdpor::{hint, thread};

pub const SAVED_MODELS: [(&str, fn()); 10] = [
    ("lost_wake_up", || lost_wake_up(hint::spin_loop)),
    ("lost_wake_up_with_no_hint", || lost_wake_up(|| {})),
    ("lock_never_released", lock_never_released),
    ("polling_for_a_missed_pulse", polling_for_a_missed_pulse),
    ("stale_after_a_wait", stale_after_a_wait),
    ("giving_up_on_loads", || {
        giving_up_on_loads(thread::yield_now)
    }),
    ("giving_up_with_no_hint", || giving_up_on_loads(|| {})),
    ("giving_up_on_two_atomics", giving_up_on_two_atomics),
    ("giving_up_on_swaps", || {
        giving_up_on_a_lock(|flag| !flag.swap(true, Acquire))
    }),
    ("giving_up_on_exchanges", || {
        giving_up_on_a_lock(|flag| flag.compare_exchange(false, true, Acquire, Relaxed).is_ok())
    }),
];

fn lost_wake_up(pause: fn()) {
    let [first, second, done] = [false; 3].map(AtomicBool::new);
    let meet = |own: &AtomicBool, other: &AtomicBool| {
        own.store(true, Release);
        if other.load(Acquire) {
            done.store(true, Relaxed);
        }
        while !done.load(Relaxed) {
            pause();
        }
    };
    both(|| meet(&first, &second), || meet(&second, &first));
}

fn lock_never_released() {
    let flag = AtomicBool::new(false);
    each(3, |_| {
        while flag.swap(true, Acquire) {
            thread::yield_now();
        }
    });
}

fn polling_for_a_missed_pulse() {
    let flag = Mutex::new(false);
    let poll = || {
        while !*flag.lock().unwrap() {
            thread::yield_now();
        }
    };
    both(poll, || [true, false].map(|up| *flag.lock().unwrap() = up));
}

fn stale_after_a_wait() {
    let (ready, data) = (AtomicBool::new(false), AtomicUsize::new(0));
    let wait = || {
        while !ready.load(Relaxed) {
            hint::spin_loop();
        }
        assert!(data.load(Relaxed) == 7, "stale");
    };
    both(wait, || {
        (data.store(7, Relaxed), ready.store(true, Release))
    });
}

/// Says whether one of 40 tries worked.
fn persist(pause: fn(), attempt: impl Fn() -> bool) -> bool {
    (0..40).any(|_| {
        let worked = attempt();
        if !worked {
            pause();
        }
        worked
    })
}

fn giving_up_on_loads(pause: fn()) {
    let ready = AtomicBool::new(false);
    let wait = || {
        let gave_up = !persist(pause, || ready.load(Acquire));
        assert!(!(gave_up && ready.load(Acquire)), "gave up just too soon");
    };
    both(wait, || ready.store(true, Release));
}

fn giving_up_on_two_atomics() {
    let flags = [false; 2].map(AtomicBool::new);
    let either = || flags.iter().any(|flag| flag.load(SeqCst));
    let wait = || assert!(persist(hint::spin_loop, either), "gave up");
    both(wait, || flags[1].store(true, SeqCst));
}

/// The lock is held until the other thread has given up, which then takes it after all.
fn giving_up_on_a_lock(try_lock: fn(&AtomicBool) -> bool) {
    let (flag, gave_up) = (AtomicBool::new(true), AtomicBool::new(false));
    let contend = || {
        gave_up.store(!persist(hint::spin_loop, || try_lock(&flag)), SeqCst);
        assert!(!try_lock(&flag), "gave up just too soon");
    };
    both(contend, || {
        if gave_up.load(SeqCst) {
            flag.swap(false, Release);
        }
    });
}
