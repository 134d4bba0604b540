use crate::common::*;
use dcdpor::alloc::{alloc, alloc_zeroed, dealloc, realloc, Layout, Track};
use dcdpor::model::FailureKind::{Leak, Misuse};

const WORD: Layout = Layout::new::<u64>();

#[test]
fn a_forgotten_track_is_a_leak() {
    assert_fails(Leak, || std::mem::forget(Track::new(1)));
    assert_outcomes([1], || Track::new(1).into_inner());
}

#[test]
fn memory_that_is_not_freed_is_a_leak() {
    // SAFETY: the layout has a size.
    assert_fails(Leak, || assert!(!unsafe { alloc(WORD) }.is_null()));
}

#[test]
fn resized_memory_is_freed_with_its_new_layout() {
    // SAFETY: each call has the layout of the one before.
    assert_outcomes([0], || unsafe {
        let memory = realloc(alloc_zeroed(WORD), WORD, 16);
        let first = memory.read();
        dealloc(memory, Layout::new::<[u64; 2]>());
        first
    });
}

#[test]
fn a_double_free_is_stopped() {
    // SAFETY: the second call fails the model before it frees anything.
    assert_fails(Misuse, || unsafe {
        let memory = alloc(WORD);
        dealloc(memory, WORD);
        dealloc(memory, WORD);
    });
}
