//! What checked crates get for `std`: the real one, but for threads, the types that block and the
//! panic hook, whose precompiled code the instrumentation cannot see.
//!
//! Thread-locals, clocks, hash seeds and the allocator stay std's own, as the host stands in for
//! the C library beneath them.

pub use dcdpor_core::{hint, ptr};
pub use std::*;

pub mod os;
pub mod panic;
pub mod sync;
pub mod thread;

pub mod arch {
    pub use dcdpor_core::arch::{asm, x86_64};
    pub use std::arch::*;
}
