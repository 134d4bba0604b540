//! The replay line, pasted into a shell in a crate of a user's own.
#![cfg(unix)]

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::child::{self, Output, ENTERED};

const MANIFEST: &str = r#"
[package]
name = "my-queue"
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

fn new_crate() -> PathBuf {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("my queue");
    let manifest = MANIFEST.replace("ROOT", &format!("{root:?}"));
    let lock = fs::read_to_string(root.join("Cargo.lock")).unwrap();
    for (name, text) in [
        ("Cargo.toml", &*manifest),
        (
            ".cargo/config.toml",
            &format!("alias.models = 'test {OPTIONS}'"),
        ),
        ("Cargo.lock", &lock),
        ("src/lib.rs", LIBRARY),
        ("src/bin/my-tool.rs", PROGRAM),
        ("tests/my-tests.rs", TESTS),
    ] {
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
    let folder = new_crate();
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
