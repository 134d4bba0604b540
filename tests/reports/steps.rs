//! What the steps of a report say, and what is printed around them.

use dcdpor::model::Builder;
use dcdpor::sync::atomic::{AtomicUsize, Ordering::*};
use dcdpor::thread;

use crate::child;

/// The rows of the failing run that hold `words`.
fn rows(words: &str, model: impl Fn() + Sync) -> Vec<String> {
    let report = Builder::new().try_check(model).unwrap_err().to_string();
    let rows = report.lines().filter(|line| line.contains(" AtomicUsize#"));
    rows.filter(|row| row.contains(words))
        .map(String::from)
        .collect()
}

#[test]
fn only_a_failed_compare_exchange_is_marked_as_failed() {
    let failed = rows("failed", || {
        let state = AtomicUsize::new(0);
        state.compare_exchange(0, 1, SeqCst, Acquire).unwrap();
        state.compare_exchange(0, 2, SeqCst, Acquire).unwrap();
    });
    assert_eq!(failed.len(), 1, "{failed:?}");
    assert!(
        failed[0].contains("failed: read 1 from step 1"),
        "{failed:?}"
    );
}

/// Fails in a run that has a stale read of 7, and in which `others` returns true.
fn stale_reads(others: fn() -> bool) -> Vec<String> {
    rows("[stale]", || {
        let wanted = others();
        let (data, flag) = (AtomicUsize::new(7), AtomicUsize::new(0));
        thread::scope(|scope| {
            scope.spawn(|| (data.store(8, Relaxed), flag.store(1, Relaxed)));
            assert!(!(wanted && flag.load(Relaxed) == 1 && data.load(Relaxed) == 7));
        });
    })
}

#[test]
fn a_read_that_some_order_explains_is_not_stale() {
    let read_before_the_write = || {
        let value = AtomicUsize::new(0);
        thread::scope(|scope| {
            let reader = scope.spawn(|| value.load(Relaxed));
            value.store(1, Relaxed);
            reader.join().unwrap() == 0
        })
    };
    let read_of_either_write = || {
        let value = AtomicUsize::new(0);
        thread::scope(|scope| {
            scope.spawn(|| value.store(2, Relaxed));
            value.store(1, Relaxed);
        });
        value.load(Relaxed) == 1
    };
    for others in [read_before_the_write, read_of_either_write] {
        let stale = stale_reads(others);
        assert!(stale.len() == 1 && stale[0].contains("read 7"), "{stale:?}");
    }
}

#[test]
fn the_one_backtrace_is_the_users_and_only_advice_follows_the_report() {
    for case in ["stale_read", "unordered_writes", "dropped_cell"] {
        let output = child::run(&format!("cases::{case}"), &[("RUST_BACKTRACE", "1")]);
        let parts: Vec<_> = output.text.split("stack backtrace:").collect();
        assert!(output.passed && parts.len() == 2, "{}", output.text);
        let (frames, report) = parts[1].split_once("\ndcdpor: ").unwrap();
        assert!(
            frames.contains(&format!("{case}::{{{{closure}}}}")),
            "{frames}"
        );
        let (_, rest) = report.split_once("\n  DCDPOR_REPLAY=").unwrap();
        let advice = rest.lines().nth(2).unwrap();
        assert!(
            advice.contains("fix") || advice.contains("mend"),
            "{report}"
        );
    }
}
