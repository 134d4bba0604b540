//! Cells whose accesses are checked for data races.
//!
//! Two accesses race if one writes and neither happens before the other. A cell in a `static` needs
//! [`#[dcdpor::per_run]`](crate::per_run).

// `unsafe_cell` and `safe_cell` are the public types. `tracker` reports their accesses.
mod safe_cell;
mod tracker;
mod unsafe_cell;

pub use safe_cell::Cell;
pub use unsafe_cell::{ConstPtr, MutPtr, UnsafeCell};
