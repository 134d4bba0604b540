//! Std's `Arc` orders a drop after every use, unseen. That must fail nothing, and cost few runs.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::Arc;

use dcdpor::cell::UnsafeCell;
use dcdpor::model::Builder;
use dcdpor::sync::atomic::{AtomicBool, AtomicUsize};
use dcdpor::sync::Mutex;
use dcdpor::thread;

use crate::common::{both, passes};

#[derive(Default)]
struct Shared {
    cell: UnsafeCell<u8>,
    count: AtomicUsize,
    lock: Mutex<u8>,
}

// SAFETY: the cell is only read.
unsafe impl Sync for Shared {}

impl Shared {
    fn visit(&self) {
        self.cell.with(|_| ());
        *self.lock.lock().unwrap() += 1;
        self.count.fetch_add(1, Relaxed);
    }
}

#[test]
fn any_owner_may_be_the_last_to_drop_or_unwrap_it() {
    let ends: [fn(Arc<Shared>); 2] = [drop, |last| drop(Arc::into_inner(last))];
    for end in ends {
        let report = passes(move || {
            for shared in Vec::from_iter(std::iter::repeat_n(Arc::new(Shared::default()), 3)) {
                thread::spawn(move || (shared.visit(), end(shared)).0);
            }
        });
        assert_eq!((report.classes, report.warnings.len()), (36, 0));
    }
}

#[test]
fn an_owner_may_let_go_and_then_say_so_with_a_relaxed_flag() {
    let ends: [fn(Arc<Shared>); 2] = [drop, |last| drop(Arc::into_inner(last))];
    for end in ends {
        passes(move || {
            let (ours, gone) = (Arc::new(Shared::default()), AtomicBool::new(false));
            let theirs = ours.clone();
            both(
                || (theirs.visit(), drop(theirs), gone.store(true, Relaxed)),
                || (gone.load(Relaxed), end(ours)),
            );
        });
    }
}

fn count_to_nine(joined: bool) {
    let count = Arc::new(AtomicUsize::new(0));
    let spawn = |count: Arc<AtomicUsize>| {
        thread::spawn(move || (0..3).for_each(|_| _ = count.fetch_add(1, Relaxed)))
    };
    let threads = [(); 3].map(|()| spawn(count.clone()));
    if joined {
        threads
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
    }
}

#[test]
fn extra_runs_are_few_and_a_drop_after_the_joins_takes_none() {
    let (joined, detached) = (
        passes(|| count_to_nine(true)),
        passes(|| count_to_nine(false)),
    );
    assert_eq!(
        (joined.runs, joined.classes, detached.classes),
        (1680, 1680, 1680)
    );
    assert!((1681..1700).contains(&detached.runs), "{detached}");
}

#[test]
fn extra_runs_keep_within_max_permutations() {
    let mut builder = Builder::new();
    builder.max_permutations = Some(1);
    let report = builder.try_check(|| count_to_nine(false)).unwrap();
    assert_eq!((report.runs, report.complete), (1, false));
}
