//! The trait impls that locks, guards and other primitives share.

use std::sync::{LockResult, TryLockError, TryLockResult};

/// Implements `Deref`, `Debug`, `Display` and `Sync` for a guard, and with `mut` also `DerefMut`.
/// The closure gives a pointer to the data, which the guard's lock must protect.
macro_rules! guard_impls {
    ($guard:ident, |$this:ident| $data:expr) => {
        // SAFETY: a shared guard gives out only `&T`.
        unsafe impl<T: ?Sized + Sync> Sync for $guard<'_, T> {}

        impl<T: ?Sized> std::ops::Deref for $guard<'_, T> {
            type Target = T;

            fn deref(&self) -> &T {
                let $this = self;
                // SAFETY: the guard holds the lock, so no other thread writes.
                unsafe { &*$data }
            }
        }

        impl<T: ?Sized + std::fmt::Debug> std::fmt::Debug for $guard<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Debug::fmt(&**self, f)
            }
        }

        impl<T: ?Sized + std::fmt::Display> std::fmt::Display for $guard<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(&**self, f)
            }
        }
    };
    (mut $guard:ident, |$this:ident| $data:expr) => {
        $crate::raw::guard_impls!($guard, |$this| $data);

        impl<T: ?Sized> std::ops::DerefMut for $guard<'_, T> {
            fn deref_mut(&mut self) -> &mut T {
                let $this = self;
                dcdpor_rt::changed();
                // SAFETY: the guard holds the lock exclusively, and is borrowed mutably.
                unsafe { &mut *$data }
            }
        }
    };
}

/// Implements `Default`, `From` and `Debug` for a lock. The closure tries to take a guard.
macro_rules! lock_impls {
    ($lock:ident, |$this:ident| $peek:expr) => {
        impl<T: Default> Default for $lock<T> {
            #[track_caller]
            fn default() -> Self {
                $lock::new(T::default())
            }
        }

        impl<T> From<T> for $lock<T> {
            #[track_caller]
            fn from(data: T) -> Self {
                $lock::new(data)
            }
        }

        /// Tries to take the lock, as std does, so it is a step of the model.
        impl<T: ?Sized + std::fmt::Debug> std::fmt::Debug for $lock<T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let $this = self;
                let mut out = f.debug_struct(stringify!($lock));
                if dcdpor_rt::in_run() {
                    match $peek {
                        Some(guard) => out.field("data", &&*guard),
                        None => out.field("data", &format_args!("<locked>")),
                    };
                }
                out.finish_non_exhaustive()
            }
        }
    };
}

/// Implements `Default` by `new`, and a `Debug` that shows no state and so is no step.
macro_rules! opaque_impls {
    ($primitive:ident) => {
        impl Default for $primitive {
            #[track_caller]
            fn default() -> Self {
                $primitive::new()
            }
        }

        impl std::fmt::Debug for $primitive {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($primitive))
                    .finish_non_exhaustive()
            }
        }
    };
}

pub(crate) use {guard_impls, lock_impls, opaque_impls};

/// The result of a `try_` method of std's locks.
pub(crate) fn tried<G>(taken: Option<LockResult<G>>) -> TryLockResult<G> {
    Ok(taken.ok_or(TryLockError::WouldBlock)??)
}

/// The result of a wait with `Patience::Forever`.
pub(crate) fn waited<G>(taken: Option<G>) -> G {
    taken.expect("a wait without a timeout does not time out")
}
