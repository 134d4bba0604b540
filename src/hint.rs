//! Checked counterparts of [`std::hint`].

pub use std::hint::black_box;
use std::panic::Location;

/// Says that this thread is waiting in a loop for another. It orders nothing.
#[track_caller]
pub fn spin_loop() {
    dcdpor_rt::hint(Location::caller());
}

/// Panics, so that a run which gets here fails.
///
/// # Safety
///
/// Always safe. It is `unsafe` to match std.
#[track_caller]
pub unsafe fn unreachable_unchecked() -> ! {
    panic!("`unreachable_unchecked` was called")
}

/// Panics if `condition` is false, so that a run which breaks the promise fails.
///
/// # Safety
///
/// Always safe. It is `unsafe` to match std.
#[track_caller]
pub unsafe fn assert_unchecked(condition: bool) {
    assert!(condition, "`assert_unchecked` was given a false condition");
}
