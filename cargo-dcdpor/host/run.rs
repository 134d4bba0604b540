//! One run of a test, from a state as if the process had just started.

use crate::abi::Test;
use crate::engine::long;
use crate::global::{state, value, State, Value};
use crate::guest::{image, slots};
use crate::harness::child::{self, Outcome};
use crate::memory::shadow::SHADOW;
use crate::memory::{atomics, heap, mappings, objects, plain};
use crate::model::step::{self, Phase, PHASE};
use crate::model::{clock, crash, polling, queues, system, threads};
use crate::{livelock, search};
use dcdpor_rt::{Failure, Report, Settings, Site};

pub const NO_ADDRESS_SPACE: &str =
    "the system refused to reserve address space for it; lift `ulimit -v`, or allow overcommit";

/// A run is too long for the runtime once it has this many steps, or this many that changed an
/// object. The first leaves room for the runtime to show a livelock.
const MOST_STEPS: u64 = 1_500_000;
const MOST_CHANGES: u64 = 100_000;
/// Or this many threads, as each step costs more for each of them.
const MOST_THREADS: usize = 512;
/// Partial runs take turns at so many lengths, each twice the last.
const SHORTEST_PART: u64 = 128;
const PART_LENGTHS: u64 = 7;

/// How many runs have begun.
pub static RUNS: Value<u64> = value(0);
/// The fewest steps that one of them took.
pub static SHORTEST: Value<u64> = value(u64::MAX);
/// How many they have taken in all.
static STEPS: Value<u64> = value(0);
/// The value of `STEPS` when this run began, and how many of its own have changed an object.
static BEGAN: Value<u64> = value(0);
static CHANGES: Value<u64> = value(0);
/// Whether runs are cut short on purpose, to sample the beginnings of those that are too long.
pub static IS_PARTIAL: Value<bool> = value(false);
/// Whether a thread of this run has panicked. Its joiner is then given the time to hear of it.
pub static HAS_PANICKED: Value<bool> = value(false);
/// Whether the last run was a long one, if there has been any.
static WAS_LONG: Value<Option<bool>> = value(None);
static TEST: State<Option<(Test, Site)>> = state(None);

pub fn prepare(test: Test, site: Site) {
    image::snapshot(heap::early_span());
    *TEST.borrow_mut() = Some((test, site));
}

/// The test of this process, and where it is.
pub fn test() -> Option<(Test, Site)> {
    *TEST.borrow()
}

/// Runs the test as the settings say.
pub fn check(settings: &Settings) -> Result<Report, Failure> {
    let site = TEST.borrow().expect("a test has been prepared").1;
    let result = dcdpor_rt::check(settings, site, &run);
    step_outside();
    result
}

/// Called when an engine has made its runs.
pub fn step_outside() {
    slots::use_real_locals();
    PHASE.set(Phase::Outside);
    plain::UNWATCHED.take();
}

pub fn run() {
    let (test, site) = TEST.borrow().expect("a test has been prepared");
    // The runtime's first coroutine brings a handler of its own.
    if WAS_LONG.replace(Some(long::IS_ON.get())) != WAS_LONG.get() {
        crash::install();
    }
    if RUNS.replace(RUNS.get() + 1) == 1 {
        child::mute();
    }
    child::note_run();
    BEGAN.set(STEPS.get());
    CHANGES.set(0);
    HAS_PANICKED.set(false);
    crash::reset();
    step::begin_run();
    image::restore();
    heap::reset();
    mappings::reset();
    SHADOW.borrow_mut().reset();
    objects::reset();
    atomics::reset();
    queues::reset();
    polling::reset();
    clock::reset();
    system::reset();
    plain::reset();
    threads::run_main(test.body, test.name, site);
    SHORTEST.set(SHORTEST.get().min(steps()));
    if threads::count() == 1 {
        search::stop_alone();
    }
}

/// Whether what the test prints in this run goes anywhere.
pub fn is_heard() -> bool {
    RUNS.get() == 1
}

/// How many steps the latest run has taken.
pub fn steps() -> u64 {
    STEPS.get() - BEGAN.get()
}

/// Called before each step.
#[inline]
pub fn tick() {
    if STEPS.replace(STEPS.get() + 1).is_multiple_of(128) {
        check_length();
    }
}

fn check_length() {
    let is_wide = threads::count() > MOST_THREADS;
    let is_busy = CHANGES.get() > MOST_CHANGES || is_wide;
    match livelock::most_steps() {
        Some(_) if is_busy => child::finish(Outcome::TooLong { may_hurry: true }),
        Some(most) if steps() > most => livelock::uphold(),
        Some(_) => return,
        None => search::stop_if_late(),
    }
    if IS_PARTIAL.get() {
        let most = match HAS_PANICKED.get() {
            true => MOST_STEPS,
            false => SHORTEST_PART << (RUNS.get() % PART_LENGTHS),
        };
        if steps() > most || is_wide {
            threads::cut_run_short();
        }
    } else if (steps() > MOST_STEPS || is_busy) && !long::IS_ON.get() && search::is_searching() {
        child::finish(Outcome::TooLong { may_hurry: true });
    }
}

#[inline]
pub fn count_change() {
    CHANGES.set(CHANGES.get() + 1);
}

/// Ends the process, as the test does something that cannot be checked.
#[cold]
pub fn give_up(why: &str) -> ! {
    child::finish(Outcome::Unchecked(why.into()))
}
