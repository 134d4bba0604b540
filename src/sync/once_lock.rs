//! `OnceLock`.

use super::once::{once_class, Once};
use dcdpor_rt::{Class, Mark, Site};
use std::cell::{Cell, OnceCell};
use std::fmt;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};

static ONCE_LOCK: Class = once_class("OnceLock", true);

/// A checked [`std::sync::OnceLock`]. The initialisation happens before every use of the value.
///
/// In a `static` it needs [`#[dcdpor::per_run]`](crate::per_run).
///
/// ```
/// dcdpor::model(|| {
///     let winner = dcdpor::sync::OnceLock::new();
///     dcdpor::thread::scope(|scope| {
///         let other = scope.spawn(|| *winner.get_or_init(|| 1));
///         assert_eq!(*winner.get_or_init(|| 2), other.join().unwrap());
///     });
/// });
/// ```
pub struct OnceLock<T> {
    once: Once,
    /// The end of the initialisation. A thread that already follows it reads without an event.
    done: Cell<Option<Mark>>,
    value: OnceCell<T>,
}

// SAFETY: each shared method first confines the lock to one run, whose threads share an OS thread.
// The bounds are std's: any thread may supply the value, and all may read it.
unsafe impl<T: Send + Sync> Sync for OnceLock<T> {}
impl<T: UnwindSafe> UnwindSafe for OnceLock<T> {}
impl<T: UnwindSafe + RefUnwindSafe> RefUnwindSafe for OnceLock<T> {}

impl<T> OnceLock<T> {
    /// Makes an empty lock.
    #[track_caller]
    pub const fn new() -> OnceLock<T> {
        OnceLock::of_class(&ONCE_LOCK)
    }

    #[track_caller]
    pub(super) const fn of_class(class: &'static Class) -> OnceLock<T> {
        OnceLock {
            once: Once::of_class(class),
            done: Cell::new(None),
            value: OnceCell::new(),
        }
    }

    /// Whether this thread already knows that the value is there.
    fn is_known(&self, site: Site) -> bool {
        self.once.touch(site);
        dcdpor_rt::in_run() && self.done.get().is_some_and(dcdpor_rt::happened_before)
    }

    #[track_caller]
    fn filled(&self) -> &T {
        let value = self.value.get();
        value.expect("an initialisation has finished")
    }

    /// The value, if an initialisation has finished. It never waits, and may miss one that does
    /// not happen before it.
    #[track_caller]
    pub fn get(&self) -> Option<&T> {
        let done = self.is_known(Location::caller()) || self.once.is_completed();
        done.then(|| self.value.get())?
    }

    /// Borrows the value mutably, if there is one.
    #[track_caller]
    pub fn get_mut(&mut self) -> Option<&mut T> {
        self.once.touch(Location::caller());
        self.value.get_mut()
    }

    /// Waits until there is a value.
    #[track_caller]
    pub fn wait(&self) -> &T {
        if !self.is_known(Location::caller()) {
            self.once.wait_force();
        }
        self.filled()
    }

    /// Stores `value`, or gives it back if there is one already.
    #[track_caller]
    pub fn set(&self, value: T) -> Result<(), T> {
        let mut value = Some(value);
        self.get_or_init(|| value.take().expect("an initialiser runs once"));
        value.map_or(Ok(()), Err)
    }

    /// The value, made by `f` if there is none. If `f` panics, the lock stays empty.
    #[track_caller]
    pub fn get_or_init<F: FnOnce() -> T>(&self, f: F) -> &T {
        self.get_or_init_at(Location::caller(), f)
    }

    pub(crate) fn get_or_init_at(&self, site: Site, f: impl FnOnce() -> T) -> &T {
        if !self.is_known(site) {
            let mut ran = false;
            self.once.call(true, site, |_| {
                self.value.get_or_init(f);
                ran = true;
            });
            if ran {
                self.done.set(Some(dcdpor_rt::mark()));
            }
        }
        self.filled()
    }

    /// Returns the value, if there is one.
    #[track_caller]
    pub fn into_inner(self) -> Option<T> {
        self.once.touch(Location::caller());
        self.value.into_inner()
    }

    /// Takes the value out, and leaves the lock empty.
    #[track_caller]
    pub fn take(&mut self) -> Option<T> {
        let empty = OnceLock::new();
        std::mem::replace(self, empty).into_inner()
    }
}

impl<T> Default for OnceLock<T> {
    #[track_caller]
    fn default() -> Self {
        OnceLock::new()
    }
}

impl<T> From<T> for OnceLock<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        OnceLock {
            once: Once::done(&ONCE_LOCK),
            done: Cell::new(None),
            value: OnceCell::from(value),
        }
    }
}

impl<T: Clone> Clone for OnceLock<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        match self.get() {
            Some(value) => OnceLock::from(value.clone()),
            None => OnceLock::new(),
        }
    }
}

impl<T: PartialEq> PartialEq for OnceLock<T> {
    #[track_caller]
    fn eq(&self, other: &Self) -> bool {
        self.get() == other.get()
    }
}

impl<T: Eq> Eq for OnceLock<T> {}

impl<T: fmt::Debug> OnceLock<T> {
    pub(super) fn show(&self, name: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_tuple(name);
        match dcdpor_rt::in_run().then(|| self.get()) {
            Some(Some(value)) => out.field(value).finish(),
            Some(None) => out.field(&format_args!("<uninit>")).finish(),
            None => out.finish_non_exhaustive(),
        }
    }
}

impl<T: fmt::Debug> fmt::Debug for OnceLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.show("OnceLock", f)
    }
}
