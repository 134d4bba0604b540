//! `RwLock` and its guards.

use crate::raw::{guard_impls, lock_impls, tried, waited};
use crate::raw::{Patience, RawRwLock, Reading, Writing};
use std::cell::UnsafeCell;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::{LockResult, PoisonError, TryLockResult};

/// A checked [`std::sync::RwLock`]. An unlock happens before the next lock, except between readers.
///
/// The order of readers costs no runs. A waiting writer holds back new readers within
/// `Builder::spurious`. Without that, a model gets a warning where std's lock could deadlock so.
///
/// ```
/// use dcdpor::{sync::RwLock, thread};
///
/// dcdpor::model(|| {
///     let pair = RwLock::new((0, 0));
///     thread::scope(|scope| {
///         scope.spawn(|| *pair.write().unwrap() = (1, 1));
///         let seen = pair.read().unwrap();
///         assert_eq!(seen.0, seen.1);
///     });
/// });
/// ```
pub struct RwLock<T: ?Sized> {
    raw: RawRwLock,
    data: UnsafeCell<T>,
}

// SAFETY: the lock gives the data to one writer, or shares it between readers.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}
impl<T: ?Sized> UnwindSafe for RwLock<T> {}
impl<T: ?Sized> RefUnwindSafe for RwLock<T> {}

/// Shared access to the data of an [`RwLock`], until this is dropped.
///
/// ```
/// dcdpor::model(|| {
///     let lock = dcdpor::sync::RwLock::new(1);
///     let guard = lock.read().unwrap();
///     assert_eq!(*guard, *lock.try_read().unwrap());
/// });
/// ```
pub struct RwLockReadGuard<'a, T: ?Sized> {
    /// A pointer, so that the guard is covariant like std's.
    data: *const T,
    _reading: Reading<'a>,
}

impl<T: ?Sized> UnwindSafe for RwLockReadGuard<'_, T> {}
impl<T: ?Sized> RefUnwindSafe for RwLockReadGuard<'_, T> {}

/// Exclusive access to the data of an [`RwLock`], until this is dropped.
///
/// ```
/// dcdpor::model(|| {
///     let lock = dcdpor::sync::RwLock::new(1);
///     let mut guard = lock.write().unwrap();
///     *guard += 1;
///     assert!(lock.try_read().is_err());
/// });
/// ```
pub struct RwLockWriteGuard<'a, T: ?Sized> {
    lock: &'a RwLock<T>,
    writing: Writing<'a>,
}

impl<T> RwLock<T> {
    /// Makes an unlocked lock.
    #[track_caller]
    pub const fn new(data: T) -> RwLock<T> {
        RwLock {
            raw: RawRwLock::new::<T>(true),
            data: UnsafeCell::new(data),
        }
    }

    /// Returns the data, in an error if the lock is poisoned.
    #[track_caller]
    pub fn into_inner(mut self) -> LockResult<T> {
        let poison = self.raw.exclusive(Location::caller());
        poison.wrap(self.data.into_inner())
    }
}

impl<T: ?Sized> RwLock<T> {
    #[track_caller]
    fn take_read(&self, patience: Patience) -> Option<LockResult<RwLockReadGuard<'_, T>>> {
        let (_reading, poison) = self.raw.read(patience, Location::caller())?;
        let data = self.data.get();
        Some(poison.wrap(RwLockReadGuard { data, _reading }))
    }

    #[track_caller]
    fn take_write(&self, patience: Patience) -> Option<LockResult<RwLockWriteGuard<'_, T>>> {
        let (writing, poison) = self.raw.write(patience, Location::caller())?;
        Some(poison.wrap(RwLockWriteGuard {
            lock: self,
            writing,
        }))
    }

    /// Waits until there is no writer. The guard comes in an error if the lock is poisoned.
    #[track_caller]
    pub fn read(&self) -> LockResult<RwLockReadGuard<'_, T>> {
        waited(self.take_read(Patience::Forever))
    }

    /// Takes a read lock if there is no writer. It never waits.
    #[track_caller]
    pub fn try_read(&self) -> TryLockResult<RwLockReadGuard<'_, T>> {
        tried(self.take_read(Patience::Never))
    }

    /// Waits until the lock is free. The guard comes in an error if the lock is poisoned.
    #[track_caller]
    pub fn write(&self) -> LockResult<RwLockWriteGuard<'_, T>> {
        waited(self.take_write(Patience::Forever))
    }

    /// Takes the write lock if the lock is free. It never waits.
    #[track_caller]
    pub fn try_write(&self) -> TryLockResult<RwLockWriteGuard<'_, T>> {
        tried(self.take_write(Patience::Never))
    }

    /// Whether a thread has panicked while holding the write lock.
    #[track_caller]
    pub fn is_poisoned(&self) -> bool {
        self.raw.is_poisoned(Location::caller())
    }

    /// Makes the lock no longer poisoned.
    #[track_caller]
    pub fn clear_poison(&self) {
        self.raw.clear_poison(Location::caller());
    }

    /// Borrows the data without locking, in an error if the lock is poisoned.
    #[track_caller]
    pub fn get_mut(&mut self) -> LockResult<&mut T> {
        let poison = self.raw.exclusive(Location::caller());
        poison.wrap(self.data.get_mut())
    }
}

impl<'a, T: ?Sized> RwLockWriteGuard<'a, T> {
    /// Turns the write lock into a read lock, letting no writer in between.
    #[track_caller]
    pub fn downgrade(this: Self) -> RwLockReadGuard<'a, T> {
        RwLockReadGuard {
            data: this.lock.data.get(),
            _reading: this.writing.downgrade(false, Location::caller()),
        }
    }
}

lock_impls!(RwLock, |lock| lock
    .take_read(Patience::Never)
    .map(|taken| taken.unwrap_or_else(PoisonError::into_inner)));
guard_impls!(RwLockReadGuard, |guard| guard.data);
guard_impls!(mut RwLockWriteGuard, |guard| guard.lock.data.get());
