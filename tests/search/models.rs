//! Models of some size for the tests of long searches. Each returns all that its threads saw.

use crate::support::{both, each};
use dcdpor::sync::atomic::AtomicUsize;
use dcdpor::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use dcdpor::sync::Mutex;
use dcdpor::{choose, hint};

pub type Outcome = Vec<Vec<usize>>;

/// Three threads draw tickets. Each class has an outcome of its own.
pub fn tickets(draws: usize) -> Outcome {
    let next = AtomicUsize::new(0);
    each(3, |_| {
        (0..draws).map(|_| next.fetch_add(1, SeqCst)).collect()
    })
}

/// Each thread passes on what it finds in its slot, and one looks for the last empty slot.
pub fn relay(threads: usize) -> Outcome {
    let slots: Vec<_> = (0..=threads).map(|_| AtomicUsize::new(0)).collect();
    each(threads + 1, |me| match me.checked_sub(1) {
        None => {
            let seen = slots.iter().rev().map(|slot| slot.load(SeqCst));
            seen.take_while(|&value| value != 0).collect()
        }
        Some(before) => {
            let value = slots[before].load(SeqCst);
            slots[me].store(value + 1, SeqCst);
            vec![value]
        }
    })
}

fn locked_turns() -> Outcome {
    let turn = Mutex::new(0);
    let take = || {
        let mut turn = turn.lock().unwrap();
        *turn += 1;
        *turn
    };
    each(3, |me| {
        vec![take(), choose(0..=usize::from(me == 0)), take()]
    })
}

fn relaxed_ring() -> Outcome {
    let slots = [0; 3].map(AtomicUsize::new);
    each(3, |me| {
        let round = |value| {
            slots[me].store(value, Relaxed);
            slots[(me + 1) % 3].load(Relaxed)
        };
        vec![round(1), round(2)]
    })
}

/// Two threads take turns under a spin lock, with or without a hint.
fn spin_lock(pause: fn()) -> Outcome {
    let (lock, count) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let take = |_| {
        while lock.compare_exchange(0, 1, Acquire, Relaxed).is_err() {
            pause();
        }
        let turn = count.load(Relaxed);
        count.store(turn + 1, Relaxed);
        lock.store(0, Release);
        turn
    };
    let (a, b) = both(|| (0..3).map(take).collect(), || (0..2).map(take).collect());
    vec![a, b]
}

/// One thread waits for a flag while two others draw tickets.
pub fn late_starter() -> Outcome {
    let (go, next) = (AtomicUsize::new(0), AtomicUsize::new(0));
    each(3, |me| {
        while me == 0 && go.load(Acquire) == 0 {
            hint::spin_loop();
        }
        let first = next.fetch_add(1, Relaxed);
        if me == 2 {
            go.store(1, Release);
        }
        vec![first, next.fetch_add(1, Relaxed)]
    })
}

/// A random program whose threads wait for each other in loops with no hint. Under a bound, leaving
/// such a loop is free, but only some runs show that it is one.
pub fn waiters(seed: u64) -> Outcome {
    let (flags, next) = ([0; 3].map(AtomicUsize::new), AtomicUsize::new(0));
    each(3, |me| {
        let mut state = 3 * seed + me as u64;
        let mut below = |bound: usize| {
            state = (state ^ state >> 29)
                .wrapping_add(1)
                .wrapping_mul(0x9e37_79b9_7f4a_7c15);
            (state >> 40) as usize % bound
        };
        // Each waits only for the one that goes before it in this program, so none waits for ever.
        let place = (me + seed as usize) % 3;
        let awaited = &flags[place.saturating_sub(1)];
        let (raise_at, mut seen) = (below(3), Vec::new());
        for step in 0..3 {
            match below(4) {
                0 | 1 if place > 0 => {
                    let glance = below(2) == 0;
                    if !glance || next.load(SeqCst) % 2 == 1 {
                        while awaited.load(SeqCst) == 0 {}
                    }
                }
                0 | 2 => seen.push(awaited.load(SeqCst)),
                _ => seen.push(next.fetch_add(1, SeqCst)),
            }
            if step == raise_at {
                flags[place].store(1, SeqCst);
            }
        }
        seen
    })
}

pub type Model = fn() -> Outcome;

/// Between them these have updates, mutated loads, locks, choices, stale reads and waiting loops.
pub const MODELS: [(&str, Model); 7] = [
    ("tickets", || tickets(2)),
    ("relay", || relay(5)),
    ("locked_turns", locked_turns),
    ("relaxed_ring", relaxed_ring),
    ("spin_lock", || spin_lock(hint::spin_loop)),
    ("bare_spin_lock", || spin_lock(|| {})),
    ("late_starter", late_starter),
];

/// Does `f` as a test of its own would, so that its first model counts as the same one each time.
/// That is what replay tokens and checkpoints go by.
pub fn as_test<T: Send>(name: &str, f: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().name(name.into());
        thread.spawn_scoped(scope, f).unwrap().join().unwrap()
    })
}
