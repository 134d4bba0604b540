//! Checked counterparts of the `parking_lot` crate's locks.
//!
//! They order threads as those in [`sync`](crate::sync) do, but are never poisoned. Any waiter may
//! go next, so the fair forms of unlocking are the same as the plain ones. Deadlines are virtual
//! [`Instant`](crate::time::Instant)s.
//!
//! # What is left out
//!
//! | Of | Left out |
//! |---|---|
//! | The crate | `Once`, `ReentrantMutex`, `FairMutex`, the raw locks and `lock_api` |
//! | Its features | `arc_lock` with every `Arc` guard, `send_guard`, `serde` and `deadlock_detection` |
//! | Both locks | `raw`, `from_raw`, `const_new` and each `make_…guard_unchecked` |
//! | `Mutex` | `force_unlock_fair` |
//! | `RwLock` | `force_unlock_read`, `force_unlock_write` and their fair forms |
//! | All guards | `try_map_or_err` and `try_map_or_else` |
//! | `RwLock`'s guards | `unlocked`, `unlocked_fair` and `bump` |
//! | The upgradable guard | `with_upgraded` and each `try_with_upgraded…` |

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
