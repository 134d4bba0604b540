//! Thread-local values, for the threads of a model.

use super::handle::Shared;
use std::any::Any;
use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::{error, fmt, mem, ptr};

/// Declares statics that each thread of each run has its own copy of, as [`std::thread_local!`].
///
/// Their destructors run newest first, and may use any primitive. `join` waits for them, but as in
/// std the end of a [`scope`](crate::thread::scope) and `is_finished` do not.
///
/// ```
/// use std::cell::Cell;
///
/// dcdpor::thread_local!(static DEPTH: Cell<u32> = const { Cell::new(0) });
///
/// dcdpor::model(|| {
///     DEPTH.set(1);
///     dcdpor::thread::spawn(|| assert_eq!(DEPTH.get(), 0));
/// });
/// ```
#[macro_export]
macro_rules! thread_local {
    () => {};
    ($(#[$attr:meta])* $vis:vis static $name:ident: $t:ty = const $init:block $(; $($rest:tt)*)?) => {
        $crate::thread_local!($(#[$attr])* $vis static $name: $t = $init $(; $($rest)*)?);
    };
    ($(#[$attr:meta])* $vis:vis static $name:ident: $t:ty = $init:expr $(; $($rest:tt)*)?) => {
        $(#[$attr])*
        $vis static $name: $crate::thread::LocalKey<$t> =
            $crate::thread::LocalKey::new(|| -> $t { $init });
        $($crate::thread_local!($($rest)*);)?
    };
}

struct Entry {
    /// The address of the `LocalKey`.
    key: usize,
    /// `None` once its destructor has begun.
    value: Option<Rc<dyn Any>>,
    /// As in std, a value without a destructor stays usable to the very end.
    needs_drop: bool,
}

/// Everything that belongs to one thread of a run.
#[derive(Default)]
pub(super) struct Locals {
    pub(super) shared: OnceCell<Arc<Shared>>,
    entries: RefCell<Vec<Entry>>,
}

impl Locals {
    pub(super) fn current() -> Rc<Locals> {
        dcdpor_rt::thread_slot()
    }

    fn get(&self, key: usize) -> Option<Result<Rc<dyn Any>, AccessError>> {
        let entries = self.entries.borrow();
        let entry = entries.iter().find(|entry| entry.key == key)?;
        Some(entry.value.clone().ok_or(AccessError))
    }

    fn take_newest(&self) -> Option<Rc<dyn Any>> {
        let mut entries = self.entries.borrow_mut();
        let mut droppable = entries.iter_mut().rev().filter(|entry| entry.needs_drop);
        droppable.find_map(|entry| entry.value.take())
    }

    /// Whether there is a value with a destructor to run.
    pub(super) fn has_destructors(&self) -> bool {
        self.entries.borrow().iter().any(|entry| entry.needs_drop)
    }

    /// Runs the destructors, and those of any values that they bring into being.
    pub(super) fn destroy(&self) {
        while let Some(value) = self.take_newest() {
            drop(value);
        }
    }
}

/// Destroys the calling thread's values, if it has any.
pub(crate) fn destroy_locals() {
    dcdpor_rt::used_thread_slot::<Locals>().inspect(|locals| locals.destroy());
}

/// The error for a thread-local that is used during or after its destructor.
///
/// ```
/// struct Probe;
/// impl Drop for Probe {
///     fn drop(&mut self) {
///         assert!(PROBE.try_with(|_| ()).is_err());
///     }
/// }
/// dcdpor::thread_local!(static PROBE: Probe = Probe);
///
/// dcdpor::model(|| PROBE.with(|_| ()));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AccessError;

impl fmt::Display for AccessError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("already destroyed")
    }
}

impl error::Error for AccessError {}

/// A static that [`thread_local!`](crate::thread_local) declares.
///
/// ```
/// dcdpor::thread_local!(static NAME: String = "unnamed".to_owned());
///
/// dcdpor::model(|| assert_eq!(NAME.with(String::len), 7));
/// ```
pub struct LocalKey<T> {
    init: fn() -> T,
}

const DESTROYED: &str = "cannot access a thread-local value during or after its destruction";

impl<T: 'static> LocalKey<T> {
    #[doc(hidden)]
    pub const fn new(init: fn() -> T) -> LocalKey<T> {
        LocalKey { init }
    }

    fn get_or_init(&'static self, init: impl FnOnce() -> T) -> Result<Rc<T>, AccessError> {
        let (locals, key) = (Locals::current(), ptr::from_ref(self).addr());
        let value = locals.get(key).unwrap_or_else(|| {
            let value: Rc<dyn Any> = Rc::new(init());
            // The initialiser may itself have used this key.
            locals.get(key).unwrap_or_else(|| {
                locals.entries.borrow_mut().push(Entry {
                    key,
                    value: Some(value.clone()),
                    needs_drop: mem::needs_drop::<T>(),
                });
                Ok(value.clone())
            })
        })?;
        Ok(value.downcast().expect("a key has one type"))
    }

    /// Passes this thread's value to `f`, making it first if need be.
    ///
    /// # Panics
    ///
    /// If the value's destructor has begun.
    #[track_caller]
    pub fn with<F: FnOnce(&T) -> R, R>(&'static self, f: F) -> R {
        self.try_with(f).expect(DESTROYED)
    }

    /// As [`with`](Self::with), but gives an error if the value's destructor has begun.
    pub fn try_with<F: FnOnce(&T) -> R, R>(&'static self, f: F) -> Result<R, AccessError> {
        self.get_or_init(self.init).map(|value| f(&value))
    }

    /// Stores `value` without running the initialiser, by `wrap` at first and by `store` later.
    #[track_caller]
    fn put<V>(&'static self, value: V, wrap: fn(V) -> T, store: fn(&T, V)) {
        let mut value = Some(value);
        let cell = self.get_or_init(|| wrap(value.take().expect("an initialiser runs once")));
        let cell = cell.expect(DESTROYED);
        if let Some(value) = value {
            store(&cell, value);
        }
    }
}

impl<T: 'static> LocalKey<Cell<T>> {
    /// Stores `value`, without running the initialiser.
    #[track_caller]
    pub fn set(&'static self, value: T) {
        self.put(value, Cell::new, Cell::set);
    }

    /// Copies the value out.
    #[track_caller]
    pub fn get(&'static self) -> T
    where
        T: Copy,
    {
        self.with(Cell::get)
    }

    /// Returns the value, and leaves the default.
    #[track_caller]
    pub fn take(&'static self) -> T
    where
        T: Default,
    {
        self.with(Cell::take)
    }

    /// Stores `value`, and returns the old one.
    #[track_caller]
    pub fn replace(&'static self, value: T) -> T {
        self.with(|cell| cell.replace(value))
    }

    /// Stores `f` of the value.
    #[track_caller]
    pub fn update(&'static self, f: impl FnOnce(T) -> T)
    where
        T: Copy,
    {
        self.with(|cell| cell.update(f));
    }
}

impl<T: 'static> LocalKey<RefCell<T>> {
    /// Lends the value to `f`.
    #[track_caller]
    pub fn with_borrow<F: FnOnce(&T) -> R, R>(&'static self, f: F) -> R {
        self.with(|cell| f(&cell.borrow()))
    }

    /// Lends the value mutably to `f`.
    #[track_caller]
    pub fn with_borrow_mut<F: FnOnce(&mut T) -> R, R>(&'static self, f: F) -> R {
        self.with(|cell| f(&mut cell.borrow_mut()))
    }

    /// Stores `value`, without running the initialiser.
    #[track_caller]
    pub fn set(&'static self, value: T) {
        self.put(value, RefCell::new, |cell, value| drop(cell.replace(value)));
    }

    /// Returns the value, and leaves the default.
    #[track_caller]
    pub fn take(&'static self) -> T
    where
        T: Default,
    {
        self.with(RefCell::take)
    }

    /// Stores `value`, and returns the old one.
    #[track_caller]
    pub fn replace(&'static self, value: T) -> T {
        self.with(|cell| cell.replace(value))
    }
}

impl<T> fmt::Debug for LocalKey<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalKey").finish_non_exhaustive()
    }
}
