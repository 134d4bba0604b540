//! The operations that every atomic has.

use super::AtomicPrimitive;
use crate::constructor::{constructor, created};
use crate::raw::stateless;
use dcdpor_rt::{Class, Handle, Object, Update};
use std::fmt;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release};

static SWAP: Update = Update {
    name: "swap",
    apply: |_, new, _| Some(new),
};
static COMPARE_EXCHANGE: Update = Update {
    name: "compare_exchange",
    apply: |old, expected, new| (old == expected).then_some(new),
};

/// A checked atomic. [`AtomicUsize`](super::AtomicUsize) and the rest are aliases of this.
///
/// One in a `static` starts each run afresh, and one made from zeroed memory holds zero. Its `Debug`
/// output leaves the value out, so that logging adds no loads to the model.
///
/// ```
/// use dcdpor::sync::atomic::{Atomic, Ordering::*};
///
/// dcdpor::model(|| {
///     let (data, ready) = (Atomic::<u32>::new(0), Atomic::new(false));
///     dcdpor::thread::scope(|scope| {
///         scope.spawn(|| {
///             data.store(7, Relaxed);
///             ready.store(true, Release);
///         });
///         if ready.load(Acquire) {
///             assert_eq!(data.load(Relaxed), 7);
///         }
///     });
/// });
/// ```
pub struct Atomic<T> {
    handle: Identity,
    /// The value at creation or at the last exclusive access. Later ones live in the run.
    initial: T,
}

/// It carries the destructor, so that an `AtomicPtr` may outlive what its type borrows, as std's may.
struct Identity(Handle);

impl Drop for Identity {
    #[inline]
    fn drop(&mut self) {
        static NEVER_USED: Class = stateless("atomic");
        dcdpor_rt::destroy(&self.0, &NEVER_USED);
    }
}

// SAFETY: the value is plain bits that are never dereferenced, and changes only through `&mut`.
unsafe impl<T: AtomicPrimitive> Send for Atomic<T> {}
// SAFETY: as above.
unsafe impl<T: AtomicPrimitive> Sync for Atomic<T> {}
impl<T> UnwindSafe for Atomic<T> {}
impl<T> RefUnwindSafe for Atomic<T> {}

/// The part of an update's ordering that applies to its read.
fn read_half(order: Ordering) -> Ordering {
    match order {
        Release => Relaxed,
        AcqRel => Acquire,
        other => other,
    }
}

#[track_caller]
#[inline]
fn check_failure_ordering(failure: Ordering) {
    match failure {
        Release => panic!("there is no such thing as a release failure ordering"),
        AcqRel => panic!("there is no such thing as an acquire-release failure ordering"),
        _ => {}
    }
}

impl<T: AtomicPrimitive> Atomic<T> {
    constructor! {
        /// Makes an atomic. This is a non-atomic write, which every other access must happen after.
        ///
        /// It is a `const fn` under the `const-new` feature.
        pub fn new(value: T) -> Self {
            Atomic {
                handle: Identity(created(T::CLASS)),
                initial: value,
            }
        }
    }

    /// Makes an atomic in a constant. Its creation is not checked for races.
    #[track_caller]
    pub const fn const_new(value: T) -> Self {
        Atomic {
            handle: Identity(Handle::lazy()),
            initial: value,
        }
    }

    #[inline]
    fn object(&self) -> Object<'_> {
        Object {
            handle: &self.handle.0,
            class: T::CLASS,
            initial: self.initial.to_bits(),
        }
    }

    /// Applies an update that always writes, and returns the old value.
    #[track_caller]
    #[inline]
    pub(super) fn fetch(&self, update: &'static Update, a: u64, b: u64, order: Ordering) -> T {
        let (object, site) = (self.object(), Location::caller());
        let (Ok(old) | Err(old)) =
            dcdpor_rt::update(object, update, a, b, order, read_half(order), site);
        T::from_bits(old)
    }

    /// Borrows the value. This is a non-atomic write.
    #[track_caller]
    pub fn get_mut(&mut self) -> &mut T {
        let bits = dcdpor_rt::take_exclusive(self.object(), Location::caller());
        self.initial = T::from_bits(bits);
        &mut self.initial
    }

    /// Passes the value to `f`. This is a non-atomic write.
    #[track_caller]
    pub fn with_mut<R>(&mut self, f: impl FnOnce(&mut T) -> R) -> R {
        f(self.get_mut())
    }

    /// Returns the value. This is a non-atomic write.
    #[track_caller]
    pub fn into_inner(mut self) -> T {
        *self.get_mut()
    }

    /// Reads the value non-atomically.
    ///
    /// # Safety
    ///
    /// No write may race with it. One that does fails the model.
    #[track_caller]
    pub unsafe fn unsync_load(&self) -> T {
        T::from_bits(dcdpor_rt::unsync_load(self.object(), Location::caller()))
    }

    /// Reads the value.
    ///
    /// # Panics
    ///
    /// If `order` is `Release` or `AcqRel`.
    #[track_caller]
    pub fn load(&self, order: Ordering) -> T {
        match order {
            Release => panic!("there is no such thing as a release load"),
            AcqRel => panic!("there is no such thing as an acquire-release load"),
            _ => T::from_bits(dcdpor_rt::load(self.object(), order, Location::caller())),
        }
    }

    /// Writes a value.
    ///
    /// # Panics
    ///
    /// If `order` is `Acquire` or `AcqRel`.
    #[track_caller]
    pub fn store(&self, value: T, order: Ordering) {
        match order {
            Acquire => panic!("there is no such thing as an acquire store"),
            AcqRel => panic!("there is no such thing as an acquire-release store"),
            _ => dcdpor_rt::store(self.object(), value.to_bits(), order, Location::caller()),
        }
    }

    /// Writes a value, and returns the one that it replaced.
    #[track_caller]
    pub fn swap(&self, value: T, order: Ordering) -> T {
        self.fetch(&SWAP, value.to_bits(), 0, order)
    }

    /// Writes `new` if the value is `current`, and returns the value that it found.
    #[track_caller]
    pub fn compare_and_swap(&self, current: T, new: T, order: Ordering) -> T {
        let (Ok(found) | Err(found)) = self.compare_exchange(current, new, order, read_half(order));
        found
    }

    /// Writes `new` if the value is `current`. Either way the result holds the value found.
    ///
    /// # Panics
    ///
    /// If `failure` is `Release` or `AcqRel`.
    #[track_caller]
    pub fn compare_exchange(
        &self,
        current: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        check_failure_ordering(failure);
        let (object, site) = (self.object(), Location::caller());
        let (a, b) = (current.to_bits(), new.to_bits());
        dcdpor_rt::update(object, &COMPARE_EXCHANGE, a, b, success, failure, site)
            .map(T::from_bits)
            .map_err(T::from_bits)
    }

    /// As [`compare_exchange`](Self::compare_exchange), but it also fails for no reason as often as
    /// `Builder::spurious` allows.
    #[track_caller]
    pub fn compare_exchange_weak(
        &self,
        current: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        check_failure_ordering(failure);
        if dcdpor_rt::spurious(Location::caller()) {
            return Err(self.load(failure));
        }
        self.compare_exchange(current, new, success, failure)
    }

    /// Retries `f` on the latest value until its result is written or it gives `None`. Either way
    /// the result holds the value that `f` last saw.
    #[track_caller]
    pub fn try_update(
        &self,
        set_order: Ordering,
        fetch_order: Ordering,
        mut f: impl FnMut(T) -> Option<T>,
    ) -> Result<T, T> {
        let mut seen = self.load(fetch_order);
        loop {
            let new = f(seen).ok_or(seen)?;
            match self.compare_exchange_weak(seen, new, set_order, fetch_order) {
                Err(found) => seen = found,
                written => return written,
            }
        }
    }

    /// The older name of [`try_update`](Self::try_update).
    #[track_caller]
    pub fn fetch_update<F: FnMut(T) -> Option<T>>(
        &self,
        set_order: Ordering,
        fetch_order: Ordering,
        f: F,
    ) -> Result<T, T> {
        self.try_update(set_order, fetch_order, f)
    }

    /// Retries `f` on the latest value until its result is written, and returns the old value.
    #[track_caller]
    pub fn update(
        &self,
        set_order: Ordering,
        fetch_order: Ordering,
        mut f: impl FnMut(T) -> T,
    ) -> T {
        let (Ok(old) | Err(old)) = self.try_update(set_order, fetch_order, |seen| Some(f(seen)));
        old
    }
}

impl<T: AtomicPrimitive> Default for Atomic<T> {
    #[track_caller]
    fn default() -> Self {
        Atomic::new(T::from_bits(0))
    }
}

impl<T: AtomicPrimitive> From<T> for Atomic<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Atomic::new(value)
    }
}

impl<T: AtomicPrimitive> fmt::Debug for Atomic<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct(T::CLASS.name).finish_non_exhaustive()
    }
}

impl<T> fmt::Pointer for Atomic<*mut T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Pointer::fmt(&self.load(Relaxed), f)
    }
}
