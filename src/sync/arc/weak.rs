//! `Weak`.

use super::header::{self, strong, weak, Header, Keep};
use super::Arc;
use std::fmt;
use std::mem::ManuallyDrop;
use std::num::NonZeroUsize;
use std::panic::Location;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::Relaxed;

/// A checked [`std::sync::Weak`].
///
/// ```
/// use dcdpor::sync::Arc;
///
/// dcdpor::model(|| {
///     let strong = Arc::new(7);
///     let weak = Arc::downgrade(&strong);
///     assert_eq!(weak.upgrade().as_deref(), Some(&7));
///     drop(strong);
///     assert!(weak.upgrade().is_none());
/// });
/// ```
pub struct Weak<T: ?Sized> {
    /// The value's place, or the highest address if there is no allocation.
    value: NonNull<T>,
}

// SAFETY: a weak pointer can become an `Arc`, so it has the same bounds.
unsafe impl<T: ?Sized + Send + Sync> Send for Weak<T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized + Send + Sync> Sync for Weak<T> {}

impl<T> Weak<T> {
    /// Makes a weak pointer that never upgrades.
    pub const fn new() -> Weak<T> {
        let value = NonNull::without_provenance(NonZeroUsize::MAX);
        Weak { value }
    }
}

impl<T: ?Sized> Weak<T> {
    /// # Safety
    ///
    /// `value` must come from `Header::allocate` with a weak count to spare, or from `Weak::new`.
    pub(super) unsafe fn adopt(value: NonNull<T>) -> Weak<T> {
        Weak { value }
    }

    fn header(&self) -> Option<&Header> {
        // SAFETY: a weak count keeps the allocation.
        (self.value.addr() != NonZeroUsize::MAX).then(|| unsafe { Header::of(self.value) })
    }

    #[track_caller]
    fn count(&self, count: fn(u64) -> u64) -> usize {
        let site = Location::caller();
        self.header()
            .map_or(0, |header| header.count(&header::COUNTS, count, site))
    }

    /// Makes a strong pointer, unless the value has been dropped.
    #[track_caller]
    pub fn upgrade(&self) -> Option<Arc<T>> {
        let (header, site) = (self.header()?, Location::caller());
        let seen = header.apply(&header::UPGRADE, site);
        if strong(seen) == 0 {
            return None;
        }
        // One step, since the last owner may be dropped on another OS thread.
        let add_owner = |count| (count > 0).then_some(count + 1);
        header
            .strong
            .fetch_update(Relaxed, Relaxed, add_owner)
            .ok()?;
        if let Some(built) = header.built.get() {
            dcdpor_rt::acquire(built, site);
        }
        // SAFETY: the value is alive, and the strong count was just made.
        Some(unsafe { Arc::adopt(self.value) })
    }

    /// Counts the strong pointers.
    #[track_caller]
    pub fn strong_count(&self) -> usize {
        self.count(strong)
    }

    /// Counts the weak pointers, or gives zero if there are no strong ones.
    #[track_caller]
    pub fn weak_count(&self) -> usize {
        self.count(|state| if strong(state) > 0 { weak(state) } else { 0 })
    }

    /// Whether both point to the same allocation, or both to none.
    pub fn ptr_eq(&self, other: &Self) -> bool {
        ptr::addr_eq(self.as_ptr(), other.as_ptr())
    }

    /// A pointer to the value, which is valid only while there are strong pointers.
    pub fn as_ptr(&self) -> *const T {
        self.value.as_ptr()
    }

    /// As [`as_ptr`](Self::as_ptr), keeping the weak count until [`from_raw`](Self::from_raw).
    pub fn into_raw(self) -> *const T {
        ManuallyDrop::new(self).as_ptr()
    }

    /// Takes back the weak count that a pointer kept.
    ///
    /// # Safety
    ///
    /// As for [`std::sync::Weak::from_raw`], with a pointer from this type.
    pub unsafe fn from_raw(ptr: *const T) -> Weak<T> {
        // SAFETY: the caller's promise.
        unsafe { Weak::adopt(NonNull::new_unchecked(ptr.cast_mut())) }
    }
}

impl<T: ?Sized> Clone for Weak<T> {
    #[track_caller]
    fn clone(&self) -> Weak<T> {
        if let Some(header) = self.header() {
            header.apply(&header::ADD_WEAK, Location::caller());
            header.weak.fetch_add(1, Relaxed);
        }
        Weak { value: self.value }
    }
}

impl<T: ?Sized> Drop for Weak<T> {
    fn drop(&mut self) {
        let Some(header) = self.header() else { return };
        if dcdpor_rt::in_run() {
            header.apply(&header::DROP_WEAK, header.site);
        }
        // SAFETY: this is the pointer's last use.
        drop(unsafe { Keep::adopt(self.value) });
    }
}

impl<T> Default for Weak<T> {
    fn default() -> Weak<T> {
        Weak::new()
    }
}

impl<T: ?Sized> fmt::Debug for Weak<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(Weak)")
    }
}
