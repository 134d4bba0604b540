//! The runtime behind `dcdpor`: the search, and the green threads that it steers.
//!
//! Use the `dcdpor` package instead. This one has no stable API. It is separate, and not generic,
//! so that one line of a Cargo profile optimises it in debug builds.
//!
//! Dependencies point one way: `advice` → `drive` → `execute` → `explore` → `realize` → `annotation`,
//! with `report` and `experiment` used by the first three only.

#[doc(hidden)]
pub mod advice;
mod annotation;
mod drive;
mod execute;
mod experiment;
mod explore;
mod realize;
mod report;
mod settings;

pub use annotation::{Class, Condition, Edge, Effect, Keeper, Rule, Site, ThreadId, Update, View};
pub use drive::{check, floor};
pub use execute::api::*;
#[doc(hidden)]
pub use execute::{guest, host};
pub use report::{nearest, notice, Cut, Failure, FailureKind, Report};
pub use settings::{Explorer, MemoryModel, Settings};
