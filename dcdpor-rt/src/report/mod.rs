//! Everything that a search tells its user or leaves on disk.
//!
//! - `trace`: a failing run as plain data, which the rest of the runtime fills in.
//! - `outcome` and `failure`: the public results of a search.
//! - `names`, `explain` and `fold`: what to call things, what went wrong, and which steps to show.
//! - `unseen`: the words for crashes, stalls and other signs of code that we cannot see.
//! - `weak_link`: the atomic operations that failed to order a race.
//! - `text` and `picture`: the two renderings of a failure.
//! - `command` is the line that replays it, from what `cargo` and `caller` see of this process.
//! - `token` and `checkpoint`: the two versioned formats, sealed by `checksum`.
//! - `pasted` and `spelling`: making sense of what users hand back or mistype.
//! - `progress` and `log`: output while the search goes on.
//!
//! This folder depends on [`crate::annotation::Site`] and `experiment` alone. It runs no user code.

mod caller;
mod cargo;
mod checkpoint;
mod checksum;
mod command;
mod explain;
mod failure;
mod fold;
mod log;
mod names;
mod outcome;
mod pasted;
mod picture;
mod progress;
#[cfg(test)]
mod samples;
mod spelling;
mod text;
mod token;
mod trace;
mod unseen;
mod weak_link;

pub(crate) use caller::Caller;
pub(crate) use checkpoint::{Checkpoint, Saved, Task};
pub use command::quote;
pub(crate) use command::replay as replay_command;
pub(crate) use failure::Context;
pub use failure::{Failure, FailureKind};
pub(crate) use log::dispatch;
pub use names::count;
pub(crate) use outcome::write_uncaptured;
pub use outcome::{notice, Cut, Report};
pub(crate) use picture::read_source;
pub(crate) use progress::{Progress, Status, QUIET};
pub use spelling::nearest;
pub(crate) use token::Replay;
pub(crate) use trace::*;
#[cfg(unix)]
pub(crate) use unseen::stall_warning;
pub(crate) use unseen::NOTHING_SHARED;
