//! A thread that spins on plain memory takes no step, so the thread that would end its wait, with a
//! data race, would never run. Once it is seen to come back to the same state, it yields.

use super::private;
use crate::engine;
use crate::global::{value, Value};

/// A thread is watched after each so many reads without a step, for so many more. The first is
/// prime, so that the watch begins at each read of a loop in turn.
const PERIOD: u32 = 16_381;
const WATCH: u32 = 256;

/// The current thread's reads since its last step.
static READS: Value<u32> = value(0);
/// The address of the read that began the watch, and the thread's state then.
static WATCHED: Value<(usize, u64)> = value((0, 0));

#[inline]
pub fn note_step() {
    READS.set(0);
}

#[inline(always)]
pub fn note_read(at: usize) {
    let reads = READS.replace(READS.get().wrapping_add(1));
    if reads >= PERIOD && reads % PERIOD < WATCH {
        watch(at, reads.is_multiple_of(PERIOD));
    }
}

#[inline(never)]
fn watch(at: usize, is_first: bool) {
    if !private::is_shallow() {
        return;
    }
    if is_first {
        WATCHED.set((at, private::hash()));
    } else if WATCHED.get().0 == at && WATCHED.take().1 == private::hash() {
        engine::hint();
    }
}
