//! Locks as libraries write them, with no bound and under small ones. Each returns every thread's turn.

use crate::support::{
    assert_counting_loop_outcomes, assert_fails_by_bound, assert_reaches_under_any_bound, both,
    bounded, each, plain, search, settings,
};
use dcdpor::cell::UnsafeCell;
use dcdpor::hint::spin_loop;
use dcdpor::model::FailureKind::{DataRace, Deadlock};
use dcdpor::model::MemoryModel::{Rust, Sc};
use dcdpor::sync::atomic::{fence, AtomicBool, AtomicU32, AtomicUsize, Ordering, Ordering::*};
use dcdpor::sync::{Condvar, Mutex};

/// What the locks guard.
#[derive(Default)]
struct Count(UnsafeCell<usize>);

impl Count {
    fn next(&self) -> usize {
        // SAFETY: the model's threads take turns, and the cell reports any race.
        self.0.with_mut(|n| unsafe {
            *n += 1;
            *n
        })
    }

    fn get(&self) -> usize {
        // SAFETY: as in `next`.
        self.0.with(|n| unsafe { *n })
    }
}

#[derive(Default)]
struct Futex {
    word: AtomicU32,
    queue: Mutex<()>,
    sleepers: Condvar,
}

impl Futex {
    fn wait(&self, expected: u32) {
        let queue = self.queue.lock().unwrap();
        if self.word.load(Relaxed) == expected {
            drop(self.sleepers.wait(queue));
        }
    }

    fn wake_one(&self) {
        let _queue = self.queue.lock().unwrap();
        self.sleepers.notify_one();
    }

    fn wake_all(&self) {
        let _queue = self.queue.lock().unwrap();
        self.sleepers.notify_all();
    }
}

/// A thread that has slept takes the lock as `contended`, which must be 2 for the next to be woken.
fn futex_mutex(threads: usize, spins: usize, contended: u32) -> Vec<usize> {
    let (futex, count) = (Futex::default(), Count::default());
    each(threads, |_| {
        if futex.word.compare_exchange(0, 1, Acquire, Relaxed).is_err() {
            for _ in 0..spins {
                if futex.word.load(Relaxed) != 1 {
                    break;
                }
                spin_loop();
            }
            if futex.word.compare_exchange(0, 1, Acquire, Relaxed).is_err()
                && futex.word.swap(2, Acquire) != 0
            {
                loop {
                    futex.wait(2);
                    if futex.word.swap(contended, Acquire) == 0 {
                        break;
                    }
                }
            }
        }
        let turn = count.next();
        if futex.word.swap(0, Release) == 2 {
            futex.wake_one();
        }
        turn
    })
}

/// The first thread writes, and the others read.
fn futex_rwlock(threads: usize) -> Vec<usize> {
    const WRITER: u32 = u32::MAX;
    let (futex, count) = (Futex::default(), Count::default());
    each(threads, |i| {
        if i == 0 {
            while let Err(state) = futex.word.compare_exchange(0, WRITER, Acquire, Relaxed) {
                futex.wait(state);
            }
            let turn = count.next();
            futex.word.store(0, Release);
            futex.wake_all();
            return turn;
        }
        let mut state = futex.word.load(Relaxed);
        loop {
            if state == WRITER {
                futex.wait(WRITER);
                state = futex.word.load(Relaxed);
                continue;
            }
            match futex
                .word
                .compare_exchange_weak(state, state + 1, Acquire, Relaxed)
            {
                Ok(_) => break,
                Err(now) => state = now,
            }
        }
        let seen = count.get();
        if futex.word.fetch_sub(1, Release) == 1 {
            futex.wake_one();
        }
        seen
    })
}

fn mcs(threads: usize, handover: Ordering) -> Vec<usize> {
    const NONE: usize = usize::MAX;
    let (tail, count) = (AtomicUsize::new(NONE), Count::default());
    let nodes: Vec<_> = (0..threads)
        .map(|_| (AtomicBool::new(true), AtomicUsize::new(NONE)))
        .collect();
    each(threads, |me| {
        let (waiting, next) = &nodes[me];
        let before = tail.swap(me, AcqRel);
        if before != NONE {
            nodes[before].1.store(me, Release);
            while waiting.load(Acquire) {
                spin_loop();
            }
        }
        let turn = count.next();
        if next.load(Acquire) != NONE || tail.compare_exchange(me, NONE, Release, Relaxed).is_err()
        {
            while next.load(Acquire) == NONE {
                spin_loop();
            }
            nodes[next.load(Acquire)].0.store(false, handover);
        }
        turn
    })
}

fn ticket(threads: usize) -> Vec<usize> {
    let (next, serving, count) = (AtomicUsize::new(0), AtomicUsize::new(0), Count::default());
    each(threads, |_| {
        let ticket = next.fetch_add(1, Relaxed);
        loop {
            let ahead = ticket - serving.load(Acquire);
            if ahead == 0 {
                break;
            }
            for _ in 0..ahead * 3 {
                spin_loop();
            }
        }
        let turn = count.next();
        serving.store(ticket + 1, Release);
        turn
    })
}

fn orders_of_three() -> [Vec<usize>; 6] {
    [
        [1, 2, 3],
        [1, 3, 2],
        [2, 1, 3],
        [2, 3, 1],
        [3, 1, 2],
        [3, 2, 1],
    ]
    .map(Vec::from)
}

#[test]
fn a_futex_mutex_spins_and_then_sleeps() {
    assert_reaches_under_any_bound(1, [vec![1, 2], vec![2, 1]], || futex_mutex(2, 20, 2));
    assert_counting_loop_outcomes([vec![1, 2], vec![2, 1]], |_| futex_mutex(2, 100, 2));
    assert_reaches_under_any_bound(0, orders_of_three(), || futex_mutex(3, 0, 2));
}

#[test]
fn a_futex_mutex_that_forgets_its_sleepers_deadlocks() {
    for bound in [1, 2] {
        let verdict = bounded(Some(bound)).try_check(|| drop(futex_mutex(3, 0, 1)));
        assert_eq!(verdict.unwrap_err().kind(), Deadlock);
    }
}

#[test]
fn a_futex_rwlock_puts_its_reader_before_or_after_its_writer() {
    assert_reaches_under_any_bound(1, [vec![1, 0], vec![1, 1]], || futex_rwlock(2));
}

#[test]
fn an_mcs_lock_needs_a_release_to_hand_over() {
    assert_reaches_under_any_bound(0, orders_of_three(), || mcs(3, Release));
    assert_fails_by_bound(1, DataRace, || mcs(2, Relaxed));
}

#[test]
fn a_ticket_lock_may_back_off_by_its_place_in_the_queue() {
    assert_reaches_under_any_bound(0, orders_of_three(), || ticket(3));
}

/// A refusal is a `Relaxed` load of the lock's word, in std and in parking_lot.
#[test]
fn a_refused_try_lock_does_not_order_even_seq_cst_accesses() {
    let misses_the_store = |model| {
        let (reached, _) = search(&settings(|it| it.memory_model = model), || {
            let (flag, lock) = (AtomicBool::new(false), Mutex::new(()));
            let hold = || {
                flag.store(true, SeqCst);
                drop(lock.lock());
            };
            both(hold, || lock.try_lock().is_err() && !flag.load(SeqCst)).1
        });
        reached.contains(&true)
    };
    assert_eq!([Rust, Sc].map(misses_the_store), [true, false]);
}

/// As in flat combining: whoever is refused leaves its request to the holder, who looks again after
/// letting go.
#[test]
fn seq_cst_fences_order_a_refused_try_lock() {
    let loses_the_request = |order| {
        let (reached, report) = search(&plain(), || {
            let (request, lock) = (AtomicBool::new(false), Mutex::new(()));
            let hold = || {
                drop(lock.lock());
                fence(order);
                request.load(Relaxed)
            };
            let ask = || {
                request.store(true, Relaxed);
                fence(order);
                lock.try_lock().is_ok()
            };
            both(hold, ask)
        });
        assert!(report.complete, "{report}");
        reached.contains(&(false, false))
    };
    assert_eq!([AcqRel, SeqCst].map(loses_the_request), [true, false]);
}

/// The second may have seen an older state that gives the same answer, or another word of the lock.
#[test]
fn fences_do_not_order_a_look_after_its_cause() {
    type Step = fn(&Mutex<()>) -> bool;
    let relock: Step = |lock| lock.lock().map(std::mem::forget).is_ok();
    let steps: [[Step; 2]; 2] = [
        [|lock| lock.lock().is_ok(), |lock| !lock.is_poisoned()],
        [relock, |lock| lock.try_lock().is_err()],
    ];
    for [first, second] in steps {
        let (reached, _) = search(&plain(), || {
            let ([data, done, relayed], lock) = ([false; 3].map(AtomicBool::new), Mutex::new(()));
            let write = || {
                drop(lock.lock());
                data.store(true, Relaxed);
                fence(SeqCst);
                done.store(first(&lock), Relaxed);
            };
            // The reader's fence must not acquire through `done`.
            let relay = || relayed.store(done.load(Relaxed), Relaxed);
            let read = || {
                (relayed.load(Relaxed) && second(&lock)).then(|| {
                    fence(SeqCst);
                    data.load(Relaxed)
                })
            };
            both(write, || both(relay, read).1).1
        });
        assert_eq!(reached, [None, Some(false), Some(true)].into());
    }
}
