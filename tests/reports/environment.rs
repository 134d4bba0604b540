//! Settings that come from the environment, and what a search that is cut short says.

use crate::child;

const TWO_RUNS: &str = "environment::a_passing_model";

#[test]
fn a_passing_model() {
    let report = dcdpor::model::Builder::new()
        .try_check(crate::cases::race)
        .unwrap();
    assert_eq!(report.complete, report.cuts.is_empty());
    println!("made {} runs", report.runs);
}

#[test]
fn a_bad_value_fails_the_test_and_names_its_variable() {
    for variable in [
        "DCDPOR_MEMORY_MODEL",
        "DCDPOR_JOBS",
        "DCDPOR_SHARD",
        "DCDPOR_LOG",
        "LOOM_MAX_PREEMPTIONS",
    ] {
        let output = child::run(TWO_RUNS, &[(variable, "x=y")]);
        assert!(!output.passed, "{variable}");
        output.assert_says(variable);
        output.assert_says("accept");
    }
}

#[test]
fn values_work_as_people_type_them() {
    let typed = [
        ("DCDPOR_MEMORY_MODEL", "\"SC\""),
        ("DCDPOR_REQUIRE_COMPLETE", "TRUE"),
        ("DCDPOR_PROGRESS", " yes "),
        ("DCDPOR_MAX_BRANCHES", "1_000"),
        ("DCDPOR_MAX_DURATION", "10m"),
        ("DCDPOR_STACK_SIZE", "4m"),
        ("DCDPOR_LOG", "info, dcdpor=DEBUG"),
    ];
    let output = child::run(TWO_RUNS, &typed);
    output.assert_says("made 2 runs");
    assert!(!output.text.contains("dcdpor:"), "{}", output.text);
}

#[test]
fn a_mistyped_name_gets_a_warning_through_output_capture() {
    let typed = [("DCDPOR_MAX_DURATON", "1"), ("DCDPOR_LOG", "debgu")];
    let output = child::run_with(&[TWO_RUNS], &typed);
    assert!(output.passed, "{}", output.text);
    output.assert_says("DCDPOR_MAX_DURATON is set, but");
    output.assert_says("Did you mean DCDPOR_MAX_DURATION?");
    output.assert_says("`debgu` is no log level. Did you mean `debug`?");
}

#[test]
fn a_cut_search_passes_and_says_so_through_output_capture() {
    for (variable, value, cut) in [
        ("DCDPOR_MAX_PERMUTATIONS", "1", "max_permutations = 1"),
        ("DCDPOR_MAX_DURATION", "0", "max_duration"),
    ] {
        let output = child::run_with(&[TWO_RUNS], &[(variable, value)]);
        assert!(
            output.passed && !output.text.contains("made "),
            "{}",
            output.text
        );
        output.assert_says("incomplete");
        output.assert_says(cut);
    }
}

#[test]
fn a_complete_search_says_nothing() {
    let output = child::run(TWO_RUNS, &[("DCDPOR_REQUIRE_COMPLETE", "1")]);
    assert!(
        output.passed && !output.text.contains("dcdpor:"),
        "{}",
        output.text
    );
    output.assert_says("made 2 runs");
}

#[test]
fn require_complete_turns_a_cut_into_a_failure() {
    let output = child::run(
        TWO_RUNS,
        &[
            ("LOOM_MAX_PERMUTATIONS", "1"),
            ("DCDPOR_REQUIRE_COMPLETE", "1"),
        ],
    );
    assert!(!output.passed);
    output.assert_says("No run failed, but require_complete");
}

#[test]
fn the_memory_model_can_be_chosen() {
    // The case expects a stale read, so it fails where there are none.
    let output = child::run("cases::stale_read", &[("DCDPOR_MEMORY_MODEL", "sc")]);
    output.assert_says("did not panic");
}
