//! A concurrency checker that runs a test once for each way that its threads can observe each other.
//!
//! Write the test against this crate's [`sync`], [`thread`] and [`cell`] modules, which mirror
//! std's, and pass it to [`model()`]. Any panic, deadlock, livelock, data race, use after free or leak
//! that Rust's memory model allows fails the test with the steps that led to it. Load buffering is
//! left out.
//!
//! ```
//! use dcdpor::sync::atomic::{AtomicUsize, Ordering::Relaxed};
//! use dcdpor::thread;
//!
//! dcdpor::model(|| {
//!     let hits = AtomicUsize::new(0);
//!     thread::scope(|scope| {
//!         scope.spawn(|| hits.fetch_add(1, Relaxed));
//!         scope.spawn(|| hits.fetch_add(1, Relaxed));
//!     });
//!     assert_eq!(hits.into_inner(), 2);
//! });
//! ```
//!
//! Everything that loom 0.7 exports is here under the same name. The primitives work only inside
//! a model, and panic elsewhere.
//!
//! # Features
//!
//! - `const-new` makes `new` a `const fn` on atomics and cells, as it is in std. On Linux it takes
//!   no check away. Elsewhere each model warns that their creation is not checked for races.
//! - `futures` and `checkpoint` are accepted for loom's sake, and change nothing.

#![warn(missing_docs, missing_debug_implementations)]

pub mod alloc;
pub mod cell;
pub mod future;
pub mod hint;
pub mod lazy_static;
pub mod model;
pub mod parking_lot;
pub mod sync;
pub mod thread;
pub mod time;

mod constructor;
#[cfg(doctest)]
mod manual;
mod raw;
mod run;
mod search;
mod statics;

pub use dcdpor_macros::{per_run, test};
#[doc(inline)]
pub use model::model;
pub use search::{choose, explore, skip_branch, stop_exploring};
pub use statics::PerRun;

/// Loom's limit on threads, for code that sizes arrays by it. It limits nothing here.
pub const MAX_THREADS: usize = 5;
