//! `cargo bench -p cargo-dcdpor -- [FOLDER TARGET]...`
//!
//! Prints what a run costs under the command and on shims. Then, for each test of each given crate's
//! test target, or else of the sample bugs, it prints the time to its verdict beside a loop of the
//! plain test. All times are the processor's, of the test binary and its children.

use std::path::{Path, PathBuf};
use std::process::Command;

const SECONDS: &str = "3";
const PLAIN_TRIES: usize = 200;

fn children_time() -> f64 {
    // SAFETY: the call fills in the structure.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
        usage
    };
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    seconds(usage.ru_utime) + seconds(usage.ru_stime)
}

/// Builds a test target, with the command if `checked`, and returns its binary.
fn build(folder: &Path, target: &str, checked: bool, more: &[&str]) -> PathBuf {
    let program = if checked {
        env!("CARGO_BIN_EXE_cargo-dcdpor")
    } else {
        env!("CARGO")
    };
    let mut command = Command::new(program);
    command.current_dir(folder).env(
        "CARGO_TARGET_DIR",
        concat!(env!("CARGO_TARGET_TMPDIR"), "/speed"),
    );
    let output = command
        .args(["test", "--no-run", "--test", target])
        .args(more)
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stderr);
    let line = text
        .lines()
        .find(|line| line.trim().starts_with("Executable"));
    let line = line.unwrap_or_else(|| panic!("the build failed:\n{text}"));
    folder.join(line.rsplit_once('(').unwrap().1.trim_end_matches(')'))
}

/// Runs one test. Returns whether it passed, the runs that it counted and its time.
fn run(binary: &Path, test: &str, limit: &str) -> (bool, f64, f64) {
    let mut command = Command::new("timeout");
    command
        .arg(limit)
        .arg(binary)
        .args(["--exact", test, "--nocapture"]);
    command
        .env("CARGO_DCDPOR_SECONDS", SECONDS)
        .env("DCDPOR_MAX_DURATION", SECONDS);
    let before = children_time();
    let output = command
        .env("DCDPOR_MAX_PREEMPTIONS", "6")
        .env("CARGO_DCDPOR_ADVICE", "false")
        .env("RUST_BACKTRACE", "0")
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    let counted = text
        .split_once(" runs)")
        .and_then(|(start, _)| start.rsplit([' ', '(']).next());
    let runs = counted.and_then(|number| number.replace(',', "").parse().ok());
    (
        output.status.success(),
        runs.unwrap_or(1.0),
        children_time() - before,
    )
}

fn tests(binary: &Path) -> Vec<String> {
    let list = Command::new(binary).arg("--list").output().unwrap().stdout;
    let list = String::from_utf8_lossy(&list);
    list.lines()
        .filter_map(|line| Some(line.strip_suffix(": test")?.into()))
        .collect()
}

fn compare_with_shims(folder: &Path) {
    println!("| Program | Profile | µs a run | On shims | Ratio |\n|---|---|---|---|---|");
    for profile in ["dev", "release"] {
        let ours = build(folder, "models", true, &["--profile", profile]);
        let shims = build(
            folder,
            "models",
            false,
            &["--profile", profile, "--features", "shims"],
        );
        for test in tests(&ours) {
            let cost = |binary| {
                let (_, runs, time) = run(binary, &test, "60");
                time / runs * 1e6
            };
            let (ours, shims) = (cost(&ours), cost(&shims));
            println!(
                "| {test} | {profile} | {ours:.0} | {shims:.0} | {:.1} |",
                ours / shims
            );
        }
    }
}

fn compare_with_plain(folder: &Path, target: &str) {
    let (ours, plain) = (
        build(folder, target, true, &[]),
        build(folder, target, false, &[]),
    );
    for test in tests(&ours) {
        let (passed, runs, time) = run(&ours, &test, "60");
        let verdict = match passed {
            true => format!("passes, {:.0} runs a second", runs / time),
            false => format!("fails after {time:.2} s"),
        };
        let (mut tries, mut spent, mut failed) = (0, 0.0, false);
        let started = std::time::Instant::now();
        while tries < PLAIN_TRIES && started.elapsed().as_secs() < 5 && !failed {
            let (passed, _, time) = run(&plain, &test, "2");
            (tries, spent, failed) = (tries + 1, spent + time, !passed);
        }
        let end = if failed {
            "fails or hangs in try"
        } else {
            "passes all of"
        };
        println!(
            "| {test} | {verdict} | {end} {tries}, {:.0} a second |",
            tries as f64 / spent
        );
    }
}

fn main() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let words: Vec<_> = std::env::args()
        .skip(1)
        .filter(|word| word != "--bench")
        .collect();
    if words.is_empty() {
        compare_with_shims(&root.join("benches/models"));
    }
    println!("\n| Test | Under the command | A loop of the plain test |\n|---|---|---|");
    if words.is_empty() {
        compare_with_plain(&root.join("tests/crates/app"), "bugs");
    }
    for [folder, target] in words.as_chunks().0 {
        compare_with_plain(Path::new(folder), target);
    }
}
