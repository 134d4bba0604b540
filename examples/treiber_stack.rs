//! Treiber's lock-free stack. Nodes are freed only with the stack, which rules out ABA.
//!
//! A push must publish its node with `Release`. With `Relaxed`, a thread that pops the node races
//! with the writes that built it.

mod support;

use std::ptr;

use dcdpor::cell::Cell;
use dcdpor::sync::atomic::AtomicPtr;
use dcdpor::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};
use dcdpor::thread;

struct Node {
    value: u32,
    next: Cell<*mut Node>,
}

struct Stack {
    head: AtomicPtr<Node>,
    publish: Ordering,
    /// Owns the nodes. It is std's lock, which the checker does not see, so it adds no ordering that
    /// could hide a bug. That is safe because no checked operation happens while it is held.
    nodes: std::sync::Mutex<Vec<*mut Node>>,
}

// SAFETY: a node is written only before it is pushed, and lives as long as the stack.
unsafe impl Sync for Stack {}

impl Stack {
    fn push(&self, value: u32) {
        let node = Box::into_raw(Box::new(Node {
            value,
            next: Cell::new(ptr::null_mut()),
        }));
        self.nodes.lock().unwrap().push(node);
        let mut head = self.head.load(Relaxed);
        loop {
            // SAFETY: no other thread can reach the node yet.
            unsafe { &*node }.next.set(head);
            match self
                .head
                .compare_exchange_weak(head, node, self.publish, Relaxed)
            {
                Ok(_) => return,
                Err(newer) => head = newer,
            }
        }
    }

    fn pop(&self) -> Option<u32> {
        let mut head = self.head.load(Acquire);
        loop {
            // SAFETY: nodes live as long as the stack.
            let node = unsafe { head.as_ref() }?;
            match self
                .head
                .compare_exchange_weak(head, node.next.get(), Acquire, Acquire)
            {
                Ok(_) => return Some(node.value),
                Err(newer) => head = newer,
            }
        }
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        for node in self.nodes.get_mut().unwrap().drain(..) {
            // SAFETY: the node came from `Box::into_raw`, and no thread can reach it any more.
            drop(unsafe { Box::from_raw(node) });
        }
    }
}

fn two_push_and_pop(publish: Ordering) {
    let stack = Stack {
        head: AtomicPtr::new(ptr::null_mut()),
        publish,
        nodes: Default::default(),
    };
    let push_and_pop = |value| {
        stack.push(value);
        stack.pop()
    };
    let mut popped = thread::scope(|scope| {
        let other = scope.spawn(|| push_and_pop(1));
        [push_and_pop(2), other.join().unwrap()]
    });
    popped.sort();
    assert_eq!(popped, [Some(1), Some(2)]);
}

fn main() {
    support::contrast(|| two_push_and_pop(Relaxed), || two_push_and_pop(Release));
}

#[dcdpor::test]
fn each_value_is_popped_once() {
    two_push_and_pop(Release);
}

#[dcdpor::test]
#[should_panic(expected = "data race")]
fn a_relaxed_push_races_with_the_pop() {
    two_push_and_pop(Relaxed);
}
