//! Checked counterparts of [`std::thread`].
//!
//! A spawn happens before the thread's first step, and its last step before its join. A panic that
//! escapes any thread fails the model, even if the thread is joined. Threads that nobody joins run
//! to their end.

// `spawn` and `scoped` start and join threads, `handle` names and parks them, and `local` holds their
// thread-local values.
mod handle;
mod local;
mod scoped;
mod spawn;

pub use handle::{current, park, park_timeout, Thread, ThreadId};
pub(crate) use local::destroy_locals;
pub use local::{AccessError, LocalKey};
pub use scoped::{scope, Scope, ScopedJoinHandle};
pub use spawn::{spawn, Builder, JoinHandle};
#[doc(no_inline)]
pub use std::thread::Result;

use std::num::NonZeroUsize;
use std::panic::Location;
use std::time::Duration;

/// Says that this thread is waiting for another. It orders nothing, and hides no outcome.
#[track_caller]
pub fn yield_now() {
    dcdpor_rt::hint(Location::caller());
}

/// A [`yield_now`] that also moves virtual time on. It orders nothing.
#[track_caller]
pub fn sleep(duration: Duration) {
    dcdpor_rt::sleep(duration, Location::caller());
}

/// Whether this thread of the model is unwinding. Std's answer is shared by all of them.
pub fn panicking() -> bool {
    dcdpor_rt::panicking()
}

/// Always two, so that a model is the same on every machine.
pub fn available_parallelism() -> std::io::Result<NonZeroUsize> {
    Ok(NonZeroUsize::MIN.saturating_add(1))
}
