//! Threads that wait at an address: on a condvar, which orders nothing, or on a futex, which orders
//! a wake before the waits that follow it.
//!
//! A queue's state counts its waiters, and each of them waits on an alarm of its own.

use super::threads::{self, Thread};
use super::{clock, locks, rule, step};
use crate::abi::{Operation, FOR_EVER};
use crate::engine;
use crate::global::{map, state, Map, State};
use crate::guest::gate::hook;
use crate::memory::atomics;
use crate::memory::objects::{class, Object};
use crate::memory::shadow::{Occupant, SHADOW};
use dcdpor_rt::Effect::{Block, Set, Share};
use dcdpor_rt::{Class, Edge, Rule};
use std::sync::atomic::Ordering::Relaxed;

/// A thread is choosing whom to take off the list.
const BUSY: u64 = 1 << 32;

/// The class and rules of a kind of queue.
pub struct Kind {
    class: Class,
    join: Rule,
    /// The argument is the most waiters to wake.
    wake: Rule,
    withdraw: Rule,
    /// The argument is how many have left.
    release: Rule,
    ring: Rule,
    sleep: Rule,
}

macro_rules! kind {
    ($class:literal, $wait:literal, $wake:literal, $acquire:ident, $release:ident) => {
        Kind {
            class: class($class, |state| format!("{} waiting", state & !BUSY)),
            join: rule($wait, |state, _| match state {
                BUSY.. => Block,
                _ => Set(state + 1, Edge::$acquire),
            }),
            wake: rule($wake, |state, most| match state {
                BUSY.. => Block,
                0 => Share(0, Edge::$release),
                _ if state <= most => Set(0, Edge::$release),
                _ => Set(state | BUSY, Edge::$release),
            }),
            withdraw: rule("stop waiting on", |state, _| match state {
                BUSY.. => Block,
                _ => Set(state | BUSY, Edge::None),
            }),
            release: rule("dequeue", |state, left| {
                Set((state & !BUSY) - left, Edge::None)
            }),
            ring: rule("send", |_, _| Set(1, Edge::$release)),
            sleep: rule($wait, |state, _| match state {
                0 => Block,
                _ => Set(0, Edge::$acquire),
            }),
        }
    };
}

static CONDVAR: Kind = kind!("Condvar", "wait", "notify", None, None);
pub static FUTEX: Kind = kind!("futex", "wait", "wake", Acquire, Release);

/// By address and kind.
static QUEUES: State<Map<(usize, usize), &'static Object>> = state(map());
/// The waiters of every queue, oldest first.
static WAITERS: State<Vec<(&'static Object, &'static Thread)>> = state(Vec::new());

pub fn reset() {
    QUEUES.borrow_mut().clear();
    WAITERS.borrow_mut().clear();
}

#[derive(Clone, Copy)]
pub struct Queue {
    kind: &'static Kind,
    object: &'static Object,
}

impl Queue {
    pub fn at(at: usize, kind: &'static Kind) -> Queue {
        let key = (at, std::ptr::from_ref(kind) as usize);
        let mut queues = QUEUES.borrow_mut();
        let object = *queues
            .entry(key)
            .or_insert_with(|| Object::new(&kind.class, None));
        Queue { kind, object }
    }

    fn apply(self, rule: &'static Rule, argument: u64) -> u64 {
        engine::apply(self.object, rule, argument)
    }

    /// Takes off the list the waiters that `wanted` accepts, given their places in this queue.
    fn remove(self, wanted: impl Fn(u64, &Thread) -> bool) -> Vec<&'static Thread> {
        let (mut waiters, mut places) = (WAITERS.borrow_mut(), 0..);
        let removed = waiters.extract_if(.., |(queue, thread)| {
            std::ptr::eq(*queue, self.object) && places.next().is_some_and(|n| wanted(n, thread))
        });
        removed.map(|(_, thread)| thread).collect()
    }

    pub fn join(self) {
        self.apply(&self.kind.join, 0);
        WAITERS.borrow_mut().push((self.object, threads::current()));
    }

    fn await_alarm(self, nanos: u64) -> bool {
        clock::wait(threads::current().alarm(), &self.kind.sleep, 0, nanos)
    }

    /// Leaves the queue after joining it, and says whether a wake got there first.
    pub fn withdraw(self) -> bool {
        self.apply(&self.kind.withdraw, 0);
        let own = threads::current();
        let left = self.remove(|_, thread| std::ptr::eq(thread, own)).len();
        self.apply(&self.kind.release, left as u64);
        left == 0 && self.await_alarm(FOR_EVER)
    }

    /// Waits after joining, and says whether it was woken.
    pub fn sleep(self, nanos: u64) -> bool {
        self.await_alarm(nanos) || self.withdraw()
    }

    /// Wakes up to `most` waiters, and counts them. A lone one may be any.
    pub fn wake(self, most: u64) -> u64 {
        let waiting = self.apply(&self.kind.wake, most);
        if waiting == 0 {
            return 0;
        }
        let first = match most == 1 && waiting > 1 {
            true => engine::choose(waiting),
            false => 0,
        };
        let woken = self.remove(|place, _| (first..first + most).contains(&place));
        if waiting > most {
            self.apply(&self.kind.release, most);
        }
        for thread in woken {
            engine::apply(thread.alarm(), &self.kind.ring, 0);
        }
        waiting.min(most)
    }
}

/// Waits while the word has the value. An error is the kernel's number for it.
pub fn futex_wait(at: usize, value: u32, nanos: u64) -> Result<(), i32> {
    // It is the lock of a standard stream, which is taken with no step.
    if matches!(SHADOW.borrow_mut().occupant(at..at + 4), Occupant::Exempt) {
        crate::search::HAS_UNSEEN_ORDER.set(true);
    }
    let queue = Queue::at(at, &FUTEX);
    queue.join();
    if atomics::load(at, 4, Relaxed) != u64::from(value) {
        return queue.withdraw().then_some(()).ok_or(libc::EAGAIN);
    }
    queue.sleep(nanos).then_some(()).ok_or(libc::ETIMEDOUT)
}

/// Unlocks the mutex and waits. The facade locks it again.
extern "C" fn wait(condvar: usize, mutex: usize, nanos: u64) -> u64 {
    let queue = Queue::at(condvar, &CONDVAR);
    queue.join();
    locks::apply(mutex, Operation::Unlock, 0);
    queue.sleep(nanos).into()
}

extern "C" fn notify(condvar: usize, all: bool) -> u64 {
    if step::is_needed() {
        Queue::at(condvar, &CONDVAR).wake(if all { u32::MAX.into() } else { 1 });
    }
    0
}

hook!("dcdpor_wait", wait);
hook!("dcdpor_notify", notify);
