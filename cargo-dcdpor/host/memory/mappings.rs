//! Memory that the guest maps for itself, as an allocator of its own may.
//!
//! A mapping lasts until its run ends, so that none is left behind, and no address is used twice.

use crate::global::{state, State};
use crate::guest::gate::hook;
use crate::model::step::{Phase, PHASE};
use std::ffi::c_void;
use std::ops::Range;

/// Those of this run, and whether each is anonymous.
static MAPPINGS: State<Vec<(Range<usize>, bool)>> = state(Vec::new());

pub fn reset() {
    for (span, _) in MAPPINGS.take() {
        // SAFETY: whatever owned it belonged to the last run.
        unsafe { libc::munmap(span.start as _, span.len()) };
    }
}

/// Whether the guest has memory that may point into its heap, and that no search for leaks reads.
pub fn may_hide_pointers() -> bool {
    MAPPINGS.borrow().iter().any(|mapping| mapping.1)
}

extern "C" fn mmap(
    at: *mut c_void,
    len: usize,
    access: i32,
    flags: i32,
    file: i32,
    offset: i64,
) -> usize {
    // SAFETY: the guest's own call.
    let start = unsafe { libc::mmap(at, len, access, flags, file, offset) };
    if start != libc::MAP_FAILED && PHASE.get() != Phase::Outside {
        let span = start as usize..start as usize + len;
        MAPPINGS
            .borrow_mut()
            .push((span, flags & libc::MAP_ANONYMOUS != 0));
    }
    start as usize
}

extern "C" fn munmap(at: usize, len: usize) -> i64 {
    let is_known = MAPPINGS
        .borrow()
        .iter()
        .any(|mapping| mapping.0.contains(&at));
    // SAFETY: the guest is done with the span.
    let result = unsafe {
        match is_known {
            true => libc::madvise(at as _, len, libc::MADV_DONTNEED),
            false => libc::munmap(at as _, len),
        }
    };
    result.into()
}

hook!("__wrap_mmap", mmap);
hook!("__wrap_mmap64", mmap);
hook!("__wrap_munmap", munmap);
