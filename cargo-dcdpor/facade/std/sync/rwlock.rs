use super::{guard, lock, unless_poisoned, Panicking, State};
use dcdpor_core::__host::{Operation, COUNT, HELD, POISONED, QUEUED};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::sync::{LockResult, TryLockError, TryLockResult};

pub struct RwLock<T: ?Sized> {
    state: State,
    /// To be as large as the real one.
    _padding: [bool; 5],
    data: UnsafeCell<T>,
}

// SAFETY: the lock lends the data to one writer, or shares it among readers.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}

#[must_use = "if unused the RwLock will immediately unlock"]
pub struct RwLockReadGuard<'a, T: ?Sized + 'a> {
    state: &'a State,
    /// A pointer, so that the guard is covariant and not `Send`.
    data: *const T,
}

#[must_use = "if unused the RwLock will immediately unlock"]
pub struct RwLockWriteGuard<'a, T: ?Sized + 'a> {
    lock: &'a RwLock<T>,
    panicking: Panicking,
    not_send: PhantomData<std::sync::MutexGuard<'a, ()>>,
}

lock!(
    RwLock,
    RwLockPoison,
    ClearRwLockPoison,
    try_read,
    "<locked>"
);
guard!(RwLockReadGuard);
guard!(mut RwLockWriteGuard);

impl<T: ?Sized> RwLock<T> {
    #[inline]
    pub fn read(&self) -> LockResult<RwLockReadGuard<'_, T>> {
        unless_poisoned(self.state.apply(Operation::Read, 0), self.reading())
    }

    pub fn try_read(&self) -> TryLockResult<RwLockReadGuard<'_, T>> {
        let state = self.state.apply(Operation::TryRead, 0);
        match state & (HELD | QUEUED) {
            0 => Ok(unless_poisoned(state, self.reading())?),
            _ => Err(TryLockError::WouldBlock),
        }
    }

    #[inline]
    pub fn write(&self) -> LockResult<RwLockWriteGuard<'_, T>> {
        let mut state = self.state.apply(Operation::Write, 0);
        while state & COUNT != 0 {
            state = self.state.apply(Operation::Write, 0);
        }
        unless_poisoned(state, self.writing())
    }

    pub fn try_write(&self) -> TryLockResult<RwLockWriteGuard<'_, T>> {
        let state = self.state.apply(Operation::TryWrite, 0);
        match state & (HELD | COUNT) {
            0 => Ok(unless_poisoned(state, self.writing())?),
            _ => Err(TryLockError::WouldBlock),
        }
    }

    fn reading(&self) -> RwLockReadGuard<'_, T> {
        RwLockReadGuard {
            state: &self.state,
            data: self.data.get(),
        }
    }

    fn writing(&self) -> RwLockWriteGuard<'_, T> {
        RwLockWriteGuard {
            lock: self,
            panicking: Panicking::now(),
            not_send: PhantomData,
        }
    }
}

impl<T: ?Sized> RwLockReadGuard<'_, T> {
    #[inline(always)]
    fn data(&self) -> *const T {
        self.data
    }
}

impl<'a, T: ?Sized> RwLockWriteGuard<'a, T> {
    #[inline(always)]
    fn data(&self) -> *mut T {
        self.lock.data.get()
    }

    pub fn downgrade(guard: Self) -> RwLockReadGuard<'a, T> {
        let lock = std::mem::ManuallyDrop::new(guard).lock;
        lock.state.apply(Operation::Downgrade, 0);
        lock.reading()
    }
}

impl<T: ?Sized> Drop for RwLockReadGuard<'_, T> {
    fn drop(&mut self) {
        self.state.apply(Operation::ReadUnlock, 0);
    }
}

impl<T: ?Sized> Drop for RwLockWriteGuard<'_, T> {
    fn drop(&mut self) {
        let poison = self.panicking.poison();
        self.lock.state.apply(Operation::WriteUnlock, poison);
    }
}
