//! Leaks that depend on the schedule.
//!
//! A block is *lost* if nothing that outlives the run points into it. That may be meant, as with
//! `Box::leak`. So it is a failure only if some other run freed its trail's blocks, lost none of them,
//! and left fewer blocks in all: one that is meant may come from whichever thread wins a race. What a
//! block that is meant to be lost points to is not lost.

use super::faults;
use super::heap::{Block, HEAP};
use crate::global::{entry, state, value, State, Value};
use crate::guest::trails::Trail;
use crate::guest::{image, peek};
use std::ops::Range;

/// What runs have shown of the blocks of one trail.
#[derive(Clone, Copy, Default)]
struct Fate {
    /// If some runs freed one and lost none, the fewest blocks of any trail that such a run left.
    tidy: Option<usize>,
    /// Some run ended with one alive.
    outlived: bool,
    /// The numbers of the last runs to free one and to lose one.
    freed_in: u64,
    lost_in: u64,
}

/// By trail.
static FATES: State<Vec<Fate>> = state(Vec::new());
static RUN: Value<u64> = value(0);
/// The hash of a trail that is known to be tidy: from a token, or for one.
pub static SUSPECT: Value<Option<u64>> = value(None);
/// A trail has turned out tidy after runs that may have lost its blocks, so those must be made again.
pub static RECHECK: Value<bool> = value(false);

/// Leaves in `alive` the blocks that cannot be reached from the roots. Any six bytes that begin at a
/// multiple of `stride` may be a pointer, with a tag in its low bits.
fn keep_lost(alive: &mut Vec<Block>, mut roots: Vec<Range<usize>>, stride: usize) {
    alive.sort_unstable_by_key(|block| block.start);
    let mut reached = vec![false; alive.len()];
    let lowest = alive.first().map_or(usize::MAX, |first| first.start);
    while let Some(span) = roots.pop() {
        for word in
            (span.start.next_multiple_of(stride)..span.end.saturating_sub(5)).step_by(stride)
        {
            let at = (peek(word, 4) | peek(word + 4, 2) << 32) as usize & ((1 << 47) - 1);
            if at < lowest {
                continue;
            }
            let index = alive.partition_point(|block| block.start <= at) - 1;
            if at <= alive[index].span().end && !std::mem::replace(&mut reached[index], true) {
                roots.push(alive[index].span());
            }
        }
    }
    let mut reached = reached.into_iter();
    alive.retain(|_| reached.next() == Some(false));
}

fn fate(fates: &mut Vec<Fate>, trail: Trail) -> &mut Fate {
    entry(fates, trail.index())
}

/// Looks at the heap at the end of a run. `threads` gives the memory of those that are still alive.
pub fn check(threads: impl Fn() -> Vec<Range<usize>>) {
    // The blocks of a long run have no trails.
    if crate::engine::long::IS_ON.get() || super::mappings::may_hide_pointers() {
        return;
    }
    let run = RUN.replace(RUN.get() + 1) + 1;
    let (heap, mut fates) = (HEAP.borrow(), FATES.borrow_mut());
    let freed = || heap.blocks().filter(|block| block.freed.is_some());
    let alive = || heap.blocks().filter(|block| block.freed.is_none());
    freed().for_each(|block| fate(&mut fates, block.made.trail).freed_in = run);
    let is_suspect = |trail: Trail| SUSPECT.get().is_some_and(|hash| hash == trail.hash());
    let matters = |block: &Block| {
        fate(&mut fates, block.made.trail).freed_in > 0 || is_suspect(block.made.trail)
    };
    let (any_matters, left) = (alive().any(matters), alive().count());
    let mut leaked = |stride| {
        let mut lost = alive().copied().collect();
        keep_lost(&mut lost, [image::roots(), threads()].concat(), stride);
        // A replay knows the fate of its suspect alone.
        if SUSPECT.get().is_none() {
            let is_meant = |block: &&Block| fate(&mut fates, block.made.trail).freed_in == 0;
            let meant = lost.iter().filter(is_meant).map(Block::span).collect();
            keep_lost(&mut lost, meant, stride);
        }
        lost.retain(|block| {
            let fate = fate(&mut fates, block.made.trail);
            fate.lost_in = run;
            fate.tidy.is_some_and(|fewest| left > fewest) || is_suspect(block.made.trail)
        });
        lost
    };
    // The second look is slower, and finds pointers that are packed or shifted.
    let lost = match any_matters && !leaked(8).is_empty() {
        true => leaked(1),
        false => Vec::new(),
    };
    for block in freed() {
        let fate = fate(&mut fates, block.made.trail);
        if fate.lost_in != run && fate.tidy.is_none_or(|fewest| left < fewest) {
            let may_have_lost = fate.lost_in > 0 || fate.outlived && fate.tidy.is_none();
            RECHECK.set(RECHECK.get() || may_have_lost);
            fate.tidy = Some(left);
        }
    }
    alive().for_each(|block| fate(&mut fates, block.made.trail).outlived = true);
    drop((heap, fates));
    lost.into_iter().for_each(faults::leak);
}
