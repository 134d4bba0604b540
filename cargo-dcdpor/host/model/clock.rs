//! Virtual time, in nanoseconds since the run began.
//!
//! A timeout fires only when nothing else can run, and the clock then jumps past its deadline. Between
//! jumps a thread reads a little for each step that happens before it, so that time never goes
//! backwards along a chain of causes and does not depend on the order of replay.
//!
//! A thread that works until it is told to stop would keep a sleeper waiting for millions of steps,
//! so both engines *hurry* the clock past such work. A test may count on the work, so a panic or a
//! hang that follows is believed only if it also happens unhurried.

use super::step::{self, Phase, PHASE};
use super::{rule, threads};
use crate::abi::FOR_EVER;
use crate::engine;
use crate::global::{value, Value};
use crate::guest::gate::hook;
use crate::memory::objects::Object;
use crate::memory::private;
use dcdpor_rt::{Effect, Rule};
use libc::timespec;
use std::time::Duration;

const SECOND: u64 = 1_000_000_000;
/// What a step takes. A reading takes one, and a thread that has read this often without waiting
/// is watching the clock.
const STEP: u64 = 64;
/// The longest that one reading of such a thread sleeps.
const LONGEST_GLANCE: u64 = 1_000_000;

/// How late a wait ends.
const OVERSHOOT: u64 = 1000;

#[derive(Clone, Copy, PartialEq)]
enum Pace {
    True,
    Hurried,
    /// A thread has panicked while it was true, so no later haste is to blame.
    Blameless,
}

static PACE: Value<Pace> = value(Pace::True);
/// Whether the runtime has hurried any timeout. It cannot say so of one that it replays.
static IS_HASTY: Value<bool> = value(false);

static SLEEP: Rule = rule("sleep", |_, _| Effect::Block);
static JUMPED: Value<u64> = value(0);
/// The real time of day when the test began, in seconds.
static TODAY: Value<u64> = value(0);

/// Whether the run has read a clock or slept.
static IS_USED: Value<bool> = value(false);
/// Whether clocks and sleeps are the system's, which only a test with one thread can have.
pub static IS_REAL: Value<bool> = value(false);

/// Whether the run might have ended otherwise in real time, and that is soon tried.
pub fn may_matter() -> bool {
    IS_USED.get() && !IS_REAL.get() && JUMPED.get() < 10 * SECOND
}

/// Whether haste may be why this run has failed.
pub fn was_hurried() -> bool {
    PACE.get() == Pace::Hurried
}

fn set_pace(pace: Pace) {
    if PACE.get() == Pace::True {
        PACE.set(pace);
    }
}

pub fn note_panic() {
    set_pace(Pace::Blameless);
}

/// Moves the clock on, though threads have work.
pub fn hurry(nanos: u64) {
    if IS_USED.get() {
        set_pace(Pace::Hurried);
        skip(nanos);
    }
}

fn is_real() -> bool {
    IS_USED.set(true);
    IS_REAL.get() || PHASE.get() == Phase::Outside
}

pub fn reset() {
    JUMPED.set(0);
    IS_USED.set(false);
    PACE.set(Pace::True);
    if TODAY.get() == 0 {
        // A whole hour, so that a replay soon after reads the same.
        let real = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
        TODAY.set(real.as_secs() / 3600 * 3600);
    }
}

fn now() -> u64 {
    after(engine::steps_past())
}

/// The time after so many steps.
pub fn after(steps: u64) -> u64 {
    JUMPED.get().saturating_add(steps * STEP)
}

/// Applies a rule, waiting for up to `nanos`. Returns false on a timeout.
pub fn wait(object: &Object, rule: &'static Rule, argument: u64, nanos: u64) -> bool {
    let deadline = (nanos != FOR_EVER).then(|| now().saturating_add(nanos));
    IS_USED.set(IS_USED.get() || deadline.is_some());
    let applied = engine::apply_until(object, rule, argument, deadline);
    if let (None, Some(deadline)) = (applied, deadline) {
        skip(deadline.saturating_add(OVERSHOOT).saturating_sub(now()));
        if !engine::long::IS_ON.get() && (IS_HASTY.get() || dcdpor_rt::host::was_hasty()) {
            IS_HASTY.set(true);
            set_pace(Pace::Hurried);
        }
        if IS_REAL.get() {
            std::thread::sleep(Duration::from_nanos(nanos));
        }
    }
    set_readings(0);
    applied.is_some()
}

/// Moves the clock on, while no other thread can run.
pub fn skip(nanos: u64) {
    JUMPED.set(JUMPED.get().saturating_add(nanos));
}

fn set_readings(readings: u32) {
    let counts = &threads::current().counts;
    counts.set(threads::Counts {
        readings,
        ..counts.get()
    });
}

pub extern "C" fn sleep(nanos: u64) -> u64 {
    if is_real() {
        std::thread::sleep(Duration::from_nanos(nanos));
    } else if step::is_needed() || nanos == FOR_EVER {
        wait(threads::current().alarm(), &SLEEP, 0, nanos);
    } else {
        skip(nanos.saturating_add(OVERSHOOT));
    }
    0
}

fn read() -> u64 {
    let readings = threads::current().counts.get().readings.saturating_add(1);
    private::note_change();
    if let Some(excess) = u64::from(readings).checked_sub(STEP) {
        sleep((excess.saturating_pow(2) + 1).min(LONGEST_GLANCE));
    }
    set_readings(readings);
    now().saturating_add(u64::from(readings).min(STEP - 1))
}

/// What a clock reads, in seconds, when a run begins.
fn origin(clock: i32) -> u64 {
    match clock {
        libc::CLOCK_REALTIME | libc::CLOCK_REALTIME_COARSE => TODAY.get(),
        _ => 1 << 24,
    }
}

/// The length of a timeout, which is a deadline on `clock` if there is one.
pub fn timeout(time: Option<&timespec>, clock: Option<i32>) -> u64 {
    let Some(time) = time else { return FOR_EVER };
    let nanos =
        |time: &timespec| i128::from(time.tv_sec) * i128::from(SECOND) + i128::from(time.tv_nsec);
    let passed = clock.map_or(0, |clock| match IS_REAL.get() {
        true => {
            let mut real = *time;
            clock_gettime(clock, &mut real);
            nanos(&real)
        }
        false => i128::from(origin(clock) * SECOND) + i128::from(now()),
    });
    (nanos(time) - passed).max(0).try_into().unwrap_or(FOR_EVER)
}

extern "C" fn clock_gettime(clock: i32, time: &mut timespec) -> i64 {
    if is_real() {
        private::note_change();
        // SAFETY: the guest's own call.
        return unsafe { libc::clock_gettime(clock, time) }.into();
    }
    let nanos = read();
    time.tv_sec = (origin(clock) + nanos / SECOND) as i64;
    time.tv_nsec = (nanos % SECOND) as i64;
    0
}

extern "C" fn nanosleep(time: Option<&timespec>) -> u64 {
    sleep(timeout(time, None))
}

extern "C" fn clock_nanosleep(clock: i32, flags: i32, time: Option<&timespec>) -> u64 {
    let is_deadline = flags & libc::TIMER_ABSTIME != 0;
    sleep(timeout(time, is_deadline.then_some(clock)))
}

extern "C" fn usleep(micros: u32) -> u64 {
    sleep(u64::from(micros) * 1000)
}

extern "C" fn sleep_seconds(seconds: u32) -> u64 {
    sleep(u64::from(seconds) * SECOND)
}

hook!("dcdpor_sleep", sleep);
hook!("__wrap_sleep", sleep_seconds);
hook!("__wrap_clock_gettime", clock_gettime);
hook!("__wrap_nanosleep", nanosleep);
hook!("__wrap_usleep", usleep);
hook!("__wrap_clock_nanosleep", clock_nanosleep);
