//! Runs the command on the small crates in `crates/`.

#![cfg(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu"))]

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

struct Output {
    code: i32,
    text: String,
}

fn folder(package: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/crates")
        .join(package)
}

/// Runs a shell command in one of the crates, with the command under test on the path.
fn shell(package: &str, line: &str) -> Output {
    let own = Path::new(env!("CARGO_BIN_EXE_cargo-dcdpor"))
        .parent()
        .unwrap();
    let path = format!("{}:{}", own.display(), env::var("PATH").unwrap());
    let mut command = Command::new("sh");
    command
        .args(["-c", &format!("exec 2>&1; {line}")])
        .current_dir(folder(package));
    for (name, _) in
        env::vars().filter(|(name, _)| name.starts_with("DCDPOR_") || name.ends_with("RUSTFLAGS"))
    {
        command.env_remove(name);
    }
    // The host builds several times faster so.
    command.envs([
        ("CARGO_PROFILE_HOST_OPT_LEVEL", "0"),
        ("CARGO_PROFILE_HOST_LTO", "off"),
        ("RUST_BACKTRACE", "0"),
        // Such a host is slow to run a loop for as long as usual.
        ("DCDPOR_SPIN_LIMIT", "200"),
        ("XDG_CACHE_HOME", env!("CARGO_TARGET_TMPDIR")),
    ]);
    // Cargo would prefer an installed copy, were its own folder not on the path.
    let home = env::var("CARGO_HOME").unwrap_or_default();
    command.env("PATH", format!("{path}:{home}/bin"));
    let output = command
        .env("CARGO_TARGET_DIR", env!("CARGO_TARGET_TMPDIR"))
        .output()
        .unwrap();
    Output {
        code: output.status.code().unwrap(),
        text: String::from_utf8(output.stdout).unwrap(),
    }
}

fn check(arguments: &str) -> Output {
    shell("app", &format!("cargo dcdpor test {arguments}"))
}

/// The `file:line:` of the line that ends with this comment.
fn place(package: &str, file: &str, comment: &str) -> String {
    let source = fs::read_to_string(folder(package).join(file)).unwrap();
    let line = source
        .lines()
        .position(|line| line.ends_with(&format!("// {comment}")));
    format!("{file}:{}:", line.unwrap() + 1)
}

impl Output {
    #[track_caller]
    fn is(&self, code: i32, parts: &[&str]) -> &Self {
        assert_eq!(self.code, code, "{}", self.text);
        has(&self.text, parts);
        self
    }

    /// What a test that failed has printed.
    #[track_caller]
    fn report(&self, test: &str) -> &str {
        let start = self.text.split_once(&format!("---- {test} stdout ----\n"));
        let rest = start
            .unwrap_or_else(|| panic!("{test} did not fail:\n{}", self.text))
            .1;
        rest.split("\n---- ")
            .next()
            .unwrap()
            .split("\nfailures:")
            .next()
            .unwrap()
            .trim()
    }

    fn replay_command(&self, test: &str) -> &str {
        let mut lines = self.report(test).lines().map(str::trim);
        lines
            .find(|line| line.starts_with("DCDPOR_REPLAY="))
            .unwrap()
    }
}

#[track_caller]
fn has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in:\n{text}");
    }
}

#[test]
fn sound_tests_are_searched_completely() {
    let count = fs::read_to_string(folder("app").join("tests/sound.rs"))
        .unwrap()
        .matches("#[test]")
        .count();
    let summary =
        format!("dcdpor: {count} complete, 0 complete up to budgets, 0 only sampled, 0 failed\n");
    for profile in ["", "--release"] {
        let output = check(&format!(
            "--test sound --time 600 --require-complete {profile}"
        ));
        output.is(0, &["test one_thread ... ok (complete, 1 run)", &summary]);
    }
}

#[test]
fn a_test_does_not_pass_before_any_run_has_ended() {
    let line =
        "DCDPOR_ADVICE=0 cargo dcdpor test --test bugs --time 0.001 -- --ignored seldom_yield";
    shell("app", line).is(101, &["seldom_yield ... FAILED", "livelock"]);
}

#[test]
fn each_bug_is_found_and_named() {
    // The stress test spends a share of this time before it tries any stale read.
    let output = shell(
        "app",
        "DCDPOR_ADVICE=0 cargo dcdpor test --test bugs --time 300",
    );
    output.is(
        101,
        &["test sound_among_them ... ok", "1 passed; 31 failed"],
    );
    let at = |did: &str, comment| format!("{did} at {}", place("app", "tests/bugs.rs", comment));
    let (made, freed) = (at("allocated it", "allocation"), at("freed it", "free"));
    let expected: [(&str, &[&str]); 31] = [
        ("compiler_fence_after_a_store", &["[stale]"]),
        ("stale_once_lock", &["look at", "[stale]"]),
        ("stale_refusal", &["look at", "[stale]"]),
        (
            "finished_before_its_thread_locals_are_dropped",
            &["too soon"],
        ),
        (
            "race_beside_a_volatile_read",
            &["data race", &at("read it", "beside a volatile read")],
        ),
        (
            "race_after_very_many_threads",
            &["data race", &at("wrote it", "after the crowd")],
        ),
        ("endless_spin_that_counts", &["livelock"]),
        ("spin_that_counts_after_a_lost_update", &["livelock"]),
        (
            "use_after_free_on_one_thread",
            &["1  main  allocate", "2  main  free"],
        ),
        (
            "lost_update",
            &["the count is 1\n", &at("main panicked", "lost update")],
        ),
        ("stale_read", &["[stale]"]),
        ("stale_read_in_a_stress_test", &["[stale]"]),
        ("sleepers_that_wake_together", &["they overlapped"]),
        (
            "local_of_a_function_that_has_returned",
            &["before its function returns"],
        ),
        (
            "local_of_a_thread_that_has_ended",
            &["before that thread ends"],
        ),
        ("second_read_behind_a_writer", &["deadlock"]),
        ("either_store_may_be_last", &["the other was last"]),
        (
            "race_behind_a_sleep",
            &[
                "data race",
                &at("wrote it", "first access"),
                &at("read it", "second access"),
            ],
        ),
        (
            "use_after_free",
            &["use after free", &made, &freed, &at("read it", "use")],
        ),
        (
            "double_free",
            &["double free", &made, &freed, &at("freed it again", "free")],
        ),
        ("leak", &["leak", &made]),
        ("lock_order", &["deadlock", "held by"]),
        ("lost_wake_up", &["deadlock"]),
        ("endless_spin", &["livelock", "via ", "racy/src/lib.rs:13:"]),
        (
            "null_pointer",
            &[
                "SIGSEGV at address 0x8",
                &at("stopped", "crash"),
                "store(SeqCst)",
            ],
        ),
        ("abort", &[&at("stopped", "abort")]),
        (
            "race_at_the_end_of_a_long_run",
            &[
                "data race",
                &at("wrote it", "late write"),
                "fetch_add(Relaxed)",
            ],
        ),
        (
            "race_on_a_stack_in_a_long_run",
            &["data race", "too long to be kept"],
        ),
        ("recursion", &["stack overflow"]),
        ("error_result", &["went wrong"]),
        ("no_panic", &["did not panic"]),
    ];
    for (test, parts) in expected {
        has(output.report(test), parts);
    }
    assert!(!output.text.contains("Fix:"));
    assert!(!output.text.contains("the count is 2") && !output.text.contains("did not repeat"));
    for test in [
        "lost_update",
        "leak",
        "null_pointer",
        "race_at_the_end_of_a_long_run",
    ] {
        let again = shell("app", output.replay_command(test));
        assert_eq!(
            again.is(101, &["0 passed; 1 failed"]).report(test),
            output.report(test)
        );
    }
}

#[test]
fn what_cannot_be_checked_is_ignored_with_its_reason() {
    check("--test limits --time 0.3").is(
        0,
        &[
            "test child_process ... ignored, not checked: it starts a child process",
            "test pipe_between_threads ... ignored, not checked: it has threads, and does real I/O",
            "test foreign_thread ... ignored, not checked: it starts a thread without std::thread",
            "test pipe_in_one_thread ... ok (complete, 1 run)",
            "test too_big_to_finish ... ok (",
            "test too_long_to_keep ... ok (only sampled",
            "test very_many_reads ... ok (only sampled",
            "test steps_under_the_locks_of_the_standard_streams ... ok (only sampled",
            "test very_many_threads_in_turn ... ok (only sampled",
            "test work_until_a_sleeper_wakes ... ok (only sampled",
            "test seqlock_with_volatile_reads ... ok (only sampled",
            "test seqlock_of_three_words ... ok (only sampled",
            "test lock_of_the_c_library ... ignored, not checked: it has threads, and uses the C library's locks",
            "dcdpor: 1 complete, ",
            "; not checked: 4 tests",
        ],
    );
    check("--test limits --time 0.3 --require-complete -- pipe too_big")
        .is(101, &["1 passed; 2 failed"]);
    check("--test own_harness --require-complete").is(101, &["cannot be checked"]);
    check("--test own_harness").is(0, &["not checked: 1 whole target"]);
    check("--doc").is(0, &["not checked: 1 doctest"]);
}

/// It takes an audit to say which engine has sampled a test that passes.
#[test]
fn a_first_run_that_is_too_slow_is_made_again_as_a_long_one() {
    shell(
        "app",
        "cargo dcdpor audit --test limits --time 0 -- --ignored",
    )
    .is(
        0,
        &[
            "test slow_first_run ... ok (only sampled, 1 run)",
            "Not audited: slow_first_run: its runs are too long to be kept",
        ],
    );
}

#[test]
fn cargos_and_libtests_arguments_work() {
    check("--lib --features extra").is(
        0,
        &[
            "test flags_and_features_arrive ... ok",
            "test only_when_asked ... ignored, slow",
            "1 report suppressed",
        ],
    );
    check("--lib -- --ignored --show-output").is(0, &["it ran", "1 passed; 0 failed; 0 ignored"]);
    check("--lib race -- --list").is(0, &["race_in_a_dependency: test\n\n1 test,"]);
    check("--lib -- --skip race --include-ignored --nocapture")
        .is(0, &["it ran", "1 filtered out"]);
    assert!(!check("--lib --no-run").is(0, &[]).text.contains("running"));
}

#[test]
fn an_audit_merges_what_the_tests_need() {
    let json = Path::new(env!("CARGO_TARGET_TMPDIR")).join("audit.json");
    let audit = format!(
        "cargo dcdpor audit --test orderings --time 600 --json '{}'",
        json.display()
    );
    let at = |comment| place("app", "tests/orderings.rs", comment);
    let needed = format!(
        "Needed: {} store(Release) -> store(Relaxed) gives a panic",
        at("publish")
    );
    let untested = format!(
        "Untested: {} load(SeqCst) -> load(Relaxed) still passes",
        at("glance")
    );
    let row = "\ntests/orderings.rs       1         1          0\n";
    let output = shell("app", &audit);
    output.is(
        0,
        &[
            "Auditing waits_for_the_data",
            &needed,
            &untested,
            row,
            "no proof",
        ],
    );
    assert!(!output.text.contains("racy/src"), "{}", output.text);

    let json: serde_json::Value = serde_json::from_slice(&fs::read(json).unwrap()).unwrap();
    let (calls, store) = (json["calls"].as_array().unwrap(), &json["calls"][0]);
    assert!(
        json["version"] == 1 && calls.len() == 2 && calls[1]["verdict"] == "untested",
        "{json}"
    );
    assert!(
        store["call"] == "store(Release)" && store["verdict"] == "needed",
        "{json}"
    );
    shell("app", store["weakenings"][0]["replay"].as_str().unwrap())
        .is(101, &["too early", "[stale]"]);

    // The orderings inside `Arc` are nobody's to change.
    shell("app", &format!("{audit} --dependencies")).is(
        0,
        &[
            "racy/src/lib.rs:13: load(Acquire) -> load(Relaxed) gives",
            "All 3 calls",
        ],
    );
}

#[test]
fn an_update_that_is_weakened_is_a_fence_no_more() {
    let at = |comment| format!("Needed: {}", place("app", "tests/orderings.rs", comment));
    let dummy = at("dummy") + " compare_exchange(SeqCst, Relaxed) -> compare_exchange(AcqRel,";
    let pin = at("pin") + " swap(SeqCst) -> swap(AcqRel)";
    let line = "cargo dcdpor audit --test orderings --time 600 -- --ignored update_as_a_fence";
    let row = "\ntests/orderings.rs       2         0          0\n";
    shell("app", line).is(0, &[&dummy, &pin, row]);
}

#[test]
fn a_failure_is_followed_by_its_fix() {
    let fix = |comment, change| {
        format!(
            "\nFix: {} {change}\n",
            place("app", "tests/bugs.rs", comment)
        )
    };
    let output = check("--test bugs --time 600 -- --exact stale_read lost_update");
    has(
        output.is(101, &[]).report("lost_update"),
        &["no ordering will mend it"],
    );
    let parts = [
        &*fix("weak store", "store(Relaxed) -> store(Release)"),
        &fix("weak load", "load(Relaxed) -> load(Acquire)"),
        "With this the model passes: complete, ",
    ];
    has(output.report("stale_read"), &parts);
}

#[test]
fn a_fix_names_the_right_lines_in_an_optimised_build() {
    let fix = |comment| format!("\nFix: {}", place("app", "tests/orderings.rs", comment));
    check("--test orderings --release --time 600 -- --ignored calls_that_are_alike")
        .is(101, &[&fix("twin"), &fix("arm")]);
}

#[test]
fn a_long_loop_after_a_failure_is_not_taken_for_a_livelock() {
    check("--test orderings --time 600 -- --ignored race_before_a_long_loop").is(
        101,
        &["data race", "No fix was found, as a run is too long"],
    );
}

#[test]
fn another_platform_is_refused_at_once() {
    use std::os::unix::fs::PermissionsExt;
    let compiler = Path::new(env!("CARGO_TARGET_TMPDIR")).join("rustc-for-a-mac");
    let script = "#!/bin/sh\nrustc \"$@\" | sed 's/^host: .*/host: aarch64-apple-darwin/'\n";
    fs::write(&compiler, script).unwrap();
    fs::set_permissions(&compiler, fs::Permissions::from_mode(0o755)).unwrap();
    shell(
        "racy",
        &format!("RUSTC='{}' cargo dcdpor test", compiler.display()),
    )
    .is(
        101,
        &[
            "works only on x86_64-unknown-linux-gnu",
            "aarch64-apple-darwin",
        ],
    );
}

#[test]
fn misuse_is_refused_at_once() {
    check("--target aarch64-apple-darwin").is(101, &["only on x86_64-unknown-linux-gnu"]);
    check("--time soon").is(2, &["number of seconds"]);
    check("--lib -- --exacct").is(101, &["unknown option --exacct"]);
    shell("app", "DCDPOR_MAX_DURATION=x cargo dcdpor test").is(101, &["DCDPOR_MAX_DURATION"]);
    shell("app", "DCDPOR_REPLAY=x cargo dcdpor test --lib").is(101, &["not a token"]);
    shell("app", "DCDPOR_REPLAY=v2-AA.0 cargo dcdpor test --lib")
        .is(101, &["no test that was selected"]);
}

#[test]
fn a_binary_without_instrumentation_does_not_pass() {
    let flags = "RUSTFLAGS=-Cllvm-args=-tsan-instrument-memory-accesses=0";
    let output = shell("racy", &format!("{flags} cargo dcdpor test --lib"));
    output.is(101, &["not instrumented"]);
}

#[test]
fn flags_for_linking_do_not_get_in_the_way() {
    for flag in ["-Ctarget-feature=+crt-static", "-Cprefer-dynamic"] {
        let line = format!("RUSTFLAGS={flag} cargo dcdpor test --test orderings --time 600");
        shell("app", &line).is(0, &["dcdpor: 2 complete"]);
    }
}

#[test]
fn models_on_shims_gain_the_checks_on_plain_memory() {
    let output = shell("shims", "cargo dcdpor test --time 600");
    output.is(
        101,
        &[
            "test ordered ... ok (complete",
            "test on_a_thread_of_stds ... ignored, not checked: it uses std's threads",
            "test shims_and_std_side_by_side ... ok (complete",
        ],
    );
    let at =
        |did: &str, comment| format!("{did} at {}", place("shims", "tests/models.rs", comment));
    let parts = [
        "data race",
        &at("wrote it", "write"),
        &at("read it", "read"),
    ];
    has(output.report("relaxed"), &parts);
    has(
        output.report("relaxed"),
        &[
            "store(Relaxed) -> store(Release)",
            "With this the model passes",
        ],
    );
    shell("shims", "cargo dcdpor audit --time 600 ordered").is(
        0,
        &[
            "Needed: tests/models.rs:",
            "store(Release) -> store(Relaxed) gives a data race",
        ],
    );
    has(output.report("relaxed"), &["\nFix: tests/models.rs:"]);
    has(
        shell("shims", output.replay_command("relaxed")).report("relaxed"),
        &parts,
    );
}

#[test]
fn a_trial_does_not_speak_for_its_test() {
    shell("shims", "cargo dcdpor audit --time 600 -- --ignored")
        .is(101, &["test abort_after_an_audit ... FAILED", "SIGABRT"]);
}
