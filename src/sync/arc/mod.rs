//! `Arc` and `Weak`.
//!
//! - `header`: the allocation, and the counts as a state machine.
//! - `strong`, `weak`: the two pointers.
//! - `convert`: conversions, and the traits that an `Arc` forwards to its value.

mod convert;
mod header;
mod strong;
mod weak;

pub use strong::Arc;
pub use weak::Weak;
