//! `PerRun`.

use std::cell::OnceCell;
use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;

/// A static that each run gets afresh. [`#[dcdpor::per_run]`](crate::per_run) declares one.
///
/// The value is made on first use, with no events, so it adds no ordering between the threads that
/// share it. It is dropped when the run ends.
///
/// # Soundness
///
/// A `static` lends its value for `'static`, so the compiler cannot see that a reference ends with
/// the run. Using one after the value is dropped is undefined behaviour, even in safe code. Do not
/// keep one outside the model, or in a static whose initialiser did not use this one.
///
/// # Examples
///
/// ```
/// use dcdpor::sync::Mutex;
///
/// #[dcdpor::per_run]
/// static LOG: Mutex<Vec<u8>> = Mutex::new(Vec::new());
///
/// dcdpor::model(|| {
///     LOG.lock().unwrap().push(dcdpor::choose(0..3));
///     assert_eq!(LOG.lock().unwrap().len(), 1);
/// });
/// ```
pub struct PerRun<T> {
    init: fn() -> T,
    _shares: PhantomData<T>,
}

impl<T> PerRun<T> {
    /// Makes a static whose value in each run comes from `init`.
    pub const fn new(init: fn() -> T) -> PerRun<T> {
        let _shares = PhantomData;
        PerRun { init, _shares }
    }
}

impl<T: 'static> Deref for PerRun<T> {
    type Target = T;

    #[track_caller]
    fn deref(&self) -> &T {
        let value = super::get(std::ptr::from_ref(self).addr(), |cell: &OnceCell<T>| {
            cell.get_or_init(|| dcdpor_rt::unrecorded(self.init))
        });
        // SAFETY: the value lasts until every other thread of the run has ended, or for good if the
        // run fails. That no reference outlasts it is up to the user, as the type's docs say.
        unsafe { &*value }
    }
}

impl<T> fmt::Debug for PerRun<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PerRun").finish_non_exhaustive()
    }
}
