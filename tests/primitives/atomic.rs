use crate::common::*;
use dcdpor::model::FailureKind::DataRace;
use dcdpor::sync::atomic::Ordering::{self, *};
use dcdpor::sync::atomic::*;
use std::sync::atomic as real;

macro_rules! agrees_with_std {
    ($($test:ident: $atomic:ident $values:expr, $methods:tt;)*) => {$(
        #[test]
        fn $test() {
            passes(|| {
                let (old, operand) = (dcdpor::choose($values), dcdpor::choose($values));
                agrees_with_std!(@each $atomic old operand $methods);
            });
        }
    )*};
    (@each $atomic:ident $old:ident $operand:ident [$($method:ident)*]) => {$(
        let (ours, theirs) = ($atomic::new($old), real::$atomic::new($old));
        assert_eq!(ours.$method($operand, Relaxed), theirs.$method($operand, Relaxed));
        let result = theirs.into_inner();
        let found = ours.compare_exchange(result, result, Relaxed, Relaxed);
        assert_eq!(found, Ok(result), stringify!($method));
    )*};
}

agrees_with_std! {
    unsigned_arithmetic_is_stds: AtomicU8 [0, 1, 128, 255],
        [swap fetch_add fetch_sub fetch_and fetch_nand fetch_or fetch_xor fetch_max fetch_min];
    signed_arithmetic_is_stds: AtomicI16 [0, 1, -1, i16::MIN, i16::MAX],
        [swap fetch_add fetch_sub fetch_and fetch_nand fetch_or fetch_xor fetch_max fetch_min];
    wide_arithmetic_is_stds: AtomicI64 [0, 1, -1, i64::MIN, i64::MAX],
        [swap fetch_add fetch_sub fetch_and fetch_nand fetch_or fetch_xor fetch_max fetch_min];
    boolean_logic_is_stds: AtomicBool [false, true],
        [swap fetch_and fetch_nand fetch_or fetch_xor];
}

#[test]
fn pointer_arithmetic_counts_elements_or_bytes() {
    passes(|| {
        let mut words = [0_u32; 4];
        let pointer = AtomicPtr::new(words.as_mut_ptr());
        pointer.fetch_ptr_add(3, Relaxed);
        pointer.fetch_byte_sub(4, Relaxed);
        pointer.fetch_or(1, Relaxed);
        pointer.fetch_and(!1, Relaxed);
        assert_eq!(pointer.into_inner(), &raw mut words[2]);
    });
}

#[test]
fn invalid_orderings_panic() {
    passes(|| {
        let atomic = AtomicU8::new(0);
        for (bad_read, bad_write) in [(Release, Acquire), (AcqRel, AcqRel)] {
            assert!(panics(|| atomic.load(bad_read)));
            assert!(panics(|| atomic.store(0, bad_write)));
            assert!(panics(|| atomic.compare_exchange(0, 1, SeqCst, bad_read)));
        }
        assert!(panics(|| fence(Relaxed)) && panics(|| compiler_fence(Relaxed)));
    });
}

fn store_buffering(store: Ordering, load: Ordering) -> (u8, u8) {
    let flags = [AtomicU8::new(0), AtomicU8::new(0)];
    let side = |me: usize| {
        flags[me].store(1, store);
        flags[1 - me].load(load)
    };
    both(|| side(0), || side(1))
}

#[test]
fn only_seq_cst_forbids_store_buffering() {
    let ordered = [(0, 1), (1, 0), (1, 1)];
    assert_outcomes(ordered, || store_buffering(SeqCst, SeqCst));
    let weak = ordered.into_iter().chain([(0, 0)]);
    assert_outcomes(weak, || store_buffering(Release, Acquire));
}

#[test]
fn an_update_loses_no_increment() {
    assert_outcomes([3], || {
        let count = AtomicU8::new(0);
        each(3, |_| count.update(Relaxed, Relaxed, |n| n + 1));
        assert_eq!(count.fetch_update(Relaxed, Relaxed, |_| None), Err(3));
        count.into_inner()
    });
}

#[test]
fn a_weak_exchange_fails_spuriously_only_on_request() {
    let exchange = || AtomicU8::new(0).compare_exchange_weak(0, 1, Relaxed, Relaxed);
    assert_outcomes([Ok(0)], exchange);
    assert_outcomes_with(settings(|s| s.spurious = 1), [Ok(0), Err(0)], exchange);
}

#[test]
fn exclusive_access_sees_and_sets_the_value() {
    assert_outcomes([(6, 7)], || {
        let mut atomic = AtomicU8::new(1);
        atomic.store(2, Relaxed);
        atomic.with_mut(|value| *value *= 3);
        let loaded = atomic.fetch_add(1, Relaxed);
        (loaded, *atomic.get_mut())
    });
}

#[test]
fn an_unsynchronised_load_races_with_a_store() {
    assert_fails(DataRace, || {
        let atomic = AtomicU8::new(0);
        // SAFETY: the race fails the model.
        both(
            || atomic.store(1, Relaxed),
            || unsafe { atomic.unsync_load() },
        );
    });
}

#[test]
fn publishing_a_new_atomic_needs_release_and_acquire() {
    fn publish(store: Ordering, load: Ordering) {
        let slot = AtomicPtr::<AtomicU8>::default();
        both(
            || slot.store(Box::into_raw(Box::default()), store),
            // SAFETY: the box is freed only after both threads have ended.
            || unsafe { slot.load(load).as_ref() }.map(|new| new.load(Relaxed)),
        );
        // SAFETY: as above.
        drop(unsafe { Box::from_raw(slot.into_inner()) });
    }
    passes(|| publish(Release, Acquire));
    assert_fails(DataRace, || publish(Relaxed, Relaxed));
}

#[test]
fn a_static_starts_each_run_afresh() {
    static COUNT: AtomicU8 = AtomicU8::const_new(5);
    let add = || COUNT.fetch_add(1, Relaxed);
    assert_outcomes([(5, 6), (6, 5)], move || both(add, add));
}

#[test]
fn zeroed_memory_is_a_zero() {
    assert_outcomes([0, 1], || {
        // SAFETY: this type promises that it is valid.
        let atomic: AtomicU32 = unsafe { std::mem::zeroed() };
        both(|| atomic.store(1, Relaxed), || atomic.load(Relaxed)).1
    });
}
