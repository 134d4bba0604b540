//! Conversions to and between `Arc`s, and the traits that an `Arc` forwards to its value.

use super::Arc;
use std::any::Any;
use std::borrow::{Borrow, Cow};
use std::cmp::Ordering;
use std::error::Error;
use std::ffi::{CStr, CString, OsStr, OsString};
use std::fmt;
use std::hash::{Hash, Hasher};
use std::mem::MaybeUninit;
use std::path::{Path, PathBuf};
use std::pin::Pin;

/// Conversions that std's `Arc` carries out.
macro_rules! through_std {
    ($([$($generics:tt)*] $from:ty => $to:ty;)*) => {$(
        impl<$($generics)*> From<$from> for Arc<$to> {
            #[track_caller]
            fn from(value: $from) -> Self {
                Arc::from_std(std::sync::Arc::<$to>::from(value))
            }
        }
    )*};
}

through_std! {
    [T: ?Sized] Box<T> => T;
    [T] Vec<T> => [T];
    [T, const N: usize] [T; N] => [T];
    [T: Clone] &[T] => [T];
    [T: Clone] &mut [T] => [T];
    [] &str => str;
    [] &mut str => str;
    [] String => str;
    [] &CStr => CStr;
    [] &mut CStr => CStr;
    [] CString => CStr;
    [] &OsStr => OsStr;
    [] &mut OsStr => OsStr;
    [] OsString => OsStr;
    [] &Path => Path;
    [] &mut Path => Path;
    [] PathBuf => Path;
}

impl<T> From<T> for Arc<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Arc::new(value)
    }
}

impl<'a, B: ?Sized + ToOwned> From<Cow<'a, B>> for Arc<B>
where
    Arc<B>: From<&'a B> + From<B::Owned>,
{
    #[track_caller]
    fn from(value: Cow<'a, B>) -> Self {
        match value {
            Cow::Borrowed(lent) => Self::from(lent),
            Cow::Owned(owned) => Self::from(owned),
        }
    }
}

/// What [`Arc::make_mut`] can copy: any `Clone` type, slices of one, and std's strings and paths.
pub trait CloneIntoArc {
    /// Copies the value into a new allocation.
    #[track_caller]
    fn clone_into_arc(&self) -> Arc<Self>;
}

impl<T: Clone> CloneIntoArc for T {
    fn clone_into_arc(&self) -> Arc<T> {
        Arc::new(self.clone())
    }
}

macro_rules! cloned_by_from {
    ($([$($generics:tt)*] $type:ty),*) => {$(
        impl<$($generics)*> CloneIntoArc for $type {
            fn clone_into_arc(&self) -> Arc<Self> {
                Arc::from(self)
            }
        }
    )*};
}

cloned_by_from! { [T: Clone] [T], [] str, [] CStr, [] OsStr, [] Path }

impl From<Arc<str>> for Arc<[u8]> {
    fn from(text: Arc<str>) -> Self {
        // SAFETY: a `str` has the layout of its bytes.
        unsafe { Arc::from_raw(Arc::into_raw(text) as *const [u8]) }
    }
}

impl<T, const N: usize> TryFrom<Arc<[T]>> for Arc<[T; N]> {
    type Error = Arc<[T]>;

    fn try_from(slice: Arc<[T]>) -> Result<Self, Arc<[T]>> {
        if slice.len() != N {
            return Err(slice);
        }
        // SAFETY: the lengths match.
        Ok(unsafe { Arc::from_raw(Arc::into_raw(slice).cast()) })
    }
}

impl<T> FromIterator<T> for Arc<[T]> {
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Arc::from(Vec::from_iter(items))
    }
}

impl<T: Default> Default for Arc<T> {
    #[track_caller]
    fn default() -> Self {
        Arc::new(T::default())
    }
}

impl<T> Default for Arc<[T]> {
    #[track_caller]
    fn default() -> Self {
        Arc::from(Vec::new())
    }
}

impl Default for Arc<str> {
    #[track_caller]
    fn default() -> Self {
        Arc::from("")
    }
}

impl Default for Arc<CStr> {
    #[track_caller]
    fn default() -> Self {
        Arc::from(c"")
    }
}

impl<T: ?Sized> Default for Pin<Arc<T>>
where
    Arc<T>: Default,
{
    #[track_caller]
    fn default() -> Self {
        // SAFETY: there is no other pointer to the value, and a pinned one gives no way to move it.
        unsafe { Pin::new_unchecked(Arc::default()) }
    }
}

impl<T> Arc<[T]> {
    /// Allocates room for `len` elements.
    #[track_caller]
    pub fn new_uninit_slice(len: usize) -> Arc<[MaybeUninit<T>]> {
        Arc::from_iter((0..len).map(|_| MaybeUninit::uninit()))
    }

    /// Allocates zeroed room for `len` elements.
    #[track_caller]
    pub fn new_zeroed_slice(len: usize) -> Arc<[MaybeUninit<T>]> {
        Arc::from_iter((0..len).map(|_| MaybeUninit::zeroed()))
    }
}

impl<T> Arc<MaybeUninit<T>> {
    /// Treats the value as initialised.
    ///
    /// # Safety
    ///
    /// It must be.
    pub unsafe fn assume_init(self) -> Arc<T> {
        // SAFETY: the caller's promise, and the layouts match.
        unsafe { Arc::from_raw(Arc::into_raw(self).cast()) }
    }
}

impl<T> Arc<[MaybeUninit<T>]> {
    /// Treats the elements as initialised.
    ///
    /// # Safety
    ///
    /// They must be.
    pub unsafe fn assume_init(self) -> Arc<[T]> {
        // SAFETY: the caller's promise, and the layouts match.
        unsafe { Arc::from_raw(Arc::into_raw(self) as *const [T]) }
    }
}

impl Arc<dyn Any + Send + Sync> {
    /// Recovers the value's type, or returns the pointer if it is not `T`.
    pub fn downcast<T: Any + Send + Sync>(self) -> Result<Arc<T>, Self> {
        if !(*self).is::<T>() {
            return Err(self);
        }
        // SAFETY: the value is a `T`.
        Ok(unsafe { Arc::from_raw(Arc::into_raw(self).cast()) })
    }
}

impl<T: ?Sized> AsRef<T> for Arc<T> {
    fn as_ref(&self) -> &T {
        self
    }
}

impl<T: ?Sized> Borrow<T> for Arc<T> {
    fn borrow(&self) -> &T {
        self
    }
}

impl<T: ?Sized + PartialEq> PartialEq for Arc<T> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<T: ?Sized + Eq> Eq for Arc<T> {}

impl<T: ?Sized + PartialOrd> PartialOrd for Arc<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        T::partial_cmp(self, other)
    }
}

impl<T: ?Sized + Ord> Ord for Arc<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        T::cmp(self, other)
    }
}

impl<T: ?Sized + Hash> Hash for Arc<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        T::hash(self, state);
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Arc<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: ?Sized + fmt::Display> fmt::Display for Arc<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: ?Sized> fmt::Pointer for Arc<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Pointer::fmt(&Arc::as_ptr(self), f)
    }
}

impl<T: ?Sized + Error> Error for Arc<T> {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        T::source(self)
    }
}
