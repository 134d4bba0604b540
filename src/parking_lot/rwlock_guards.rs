//! The guards of `RwLock`, and the ways between them.

use super::{within, RwLock};
use crate::raw::{guard_impls, waited, Patience, Reading, Writing};
use crate::time::{Duration, Instant};
use std::marker::PhantomData;
use std::panic::Location;

/// Shared access to the data of an [`RwLock`], until this is dropped.
///
/// ```
/// dcdpor::model(|| assert_eq!(*dcdpor::parking_lot::RwLock::new(1).read(), 1));
/// ```
pub struct RwLockReadGuard<'a, T: ?Sized> {
    pub(super) lock: &'a RwLock<T>,
    pub(super) held: Reading<'a>,
}

/// Exclusive access to the data of an [`RwLock`], until this is dropped.
///
/// ```
/// use dcdpor::parking_lot::{RwLock, RwLockWriteGuard};
///
/// dcdpor::model(|| {
///     let lock = RwLock::new(1);
///     let mut guard = lock.write();
///     *guard += 1;
///     assert_eq!(*RwLockWriteGuard::downgrade(guard), 2);
/// });
/// ```
pub struct RwLockWriteGuard<'a, T: ?Sized> {
    pub(super) lock: &'a RwLock<T>,
    pub(super) held: Writing<'a>,
}

/// Shared access to the data of an [`RwLock`] that can become exclusive with no writer in between.
///
/// ```
/// use dcdpor::parking_lot::{RwLock, RwLockUpgradableReadGuard};
///
/// dcdpor::model(|| {
///     let lock = RwLock::new(1);
///     *RwLockUpgradableReadGuard::upgrade(lock.upgradable_read()) += 1;
///     assert_eq!(lock.into_inner(), 2);
/// });
/// ```
pub struct RwLockUpgradableReadGuard<'a, T: ?Sized> {
    pub(super) lock: &'a RwLock<T>,
    pub(super) held: Reading<'a>,
}

/// An [`RwLockReadGuard`] narrowed to part of the data.
///
/// ```
/// use dcdpor::parking_lot::{RwLock, RwLockReadGuard};
///
/// dcdpor::model(|| {
///     let pair = RwLock::new((1, 2));
///     assert_eq!(*RwLockReadGuard::map(pair.read(), |pair| &pair.1), 2);
/// });
/// ```
pub struct MappedRwLockReadGuard<'a, T: ?Sized> {
    data: *const T,
    held: Reading<'a>,
    _borrows: PhantomData<&'a T>,
}

/// An [`RwLockWriteGuard`] narrowed to part of the data.
///
/// ```
/// use dcdpor::parking_lot::{RwLock, RwLockWriteGuard};
///
/// dcdpor::model(|| {
///     let pair = RwLock::new((1, 2));
///     *RwLockWriteGuard::map(pair.write(), |pair| &mut pair.1) = 3;
///     assert_eq!(pair.into_inner(), (1, 3));
/// });
/// ```
pub struct MappedRwLockWriteGuard<'a, T: ?Sized> {
    data: *mut T,
    held: Writing<'a>,
    _borrows: PhantomData<&'a mut T>,
}

/// `map`, `try_map` and `unlock_fair`, for a guard that narrows to `$mapped`.
macro_rules! narrowing {
    ($guard:ident => $mapped:ident, $pointer:tt $($mut:tt)?) => {
        impl<'a, T: ?Sized> $guard<'a, T> {
            /// Narrows the guard to part of the data.
            pub fn map<U: ?Sized, F>($($mut)? this: Self, f: F) -> $mapped<'a, U>
            where
                F: FnOnce(&$($mut)? T) -> &$($mut)? U,
            {
                let data: *$pointer U = f(&$($mut)? this);
                $mapped { data, held: this.held, _borrows: PhantomData }
            }

            /// Narrows the guard, or gives it back if `f` finds nothing.
            pub fn try_map<U: ?Sized, F>($($mut)? this: Self, f: F) -> Result<$mapped<'a, U>, Self>
            where
                F: FnOnce(&$($mut)? T) -> Option<&$($mut)? U>,
            {
                let data: *$pointer U = match f(&$($mut)? this) {
                    Some(part) => part,
                    None => return Err(this),
                };
                Ok($mapped { data, held: this.held, _borrows: PhantomData })
            }

            /// The same as dropping the guard.
            pub fn unlock_fair(this: Self) {
                drop(this);
            }
        }
    };
}

narrowing!(RwLockReadGuard => MappedRwLockReadGuard, const);
narrowing!(MappedRwLockReadGuard => MappedRwLockReadGuard, const);
narrowing!(RwLockWriteGuard => MappedRwLockWriteGuard, mut mut);
narrowing!(MappedRwLockWriteGuard => MappedRwLockWriteGuard, mut mut);

impl<'a, T: ?Sized> RwLockReadGuard<'a, T> {
    /// The lock that the guard came from.
    pub fn rwlock(this: &Self) -> &'a RwLock<T> {
        this.lock
    }
}

impl<'a, T: ?Sized> RwLockWriteGuard<'a, T> {
    /// The lock that the guard came from.
    pub fn rwlock(this: &Self) -> &'a RwLock<T> {
        this.lock
    }

    /// Becomes a reader, letting no writer in between.
    #[track_caller]
    pub fn downgrade(this: Self) -> RwLockReadGuard<'a, T> {
        let (lock, held) = (this.lock, this.held.downgrade(false, Location::caller()));
        RwLockReadGuard { lock, held }
    }

    /// Becomes the upgradable reader, letting no writer in between.
    #[track_caller]
    pub fn downgrade_to_upgradable(this: Self) -> RwLockUpgradableReadGuard<'a, T> {
        let (lock, held) = (this.lock, this.held.downgrade(true, Location::caller()));
        RwLockUpgradableReadGuard { lock, held }
    }
}

impl<'a, T: ?Sized> RwLockUpgradableReadGuard<'a, T> {
    #[track_caller]
    fn upgrade_within(this: Self, patience: Patience) -> Result<RwLockWriteGuard<'a, T>, Self> {
        let Self { lock, held } = this;
        match held.upgrade(patience, Location::caller()) {
            Ok(held) => Ok(RwLockWriteGuard { lock, held }),
            Err(held) => Err(Self { lock, held }),
        }
    }

    /// The lock that the guard came from.
    pub fn rwlock(this: &Self) -> &'a RwLock<T> {
        this.lock
    }

    /// Waits for the other readers to leave, and becomes the writer.
    #[track_caller]
    pub fn upgrade(this: Self) -> RwLockWriteGuard<'a, T> {
        waited(Self::upgrade_within(this, Patience::Forever).ok())
    }

    /// Becomes the writer if there is no other reader.
    #[track_caller]
    pub fn try_upgrade(this: Self) -> Result<RwLockWriteGuard<'a, T>, Self> {
        Self::upgrade_within(this, Patience::Never)
    }

    /// As [`upgrade`](Self::upgrade), with a timeout.
    #[track_caller]
    pub fn try_upgrade_for(this: Self, timeout: Duration) -> Result<RwLockWriteGuard<'a, T>, Self> {
        Self::upgrade_within(this, within(timeout))
    }

    /// As [`upgrade`](Self::upgrade), with a deadline.
    #[track_caller]
    pub fn try_upgrade_until(
        this: Self,
        deadline: Instant,
    ) -> Result<RwLockWriteGuard<'a, T>, Self> {
        Self::try_upgrade_for(this, deadline.remaining())
    }

    /// Becomes a plain reader, so that another thread may take the upgradable lock.
    #[track_caller]
    pub fn downgrade(this: Self) -> RwLockReadGuard<'a, T> {
        let (lock, held) = (this.lock, this.held.forgo_upgrade(Location::caller()));
        RwLockReadGuard { lock, held }
    }

    /// The same as dropping the guard.
    pub fn unlock_fair(this: Self) {
        drop(this);
    }
}

guard_impls!(RwLockReadGuard, |guard| guard.lock.data.get());
guard_impls!(RwLockUpgradableReadGuard, |guard| guard.lock.data.get());
guard_impls!(mut RwLockWriteGuard, |guard| guard.lock.data.get());
guard_impls!(MappedRwLockReadGuard, |guard| guard.data);
guard_impls!(mut MappedRwLockWriteGuard, |guard| guard.data);
