//! The fix that follows a failure, and the audit that follows a pass.
#![cfg(unix)]

use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

use dcdpor::model::Builder;
use dcdpor::sync::atomic::{fence, AtomicBool, AtomicUsize};
use dcdpor::sync::Arc;
use dcdpor::thread;

use crate::cases::{defaults, model};
use crate::child::{self, Output};

const AUDIT: (&str, &str) = ("DCDPOR_AUDIT", "1");

fn run(test: &str, variables: &[(&str, &str)]) -> Output {
    let output = child::run(&format!("advice::{test}"), variables);
    assert!(output.passed, "{}", output.text);
    output
}

/// The lines with this label, from after their places to before their coverage.
fn lines<'a>(output: &'a Output, label: &str) -> Vec<&'a str> {
    let about = |line: &'a str| {
        let (_, rest) = line
            .strip_prefix(label)?
            .strip_prefix(": ")?
            .split_once(": ")?;
        rest.split(" still passes").next()
    };
    output.text.lines().filter_map(about).collect()
}

/// Runs `first` on the main thread and `second` on another.
fn both<A, B: Send>(first: impl FnOnce() -> A, second: impl FnOnce() -> B + Send) -> (A, B) {
    thread::scope(|scope| {
        let second = scope.spawn(second);
        (first(), second.join().unwrap())
    })
}

/// Passes a value behind a flag.
fn message(give: fn(&AtomicBool), take: fn(&AtomicBool) -> bool) {
    let (data, flag) = (AtomicUsize::new(0), AtomicBool::new(false));
    let sender = || {
        data.store(1, Relaxed);
        give(&flag);
    };
    let (_, is_lost) = both(sender, || take(&flag) && data.load(Relaxed) == 0);
    assert!(!is_lost, "lost");
}

fn relaxed_message() {
    message(|flag| flag.store(true, Relaxed), |flag| flag.load(Relaxed));
}

#[test]
#[should_panic(expected = "lost")]
fn weak_flag() {
    model(defaults, relaxed_message);
}

#[test]
fn the_fix_is_smallest_and_weakest_and_follows_the_report() {
    let output = run("weak_flag", &[]);
    let fix = [
        "store(Relaxed) -> store(Release)",
        "load(Relaxed) -> load(Acquire)",
    ];
    assert_eq!(lines(&output, "Fix"), fix, "{}", output.text);
    output.assert_says("With this the model passes: complete search, 2 runs");
    assert!(output.text.find("DCDPOR_REPLAY=") < output.text.find("Fix: "));
    assert!(!output.text.contains("helper"), "{}", output.text);
}

#[test]
fn advice_changes_nothing_else_that_a_test_prints() {
    for backtrace in ["0", "1"] {
        let [on, off] = ["on", "off"].map(|advice| {
            run(
                "weak_flag",
                &[("DCDPOR_ADVICE", advice), ("RUST_BACKTRACE", backtrace)],
            )
        });
        let seen = |output: &Output| {
            let counts =
                ["panicked at", "stack backtrace"].map(|it| output.text.matches(it).count());
            (
                output.report(),
                output.token().to_owned(),
                output.entries(),
                counts,
            )
        };
        assert_eq!(seen(&on), seen(&off));
        assert_eq!([on, off].map(|it| lines(&it, "Fix").len()), [2, 0]);
    }
}

#[test]
fn a_fix_whose_search_the_budget_stopped_is_not_said_to_pass() {
    let output = run("weak_flag_in_a_large_model", &[]);
    assert_eq!(
        (
            lines(&output, "Fix").len(),
            lines(&output, "Unverified").len()
        ),
        (0, 2)
    );
    output.assert_says("stopped by advice_budget");
    assert!(!output.text.contains("passes"), "{}", output.text);
    let output = run("weak_flag", &[("DCDPOR_ADVICE_BUDGET", "1")]);
    output.assert_says("No fix was found, as the budget ran out");
}

#[test]
#[should_panic(expected = "lost")]
fn weak_flag_in_a_large_model() {
    let small = |builder: &mut Builder| builder.advice_budget = 200_000;
    model(small, || {
        (0..3).for_each(|_| _ = dcdpor::choose(0..100));
        relaxed_message();
    });
}

#[test]
#[should_panic(expected = "both missed")]
fn store_buffering() {
    model(defaults, || {
        let (x, y) = (AtomicBool::new(false), AtomicBool::new(false));
        let left = || {
            x.store(true, Release);
            y.load(Acquire)
        };
        let right = || {
            y.store(true, Release);
            x.load(Acquire)
        };
        assert_ne!(both(left, right), (false, false), "both missed");
    });
}

#[test]
fn a_fix_may_need_seq_cst_at_four_calls() {
    let output = run("store_buffering", &[]);
    let thread = [
        "store(Release) -> store(SeqCst)",
        "load(Acquire) -> load(SeqCst)",
    ];
    assert_eq!(lines(&output, "Fix"), thread.repeat(2), "{}", output.text);
}

#[test]
#[should_panic(expected = "lost")]
fn weak_exchanges() {
    let spurious = |builder: &mut Builder| builder.spurious = 1;
    model(spurious, || {
        message(
            |flag| _ = flag.compare_exchange(false, true, Relaxed, Relaxed),
            |flag| flag.compare_exchange_weak(false, false, Relaxed, Relaxed) == Err(true),
        );
    });
}

#[test]
fn a_compare_exchange_has_two_orderings() {
    let output = run("weak_exchanges", &[]);
    let fix = [
        "compare_exchange(Relaxed, Relaxed) -> compare_exchange(Release, Relaxed)",
        "compare_exchange(Relaxed, Relaxed) -> compare_exchange(Relaxed, Acquire)",
    ];
    assert_eq!(lines(&output, "Fix"), fix, "{}", output.text);
}

#[test]
#[should_panic(expected = "lost")]
fn weak_load_and_fence() {
    let take = |flag: &AtomicBool| {
        let is_set = flag.load(Relaxed);
        fence(Release);
        is_set
    };
    model(defaults, || message(|flag| flag.store(true, Release), take));
}

#[test]
fn fixes_that_are_as_small_are_all_listed() {
    let output = run("weak_load_and_fence", &[]);
    let fixes = [
        "load(Relaxed) -> load(Acquire)",
        "fence(Release) -> fence(AcqRel)",
    ];
    assert_eq!(lines(&output, "Fix"), fixes, "{}", output.text);
    output.assert_says("Each of these 2 smallest fixes changes 1 call:");
}

#[test]
#[should_panic(expected = "lost")]
fn two_bugs_and_a_helper() {
    fn get(flag: &AtomicBool, order: Ordering) -> bool {
        flag.load(order)
    }
    model(defaults, || match dcdpor::choose(0..2) {
        0 => message(|flag| flag.store(true, Release), |flag| get(flag, Relaxed)),
        _ => message(
            |flag| _ = flag.swap(true, Acquire),
            |flag| flag.load(Acquire),
        ),
    });
}

#[test]
fn a_fix_mends_runs_that_the_report_does_not_show_and_names_a_helper() {
    let output = run("two_bugs_and_a_helper", &[]);
    let fix = [
        "load(Relaxed) -> load(Acquire)",
        "swap(Acquire) -> swap(AcqRel)",
    ];
    assert_eq!(lines(&output, "Fix"), fix, "{}", output.text);
    output.assert_says("load(Acquire)\n  The ordering is not written here. In a helper");
    assert_eq!(output.text.matches("In a helper").count(), 1);
}

#[test]
#[should_panic(expected = "lost")]
fn weak_flag_and_a_plain_bug() {
    model(defaults, || match dcdpor::choose(0..2) {
        0 => relaxed_message(),
        _ => panic!("under any ordering"),
    });
}

#[test]
#[should_panic(expected = "lost")]
fn count_with_no_fence() {
    model(defaults, || {
        let (ours, data) = (Arc::new(()), &AtomicBool::new(false));
        let theirs = ours.clone();
        let user = || {
            data.store(true, Release);
            drop(theirs);
        };
        let (is_lost, ()) = both(
            || Arc::strong_count(&ours) == 1 && !data.load(Acquire),
            user,
        );
        assert!(!is_lost, "lost");
    });
}

#[test]
#[should_panic(expected = "lost")]
fn poisoned_for_good() {
    let lock = std::sync::Mutex::new(());
    model(defaults, || {
        let _held = lock.lock().unwrap();
        relaxed_message();
    });
}

#[test]
fn what_no_ordering_mends_gets_no_fix() {
    let hopeless = "fails under sequential consistency, so no ordering will mend it";
    child::run("cases::lock_cycle", &[]).assert_says(hopeless);
    let output = run("weak_flag_and_a_plain_bug", &[]);
    output.assert_says(hopeless);
    output.assert_says("another run, with a panic: under any ordering\n  DCDPOR_REPLAY=");
    run("count_with_no_fence", &[]).assert_says("Look for a missing\nfence");
    run("poisoned_for_good", &[]).assert_says("the failing run does not repeat");
    let limit = child::run("cases::too_many_threads", &[]);
    assert!(!limit.text.contains("ordering"), "{}", limit.text);
}

#[test]
fn sound_messages() {
    let runs = std::sync::atomic::AtomicUsize::new(0);
    let take = |flag: &AtomicBool| {
        let is_set = flag.compare_exchange(true, false, Relaxed, Acquire).is_ok();
        fence(AcqRel);
        is_set
    };
    model(defaults, || ());
    model(defaults, || {
        runs.fetch_add(1, Relaxed);
        message(|flag| flag.store(true, SeqCst), take);
    });
    assert_eq!(runs.into_inner(), 2);
}

#[test]
fn the_audit_finds_how_weak_each_ordering_may_be() {
    let output = run("sound_messages", &[AUDIT]);
    let needed = [
        "fence(AcqRel) -> fence(Release) gives a panic: lost",
        "store(SeqCst) -> store(Relaxed) gives a panic: lost",
    ];
    let untested = [
        "compare_exchange(Relaxed, Acquire) -> compare_exchange(Relaxed, Relaxed)",
        "fence(AcqRel) -> fence(Acquire)",
        "store(SeqCst) -> store(Release)",
    ];
    assert_eq!(lines(&output, "Needed"), needed, "{}", output.text);
    assert_eq!(lines(&output, "Untested"), untested, "{}", output.text);
    output.assert_says("no proof that the ordering is safe to relax");
    output.assert_says("It has no ordering to weaken");
    assert_eq!(output.entries(), 3);
    assert!(!output.text.contains("panicked"), "{}", output.text);
    assert!(!run("sound_messages", &[]).text.contains("audit"));
}

#[test]
fn a_token_from_the_audit_replays_its_weakening() {
    let token = run("sound_messages", &[AUDIT]).token().to_owned();
    let replayed = child::run("advice::sound_messages", &[("DCDPOR_REPLAY", &token)]);
    assert_eq!(
        (replayed.passed, replayed.entries(), replayed.token()),
        (false, 2, &*token)
    );
    replayed.assert_says("Its token weakens an ordering");
    replayed.assert_says("thread 1  fence(Release)");
}

#[test]
fn an_audit_that_cannot_tell_says_so() {
    let output = run("sound_messages", &[AUDIT, ("DCDPOR_ADVICE_BUDGET", "1")]);
    assert!(lines(&output, "Untested").is_empty() && !lines(&output, "Undecided").is_empty());
    let output = run("sound_messages", &[AUDIT, ("DCDPOR_MEMORY_MODEL", "sc")]);
    output.assert_says("Not audited: under sequential consistency");
}

#[test]
fn broken_beyond_its_bound() {
    let bound = |builder: &mut Builder| builder.preemption_bound = Some(0);
    model(bound, || {
        let count = AtomicUsize::new(0);
        let writer = || (1..=2).for_each(|number| count.store(number, SeqCst));
        assert_ne!(both(writer, || count.load(SeqCst)).1, 1, "half done");
    });
}

#[test]
fn a_failure_that_needs_no_weakening_makes_no_ordering_needed() {
    let output = run("broken_beyond_its_bound", &[AUDIT]);
    assert!(lines(&output, "Needed").is_empty(), "{}", output.text);
    output.assert_says("it shows a run that needs no weakening, and gives a panic");
    let replay = [("DCDPOR_REPLAY", output.token())];
    let replayed = child::run("advice::broken_beyond_its_bound", &replay);
    replayed.assert_says("half done");
    assert!(!replayed.text.contains("weakens"), "{}", replayed.text);
}

#[test]
fn sound_or_else_aborts() {
    model(defaults, || {
        let pass = || message(|flag| flag.store(true, Release), |flag| flag.load(Acquire));
        std::panic::catch_unwind(pass).unwrap_or_else(|_| std::process::abort());
    });
}

#[test]
fn a_crash_in_the_audit_spares_the_test_and_can_be_shown() {
    let output = run("sound_or_else_aborts", &[AUDIT]);
    output.assert_says("store(Release) -> store(Relaxed) gives a crash");
    let replay = [("DCDPOR_REPLAY", output.token())];
    let replayed = child::run_even_to_abort(&["advice::sound_or_else_aborts"], &replay);
    assert_eq!(replayed.signal, Some(libc::SIGABRT));
    replayed.assert_says("Its token weakens an ordering");
}
