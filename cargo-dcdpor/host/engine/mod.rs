//! What takes the steps: the runtime, or `long` for a test whose runs are too long to be kept.
//!
//! Each function here but the questions is one step, during which other threads may run.

pub mod long;

use crate::memory::objects::Object;
use crate::memory::plain::OLD_VALUE;
use crate::model::step::{take, take_at};
use dcdpor_rt::host::{self, Deed, Epoch};
use dcdpor_rt::{Condition, FailureKind, Rule, Site, Update};
use std::sync::atomic::Ordering;

macro_rules! either {
    ($long:expr, $runtime:expr) => {
        match long::IS_ON.get() {
            true => $long,
            false => $runtime,
        }
    };
}

#[inline]
pub fn load(object: &Object, order: Ordering) -> u64 {
    take(|site| {
        either!(
            long::steps::load(object, order, site),
            dcdpor_rt::load(object.lend(), order, site)
        )
    })
}

#[inline]
pub fn store(object: &Object, value: u64, order: Ordering) {
    take(|site| {
        either!(
            long::steps::store(object, value, order, site),
            dcdpor_rt::store(object.lend(), value, order, site)
        );
    });
}

/// Returns the old value.
#[inline]
pub fn update(
    object: &Object,
    how: &'static Update,
    [a, b]: [u64; 2],
    [success, failure]: [Ordering; 2],
) -> u64 {
    take(|site| {
        either!(
            long::steps::update(object, how, [a, b], [success, failure], site),
            dcdpor_rt::update(object.lend(), how, a, b, success, failure, site)
                .unwrap_or_else(|old| old)
        )
    })
}

pub fn fence(order: Ordering) {
    take(|site| {
        either!(
            long::steps::fence(order, site),
            dcdpor_rt::fence(order, site)
        )
    });
}

/// See [`host::fence_of_update`].
pub fn fence_of_update() {
    take(|site| {
        either!(
            long::steps::fence(Ordering::SeqCst, site),
            host::fence_of_update(site)
        )
    });
}

/// The value that an atomic was left with, for a thread that all its writes happen before.
pub fn final_value(object: &Object) -> u64 {
    either!(
        object.latest(),
        take(|site| dcdpor_rt::unsync_load(object.lend(), site))
    )
}

fn apply_now(
    object: &Object,
    rule: &'static Rule,
    argument: u64,
    deadline: Option<u64>,
    site: Site,
) -> Option<u64> {
    either!(
        long::steps::apply(object, rule, argument, deadline, site),
        host::apply_until(object.lend(), rule, argument, deadline, site)
            .map(|applied| applied.seen)
    )
}

/// Applies a rule, waiting while it blocks, and returns the state that it saw.
#[inline]
pub fn apply(object: &Object, rule: &'static Rule, argument: u64) -> u64 {
    apply_until(object, rule, argument, None).unwrap_or(0)
}

/// See [`host::look_stale`].
pub fn look_stale(object: &Object, rule: &'static Rule, answer: fn(u64) -> u64) -> Option<u64> {
    let take = |step: &mut dyn FnMut(Site)| take(step);
    let seen = either!(None, host::look_stale(object.lend(), rule, 0, answer, take));
    seen.inspect(|_| OLD_VALUE.set(true))
}

/// As [`apply`], but gives up at a deadline.
pub fn apply_until(
    object: &Object,
    rule: &'static Rule,
    argument: u64,
    deadline: Option<u64>,
) -> Option<u64> {
    take(|site| apply_now(object, rule, argument, deadline, site))
}

/// As [`apply_until`], outside any hook.
pub fn apply_at(object: &Object, rule: &'static Rule, deadline: Option<u64>, site: Site) {
    take_at(|| apply_now(object, rule, 0, deadline, site));
}

/// Waits for the thread with this number, in either of two equal ways.
pub fn join(life: &Object, thread: u16, (condition, rule): (&'static Condition, &'static Rule)) {
    take(|site| {
        either!(
            long::steps::apply(life, rule, 0, None, site),
            dcdpor_rt::wait_for(life.lend(), condition, thread.into(), None, site)
        )
    });
}

pub fn choose(count: u64) -> u64 {
    take(|site| {
        either!(
            long::choose(count),
            dcdpor_rt::choose(count as usize, site) as u64
        )
    })
}

pub fn hint() {
    take(|site| either!(long::steps::hint(site), dcdpor_rt::hint(site)));
}

/// Starts a thread, within a step, and returns its number. In a long run it may replace one that has ended.
pub fn spawn(
    body: Box<dyn FnOnce()>,
    name: Option<&str>,
    replaces: Option<u16>,
    site: Site,
) -> u16 {
    either!(
        long::spawn(body, replaces, site),
        dcdpor_rt::spawn(body, name.map(String::from), None, site).to_bits() as u16
    )
}

/// Tells how deep the current thread's stack is, and whether it has changed anything else.
#[inline]
pub fn depart(depth: usize, changed: bool) {
    either!(long::note_progress(changed), host::depart(depth, changed));
}

#[inline]
pub fn epoch() -> Epoch {
    either!(long::epoch(), host::epoch())
}

/// Whether what another thread did at this epoch happens before what the current one does next.
pub fn is_past(epoch: Epoch) -> bool {
    either!(long::is_past(epoch), host::is_past(epoch))
}

/// How many steps the current thread's clock is to count.
pub fn steps_past() -> u64 {
    either!(long::steps_taken(), host::events_past())
}

/// The current thread begins to panic.
pub fn panicked(message: &str, place: Option<&str>) {
    either!((), host::panicked(message.into(), place.map(String::from)));
}

/// Fails the run with the test's own complaint.
pub fn complain(complaint: String) -> ! {
    either!(
        long::report::fail_unless_hurried(&format!("main panicked\n{complaint}")),
        std::panic::resume_unwind(Box::new(complaint))
    )
}

pub fn fail(kind: FailureKind, headline: String, deeds: &[Deed], advice: &'static str) {
    either!(
        long::report::fail(&headline, deeds, advice),
        host::fail(kind, headline, deeds, advice)
    );
}

/// Ends the run without the threads that have outlived its first.
pub fn end_other_threads() {
    either!((), host::end_other_threads());
}
