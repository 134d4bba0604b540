//! Searches whose short loops take so many runs that the budget for tries comes into play.

use crate::support::*;
use dcdpor::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use dcdpor::thread;
use std::collections::BTreeSet;

#[test]
fn three_threads_that_keep_coming_back_to_a_spin_lock_end_and_name_a_loop() {
    for bound in [None, Some(3)] {
        let mut builder = bounded(bound);
        // Five budgets of runs.
        builder.max_permutations = Some(100_000);
        let (reached, report) = search(&builder, || {
            let lock = AtomicBool::new(false);
            each(3, |_| {
                for _ in 0..3 {
                    Pause::Nothing.until(|| !lock.swap(true, SeqCst));
                    lock.store(false, SeqCst);
                    thread::yield_now();
                }
            });
            lock.into_inner()
        });
        assert_eq!(reached, [false].into());
        assert!(ended_by_itself(&report), "{report}");
        assert!(names_a_loop(&report), "{report}");
    }
}

#[test]
fn a_loop_that_only_reads_is_explored_in_full_at_any_cost() {
    let (reached, report) = search(&plain(), || {
        let x = AtomicUsize::new(0);
        let count = || (1..=8).for_each(|value| x.store(value, SeqCst));
        both(count, || (0..11).map(|_| x.load(SeqCst)).sum::<usize>()).1
    });
    // Each way to share 11 loads among 9 values in order is a class.
    assert_eq!((report.classes, report.complete), (75_582, true));
    assert_eq!(reached, BTreeSet::from_iter(0..=88));
}
