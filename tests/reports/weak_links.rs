//! A data race points at the atomic operations that failed to order it.

use dcdpor::cell::UnsafeCell;
use dcdpor::model::Builder;
use dcdpor::sync::atomic::{fence, AtomicBool, Ordering, Ordering::*};
use dcdpor::thread;

/// The report of publishing a cell through a flag, which is raised before the write if `too_soon`.
fn publish(store: Ordering, load: Ordering, too_soon: bool) -> String {
    let failure = Builder::new().try_check(|| {
        let (cell, flag) = (UnsafeCell::new(()), AtomicBool::new(false));
        thread::scope(|scope| {
            scope.spawn(|| {
                flag.store(too_soon, store);
                cell.with_mut(|_| ());
                flag.store(!too_soon, store);
            });
            if flag.load(load) {
                cell.with(|_| ());
            }
        });
    });
    failure.unwrap_err().to_string()
}

#[test]
fn the_weak_side_is_named() {
    for (store, load, weakness) in [
        (Release, Relaxed, "the read does not acquire"),
        (Relaxed, Acquire, "the write does not release"),
        (
            Relaxed,
            Relaxed,
            "the write does not release and the read does not acquire",
        ),
    ] {
        let report = publish(store, load, false);
        let line = format!("reads what step 4 wrote, but {weakness}\n");
        assert!(report.contains(&line), "{report}");
    }
}

#[test]
fn a_write_from_before_the_first_access_is_not_blamed() {
    let report = publish(Relaxed, Relaxed, true);
    assert!(
        report.contains("data race") && !report.contains("in between"),
        "{report}"
    );
}

#[test]
fn a_fence_counts_for_its_side() {
    let failure = Builder::new().try_check(|| {
        let (cell, flag) = (UnsafeCell::new(()), AtomicBool::new(false));
        thread::scope(|scope| {
            scope.spawn(|| {
                cell.with_mut(|_| ());
                fence(Release);
                flag.store(true, Relaxed);
            });
            if flag.load(Relaxed) {
                cell.with(|_| ());
            }
        });
    });
    let report = failure.unwrap_err().to_string();
    assert!(report.contains("but the read does not acquire"), "{report}");
}
