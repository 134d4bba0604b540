//! Replay lines pasted into a shell, and a fix into the source, in a crate of a user's own.
#![cfg(unix)]

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::child::{self, Output, ENTERED};

const MANIFEST: &str = r#"
[package]
name = "NAME"
edition = "2021"

[features]
default = ["fixed"]
fixed = []
lock-free = []

[dependencies]
dcdpor = { path = ROOT }

[profile.dev]
debug = false

[profile.quick]
inherits = "dev"
debug-assertions = false

[workspace]
"#;

/// The bug needs two choices of features and one of profile, and takes five runs to find.
const LIBRARY: &str = r#"
/// ```
/// dcdpor::model(|| dcdpor::thread::yield_now());
/// ```
///
/// ```
/// dcdpor::model(my_queue::bug);
/// ```
pub fn bug() {
    let is_on = cfg!(all(feature = "lock-free", not(feature = "fixed"), not(debug_assertions)));
    println!("entered the closure");
    assert!(dcdpor::choose(0..5) < 4 || !is_on, "the bug");
}
"#;

const OPTIONS: &str = "--profile quick --no-default-features --features lock-free";

const TESTS: &str = r#"
#[test]
fn plain() {
    dcdpor::model(my_queue::bug);
}

#[test]
fn on_an_unnamed_thread() {
    std::thread::spawn(|| dcdpor::model(my_queue::bug)).join().unwrap();
}

#[test]
fn on_a_named_thread() {
    let worker = std::thread::Builder::new().name("worker".into());
    worker.spawn(|| dcdpor::model(my_queue::bug)).unwrap().join().unwrap();
}

#[test]
fn at_a_limit() {
    dcdpor::model(|| {
        println!("entered the closure");
        dcdpor::thread::spawn(|| ());
    });
}
"#;

const PROGRAM: &str = "fn main() { dcdpor::model(my_queue::bug) }";

const WEAK_FLAG: &str = r#"
use dcdpor::sync::atomic::{AtomicBool, Ordering::*};

#[test]
fn message() {
    dcdpor::model(|| {
        let (data, flag) = (AtomicBool::new(false), AtomicBool::new(false));
        dcdpor::thread::scope(|scope| {
            scope.spawn(|| {
                data.store(true, Relaxed);
                flag.store(true, Relaxed);
            });
            if flag.load(Relaxed) {
                assert!(data.load(Relaxed), "the flag came first");
            }
        });
    });
}
"#;

/// A crate with these files. All share one build of their dependencies.
fn new_crate(name: &str, files: &[(&str, &str)]) -> PathBuf {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name.replace('-', " "));
    let manifest = MANIFEST.replace("ROOT", &format!("{root:?}"));
    let manifest = manifest.replace("NAME", name);
    let config =
        format!("alias.models = 'test {OPTIONS}'\nbuild.target-dir = '../my queue/target'");
    let lock = fs::read_to_string(root.join("Cargo.lock")).unwrap();
    let common = [
        ("Cargo.toml", &*manifest),
        (".cargo/config.toml", &config),
        ("Cargo.lock", &lock),
    ];
    for (name, text) in common.iter().chain(files) {
        let path = folder.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
}

fn shell(folder: &Path, line: &str) -> Output {
    let mut shell = Command::new("sh");
    shell.args(["-c", line]).current_dir(folder);
    // The tests that are running may hold the lock on the folder that this names.
    shell.env_remove("CARGO_TARGET_DIR");
    shell.env("CARGO_NET_OFFLINE", "true");
    child::output(&mut shell, &[])
}

#[test]
fn the_replay_line_repeats_the_failure_in_one_run() {
    let files = [
        ("src/lib.rs", LIBRARY),
        ("src/bin/my-tool.rs", PROGRAM),
        ("tests/my-tests.rs", TESTS),
    ];
    let folder = new_crate("my-queue", &files);
    let mut commands = vec![
        "cargo test OPTIONS --test my-tests plain",
        "cargo test OPTIONS --test my-tests unnamed",
        "cargo test OPTIONS --test my-tests a_named",
        "DCDPOR_MAX_THREADS=1 cargo test OPTIONS --test my-tests limit",
        "cargo models --test my-tests plain",
        "cargo run OPTIONS --bin my-tool",
        "env -u CARGO_PKG_NAME target/quick/my-tool",
    ];
    if cfg!(target_os = "linux") {
        commands.push("cargo test OPTIONS --doc");
    }
    for command in commands {
        let found = shell(&folder, &command.replace("OPTIONS", OPTIONS));
        let line = format!("DCDPOR_REPLAY={}", found.after("  DCDPOR_REPLAY="));
        let replayed = shell(&folder, &line);
        let context = format!("{command} gave {line}:\n{}", replayed.text);
        assert_eq!(replayed.text.matches(ENTERED).count(), 1, "{context}");
        assert_eq!(replayed.report(), found.report(), "{context}");
        assert!(!replayed.text.contains("2 failed"), "{context}");
        assert_eq!(
            line.contains(" cargo "),
            command.contains("cargo "),
            "{line}"
        );
        assert_eq!(
            line.contains("--exact"),
            command.ends_with("plain") || command.ends_with("limit"),
            "{line}"
        );
    }
}

#[test]
fn a_printed_fix_mends_the_source_and_the_audit_then_shows_that_it_is_needed() {
    let folder = new_crate("my-flag", &[("src/lib.rs", WEAK_FLAG)]);
    let command = format!("cargo test {OPTIONS} --lib");
    let broken = shell(&folder, &command);
    assert!(!broken.passed, "{}", broken.text);

    let mut lines: Vec<_> = WEAK_FLAG.lines().map(String::from).collect();
    for fix in (broken.text.lines()).filter_map(|line| line.strip_prefix("Fix: src/lib.rs:")) {
        let words: Vec<_> = fix.split([':', '(', ')']).collect();
        let line = &mut lines[words[0].parse::<usize>().unwrap() - 1];
        *line = line.replace(words[2], words[4]);
    }
    fs::write(folder.join("src/lib.rs"), lines.join("\n")).unwrap();
    let mended = shell(&folder, &format!("DCDPOR_AUDIT=1 {command}"));
    mended.assert_says("test message ... ok");

    mended.assert_says("\nNeeded: src/lib.rs:11: store(Release) -> store(Relaxed) gives a panic");
    let line = format!("DCDPOR_REPLAY={}", mended.after("  DCDPOR_REPLAY="));
    let replayed = shell(&folder, &line);
    assert!(!replayed.passed, "{line}:\n{}", replayed.text);
    replayed.assert_says("the flag came first");
    replayed.assert_says("Run 1 of the model");
}
