//! `Cell`.

use super::UnsafeCell;
use crate::constructor::constructor;
use std::cmp::Ordering;
use std::{fmt, ptr};

/// A checked [`std::cell::Cell`], for types that share one under an `unsafe impl Sync`.
///
/// ```
/// dcdpor::model(|| {
///     let cell = dcdpor::cell::Cell::new(1);
///     assert_eq!(cell.replace(2), 1);
///     assert_eq!(cell.get(), 2);
/// });
/// ```
pub struct Cell<T>(UnsafeCell<T>);

impl<T> Cell<T> {
    constructor! {
        /// Makes a cell. This is a write, which every other access must happen after.
        ///
        /// It is a `const fn` under the `const-new` feature.
        pub fn new(value: T) -> Cell<T> {
            Cell(UnsafeCell::new(value))
        }
    }

    /// Makes a cell in a constant. Its creation is not checked for races.
    #[track_caller]
    pub const fn const_new(value: T) -> Cell<T> {
        Cell(UnsafeCell::const_new(value))
    }

    /// Copies the value out.
    #[track_caller]
    pub fn get(&self) -> T
    where
        T: Copy,
    {
        // SAFETY: a shared cell lends no references, and the access is checked.
        self.0.with(|slot| unsafe { *slot })
    }

    /// Stores `value`, and returns the old one.
    #[track_caller]
    pub fn replace(&self, value: T) -> T {
        // SAFETY: a shared cell lends no references, and the access is checked.
        self.0.with_mut(|slot| unsafe { slot.replace(value) })
    }

    /// Stores `value`, and drops the old one.
    #[track_caller]
    pub fn set(&self, value: T) {
        self.replace(value);
    }

    /// Returns the value, and leaves the default.
    #[track_caller]
    pub fn take(&self) -> T
    where
        T: Default,
    {
        self.replace(T::default())
    }

    /// Stores `f` of the value.
    #[track_caller]
    pub fn update(&self, f: impl FnOnce(T) -> T)
    where
        T: Copy,
    {
        self.set(f(self.get()));
    }

    /// Exchanges the values of two cells.
    #[track_caller]
    pub fn swap(&self, other: &Cell<T>) {
        if !ptr::eq(self, other) {
            let theirs = other.0.with_mut(|slot| slot);
            // SAFETY: both accesses are checked, and no other thread runs between them.
            self.0.with_mut(|ours| unsafe { ptr::swap(ours, theirs) });
        }
    }

    /// Borrows the value. This is a write.
    #[track_caller]
    pub fn get_mut(&mut self) -> &mut T {
        // SAFETY: the cell is borrowed mutably.
        self.0.with_mut(|slot| unsafe { &mut *slot })
    }

    /// Returns the value.
    #[track_caller]
    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

impl<T: Default> Default for Cell<T> {
    #[track_caller]
    fn default() -> Self {
        Cell::new(T::default())
    }
}

impl<T> From<T> for Cell<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Cell::new(value)
    }
}

impl<T: Copy> Clone for Cell<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        Cell::new(self.get())
    }
}

impl<T: Copy + PartialEq> PartialEq for Cell<T> {
    #[track_caller]
    fn eq(&self, other: &Self) -> bool {
        self.get() == other.get()
    }
}

impl<T: Copy + Eq> Eq for Cell<T> {}

impl<T: Copy + PartialOrd> PartialOrd for Cell<T> {
    #[track_caller]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        self.get().partial_cmp(&other.get())
    }
}

impl<T: Copy + Ord> Ord for Cell<T> {
    #[track_caller]
    fn cmp(&self, other: &Self) -> Ordering {
        self.get().cmp(&other.get())
    }
}

impl<T> fmt::Debug for Cell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cell").finish_non_exhaustive()
    }
}
