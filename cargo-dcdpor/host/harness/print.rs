//! libtest's output, with what each test's search covered.

use super::child::{Coverage, Outcome};
use super::options::Options;
use crate::abi::Test;
use crate::common::tally;
use dcdpor_rt::host::count;
use std::io::{self, Write};
use std::time::Instant;

const GREEN: u8 = 32;
const RED: u8 = 31;
const YELLOW: u8 = 33;

/// A closed pipe is no reason to panic.
macro_rules! say {
    ($($argument:tt)*) => { _ = write!(io::stdout(), $($argument)*) };
}

pub fn list(tests: &[Test], options: &Options) {
    tests
        .iter()
        .for_each(|test| say!("{}: test\n", test.name()));
    if !options.terse {
        let gap = if tests.is_empty() { "" } else { "\n" };
        let tests = count(tests.len() as u64, "test", "tests");
        say!("{gap}{tests}, 0 benchmarks\n");
    }
}

impl Coverage {
    pub fn describe(self, runs: u64) -> String {
        format!("{}, {}", self.names().1, count(runs, "run", "runs"))
    }

    /// Its name in the tally, and in a test's line.
    fn names(self) -> (&'static str, String) {
        match self {
            Coverage::Complete => ("complete", "complete".into()),
            Coverage::Within { budget, cut_loop } => {
                let budget = budget.into_iter().flat_map(|(preemptions, stale_reads)| {
                    [
                        count(preemptions as u64, "preemption", "preemptions"),
                        count(stale_reads as u64, "stale read", "stale reads"),
                    ]
                });
                let mut limits: Vec<_> = budget
                    .chain(cut_loop.then(|| "a loop's first rounds".into()))
                    .collect();
                let last = limits.pop().unwrap_or_default();
                let and = if limits.is_empty() { "" } else { " and " };
                (
                    "bounded",
                    format!("complete up to {}{and}{last}", limits.join(", ")),
                )
            }
            Coverage::OwnBounds => ("bounded", "complete up to its model's bounds".into()),
            Coverage::Sampled => ("sampled", "only sampled".into()),
            Coverage::Replayed => ("sampled", "only the run in DCDPOR_REPLAY".into()),
        }
    }
}

pub struct Printer<'a> {
    options: &'a Options,
    started: Instant,
    /// Each test's name and output.
    passed: Vec<(&'static str, String)>,
    failed: Vec<(&'static str, String)>,
    ignored: usize,
    filtered: usize,
}

impl<'a> Printer<'a> {
    pub fn new(options: &'a Options, selected: usize, total: usize) -> Self {
        say!(
            "\nrunning {selected} test{}\n",
            if selected == 1 { "" } else { "s" }
        );
        Printer {
            options,
            started: Instant::now(),
            passed: Vec::new(),
            failed: Vec::new(),
            ignored: 0,
            filtered: total - selected,
        }
    }

    fn paint(&self, word: &str, color: u8) -> String {
        match self.options.color {
            true => format!("\x1b[{color}m{word}\x1b[0m"),
            false => word.into(),
        }
    }

    fn line(&self, test: &Test, (word, letter, color): (&str, &str, u8), rest: &str) {
        let expects = test.should_panic && word != "ignored";
        let expects = if expects { " - should panic" } else { "" };
        match self.options.terse {
            true => say!("{}", self.paint(letter, color)),
            false => say!(
                "test {}{expects} ... {}{rest}\n",
                test.name(),
                self.paint(word, color)
            ),
        }
        _ = io::stdout().flush();
    }

    fn ignore(&mut self, test: &Test, why: Option<&str>) {
        let why = why.map_or(String::new(), |why| format!(", {why}"));
        self.line(test, ("ignored", "i", YELLOW), &why);
        self.ignored += 1;
    }

    fn fail(&mut self, test: &Test, output: String) {
        self.line(test, ("FAILED", "F", RED), "");
        self.failed.push((test.name(), output));
        tally("failed", 1);
    }

    /// The test is marked `#[ignore]`.
    pub fn skipped(&mut self, test: &Test) {
        // SAFETY: it is a constant of the guest's.
        self.ignore(test, unsafe { test.why_ignored.get() });
    }

    pub fn result(&mut self, test: &Test, outcome: Outcome, output: String) {
        let strict = self.options.require_complete && self.options.replay.is_none();
        let incomplete = |what: &str| {
            format!(
                "dcdpor: {what}\nNo run failed, but --require-complete is set. Give the test more \
                 --time, or make it smaller.\n"
            )
        };
        match outcome {
            Outcome::Passed {
                coverage,
                runs,
                suppressed,
            } => {
                let (kind, mut covered) = (coverage.names().0, coverage.describe(runs));
                if suppressed > 0 {
                    let reports = count(suppressed as u64, "report", "reports");
                    covered += &format!(", {reports} suppressed");
                    tally("suppressed", suppressed);
                }
                if strict && coverage != Coverage::Complete {
                    return self.fail(test, incomplete(&covered));
                }
                self.line(test, ("ok", ".", GREEN), &format!(" ({covered})"));
                self.passed.push((test.name(), output));
                tally(kind, 1);
            }
            Outcome::Failed { report, .. } if output.is_empty() => self.fail(test, report),
            Outcome::Failed { report, .. } => self.fail(test, format!("{output}\n{report}")),
            Outcome::Advice(text) => {
                let failed = self.failed.iter_mut().find(|known| known.0 == test.name());
                if let Some((_, report)) = failed.filter(|_| !text.is_empty()) {
                    *report = format!("{}\n\n{text}", report.trim_end());
                }
            }
            Outcome::OnShims | Outcome::TooLong { .. } => {
                unreachable!("the pool starts such a test again")
            }
            Outcome::Unchecked(why) if strict => {
                self.fail(
                    test,
                    format!("dcdpor: not checked: {why}\n--require-complete is set.\n"),
                );
            }
            Outcome::Unchecked(why) => {
                self.ignore(test, Some(&format!("not checked: {why}")));
                tally("unchecked", 1);
            }
        }
    }

    /// Prints the outputs and the totals, and says whether no test failed.
    pub fn finish(mut self) -> bool {
        if self.options.terse {
            say!("\n");
        }
        if self.options.show_output {
            section("successes", &mut self.passed);
        }
        let verdict = if self.failed.is_empty() {
            self.paint("ok", GREEN)
        } else {
            section("failures", &mut self.failed);
            self.paint("FAILED", RED)
        };
        say!(
            "\ntest result: {verdict}. {} passed; {} failed; {} ignored; 0 measured; {} filtered out; \
             finished in {:.2}s\n\n",
            self.passed.len(),
            self.failed.len(),
            self.ignored,
            self.filtered,
            self.started.elapsed().as_secs_f64()
        );
        self.failed.is_empty()
    }
}

fn section(title: &str, tests: &mut [(&str, String)]) {
    tests.sort();
    say!("\n{title}:\n\n");
    for (name, output) in tests.iter().filter(|(_, output)| !output.is_empty()) {
        say!("---- {name} stdout ----\n{output}\n");
    }
    say!("\n{title}:\n");
    tests.iter().for_each(|(name, _)| say!("    {name}\n"));
}
