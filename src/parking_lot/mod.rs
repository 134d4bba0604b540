//! Checked counterparts of the `parking_lot` crate's locks.
//!
//! They order threads as those in [`sync`](crate::sync) do, but are never poisoned. Any waiter may
//! go next, so the fair forms of unlocking are the same as the plain ones. Deadlines are virtual
//! [`Instant`](crate::time::Instant)s.

// One file to a primitive, except that `rwlock_guards` has the guards of `rwlock`.
mod condvar;
mod mutex;
mod rwlock;
mod rwlock_guards;

pub use crate::sync::WaitTimeoutResult;
pub use condvar::Condvar;
pub use mutex::{const_mutex, MappedMutexGuard, Mutex, MutexGuard};
pub use rwlock::{const_rwlock, RwLock};
pub use rwlock_guards::{
    MappedRwLockReadGuard, MappedRwLockWriteGuard, RwLockReadGuard, RwLockUpgradableReadGuard,
    RwLockWriteGuard,
};

use crate::raw::Patience;

#[track_caller]
fn within(timeout: std::time::Duration) -> Patience {
    Patience::timed(timeout, std::panic::Location::caller())
}
