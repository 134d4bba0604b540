//! Reaching the current run from a `const fn`, so that the `const-new` feature loses no check.
//!
//! A `const fn` can call no ordinary function, and cannot read a thread-local. But at run time `%`
//! on an `f32` is a call of C's `fmodf`, which may answer a NaN with any NaN. So under the feature
//! this file supplies an `fmodf` that is right for all numbers, and answers one kind of NaN with a
//! piece of the run's address. The compiler's own `%` never gives such an answer.

use super::Run;
use std::hint::black_box;

/// The upper halves of two kinds of NaN. A question's lower half is a shift, and an answer's is
/// that piece of the address.
const QUESTION: u32 = 0x7fdc;
const ANSWER: u32 = 0x7fdd;

const WARNING: &str = "the creation of atomics and cells is not checked for races, because a \
                       crate in this build turns on dcdpor's `const-new` feature, which can \
                       check it only on Linux";

#[cfg(target_os = "linux")]
// SAFETY: it takes the place of C's function, and does all that Rust's `%` asks of that.
#[unsafe(no_mangle)]
extern "C" fn fmodf(dividend: f32, divisor: f32) -> f32 {
    if dividend.to_bits() >> 16 != QUESTION {
        // A remainder is exact, so it is the same in either width. The compiler knows that too,
        // and must not turn this back into a call of `fmodf`.
        return (black_box(f64::from(dividend)) % black_box(f64::from(divisor))) as f32;
    }
    let address = super::current::try_with(|run| {
        run.try_borrow_mut().ok()?.objects.keep_spare();
        Some(run.as_ptr().expose_provenance())
    });
    let piece = address
        .flatten()
        .unwrap_or(0)
        .unbounded_shr(dividend.to_bits() & 0xffff) as u16;
    f32::from_bits(ANSWER << 16 | u32::from(piece))
}

/// The current run's address, or zero outside a run. It is `None` if nothing answers.
const fn address() -> Option<usize> {
    let (mut address, mut shift) = (0, 0);
    while shift < usize::BITS {
        let question = black_box(f32::from_bits(QUESTION << 16 | shift));
        let answer = black_box(question % black_box(1.0)).to_bits();
        if answer >> 16 != ANSWER {
            return None;
        }
        address |= (answer as u16 as usize) << shift;
        shift += 16;
    }
    Some(address)
}

/// The current run, if there is one. It is not borrowed, and has a spare record for an object.
pub(super) const fn find_run() -> Option<*mut Run> {
    match address() {
        None | Some(0) => None,
        Some(address) => Some(std::ptr::with_exposed_provenance_mut(address)),
    }
}

/// Warns if `find_run` does not work on this platform.
pub(super) fn check_platform(run: &mut Run, model: crate::annotation::Site) {
    if address().is_none() {
        run.warn(WARNING, model);
    }
}
