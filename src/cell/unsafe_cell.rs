//! `UnsafeCell` and its pointer guards.

use super::tracker::{Loan, Tracker};
use crate::constructor::constructor;
use std::fmt;
use std::panic::Location;

/// A checked [`std::cell::UnsafeCell`]. An access lasts as long as its closure or guard.
///
/// ```should_panic
/// use dcdpor::cell::UnsafeCell;
///
/// dcdpor::model(|| {
///     let cell = std::rc::Rc::new(UnsafeCell::new(0));
///     let other = cell.clone();
///     dcdpor::thread::spawn(move || other.with_mut(|ptr| unsafe { *ptr = 1 }));
///     cell.with(|ptr| unsafe { *ptr }); // A data race.
/// });
/// ```
pub struct UnsafeCell<T: ?Sized> {
    tracker: Tracker,
    data: std::cell::UnsafeCell<T>,
}

/// A pointer into an [`UnsafeCell`], which counts as being read until this is dropped.
///
/// ```
/// dcdpor::model(|| {
///     let cell = dcdpor::cell::UnsafeCell::new(1);
///     assert_eq!(unsafe { *cell.get().deref() }, 1);
/// });
/// ```
pub struct ConstPtr<T: ?Sized> {
    loan: Loan,
    ptr: *const T,
}

/// A pointer into an [`UnsafeCell`], which counts as being written until this is dropped.
///
/// ```
/// dcdpor::model(|| {
///     let cell = dcdpor::cell::UnsafeCell::new(1);
///     cell.get_mut().with(|ptr| unsafe { *ptr += 1 });
///     assert_eq!(cell.into_inner(), 2);
/// });
/// ```
pub struct MutPtr<T: ?Sized> {
    loan: Loan,
    ptr: *mut T,
}

impl<T> UnsafeCell<T> {
    constructor! {
        /// Makes a cell. This is a write, which every other access must happen after.
        ///
        /// It is a `const fn` under the `const-new` feature.
        pub fn new(data: T) -> UnsafeCell<T> {
            UnsafeCell {
                tracker: Tracker::created(),
                data: std::cell::UnsafeCell::new(data),
            }
        }
    }

    /// Makes a cell in a constant. Its creation is not checked for races.
    #[track_caller]
    pub const fn const_new(data: T) -> UnsafeCell<T> {
        UnsafeCell {
            tracker: Tracker::lazy(),
            data: std::cell::UnsafeCell::new(data),
        }
    }

    /// Returns the data. Owning the cell is proof enough, so this is not checked for races.
    #[track_caller]
    pub fn into_inner(self) -> T {
        if dcdpor_rt::in_run() {
            self.tracker.touch(Location::caller());
        }
        self.data.into_inner()
    }
}

impl<T: ?Sized> UnsafeCell<T> {
    /// Reads the cell for as long as `f` runs.
    #[track_caller]
    pub fn with<F: FnOnce(*const T) -> R, R>(&self, f: F) -> R {
        let _access = self.tracker.begin(false, Location::caller());
        f(self.data.get())
    }

    /// Writes the cell for as long as `f` runs.
    #[track_caller]
    pub fn with_mut<F: FnOnce(*mut T) -> R, R>(&self, f: F) -> R {
        let _access = self.tracker.begin(true, Location::caller());
        f(self.data.get())
    }

    /// Reads the cell for as long as the guard lives.
    #[track_caller]
    pub fn get(&self) -> ConstPtr<T> {
        ConstPtr {
            loan: self.tracker.lend(false, Location::caller()),
            ptr: self.data.get(),
        }
    }

    /// Writes the cell for as long as the guard lives.
    #[track_caller]
    pub fn get_mut(&self) -> MutPtr<T> {
        MutPtr {
            loan: self.tracker.lend(true, Location::caller()),
            ptr: self.data.get(),
        }
    }
}

impl<T: ?Sized> ConstPtr<T> {
    /// Borrows the data.
    ///
    /// # Safety
    ///
    /// The cell must not have moved or been dropped. A write during the borrow fails the model
    /// before it happens, unless its thread is unwinding.
    #[track_caller]
    pub unsafe fn deref(&self) -> &T {
        self.loan.check_alive(Location::caller());
        // SAFETY: the caller's promise, and a write during the loan fails the model.
        unsafe { &*self.ptr }
    }

    /// Passes the pointer to `f`, which should not keep it beyond the guard.
    #[track_caller]
    pub fn with<F: FnOnce(*const T) -> R, R>(&self, f: F) -> R {
        self.loan.check_alive(Location::caller());
        f(self.ptr)
    }
}

impl<T: ?Sized> MutPtr<T> {
    /// Borrows the data mutably.
    ///
    /// # Safety
    ///
    /// The cell must not have moved or been dropped, and no other borrow from this guard may be live.
    #[allow(clippy::mut_from_ref)]
    #[track_caller]
    pub unsafe fn deref(&self) -> &mut T {
        self.loan.check_alive(Location::caller());
        // SAFETY: the caller's promise, and any other access during the loan fails the model.
        unsafe { &mut *self.ptr }
    }

    /// Passes the pointer to `f`, which should not keep it beyond the guard.
    #[track_caller]
    pub fn with<F: FnOnce(*mut T) -> R, R>(&self, f: F) -> R {
        self.loan.check_alive(Location::caller());
        f(self.ptr)
    }
}

impl<T: Default> Default for UnsafeCell<T> {
    #[track_caller]
    fn default() -> Self {
        UnsafeCell::new(T::default())
    }
}

impl<T> From<T> for UnsafeCell<T> {
    #[track_caller]
    fn from(data: T) -> Self {
        UnsafeCell::new(data)
    }
}

impl<T: ?Sized> fmt::Debug for UnsafeCell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UnsafeCell").finish_non_exhaustive()
    }
}

impl<T: ?Sized> fmt::Debug for ConstPtr<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ConstPtr").field(&self.ptr).finish()
    }
}

impl<T: ?Sized> fmt::Debug for MutPtr<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("MutPtr").field(&self.ptr).finish()
    }
}
