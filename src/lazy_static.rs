//! The type behind [`lazy_static!`](crate::lazy_static!).

use crate::sync::OnceLock;
use std::fmt;
use std::panic::Location;

// Loom has these here too.
#[doc(no_inline)]
pub use crate::thread::{panicking, yield_now, AccessError};

/// Declares statics that are initialised on first use in each run, and dropped when it ends.
///
/// The initialisation happens before every use, and each thread gets its turn to be first. For a
/// static that should order nothing, use [`#[dcdpor::per_run]`](crate::per_run).
///
/// ```
/// dcdpor::lazy_static! {
///     static ref PRIMES: Vec<u32> = vec![2, 3, 5];
/// }
///
/// dcdpor::model(|| assert_eq!(PRIMES.len(), 3));
/// ```
#[macro_export]
macro_rules! lazy_static {
    ($($(#[$attr:meta])* $vis:vis static ref $name:ident: $t:ty = $init:expr;)*) => {$(
        $(#[$attr])*
        $vis static $name: $crate::lazy_static::Static<$t> =
            $crate::lazy_static::Static::__new(|| -> $t { $init });
    )*};
}

/// A value that each run initialises on first use. No reference to it may outlive the run.
///
/// ```
/// use dcdpor::lazy_static::Lazy;
///
/// static ANSWER: Lazy<u32> = Lazy::new(|| 6 * 7);
///
/// dcdpor::model(|| assert_eq!(*ANSWER.get(), 42));
/// ```
pub struct Lazy<T> {
    init: fn() -> T,
}

impl<T: 'static> Lazy<T> {
    /// Makes a static whose value in each run comes from `init`.
    pub const fn new(init: fn() -> T) -> Lazy<T> {
        Lazy { init }
    }

    /// This run's value, made now if need be.
    #[track_caller]
    pub fn get(&'static self) -> &'static T {
        self.force()
    }

    #[track_caller]
    fn force(&self) -> &T {
        let site = Location::caller();
        let value = crate::statics::get(std::ptr::from_ref(self).addr(), |lock: &OnceLock<T>| {
            lock.get_or_init_at(site, self.init)
        });
        // SAFETY: the value lasts until every thread of the run has ended.
        unsafe { &*value }
    }
}

impl<T> fmt::Debug for Lazy<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lazy").finish_non_exhaustive()
    }
}

/// The type of what the macro declares. It has no methods that could hide the value's own.
#[doc(hidden)]
#[allow(missing_debug_implementations)]
pub struct Static<T>(Lazy<T>);

impl<T: 'static> Static<T> {
    pub const fn __new(init: fn() -> T) -> Static<T> {
        Static(Lazy::new(init))
    }
}

impl<T: 'static> std::ops::Deref for Static<T> {
    type Target = T;

    #[track_caller]
    fn deref(&self) -> &T {
        self.0.force()
    }
}
