//! `Mutex` and its guards.

use super::within;
use crate::raw::{guard_impls, lock_impls, waited, Locked, Patience, RawMutex};
use crate::time::{Duration, Instant};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::panic::Location;

/// A checked `parking_lot::Mutex`.
///
/// ```
/// dcdpor::model(|| {
///     let total = dcdpor::parking_lot::Mutex::new(0);
///     dcdpor::thread::scope(|scope| {
///         scope.spawn(|| *total.lock() += 1);
///         *total.lock() += 2;
///     });
///     assert_eq!(total.into_inner(), 3);
/// });
/// ```
pub struct Mutex<T: ?Sized> {
    raw: RawMutex,
    data: UnsafeCell<T>,
}

// SAFETY: the lock gives the data to one thread at a time.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}

/// Access to the data of a [`Mutex`], which is unlocked when this is dropped.
///
/// ```
/// use dcdpor::parking_lot::{Mutex, MutexGuard};
///
/// dcdpor::model(|| {
///     let mutex = Mutex::new(());
///     MutexGuard::unlocked(&mut mutex.lock(), || assert!(!mutex.is_locked()));
/// });
/// ```
pub struct MutexGuard<'a, T: ?Sized> {
    mutex: &'a Mutex<T>,
    pub(super) locked: Locked<'a>,
}

/// A [`MutexGuard`] narrowed to part of the data.
///
/// ```
/// use dcdpor::parking_lot::{Mutex, MutexGuard};
///
/// dcdpor::model(|| {
///     let pair = Mutex::new((1, 2));
///     assert_eq!(*MutexGuard::map(pair.lock(), |pair| &mut pair.1), 2);
/// });
/// ```
pub struct MappedMutexGuard<'a, T: ?Sized> {
    data: *mut T,
    locked: Locked<'a>,
    _borrows: PhantomData<&'a mut T>,
}

/// The same as [`Mutex::new`].
#[track_caller]
pub const fn const_mutex<T>(data: T) -> Mutex<T> {
    Mutex::new(data)
}

impl<T> Mutex<T> {
    /// Makes an unlocked mutex.
    #[track_caller]
    pub const fn new(data: T) -> Mutex<T> {
        Mutex {
            raw: RawMutex::new::<T>(false),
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

impl<T: ?Sized> Mutex<T> {
    #[track_caller]
    fn take(&self, patience: Patience) -> Option<MutexGuard<'_, T>> {
        let (locked, _) = self.raw.lock(patience, Location::caller())?;
        let mutex = self;
        Some(MutexGuard { mutex, locked })
    }

    /// Waits for the lock.
    #[track_caller]
    pub fn lock(&self) -> MutexGuard<'_, T> {
        waited(self.take(Patience::Forever))
    }

    /// Takes the lock if it is free. It never waits.
    #[track_caller]
    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        self.take(Patience::Never)
    }

    /// Waits for the lock, with a timeout.
    #[track_caller]
    pub fn try_lock_for(&self, timeout: Duration) -> Option<MutexGuard<'_, T>> {
        self.take(within(timeout))
    }

    /// Waits for the lock, with a deadline.
    #[track_caller]
    pub fn try_lock_until(&self, deadline: Instant) -> Option<MutexGuard<'_, T>> {
        self.try_lock_for(deadline.remaining())
    }

    /// Whether some thread holds the lock. This orders nothing.
    #[track_caller]
    pub fn is_locked(&self) -> bool {
        self.raw.is_locked(Location::caller())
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

    /// Unlocks a mutex whose guard was forgotten.
    ///
    /// # Safety
    ///
    /// This thread must hold the lock, and have no guard for it.
    #[track_caller]
    pub unsafe fn force_unlock(&self) {
        self.raw.release(false, Location::caller());
    }
}

impl<'a, T: ?Sized> MutexGuard<'a, T> {
    /// The mutex that the guard came from.
    pub fn mutex(this: &Self) -> &'a Mutex<T> {
        this.mutex
    }

    /// Narrows the guard to part of the data.
    pub fn map<U: ?Sized, F>(mut this: Self, f: F) -> MappedMutexGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        MappedMutexGuard::new(f(&mut this), this.locked)
    }

    /// Narrows the guard, or gives it back if `f` finds nothing.
    pub fn try_map<U: ?Sized, F>(mut this: Self, f: F) -> Result<MappedMutexGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        match f(&mut this) {
            Some(part) => Ok(MappedMutexGuard::new(part, this.locked)),
            None => Err(this),
        }
    }

    /// Gives the lock up while `f` runs.
    #[track_caller]
    pub fn unlocked<F: FnOnce() -> U, U>(this: &mut Self, f: F) -> U {
        this.locked.unlocked(Location::caller(), f).0
    }

    /// The same as [`unlocked`](Self::unlocked).
    #[track_caller]
    pub fn unlocked_fair<F: FnOnce() -> U, U>(this: &mut Self, f: F) -> U {
        MutexGuard::unlocked(this, f)
    }

    /// Lets another thread have the lock, and takes it again.
    #[track_caller]
    pub fn bump(this: &mut Self) {
        MutexGuard::unlocked(this, || ());
    }

    /// The same as dropping the guard.
    pub fn unlock_fair(this: Self) {
        drop(this);
    }

    /// Keeps the mutex locked for good, and borrows its data.
    pub fn leak(this: Self) -> &'a mut T {
        let data = this.mutex.data.get();
        std::mem::forget(this);
        // SAFETY: the lock is never released.
        unsafe { &mut *data }
    }
}

impl<'a, T: ?Sized> MappedMutexGuard<'a, T> {
    fn new(data: *mut T, locked: Locked<'a>) -> Self {
        MappedMutexGuard {
            data,
            locked,
            _borrows: PhantomData,
        }
    }

    /// Narrows the guard further.
    pub fn map<U: ?Sized, F>(mut this: Self, f: F) -> MappedMutexGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        MappedMutexGuard::new(f(&mut this), this.locked)
    }

    /// Narrows the guard further, or gives it back if `f` finds nothing.
    pub fn try_map<U: ?Sized, F>(mut this: Self, f: F) -> Result<MappedMutexGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        match f(&mut this) {
            Some(part) => Ok(MappedMutexGuard::new(part, this.locked)),
            None => Err(this),
        }
    }

    /// The same as dropping the guard.
    pub fn unlock_fair(this: Self) {
        drop(this);
    }
}

lock_impls!(Mutex, |mutex| mutex.try_lock());
guard_impls!(mut MutexGuard, |guard| guard.mutex.data.get());
guard_impls!(mut MappedMutexGuard, |guard| guard.data);
