use super::{guard, lock, unless_poisoned, Panicking, State};
use dcdpor_core::__host::{Operation, HELD, POISONED};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::sync::{LockResult, TryLockError, TryLockResult};

pub struct Mutex<T: ?Sized> {
    pub(super) state: State,
    /// To be as large as the real one, as crates assert the sizes of their types.
    _padding: [bool; 1],
    data: UnsafeCell<T>,
}

// SAFETY: the lock lends the data to one thread at a time.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}

#[must_use = "if unused the Mutex will immediately unlock"]
pub struct MutexGuard<'a, T: ?Sized + 'a> {
    pub(super) lock: &'a Mutex<T>,
    panicking: Panicking,
    not_send: PhantomData<std::sync::MutexGuard<'a, ()>>,
}

lock!(
    Mutex,
    MutexPoison,
    ClearMutexPoison,
    try_lock,
    "\"<locked>\""
);
guard!(mut MutexGuard);

impl<T: ?Sized> Mutex<T> {
    #[inline]
    pub fn lock(&self) -> LockResult<MutexGuard<'_, T>> {
        self.guard(self.state.apply(Operation::Lock, 0))
    }

    pub fn try_lock(&self) -> TryLockResult<MutexGuard<'_, T>> {
        let state = self.state.apply(Operation::TryLock, 0);
        match state & HELD {
            0 => Ok(self.guard(state)?),
            _ => Err(TryLockError::WouldBlock),
        }
    }

    #[inline]
    fn guard(&self, state: u32) -> LockResult<MutexGuard<'_, T>> {
        let guard = MutexGuard {
            lock: self,
            panicking: Panicking::now(),
            not_send: PhantomData,
        };
        unless_poisoned(state, guard)
    }
}

impl<T: ?Sized> MutexGuard<'_, T> {
    #[inline(always)]
    fn data(&self) -> *mut T {
        self.lock.data.get()
    }
}

impl<T: ?Sized> Drop for MutexGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        let poison = self.panicking.poison();
        self.lock.state.apply(Operation::Unlock, poison);
    }
}
