//! The `const-new` feature only adds. Every other test must pass with it too.

use crate::common::*;
use dcdpor::cell::{Cell, UnsafeCell};
use dcdpor::model::FailureKind::DataRace;
use dcdpor::sync::atomic::{AtomicPtr, AtomicU8, Ordering::*};

#[test]
fn new_works_in_statics_and_constants() {
    static COUNT: AtomicU8 = AtomicU8::new(5);
    #[allow(clippy::declare_interior_mutable_const)]
    const CELLS: (Cell<u8>, UnsafeCell<u8>) = (Cell::new(1), UnsafeCell::new(2));

    assert_outcomes([(5, 6), (6, 5)], || {
        let (slots, cells) = ([const { AtomicU8::new(1) }; 2], CELLS);
        assert_eq!((cells.0.get(), cells.1.into_inner()), (1, 2));
        let add = |me: usize| COUNT.fetch_add(slots[me].load(Relaxed), Relaxed);
        both(|| add(0), || add(1))
    });
}

#[test]
fn new_works_outside_a_model() {
    let flag = AtomicU8::new(3);
    assert_outcomes([3], move || flag.swap(dcdpor::choose(0..2), Relaxed));
}

fn publish_a_cell_from_the_first_thread() {
    let slot = AtomicPtr::<Cell<u8>>::default();
    dcdpor::thread::scope(|scope| {
        // SAFETY: the cell is never freed.
        scope.spawn(|| unsafe { slot.load(Relaxed).as_ref() }.map(Cell::get));
        slot.store(Box::into_raw(Box::new(Cell::new(0))), Relaxed);
    });
}

#[test]
fn a_creation_is_checked_in_models_that_run_side_by_side() {
    let check =
        || (0..10).for_each(|_| assert_fails(DataRace, publish_a_cell_from_the_first_thread));
    std::thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(check)));
}

#[test]
fn remainders_are_as_the_compiler_computes_them() {
    const PAIRS: [(f32, f32); 8] = [
        (7.5, 2.0),
        (-7.5, 2.0),
        (-4.0, 2.0),
        (f32::MAX, 1e-40),
        (1e-40, 3e-42),
        (1.0, f32::INFINITY),
        (1.0, 0.0),
        (f32::NAN, 1.0),
    ];
    const REMAINDERS: [f32; 8] = {
        let (mut remainders, mut index) = ([0.0; 8], 0);
        while index < PAIRS.len() {
            remainders[index] = PAIRS[index].0 % PAIRS[index].1;
            index += 1;
        }
        remainders
    };
    let found = std::hint::black_box(PAIRS).map(|(dividend, divisor)| dividend % divisor);
    assert_eq!(format!("{found:?}"), format!("{REMAINDERS:?}"));
}
