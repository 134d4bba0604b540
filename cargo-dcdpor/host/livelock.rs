//! A second opinion on a livelock whose loops were not proved to wait.
//!
//! The runtime believes in one once its threads have changed nothing for very many steps. But a
//! stress test may well read an atomic a million times. So the test gets a long run, which can go
//! much further. If that ends soon, the loop is long only in some schedules, and if it neither ends
//! nor does much, the loop is long in all. Either way the livelock stands. Otherwise the test is a
//! long one.

use crate::engine::long;
use crate::global::{state, value, State, Value};
use crate::harness::child::{self, Outcome};
use crate::{run, search};
use dcdpor_rt::Failure;

/// The long run may take so many times the steps of the run that failed.
const FURTHER: u64 = 64;
/// It has ended soon if it took less than this part of them.
const SOON: u64 = 4;

/// Whether none needs a second opinion, as the test has passed or has had a livelock that stood.
pub static IS_BELIEVED: Value<bool> = value(false);
/// The failure in doubt, and the steps after which it stands.
static DOUBTED: State<Option<(Failure, u64)>> = state(None);

/// Ends the process, with the failure that the last run has had or as a test to be made of long runs.
pub fn judge(failure: Failure, seed: u64) -> ! {
    let steps = run::steps();
    DOUBTED.replace(Some((failure, steps * FURTHER)));
    long::run(long::seed(seed, 0), run::run);
    match run::steps() < steps / SOON {
        true => uphold(),
        false => child::finish(Outcome::TooLong { may_hurry: true }),
    }
}

/// The steps that the current run may take, if it is such a long run.
#[inline]
pub fn most_steps() -> Option<u64> {
    DOUBTED.borrow().as_ref().map(|doubted| doubted.1)
}

pub fn uphold() -> ! {
    search::fail(DOUBTED.take().expect("a failure is in doubt").0)
}
