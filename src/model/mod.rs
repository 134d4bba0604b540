//! Runs a model: [`model`] with the default settings, [`Builder`] with your own.
//!
//! A model is a closure that starts threads and asserts something about what they do. The checker
//! calls it once for each way in which its reads can observe its writes.

// `builder` holds the settings and starts the search, `environment` is the one place that reads
// variables, `syntax` parses their values, `validate` refuses settings that cannot work, and
// `attribute` serves the code that `#[dcdpor::test]` writes.
// This folder depends on the runtime and on `crate::run`, not on shims.

#[doc(hidden)]
pub mod attribute;
mod builder;
mod environment;
mod syntax;
mod validate;

pub use builder::Builder;
pub use dcdpor_rt::{Cut, Explorer, Failure, FailureKind, MemoryModel, Report};

/// Checks every behaviour of `f`, with the settings of [`Builder::new`].
///
/// # Panics
///
/// If a run fails. The message is a report of that run, with a command that replays it.
///
/// # Examples
///
/// ```
/// use dcdpor::sync::atomic::{AtomicUsize, Ordering::Relaxed};
/// use dcdpor::{sync::Arc, thread};
///
/// dcdpor::model(|| {
///     let hits = Arc::new(AtomicUsize::new(0));
///     let theirs = hits.clone();
///     let other = thread::spawn(move || theirs.fetch_add(1, Relaxed));
///     hits.fetch_add(1, Relaxed);
///     other.join().unwrap();
///     assert_eq!(hits.load(Relaxed), 2);
/// });
/// ```
#[track_caller]
pub fn model<F>(f: F)
where
    F: Fn() + Sync,
{
    Builder::new().check(f);
}
