//! This program as cargo's `RUSTDOC`. Doctests are built by rustdoc itself, without instrumentation,
//! so they are counted and not run.

use crate::{common, rustc, tool, Result};
use dcdpor_rt::host;
use std::ffi::OsString;
use std::process::{Command, ExitCode};

/// The variable that has the real rustdoc.
pub const REAL: &str = "CARGO_DCDPOR_RUSTDOC";

pub fn count_doctests(words: Vec<OsString>) -> Result<ExitCode> {
    let mut rustdoc = Command::new(tool(REAL, "rustdoc"));
    if !words.iter().any(|word| word == "--test") {
        return crate::run(rustdoc.args(words));
    }
    rustdoc
        .args(&words)
        .args(rustc::facades(&rustc::kit_folder()?, false));
    if !words.iter().any(|word| word == "--list") {
        rustdoc.args(["--test-args", "--list"]);
    }
    let output = rustdoc
        .output()
        .ok()
        .filter(|output| output.status.success());
    let Some(listing) = output.map(|output| output.stdout) else {
        println!("\nnot checked: the doctests\n");
        common::tally("targets", 1);
        return Ok(ExitCode::SUCCESS);
    };
    let listing = String::from_utf8_lossy(&listing);
    let count = listing
        .lines()
        .filter(|line| line.ends_with(": test"))
        .count();
    let doctests = host::count(count as u64, "doctest", "doctests");
    println!("\nnot checked: {doctests}\n");
    common::tally("doctests", count);
    Ok(ExitCode::SUCCESS)
}
