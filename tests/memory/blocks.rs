//! Objects in memory from `dcdpor::alloc`.

use std::sync::atomic::Ordering::{self, *};

use dcdpor::alloc::{alloc, alloc_zeroed, dealloc, Layout};
use dcdpor::model::FailureKind::{DataRace, UseAfterFree};
use dcdpor::sync::atomic::{AtomicBool, AtomicPtr};
use dcdpor::thread;

use crate::common::{both, passes};
use crate::{assert_says, failure};

const FLAGS: Layout = Layout::new::<[AtomicBool; 4]>();

fn publish_zeroes(order: Ordering) {
    let slot = AtomicPtr::<AtomicBool>::default();
    // SAFETY: zeroes are valid atomics, and the block is freed after both threads have ended.
    unsafe {
        both(
            || slot.store(alloc_zeroed(FLAGS).cast::<AtomicBool>().add(3), Release),
            || slot.load(order).as_ref().map(|flag| flag.load(Relaxed)),
        );
        dealloc(slot.into_inner().sub(3).cast(), FLAGS);
    }
}

#[test]
fn zeroing_is_the_write_that_makes_an_atomic() {
    let failure = failure(|| publish_zeroes(Relaxed));
    assert_eq!(failure.kind(), DataRace);
    assert_says(&failure, "alloc_zeroed AtomicBool#1");
    passes(|| publish_zeroes(Acquire));
}

#[test]
fn a_free_ends_an_object_that_nothing_drops() {
    let failure = failure(|| {
        // SAFETY: the model fails before the flag is used.
        unsafe {
            let flag = alloc_zeroed(FLAGS).cast::<AtomicBool>().add(1);
            thread::spawn(move || (*flag).store(true, Relaxed));
            dealloc(flag.sub(1).cast(), FLAGS);
        }
    });
    assert_eq!(failure.kind(), UseAfterFree);
    assert_says(&failure, "main freed it at tests/memory/blocks.rs");
}

#[test]
fn an_object_that_was_moved_out_outlives_its_block() {
    // SAFETY: the flag is written before it is used, and read out once.
    passes(|| unsafe {
        let flag = alloc(FLAGS).cast::<AtomicBool>();
        flag.write(AtomicBool::new(false));
        (*flag).store(true, Relaxed);
        let moved = flag.read();
        dealloc(flag.cast(), FLAGS);
        assert!(moved.load(Relaxed));
    });
}
