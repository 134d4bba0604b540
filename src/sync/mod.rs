//! Checked counterparts of [`std::sync`], one primitive to a file.
//!
//! Each primitive adds the happens-before edges that its documentation names, and no others. A call
//! that only looks, such as a refused `try_lock`, may miss what does not happen before it. A lock
//! in a `static` needs [`#[dcdpor::per_run]`](crate::per_run) unless its data has no size.

mod arc;
pub mod atomic;
mod barrier;
mod condvar;
mod lazy_lock;
pub mod mpsc;
mod mutex;
mod notify;
mod once;
mod once_lock;
mod rwlock;

pub use arc::{Arc, Weak};
pub use barrier::{Barrier, BarrierWaitResult};
pub use condvar::{Condvar, WaitTimeoutResult};
pub use lazy_lock::LazyLock;
pub use mutex::{Mutex, MutexGuard};
pub use notify::Notify;
pub use once::{Once, OnceState};
pub use once_lock::OnceLock;
pub use rwlock::{RwLock, RwLockReadGuard, RwLockWriteGuard};
#[doc(no_inline)]
pub use std::sync::{LockResult, PoisonError, TryLockError, TryLockResult};
