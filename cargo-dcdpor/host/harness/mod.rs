//! The test harness, in place of libtest.
//!
//! - `boot` is what the guest calls before its tests, and `options` what the user asked for.
//! - `pool` forks a process for each test, which is a `child`, and more to replay it and to advise.
//! - `print` writes libtest's lines.

pub mod boot;
pub mod child;
pub mod options;
pub mod pool;
mod print;

use crate::abi::Test;
use options::Options;
use print::Printer;

impl Test {
    pub fn name(&self) -> &'static str {
        // SAFETY: it is a constant of the guest's.
        unsafe { self.name.get() }.unwrap_or("")
    }
}

/// Runs the tests that the arguments select, and returns the exit code.
fn main(mut tests: Vec<Test>) -> Result<i32, String> {
    let options = Options::read()?;
    let total = tests.len();
    tests.retain(|test| options.selects(test));
    tests.sort_by_key(Test::name);
    if options.list {
        print::list(&tests, &options);
        return Ok(0);
    }
    let mut printer = Printer::new(&options, tests.len(), total);
    let (run, skipped): (Vec<_>, Vec<_>) = tests.into_iter().partition(|test| options.runs(test));
    crate::common::tally("tests", run.len());
    skipped.iter().for_each(|test| printer.skipped(test));
    pool::run(run, &options, &mut printer)
        .map_err(|error| format!("cannot start a process for a test: {error}"))?;
    Ok(if printer.finish() { 0 } else { 101 })
}
