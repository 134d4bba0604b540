//! One failing model per kind of report. The snapshots hold this file's line numbers.

use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use dcdpor::cell::UnsafeCell;
use dcdpor::model::Builder;
use dcdpor::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};
use dcdpor::sync::{mpsc, Arc, Condvar, Mutex};
use dcdpor::{hint, thread};

/// The cases in which one run shows the fault, so that a token repeats it.
pub const REPLAYABLE: [&str; 15] = [
    "stale_read",
    "lock_cycle",
    "lost_wake_up",
    "endless_wait",
    "unordered_writes",
    "unordered_creation",
    "dropped_cell",
    "forgotten_arc",
    "early_timeout",
    "spurious_failure",
    "long_run",
    "too_many_branches",
    "too_many_threads",
    "stack_overflow",
    "unpaired_explore",
];
/// The cases whose fault is in what one run leaves for the next.
pub const ACROSS_RUNS: [&str; 3] = ["not_deterministic", "kept_object", "static_mutex"];

#[track_caller]
pub fn model(configure: fn(&mut Builder), body: impl Fn() + Sync) {
    let mut builder = Builder::new();
    configure(&mut builder);
    builder.check(|| {
        println!("{}", crate::child::ENTERED);
        body();
    });
}

pub fn defaults(_: &mut Builder) {}

/// Gives the model two runs.
pub fn race() {
    let flag = std::sync::Arc::new(AtomicBool::new(false));
    let theirs = flag.clone();
    let setter = thread::spawn(move || theirs.store(true, Relaxed));
    flag.load(Relaxed);
    setter.join().unwrap();
}

/// Runs `first` on the main thread and `second` on another.
fn both<T: 'static>(shared: T, first: fn(&T), second: fn(&T)) {
    let shared = std::sync::Arc::new(Unchecked(shared));
    let theirs = shared.clone();
    let other = thread::spawn(move || second(&theirs.0));
    first(&shared.0);
    other.join().unwrap();
}

struct Unchecked<T>(T);
// SAFETY: a model's threads take turns on one OS thread, so no access is really concurrent.
unsafe impl<T> Send for Unchecked<T> {}
// SAFETY: as above.
unsafe impl<T> Sync for Unchecked<T> {}

#[test]
#[should_panic(expected = "the flag came first\n  left: 0")]
fn stale_read() {
    model(defaults, || {
        let data = AtomicUsize::new(0);
        let flag = AtomicBool::new(false);
        both(
            (data, flag),
            |(data, flag)| {
                data.store(42, Relaxed);
                flag.store(true, Relaxed);
            },
            |(data, flag)| {
                if flag.load(Acquire) {
                    assert_eq!(data.load(Relaxed), 42, "the flag came first");
                }
            },
        );
    });
}

#[test]
#[should_panic(expected = "deadlock")]
fn lock_cycle() {
    fn lock_both(first: &Mutex<()>, second: &Mutex<()>) {
        let _first = first.lock().unwrap();
        let _second = second.lock().unwrap();
    }
    model(defaults, || {
        let a = Mutex::new(());
        let b = Mutex::new(());
        both((a, b), |(a, b)| lock_both(a, b), |(a, b)| lock_both(b, a));
    });
}

#[test]
#[should_panic(expected = "deadlock")]
fn lost_wake_up() {
    model(defaults, || {
        both(
            (Mutex::new(()), Condvar::new()),
            |(lock, signal)| drop(signal.wait(lock.lock().unwrap())),
            |(_, signal)| signal.notify_one(),
        );
    });
}

#[test]
#[should_panic(expected = "livelock")]
fn endless_wait() {
    model(defaults, || {
        both(
            AtomicUsize::new(0),
            |state| {
                while state.load(Acquire) != 2 {
                    hint::spin_loop();
                }
            },
            |state| state.store(1, Release),
        );
    });
}

#[test]
#[should_panic(expected = "data race")]
fn unordered_writes() {
    model(defaults, || {
        both(
            UnsafeCell::new(0),
            |cell| cell.with_mut(|_| ()),
            |cell| cell.with_mut(|_| ()),
        );
    });
}

#[test]
#[should_panic(expected = "its creation")]
fn unordered_creation() {
    model(defaults, || {
        both(
            AtomicPtr::<AtomicUsize>::default(),
            |slot| slot.store(Box::into_raw(Box::new(AtomicUsize::new(1))), Relaxed),
            |slot| {
                // SAFETY: the pointer is null, or to a box that is never freed.
                if let Some(published) = unsafe { slot.load(Acquire).as_ref() } {
                    published.load(Relaxed);
                }
            },
        );
    });
}

#[test]
#[should_panic(expected = "use after free")]
fn dropped_cell() {
    model(defaults, || {
        let mut cell = ManuallyDrop::new(UnsafeCell::new(0));
        // SAFETY: the cell's memory stays in place, and its data is not touched again.
        unsafe { ManuallyDrop::drop(&mut cell) };
        cell.with(|_| ());
    });
}

#[test]
#[should_panic(expected = "leak")]
fn forgotten_arc() {
    model(defaults, || {
        let shared = Arc::new(0);
        std::mem::forget(shared.clone());
    });
}

#[test]
#[should_panic(expected = "early_timeouts")]
fn early_timeout() {
    model(defaults, || {
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || sender.send(()));
        receiver.recv_timeout(Duration::from_secs(1)).unwrap();
    });
}

#[test]
#[should_panic(expected = "spurious")]
fn spurious_failure() {
    model(
        |builder| builder.spurious = 1,
        || {
            let state = AtomicUsize::new(0);
            state.compare_exchange_weak(0, 1, Relaxed, Relaxed).unwrap();
        },
    );
}

#[test]
#[should_panic(expected = "steps that repeat")]
fn long_run() {
    model(defaults, || {
        let count = std::sync::Arc::new(AtomicUsize::new(0));
        let theirs = count.clone();
        let counter = thread::spawn(move || (0..500).for_each(|n| theirs.store(n, Relaxed)));
        counter.join().unwrap();
        assert_eq!(count.load(Relaxed), 500);
    });
}

#[test]
#[should_panic(expected = "max_branches = 100")]
fn too_many_branches() {
    model(
        |builder| builder.max_branches = 100,
        || {
            let count = AtomicUsize::new(0);
            (0..=usize::MAX).for_each(|next| count.store(next, Relaxed));
        },
    );
}

#[test]
#[should_panic(expected = "max_threads = 3")]
fn too_many_threads() {
    model(
        |builder| builder.max_threads = 3,
        || (0..3).for_each(|_| drop(thread::spawn(|| ()))),
    );
}

#[test]
#[should_panic(expected = "stack overflow")]
fn stack_overflow() {
    fn descend(depth: u64) -> u64 {
        let frame = std::hint::black_box([depth; 64]);
        if frame[0] == u64::MAX {
            return 0;
        }
        descend(depth + 1) + std::hint::black_box(frame)[1]
    }
    model(defaults, || _ = descend(0));
}

#[test]
#[should_panic(expected = "misuse")]
fn unpaired_explore() {
    model(defaults, || dcdpor::explore());
}

#[test]
#[should_panic(expected = "not deterministic")]
fn not_deterministic() {
    let runs = std::sync::atomic::AtomicUsize::new(0);
    model(defaults, || {
        let value = AtomicUsize::new(0);
        match runs.fetch_add(1, Relaxed) {
            0 => value.store(1, Relaxed),
            _ => _ = value.load(Relaxed),
        }
        race();
    });
}

#[test]
#[should_panic(expected = "kept from an earlier run")]
fn kept_object() {
    let kept = std::sync::OnceLock::new();
    model(defaults, || {
        kept.get_or_init(|| AtomicUsize::new(0)).load(Relaxed);
        race();
    });
}

#[test]
#[should_panic(expected = "#[dcdpor::per_run]")]
fn static_mutex() {
    static COUNT: Mutex<u32> = Mutex::new(0);
    model(defaults, || {
        *COUNT.lock().unwrap() += 1;
        race();
    });
}
