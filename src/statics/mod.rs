//! Statics whose values belong to one run.
//!
//! - `table`: where a run keeps them, and the order in which it drops them.
//! - `per_run`: the type behind `#[dcdpor::per_run]`. `lazy_static!` uses the same table.

mod per_run;
mod table;

pub use per_run::PerRun;
pub(crate) use table::{destroy_all, get};
