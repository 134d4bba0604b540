//! Small real structures, in the API that all three checkers share.

use std::collections::VecDeque;
use std::sync::Arc;

use dcdpor::sync::atomic::AtomicUsize;
use dcdpor::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use dcdpor::sync::{Condvar, Mutex, RwLock};

use super::programs::{finish, start, zeros, Program};

pub const STRUCTURES: [(&str, Program); 6] = [
    ("counter", counter),
    ("stack", stack),
    ("bounded_queue", bounded_queue),
    ("read_mostly", read_mostly),
    ("one_location", |events| long_run(events, 1)),
    ("many_locations", |events| long_run(events, events / 4)),
];

/// One run of so many events, none of which race: a thread makes half, and then its joiner the rest.
fn long_run(events: usize, locations: usize) {
    let cells = Arc::new(zeros(locations));
    let work = move |cells: &Vec<AtomicUsize>| {
        for cell in cells.iter().cycle().take(events / 4) {
            cell.store(cell.load(Acquire) + 1, Release);
        }
    };
    finish([start(&cells, work)]);
    work(&cells);
}

/// Three threads each increment one atomic `n` times.
fn counter(n: usize) {
    let count = Arc::new(AtomicUsize::new(0));
    finish((0..3).map(|_| {
        start(&count, move |count| {
            (0..n).for_each(|_| _ = count.fetch_add(1, SeqCst))
        })
    }));
    assert_eq!(count.load(SeqCst), 3 * n);
}

/// `n` threads each push a node on a Treiber stack and pop one. Nodes are indices, and 0 is null.
fn stack(n: usize) {
    let stack = Arc::new((AtomicUsize::new(0), zeros(n + 1)));
    finish((1..=n).map(|node| {
        start(&stack, move |(head, next)| {
            let push = |top| {
                next[node].store(top, Relaxed);
                Some(node)
            };
            head.fetch_update(Release, Relaxed, push).unwrap();
            let pop = |top: usize| Some(next[top].load(Relaxed));
            assert_ne!(head.fetch_update(Acquire, Acquire, pop), Ok(0));
        })
    }));
    assert_eq!(stack.0.load(Relaxed), 0);
}

/// Two producers each send `n` items to one consumer, through a queue with room for two.
fn bounded_queue(n: usize) {
    let queue = Arc::new((Mutex::new(VecDeque::new()), Condvar::new(), Condvar::new()));
    let producers = [1, 2].map(|item| {
        start(&queue, move |(items, has_room, has_item)| {
            for _ in 0..n {
                let mut items = items.lock().unwrap();
                while items.len() == 2 {
                    items = has_room.wait(items).unwrap();
                }
                items.push_back(item);
                has_item.notify_one();
            }
        })
    });
    let (items, has_room, has_item) = &*queue;
    let mut sum = 0;
    for _ in 0..2 * n {
        let mut items = items.lock().unwrap();
        while items.is_empty() {
            items = has_item.wait(items).unwrap();
        }
        sum += items.pop_front().unwrap();
        has_room.notify_one();
    }
    finish(producers);
    assert_eq!(sum, 3 * n);
}

/// `n` readers and one writer share a read-write lock.
fn read_mostly(n: usize) {
    let pair = Arc::new(RwLock::new((0, 0)));
    let read = |pair: &RwLock<(u32, u32)>| {
        let (first, second) = *pair.read().unwrap();
        assert_eq!(first, second);
    };
    let readers: Vec<_> = (0..n).map(|_| start(&pair, read)).collect();
    *pair.write().unwrap() = (1, 1);
    finish(readers);
}
