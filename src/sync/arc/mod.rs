//! `Arc` and `Weak`.
//!
//! - `header`: the allocation, and the counts as a state machine.
//! - `strong`, `weak`: the two pointers.
//! - `convert`: conversions, and the traits that an `Arc` forwards to its value. `io` has those of files.

mod convert;
mod header;
mod io;
mod strong;
mod weak;

pub use strong::Arc;
pub use weak::Weak;
