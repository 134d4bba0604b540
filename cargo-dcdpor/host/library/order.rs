//! Happens-before in a model on shims.
//!
//! The model's runtime knows nothing of std's atomics and locks, such as an `Arc` or a mutex around
//! a list of outcomes. So what a thread acquires from one of those is taken to be ordered before
//! all that follows, on every thread. That can hide a race, and never makes one up.

use super::RUNNING;
use crate::global::{map, state, Map, State};
use crate::guest::places;
use crate::guest::trails::Trail;
use crate::vector_clock::{join, raise, Clock};
use dcdpor_rt::host::Epoch;

struct Order {
    threads: Vec<u16>,
    /// What has been released at each address.
    released: Map<usize, Clock>,
    /// What the reads that did not acquire have seen, which a fence then acquires.
    seen: Clock,
    acquired: Clock,
}

static ORDER: State<Order> = state(Order {
    threads: Vec::new(),
    released: map(),
    seen: Vec::new(),
    acquired: Vec::new(),
});

pub(super) fn reset() {
    let order = &mut *ORDER.borrow_mut();
    order.threads.clear();
    order.released.clear();
    order.seen.clear();
    order.acquired.clear();
}

pub(super) fn add_thread(thread: u16) {
    ORDER.borrow_mut().threads.push(thread);
}

fn known(thread: u16) -> u32 {
    RUNNING.get().map_or(0, |runtime| (runtime.known)(thread))
}

pub(super) fn is_past(epoch: Epoch) -> bool {
    let acquired = ORDER
        .borrow()
        .acquired
        .get(usize::from(epoch.thread))
        .copied();
    acquired.unwrap_or(0).max(known(epoch.thread)) > epoch.after
}

/// Where the current thread is, if it is in the user's code.
fn users_epoch() -> Option<Epoch> {
    super::epoch().filter(|_| !places::is_in_library(Trail::here()))
}

/// Notes an operation on one of std's atomics or locks. Any write may follow a release fence.
pub fn note(at: usize, writes: bool, acquires: bool) {
    let Some(now) = users_epoch() else { return };
    let Order {
        threads,
        released,
        seen,
        acquired,
    } = &mut *ORDER.borrow_mut();
    let clock = released.entry(at).or_default();
    join(if acquires { acquired } else { seen }, clock);
    if writes {
        threads
            .iter()
            .for_each(|&thread| raise(clock, thread, known(thread)));
        raise(clock, now.thread, now.after + 1);
    }
}

pub fn note_fence() {
    if users_epoch().is_some() {
        let Order { seen, acquired, .. } = &mut *ORDER.borrow_mut();
        join(acquired, seen);
    }
}
