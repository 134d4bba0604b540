//! A call to the engine, during which other threads may run.

use super::threads;
use crate::engine;
use crate::global::{value, Value};
use crate::guest::gate::GUEST_SP;
use crate::guest::places;
use crate::guest::slots::Slot;
use crate::guest::trails::Trail;
use crate::memory::shadow::{Access, Kind};
use crate::memory::{frames, plain, private, spinning};
use dcdpor_rt::host::Epoch;
use dcdpor_rt::Site;

/// A lone thread that makes so many atomic operations in a row, and changes nothing, may be stuck.
const PATIENCE: u32 = 100_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    /// There is no run.
    Outside,
    /// The run has one thread so far, whose atomic operations need no steps.
    Alone,
    Together,
}

pub static PHASE: Value<Phase> = value(Phase::Outside);
pub static CURRENT: Value<Slot> = value(Slot::MAIN);
pub static NOW: Value<Epoch> = value(Epoch {
    thread: 0,
    after: 0,
});
static UNCHANGED: Value<u32> = value(0);
/// A lone thread has changed something since its last step, which that count has taken note of.
static HAS_CHANGED: Value<bool> = value(false);

pub fn begin_run() {
    PHASE.set(Phase::Alone);
    UNCHANGED.set(0);
    HAS_CHANGED.set(false);
    private::reset();
}

/// Whether an atomic operation or a hint must be a step.
#[inline]
pub fn is_needed() -> bool {
    if PHASE.get() == Phase::Alone {
        UNCHANGED.set(if private::take_change() {
            HAS_CHANGED.set(true);
            0
        } else {
            UNCHANGED.get() + 1
        });
        if UNCHANGED.get() > PATIENCE {
            PHASE.set(Phase::Together);
        }
    }
    PHASE.get() == Phase::Together
}

/// What reports call a trail of the current thread.
#[inline]
pub fn site(trail: Trail) -> Site {
    places::site(trail, || match crate::run::test() {
        Some((_, site)) if PHASE.get() == Phase::Outside => site,
        _ => threads::current().origin(),
    })
}

/// An access by the current thread, now, with its trail.
pub fn access(kind: Kind) -> Access {
    let (epoch, trail) = (NOW.get(), Trail::here());
    Access { kind, epoch, trail }
}

/// The trail of a step or a block. A long run needs those only when it is replayed.
#[inline]
pub fn trail() -> Trail {
    match engine::long::IS_ON.get() && !plain::TRAILING.get() {
        true => Trail::NONE,
        false => Trail::here(),
    }
}

/// Takes a step from within a hook.
#[inline]
pub fn take<R>(step: impl FnOnce(Site) -> R) -> R {
    // Outside a run there may be no trail to read.
    if PHASE.get() == Phase::Outside {
        crate::run::give_up(threads::OUTSIDE);
    }
    let site = site(trail());
    take_at(|| step(site))
}

/// Takes a step that has a site of its own.
#[inline]
pub fn take_at<R>(step: impl FnOnce() -> R) -> R {
    let (slot, sp) = (CURRENT.get(), GUEST_SP.get());
    depart(slot, sp);
    let result = step();
    resume(slot, sp);
    result
}

fn depart(slot: Slot, sp: usize) {
    if !slot.is_stack(sp) {
        crate::run::give_up("it switches between stacks of its own");
    }
    threads::current().pause_at(sp);
    frames::note_step(slot, sp);
    crate::run::tick();
    let has_changed = HAS_CHANGED.take() | private::take_change();
    engine::depart(slot.stack_top() - sp, has_changed);
}

/// Makes a thread the current one.
pub fn resume(slot: Slot, sp: usize) {
    spinning::note_step();
    frames::note_resumed(slot);
    CURRENT.set(slot);
    GUEST_SP.set(sp);
    NOW.set(engine::epoch());
    slot.use_locals();
}
