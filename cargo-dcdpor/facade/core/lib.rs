//! What checked crates get for `core`: the real one, but for what the instrumentation cannot see.
//!
//! The three facades are compiled by the user's compiler, with instrumentation, and are passed to
//! every crate with `--extern`. They reach the host through [`__host`].

#![no_std]

pub use core::*;

#[doc(hidden)]
#[path = "host.rs"]
pub mod __host;
pub mod arch;
mod atomic;

pub mod hint {
    pub use core::hint::*;

    #[inline]
    pub fn spin_loop() {
        crate::__host::dcdpor_hint();
    }
}

pub mod ptr {
    pub use core::ptr::*;

    /// The instrumentation sees a volatile read only if it has the size of an integer.
    ///
    /// # Safety
    /// As for the real one.
    #[inline(always)]
    #[track_caller]
    pub unsafe fn read_volatile<T>(src: *const T) -> T {
        // SAFETY: the caller's promise.
        unsafe {
            if !matches!(size_of::<T>(), 1 | 2 | 4 | 8 | 16) {
                crate::__host::dcdpor_volatile_read(src.cast(), size_of::<T>());
            }
            core::ptr::read_volatile(src)
        }
    }
}

pub mod sync {
    pub use core::sync::*;

    pub mod atomic {
        pub use crate::atomic::{AtomicI16, AtomicI32, AtomicI64, AtomicI8, AtomicIsize};
        pub use crate::atomic::{AtomicU16, AtomicU32, AtomicU64, AtomicU8, AtomicUsize};
        pub use crate::atomic::{ATOMIC_ISIZE_INIT, ATOMIC_USIZE_INIT};
        pub use crate::hint::spin_loop as spin_loop_hint;
        pub use core::sync::atomic::*;
    }
}
