//! `RwLock`.

use super::{within, RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard};
use crate::raw::{lock_impls, waited, Patience, RawRwLock};
use crate::time::{Duration, Instant};
use std::cell::UnsafeCell;
use std::panic::Location;

/// A checked `parking_lot::RwLock`.
///
/// A waiting writer holds back new readers within `Builder::spurious`. Without that, a model gets a
/// warning where the real lock could deadlock so. `read_recursive` passes waiting writers.
///
/// ```
/// dcdpor::model(|| {
///     let pair = dcdpor::parking_lot::RwLock::new((0, 0));
///     dcdpor::thread::scope(|scope| {
///         scope.spawn(|| *pair.write() = (1, 1));
///         let seen = pair.read();
///         assert_eq!(seen.0, seen.1);
///     });
/// });
/// ```
pub struct RwLock<T: ?Sized> {
    raw: RawRwLock,
    pub(super) data: UnsafeCell<T>,
}

// SAFETY: the lock gives the data to one writer, or shares it between readers.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}

/// The same as [`RwLock::new`].
#[track_caller]
pub const fn const_rwlock<T>(data: T) -> RwLock<T> {
    RwLock::new(data)
}

impl<T> RwLock<T> {
    /// Makes an unlocked lock.
    #[track_caller]
    pub const fn new(data: T) -> RwLock<T> {
        RwLock {
            raw: RawRwLock::new::<T>(false),
            data: UnsafeCell::new(data),
        }
    }

    /// Returns the data.
    #[track_caller]
    pub fn into_inner(mut self) -> T {
        self.raw.exclusive(Location::caller());
        self.data.into_inner()
    }
}

/// The four ways to ask for one kind of guard.
macro_rules! ways {
    ($what:literal, $guard:ident, $take:ident: $wait:ident $try:ident $for:ident $until:ident) => {
        #[doc = concat!("Waits for ", $what, ".")]
        #[track_caller]
        pub fn $wait(&self) -> $guard<'_, T> {
            waited(self.$take(Patience::Forever))
        }

        #[doc = concat!("Takes ", $what, " if that needs no wait.")]
        #[track_caller]
        pub fn $try(&self) -> Option<$guard<'_, T>> {
            self.$take(Patience::Never)
        }

        #[doc = concat!("Waits for ", $what, ", with a timeout.")]
        #[track_caller]
        pub fn $for(&self, timeout: Duration) -> Option<$guard<'_, T>> {
            self.$take(within(timeout))
        }

        #[doc = concat!("Waits for ", $what, ", with a deadline.")]
        #[track_caller]
        pub fn $until(&self, deadline: Instant) -> Option<$guard<'_, T>> {
            self.$for(deadline.remaining())
        }
    };
}

impl<T: ?Sized> RwLock<T> {
    #[track_caller]
    fn take_read(&self, patience: Patience) -> Option<RwLockReadGuard<'_, T>> {
        let (held, _) = self.raw.read(patience, Location::caller())?;
        Some(RwLockReadGuard { lock: self, held })
    }

    #[track_caller]
    fn take_recursive(&self, patience: Patience) -> Option<RwLockReadGuard<'_, T>> {
        let (held, _) = self.raw.read_recursive(patience, Location::caller())?;
        Some(RwLockReadGuard { lock: self, held })
    }

    #[track_caller]
    fn take_upgradable(&self, patience: Patience) -> Option<RwLockUpgradableReadGuard<'_, T>> {
        let held = self.raw.upgradable_read(patience, Location::caller())?;
        Some(RwLockUpgradableReadGuard { lock: self, held })
    }

    #[track_caller]
    fn take_write(&self, patience: Patience) -> Option<RwLockWriteGuard<'_, T>> {
        let (held, _) = self.raw.write(patience, Location::caller())?;
        Some(RwLockWriteGuard { lock: self, held })
    }

    ways!("a read lock", RwLockReadGuard, take_read: read try_read try_read_for try_read_until);
    ways!("the write lock", RwLockWriteGuard, take_write:
        write try_write try_write_for try_write_until);
    ways!("a read lock that passes waiting writers", RwLockReadGuard, take_recursive:
        read_recursive try_read_recursive try_read_recursive_for try_read_recursive_until);
    ways!("the one read lock that can be upgraded", RwLockUpgradableReadGuard, take_upgradable:
        upgradable_read try_upgradable_read try_upgradable_read_for try_upgradable_read_until);

    /// Whether some thread holds the lock in any way. This orders nothing.
    #[track_caller]
    pub fn is_locked(&self) -> bool {
        self.raw.is_locked(Location::caller())
    }

    /// Whether some thread holds the write lock. This orders nothing.
    #[track_caller]
    pub fn is_locked_exclusive(&self) -> bool {
        self.raw.is_written(Location::caller())
    }

    /// Borrows the data without locking.
    #[track_caller]
    pub fn get_mut(&mut self) -> &mut T {
        self.raw.exclusive(Location::caller());
        self.data.get_mut()
    }

    /// A pointer to the data. Accesses through it are not checked.
    pub fn data_ptr(&self) -> *mut T {
        self.data.get()
    }
}

lock_impls!(RwLock, |lock| lock.try_read());
