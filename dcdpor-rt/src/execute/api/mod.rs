//! What shims call. Unless it says otherwise, each function panics outside a run.
//!
//! A thread is switched only inside one of these calls, before its operation takes effect. Runs
//! replay events in any causal order, so a shim may change its own memory only just after a `Set`
//! or while it holds the primitive, and may never let an address or the order of shares decide
//! anything.

mod memory;
mod primitives;
pub(super) mod stale;
mod steering;
mod threads;

pub use super::current::in_run;
pub use super::objects::{Handle, Object};
pub use super::queued_writers::{LockStep, LockSteps};
pub use memory::*;
pub use primitives::*;
pub use stale::look;
pub(super) use steering::Exploring;
pub use steering::{
    choose, early_timeout, explore, explores_spurious, misuse, replays_version_1, skip_branch,
    spurious, stop_exploring, warn,
};
pub use threads::*;
