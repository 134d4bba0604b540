//! The summary line. Each test binary appends lines of a word and a count to one file.

use crate::{cannot, Result};
use dcdpor_rt::host::count;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

pub struct Tally {
    pub path: PathBuf,
}

impl Tally {
    pub fn new(folder: &Path) -> Result<Tally> {
        let path = folder.join(format!("tally-{}", std::process::id()));
        File::create(&path).map_err(cannot("create", &path))?;
        Ok(Tally { path })
    }

    /// How many tests have been run.
    pub fn tests(&self) -> u64 {
        sum(&fs::read_to_string(&self.path).unwrap_or_default(), "tests")
    }

    /// Prints the summary, if any test binary was run, and says whether one was.
    pub fn print(&self) -> bool {
        let text = fs::read_to_string(&self.path).unwrap_or_default();
        if !text.is_empty() {
            _ = writeln!(std::io::stdout(), "{}", summary(&text));
        }
        !text.is_empty()
    }
}

impl Drop for Tally {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}

fn sum(text: &str, what: &str) -> u64 {
    let counts = text.lines().filter_map(|line| line.strip_prefix(what));
    counts
        .filter_map(|count| count.trim().parse::<u64>().ok())
        .sum()
}

fn summary(text: &str) -> String {
    let sum = |what| sum(text, what);
    let mut line = format!(
        "dcdpor: {} complete, {} complete up to budgets, {} only sampled, {} failed",
        sum("complete"),
        sum("bounded"),
        sum("sampled"),
        sum("failed")
    );
    let unchecked = [
        ("unchecked", "test"),
        ("doctests", "doctest"),
        ("targets", "whole target"),
    ];
    let unchecked = unchecked.iter().filter(|(what, _)| sum(what) > 0);
    let unchecked: Vec<_> = unchecked
        .map(|(what, noun)| count(sum(what), noun, &format!("{noun}s")))
        .collect();
    if !unchecked.is_empty() {
        line += &format!("; not checked: {}", unchecked.join(", "));
    }
    if sum("suppressed") > 0 {
        line += &format!(
            "; {} suppressed",
            count(sum("suppressed"), "report", "reports")
        );
    }
    line
}
