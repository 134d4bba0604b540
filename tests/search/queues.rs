//! Lock-free queues from the literature, with no bound and under small ones.

use crate::support::{assert_fails_by_bound, assert_reaches_under_any_bound, each};
use dcdpor::model::FailureKind::{DataRace, Panic};
use dcdpor::sync::atomic::{fence, AtomicIsize, AtomicPtr, AtomicUsize, Ordering, Ordering::*};
use dcdpor::thread;
use std::ptr::null_mut;

/// The items that the owner and a thief took, sorted.
fn chase_lev(barrier: Ordering) -> Vec<usize> {
    let (top, bottom) = (AtomicIsize::new(0), AtomicIsize::new(0));
    let slots = [0; 2].map(AtomicUsize::new);
    let push = |item| {
        let b = bottom.load(Relaxed);
        slots[b as usize].store(item, Relaxed);
        fence(Release);
        bottom.store(b + 1, Relaxed);
    };
    let pop = || {
        let b = bottom.load(Relaxed) - 1;
        bottom.store(b, Relaxed);
        fence(barrier);
        let t = top.load(Relaxed);
        if t < b {
            return Some(slots[b as usize].load(Relaxed));
        }
        let won = t == b && top.compare_exchange(t, t + 1, SeqCst, Relaxed).is_ok();
        bottom.store(b + 1, Relaxed);
        won.then(|| slots[b as usize].load(Relaxed))
    };
    let steal = || loop {
        let t = top.load(Acquire);
        fence(SeqCst);
        if t >= bottom.load(Acquire) {
            return None;
        }
        let item = slots[t as usize].load(Relaxed);
        if top.compare_exchange_weak(t, t + 1, SeqCst, Relaxed).is_ok() {
            return Some(item);
        }
    };
    let ends = each(2, |me| match me {
        0 => {
            push(1);
            push(2);
            [pop(), pop()]
        }
        _ => [steal(), steal()],
    });
    let mut taken: Vec<_> = ends.into_iter().flatten().flatten().collect();
    taken.sort();
    taken
}

/// The items of two producers, as one consumer pops them.
fn michael_scott(link: Ordering) -> [usize; 2] {
    struct Node {
        item: usize,
        next: AtomicPtr<Node>,
    }
    let node = |item| {
        Box::into_raw(Box::new(Node {
            item,
            next: AtomicPtr::new(null_mut()),
        }))
    };
    // SAFETY: nodes are freed only after every thread has ended.
    let at = |node: *mut Node| unsafe { &*node };
    let first = node(0);
    let (head, tail) = (AtomicPtr::new(first), AtomicPtr::new(first));
    let push = |item| {
        let new = node(item);
        loop {
            let last = tail.load(Acquire);
            let next = at(last).next.load(Acquire);
            if !next.is_null() {
                let _ = tail.compare_exchange(last, next, Release, Relaxed);
            } else if at(last)
                .next
                .compare_exchange_weak(next, new, link, Relaxed)
                .is_ok()
            {
                let _ = tail.compare_exchange(last, new, Release, Relaxed);
                return;
            }
        }
    };
    let pop = || loop {
        let old = head.load(Acquire);
        let next = at(old).next.load(Acquire);
        if next.is_null() {
            thread::yield_now();
        } else if head.compare_exchange(old, next, Release, Relaxed).is_ok() {
            return at(next).item;
        }
    };
    let items = thread::scope(|scope| {
        scope.spawn(|| push(1));
        scope.spawn(|| push(2));
        [pop(), pop()]
    });
    let mut next = first;
    while !next.is_null() {
        // SAFETY: each node came from a box, and is in the list once.
        next = unsafe { Box::from_raw(next) }.next.load(Relaxed);
    }
    items
}

#[test]
fn a_chase_lev_deque_needs_its_seq_cst_fence_to_give_each_item_once() {
    assert_reaches_under_any_bound(1, [vec![1, 2]], || chase_lev(SeqCst));
    assert_fails_by_bound(1, Panic, || assert_eq!(chase_lev(AcqRel), [1, 2]));
}

#[test]
fn a_michael_scott_queue_needs_a_release_to_link_a_node() {
    assert_reaches_under_any_bound(1, [[1, 2], [2, 1]], || michael_scott(Release));
    assert_fails_by_bound(0, DataRace, || michael_scott(Relaxed));
}
