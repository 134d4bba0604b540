use crate::common::*;
use dcdpor::cell::{Cell, UnsafeCell};
use dcdpor::model::FailureKind::{DataRace, Misuse, UseAfterFree};
use dcdpor::sync::atomic::{AtomicBool, Ordering::*};

#[test]
fn a_write_races_with_a_read_but_reads_do_not_race() {
    assert_outcomes([(1, 1)], || {
        let cell = Cell::new(1);
        both(|| cell.get(), || cell.get())
    });
    assert_fails(DataRace, || {
        let cell = Cell::new(1);
        both(|| cell.get(), || cell.set(2));
    });
}

fn hand_over(after_release: fn(&AtomicBool)) {
    let (cell, ready) = (UnsafeCell::new(0), AtomicBool::new(false));
    let write = || {
        let _guard = cell.get_mut();
        ready.store(true, Release);
        after_release(&ready);
    };
    both(write, || ready.load(Acquire).then(|| cell.with(|_| ())));
}

#[test]
fn a_guard_may_end_directly_after_the_release_that_publishes_it() {
    passes(|| hand_over(|_| ()));
}

#[test]
fn a_guard_that_lasts_beyond_that_release_races() {
    assert_fails(DataRace, || hand_over(|ready| ready.store(false, Relaxed)));
}

#[test]
fn one_thread_may_overlap_reads_only() {
    passes(|| {
        let cell = UnsafeCell::new(0);
        let _guard = cell.get();
        cell.with(|_| ());
    });
    assert_fails(Misuse, || {
        let cell = UnsafeCell::new(0);
        let _guard = cell.get();
        cell.with_mut(|_| ());
    });
    assert_fails(Misuse, || {
        let cell = UnsafeCell::new(0);
        cell.with_mut(|_| drop(cell.get()));
    });
}

#[test]
fn a_guard_may_outlive_its_cell_but_not_be_used() {
    passes(|| {
        let cell = Box::new(UnsafeCell::new(0));
        let _guard = cell.get();
        drop(cell);
    });
    assert_fails(UseAfterFree, || {
        let guard = UnsafeCell::new(0).get();
        guard.with(|_| ());
    });
}

#[test]
fn a_cell_moves_values_as_stds_does() {
    assert_outcomes([(2, 0, 11)], || {
        let (a, mut b) = (Cell::new(1), Cell::new(2));
        a.swap(&b);
        a.swap(&a);
        b.update(|n| n * 10);
        *b.get_mut() += 1;
        (a.take(), a.get(), b.into_inner())
    });
}
