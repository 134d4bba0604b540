//! Mistakes that happen outside any run's steps, and runs that would never end.

use std::sync::atomic::Ordering::Relaxed;

use dcdpor::model::{Builder, FailureKind};
use dcdpor::sync::atomic::AtomicUsize;
use dcdpor::thread;

#[test]
#[should_panic(expected = "dcdpor::model")]
fn a_shim_outside_a_model_says_where_it_belongs() {
    AtomicUsize::new(0).load(Relaxed);
}

#[test]
fn a_shim_on_an_os_thread_says_so() {
    let failure = Builder::new().try_check(|| {
        let value = std::sync::Arc::new(AtomicUsize::new(0));
        let outcome = std::thread::spawn(move || value.load(Relaxed)).join();
        outcome.unwrap_or_else(|payload| std::panic::resume_unwind(payload));
    });
    let failure = failure.unwrap_err();
    assert!(
        failure.message().contains("thread") && failure.message().contains("dcdpor::model"),
        "{failure}"
    );
}

#[test]
fn a_nested_model_is_refused() {
    let failure = Builder::new()
        .try_check(|| dcdpor::model(|| ()))
        .unwrap_err();
    assert!(failure.message().contains("nest"), "{failure}");
}

#[test]
fn the_default_limits_stop_a_run_that_never_ends() {
    let endless_stores = || {
        let count = AtomicUsize::new(0);
        (0..=usize::MAX).for_each(|next| count.store(next, Relaxed));
    };
    let endless_spawns = || loop {
        thread::spawn(|| ());
    };
    let cases: [(fn(), _); 2] = [
        (endless_stores, FailureKind::TooManyBranches),
        (endless_spawns, FailureKind::TooManyThreads),
    ];
    for (model, kind) in cases {
        let failure = Builder::new().try_check(model).unwrap_err();
        assert_eq!(failure.kind(), kind);
        assert!(failure.to_string().lines().count() < 200, "{failure}");
    }
}
