//! `LazyLock`.

use super::once::once_class;
use super::OnceLock;
use dcdpor_rt::Class;
use std::cell::Cell;
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::panic::{RefUnwindSafe, UnwindSafe};

static LAZY_LOCK: Class = once_class("LazyLock", true);

/// A checked [`std::sync::LazyLock`]. The initialisation happens before every use of the value.
///
/// In a `static` it needs [`#[dcdpor::per_run]`](crate::per_run).
///
/// ```
/// dcdpor::model(|| {
///     let table = dcdpor::sync::LazyLock::new(|| vec![1, 2]);
///     dcdpor::thread::scope(|scope| {
///         scope.spawn(|| assert_eq!(table[0], 1));
///         assert_eq!(table[1], 2);
///     });
/// });
/// ```
pub struct LazyLock<T, F = fn() -> T> {
    value: OnceLock<T>,
    init: Cell<Option<F>>,
}

// SAFETY: only the one thread that initialises `value` touches `init`.
unsafe impl<T: Send + Sync, F: Send> Sync for LazyLock<T, F> {}
impl<T: UnwindSafe, F: UnwindSafe> UnwindSafe for LazyLock<T, F> {}
impl<T: UnwindSafe + RefUnwindSafe, F: UnwindSafe> RefUnwindSafe for LazyLock<T, F> {}

impl<T, F: FnOnce() -> T> LazyLock<T, F> {
    /// Makes a value that `init` computes on first use.
    #[track_caller]
    pub const fn new(init: F) -> LazyLock<T, F> {
        LazyLock {
            value: OnceLock::of_class(&LAZY_LOCK),
            init: Cell::new(Some(init)),
        }
    }

    /// The value, computed now if need be.
    ///
    /// # Panics
    ///
    /// If the initialiser panics, or did so earlier.
    #[track_caller]
    pub fn force(this: &Self) -> &T {
        this.value.get_or_init(|| match this.init.take() {
            Some(init) => init(),
            None => panic!("LazyLock instance has previously been poisoned"),
        })
    }

    /// As [`force`](Self::force), borrowing the value mutably.
    #[track_caller]
    pub fn force_mut(this: &mut Self) -> &mut T {
        LazyLock::force(this);
        this.value.get_mut().expect("the value was just forced")
    }
}

impl<T, F> LazyLock<T, F> {
    /// The value, if it has been computed.
    #[track_caller]
    pub fn get(this: &Self) -> Option<&T> {
        this.value.get()
    }

    /// Borrows the value mutably, if it has been computed.
    #[track_caller]
    pub fn get_mut(this: &mut Self) -> Option<&mut T> {
        this.value.get_mut()
    }
}

impl<T, F: FnOnce() -> T> Deref for LazyLock<T, F> {
    type Target = T;

    #[track_caller]
    fn deref(&self) -> &T {
        LazyLock::force(self)
    }
}

impl<T, F: FnOnce() -> T> DerefMut for LazyLock<T, F> {
    #[track_caller]
    fn deref_mut(&mut self) -> &mut T {
        LazyLock::force_mut(self)
    }
}

impl<T: Default> Default for LazyLock<T> {
    #[track_caller]
    fn default() -> Self {
        LazyLock::new(T::default)
    }
}

impl<T: fmt::Debug, F> fmt::Debug for LazyLock<T, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value.show("LazyLock", f)
    }
}
