//! `Mutex` and its guard.

use crate::raw::{guard_impls, lock_impls, tried, waited, Locked, Patience, RawMutex};
use std::cell::UnsafeCell;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::{LockResult, PoisonError, TryLockResult};

/// A checked [`std::sync::Mutex`]. An unlock happens before the next lock.
///
/// A caught panic poisons the locks that its own thread held. While two threads are unwinding at
/// once, stable Rust cannot tell exactly which of them is, so poisoning may then be inexact.
///
/// ```
/// use dcdpor::{sync::Mutex, thread};
///
/// dcdpor::model(|| {
///     let total = Mutex::new(0);
///     thread::scope(|scope| {
///         scope.spawn(|| *total.lock().unwrap() += 1);
///         *total.lock().unwrap() += 2;
///     });
///     assert_eq!(total.into_inner().unwrap(), 3);
/// });
/// ```
pub struct Mutex<T: ?Sized> {
    raw: RawMutex,
    data: UnsafeCell<T>,
}

// SAFETY: the lock gives the data to one thread at a time.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}
impl<T: ?Sized> UnwindSafe for Mutex<T> {}
impl<T: ?Sized> RefUnwindSafe for Mutex<T> {}

/// Access to the data of a [`Mutex`], which is unlocked when this is dropped.
///
/// ```
/// dcdpor::model(|| {
///     let mutex = dcdpor::sync::Mutex::new(1);
///     let guard = mutex.lock().unwrap();
///     assert!(mutex.try_lock().is_err());
///     assert_eq!(*guard, 1);
/// });
/// ```
pub struct MutexGuard<'a, T: ?Sized> {
    mutex: &'a Mutex<T>,
    pub(super) locked: Locked<'a>,
}

impl<T> Mutex<T> {
    /// Makes an unlocked mutex.
    #[track_caller]
    pub const fn new(data: T) -> Mutex<T> {
        Mutex {
            raw: RawMutex::new::<T>(true),
            data: UnsafeCell::new(data),
        }
    }

    /// Returns the data, in an error if the mutex is poisoned.
    #[track_caller]
    pub fn into_inner(mut self) -> LockResult<T> {
        let poison = self.raw.exclusive(Location::caller());
        poison.wrap(self.data.into_inner())
    }
}

impl<T: ?Sized> Mutex<T> {
    #[track_caller]
    fn take(&self, patience: Patience) -> Option<LockResult<MutexGuard<'_, T>>> {
        let (locked, poison) = self.raw.lock(patience, Location::caller())?;
        let mutex = self;
        Some(poison.wrap(MutexGuard { mutex, locked }))
    }

    /// Waits for the lock. The guard comes in an error if the mutex is poisoned.
    #[track_caller]
    pub fn lock(&self) -> LockResult<MutexGuard<'_, T>> {
        waited(self.take(Patience::Forever))
    }

    /// Takes the lock if it is free. It never waits. A refusal may be stale, and orders nothing.
    #[track_caller]
    pub fn try_lock(&self) -> TryLockResult<MutexGuard<'_, T>> {
        tried(self.take(Patience::Never))
    }

    /// Whether a thread has panicked while holding the lock.
    #[track_caller]
    pub fn is_poisoned(&self) -> bool {
        self.raw.is_poisoned(Location::caller())
    }

    /// Makes the mutex no longer poisoned.
    #[track_caller]
    pub fn clear_poison(&self) {
        self.raw.clear_poison(Location::caller());
    }

    /// Borrows the data without locking, in an error if the mutex is poisoned.
    #[track_caller]
    pub fn get_mut(&mut self) -> LockResult<&mut T> {
        let poison = self.raw.exclusive(Location::caller());
        poison.wrap(self.data.get_mut())
    }
}

lock_impls!(Mutex, |mutex| mutex
    .take(Patience::Never)
    .map(|taken| taken.unwrap_or_else(PoisonError::into_inner)));
guard_impls!(mut MutexGuard, |guard| guard.mutex.data.get());
