//! The benchmarks themselves. Each takes its size.
//!
//! They keep to the API that loom and shuttle also have, so that `cargo bench` can run this file on
//! all three. They share through std's `Arc`, which no checker sees, so that only the accesses
//! written here count.

use std::sync::Arc;

use dcdpor::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use dcdpor::sync::Mutex;
use dcdpor::thread::{self, JoinHandle};

pub type Program = fn(usize);

pub const BENCHMARKS: [(&str, Program); 6] = [
    ("lastzero", lastzero),
    ("opt_lock", opt_lock),
    ("fib_bench", fib_bench),
    ("pthread_demo", pthread_demo),
    ("sigma", sigma),
    ("parker", parker),
];

/// Starts a thread that works on `shared`.
pub fn start<T>(shared: &Arc<T>, work: impl FnOnce(&T) + Send + 'static) -> JoinHandle<()>
where
    T: Send + Sync + 'static,
{
    let shared = Arc::clone(shared);
    thread::spawn(move || work(&shared))
}

pub fn finish(threads: impl IntoIterator<Item = JoinHandle<()>>) {
    for thread in Vec::from_iter(threads) {
        thread.join().unwrap();
    }
}

pub fn zeros(count: usize) -> Vec<AtomicUsize> {
    (0..count).map(|_| AtomicUsize::new(0)).collect()
}

/// One thread looks for the last zero of an array, while `n` others each set one element from the
/// element before it.
pub fn lastzero(n: usize) {
    let array = Arc::new(zeros(n + 1));
    let mut threads = vec![start(&array, move |array| {
        let mut index = n;
        while array[index].load(SeqCst) != 0 {
            index -= 1;
        }
    })];
    for index in 1..=n {
        threads.push(start(&array, move |array| {
            let before = array[index - 1].load(SeqCst);
            array[index].store(before + 1, SeqCst);
        }));
    }
    finish(threads);
}

/// Optimistic locking: two threads each try up to `n` times to write without being interrupted.
pub fn opt_lock(n: usize) {
    let shared = Arc::new((AtomicUsize::new(0), AtomicUsize::new(0)));
    finish([1, 2].map(|me| {
        start(&shared, move |(owner, data)| {
            for _attempt in 0..n {
                owner.store(me, SeqCst);
                data.store(me, SeqCst);
                if owner.load(SeqCst) == me {
                    data.load(SeqCst);
                    return;
                }
            }
        })
    }));
}

/// Two threads each add the other's number to their own, `n` times. Taking strict turns gives
/// Fibonacci numbers, and no schedule gives more.
pub fn fib_bench(n: usize) {
    let numbers = Arc::new(zeros(2));
    numbers.iter().for_each(|number| number.store(1, SeqCst));
    let threads = [0, 1].map(|me| {
        start(&numbers, move |numbers| {
            for _ in 0..n {
                let sum = numbers[me].load(SeqCst) + numbers[1 - me].load(SeqCst);
                numbers[me].store(sum, SeqCst);
            }
        })
    });
    let (mut previous, mut fibonacci) = (1, 1);
    for _ in 0..2 * n {
        (previous, fibonacci) = (fibonacci, previous + fibonacci);
    }
    assert!(numbers
        .iter()
        .all(|number| number.load(SeqCst) <= fibonacci));
    finish(threads);
}

/// Two threads each increment a counter `n` times under a lock.
pub fn pthread_demo(n: usize) {
    let shared = Arc::new((Mutex::new(()), AtomicUsize::new(0)));
    finish((0..2).map(|_| {
        start(&shared, move |(lock, counter)| {
            for _ in 0..n {
                let _guard = lock.lock().unwrap();
                let count = counter.load(SeqCst);
                counter.store(count + 1, SeqCst);
            }
        })
    }));
    assert_eq!(shared.1.load(SeqCst), 2 * n);
}

/// The main thread advances an index before each of `n` spawns, and each thread marks the slot at
/// whichever index it sees.
pub fn sigma(n: usize) {
    let shared = Arc::new((AtomicUsize::new(0), zeros(n + 1)));
    let mut threads = Vec::new();
    for next in 1..=n {
        shared.0.store(next, SeqCst);
        threads.push(start(&shared, |(index, slots)| {
            slots[index.load(SeqCst)].store(1, SeqCst)
        }));
    }
    finish(threads);
}

/// A thread parks up to `n` times while it waits for a condition, and the main thread unparks it.
pub fn parker(n: usize) {
    let zero = || AtomicUsize::new(0);
    let parker = Parker {
        inside: [zero(), zero()],
        permit: zero(),
        asleep: zero(),
    };
    let shared = Arc::new((parker, zero()));
    let waiter = start(&shared, move |(parker, condition)| {
        for _ in 0..n {
            if condition.load(SeqCst) != 0 || !parker.park() {
                return;
            }
        }
    });
    let (parker, condition) = &*shared;
    if parker.unpark() {
        condition.store(1, SeqCst);
        parker.unpark();
    }
    finish([waiter]);
}

/// A permit behind a lock made of two flags. To keep the program finite, a thread that would have
/// to wait gives up, and its method returns false.
struct Parker {
    inside: [AtomicUsize; 2],
    permit: AtomicUsize,
    asleep: AtomicUsize,
}

impl Parker {
    const WAKER: usize = 0;
    const SLEEPER: usize = 1;

    fn try_lock(&self, side: usize) -> bool {
        self.inside[side].store(1, SeqCst);
        if self.inside[1 - side].load(SeqCst) == 0 {
            return true;
        }
        self.unlock(side);
        false
    }

    fn unlock(&self, side: usize) {
        self.inside[side].store(0, SeqCst);
    }

    fn has_permit(&self) -> bool {
        self.permit.load(SeqCst) != 0
    }

    fn unpark(&self) -> bool {
        let locked = self.try_lock(Self::WAKER);
        if locked {
            let had_permit = self.has_permit();
            self.permit.store(1, SeqCst);
            self.unlock(Self::WAKER);
            if !had_permit {
                self.asleep.store(0, SeqCst);
            }
        }
        locked
    }

    fn park(&self) -> bool {
        if self.has_permit() {
            self.permit.store(0, SeqCst);
        } else if self.try_lock(Self::SLEEPER) {
            if !self.has_permit() && !self.sleep() {
                return false;
            }
            self.permit.store(0, SeqCst);
            self.unlock(Self::SLEEPER);
        }
        true
    }

    /// Waits as on a condition variable: it lets go of the lock, and takes it again once woken.
    fn sleep(&self) -> bool {
        self.asleep.store(1, SeqCst);
        self.unlock(Self::SLEEPER);
        self.asleep.load(SeqCst) == 0 && self.try_lock(Self::SLEEPER)
    }
}
