//! Happens-before, where the host keeps track of it: in long runs, and beside a model on shims.

use crate::global::entry;

/// For each thread, how many of its steps are known.
pub type Clock = Vec<u32>;

#[inline]
pub fn join(clock: &mut Clock, other: &[u32]) {
    if clock.len() < other.len() {
        clock.resize(other.len(), 0);
    }
    for (own, &theirs) in clock.iter_mut().zip(other) {
        *own = theirs.max(*own);
    }
}

pub fn raise(clock: &mut Clock, thread: u16, count: u32) {
    let known = entry(clock, thread.into());
    *known = count.max(*known);
}
