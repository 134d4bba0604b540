//! The blocking types of `std::sync`. Each keeps a [`State`] that the host works on.

mod barrier;
mod condvar;
pub mod mpsc;
mod mutex;
mod once;
mod once_cells;
mod rwlock;

pub use barrier::{Barrier, BarrierWaitResult};
pub use condvar::{Condvar, WaitTimeoutResult};
pub use dcdpor_core::sync::atomic;
pub use mutex::{Mutex, MutexGuard};
pub use once::{Once, OnceState, ONCE_INIT};
pub use once_cells::{LazyLock, OnceLock};
pub use rwlock::{RwLock, RwLockReadGuard, RwLockWriteGuard};
pub use std::sync::*;

use dcdpor_core::__host::{dcdpor_apply, Operation, POISONED};
use std::cell::UnsafeCell;
use std::panic::RefUnwindSafe;

/// The state of a primitive. It moves with its owner, as the host keeps it up to date.
pub(crate) struct State(UnsafeCell<u32>);

// SAFETY: through a shared reference only the host touches it, for one thread at a time.
unsafe impl Sync for State {}
impl RefUnwindSafe for State {}

impl State {
    #[inline(always)]
    pub(crate) const fn new(bits: u32) -> State {
        State(UnsafeCell::new(bits))
    }

    /// Returns the state that the operation found.
    #[inline(always)]
    pub(crate) fn apply(&self, operation: Operation, argument: u32) -> u32 {
        // SAFETY: the pointer is to a live state.
        unsafe { dcdpor_apply(self.0.get(), operation, argument) }
    }

    #[inline(always)]
    fn bits(&mut self) -> u32 {
        *self.0.get_mut()
    }
}

#[inline]
fn unless_poisoned<T>(state: u32, value: T) -> LockResult<T> {
    match state & POISONED {
        0 => Ok(value),
        _ => Err(PoisonError::new(value)),
    }
}

/// Whether a thread was panicking when it took a lock.
#[derive(Clone, Copy)]
struct Panicking(bool);

impl Panicking {
    #[inline]
    fn now() -> Panicking {
        Panicking(std::thread::panicking())
    }

    /// The poison to leave in the lock.
    #[inline]
    fn poison(self) -> u32 {
        match !self.0 && std::thread::panicking() {
            true => POISONED,
            false => 0,
        }
    }
}

/// What all guards have alike. Each has a `lock` with a `data` cell.
macro_rules! guard {
    ($guard:ident) => {
        // SAFETY: a shared guard gives out only `&T`.
        unsafe impl<T: ?Sized + Sync> Sync for $guard<'_, T> {}

        impl<T: ?Sized> std::ops::Deref for $guard<'_, T> {
            type Target = T;

            #[inline]
            fn deref(&self) -> &T {
                // SAFETY: the lock is held.
                unsafe { &*self.data() }
            }
        }

        impl<T: ?Sized + std::fmt::Debug> std::fmt::Debug for $guard<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                (**self).fmt(f)
            }
        }

        impl<T: ?Sized + std::fmt::Display> std::fmt::Display for $guard<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                (**self).fmt(f)
            }
        }
    };
    (mut $guard:ident) => {
        guard!($guard);

        impl<T: ?Sized> std::ops::DerefMut for $guard<'_, T> {
            #[inline]
            fn deref_mut(&mut self) -> &mut T {
                // SAFETY: the lock is held by this guard alone.
                unsafe { &mut *self.data() }
            }
        }
    };
}

/// What both locks have alike, given the operations on their poison, their shared `try_` method
/// and what they show when that fails.
macro_rules! lock {
    ($lock:ident, $is_poisoned:ident, $clear_poison:ident, $try:ident, $locked:literal) => {
        impl<T> $lock<T> {
            #[inline]
            pub const fn new(value: T) -> $lock<T> {
                $lock {
                    state: State::new(0),
                    _padding: [false; _],
                    data: UnsafeCell::new(value),
                }
            }
        }

        impl<T: ?Sized> $lock<T> {
            pub fn is_poisoned(&self) -> bool {
                self.state.apply(Operation::$is_poisoned, 0) & POISONED != 0
            }

            pub fn clear_poison(&self) {
                self.state.apply(Operation::$clear_poison, 0);
            }

            pub fn into_inner(mut self) -> LockResult<T>
            where
                T: Sized,
            {
                unless_poisoned(self.state.bits(), self.data.into_inner())
            }

            pub fn get_mut(&mut self) -> LockResult<&mut T> {
                unless_poisoned(self.state.bits(), self.data.get_mut())
            }
        }

        impl<T: ?Sized> std::panic::UnwindSafe for $lock<T> {}
        impl<T: ?Sized> std::panic::RefUnwindSafe for $lock<T> {}

        impl<T> From<T> for $lock<T> {
            fn from(value: T) -> Self {
                Self::new(value)
            }
        }

        impl<T: Default> Default for $lock<T> {
            fn default() -> Self {
                Self::new(T::default())
            }
        }

        impl<T: ?Sized + std::fmt::Debug> std::fmt::Debug for $lock<T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let mut fields = f.debug_struct(stringify!($lock));
                match self.$try() {
                    Ok(guard) => fields.field("data", &&*guard),
                    Err(TryLockError::Poisoned(error)) => fields.field("data", &&**error.get_ref()),
                    Err(TryLockError::WouldBlock) => fields.field("data", &format_args!($locked)),
                };
                fields.field("poisoned", &self.is_poisoned());
                fields.finish_non_exhaustive()
            }
        }
    };
}

use {guard, lock};
