//! Checked counterparts of [`std::thread`].
//!
//! A spawn happens before the thread's first step, and its last step before its join. A panic that
//! escapes any thread fails the model, even if the thread is joined. Threads that nobody joins run
//! to their end.
//!
//! # Soundness
//!
//! The threads of a model are coroutines on one OS thread, and a failure stops them where they are,
//! without running their destructors. Code that relies on a thread having an OS thread to itself, or
//! on a frame being left, can then have undefined behaviour without any `unsafe` of yours:
//!
//! - All threads share the values of [`std::thread_local!`]. A scoped thread-local that two of them
//!   set is restored in the wrong order. Build it on [`thread_local!`](crate::thread_local).
//! - A failure inside [`std::thread::scope`] leaves its OS threads running. They must not borrow
//!   from outside the model's closure.
//! - A stack overflow abandons the thread at once, even in the middle of an allocation.
//!
//! A coroutine of your own from the `generator` crate must not use this crate's primitives, which
//! would suspend it in place of the thread.

// `spawn` and `scoped` start and join threads, `handle` names and parks them, and `local` holds their
// thread-local values.
mod handle;
mod local;
mod scoped;
mod spawn;

pub(crate) use handle::after_parked_wait;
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
