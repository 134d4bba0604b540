//! The atomic integers. They wrap the real ones only because the instrumentation skips `fetch_max`
//! and `fetch_min`, and an inherent method can be replaced in no other way.

use crate::__host::{dcdpor_extreme, MAXIMUM, SIGNED};
use core::sync::atomic::{self as real, Ordering};
use core::{fmt, ops};

/// An ordering as C numbers it.
#[inline(always)]
fn number(order: Ordering) -> u32 {
    match order {
        Ordering::Relaxed => 0,
        Ordering::Acquire => 2,
        Ordering::Release => 3,
        Ordering::AcqRel => 4,
        _ => 5,
    }
}

macro_rules! forward {
    ($(fn $method:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        #[inline(always)]
        #[track_caller]
        pub fn $method(&self, $($argument: $type),*) -> $result {
            self.0.$method($($argument),*)
        }
    )*};
}

macro_rules! integers {
    ($($name:ident $int:ty,)*) => {$(
        #[derive(Default)]
        #[repr(transparent)]
        pub struct $name(real::$name);

        #[allow(deprecated)]
        impl $name {
            #[inline(always)]
            pub const fn new(value: $int) -> Self {
                Self(real::$name::new(value))
            }

            /// # Safety
            /// As for the real one.
            #[inline(always)]
            pub const unsafe fn from_ptr<'a>(pointer: *mut $int) -> &'a Self {
                // SAFETY: the caller's promise, and the type is transparent.
                unsafe { &*pointer.cast() }
            }

            #[inline(always)]
            pub const fn as_ptr(&self) -> *mut $int {
                self.0.as_ptr()
            }

            #[inline(always)]
            pub fn get_mut(&mut self) -> &mut $int {
                self.0.get_mut()
            }

            #[inline(always)]
            pub const fn into_inner(self) -> $int {
                self.0.into_inner()
            }

            forward! {
                fn load(order: Ordering) -> $int;
                fn store(value: $int, order: Ordering) -> ();
                fn swap(value: $int, order: Ordering) -> $int;
                fn compare_and_swap(current: $int, new: $int, order: Ordering) -> $int;
                fn compare_exchange(current: $int, new: $int, success: Ordering, failure: Ordering) -> Result<$int, $int>;
                fn compare_exchange_weak(current: $int, new: $int, success: Ordering, failure: Ordering) -> Result<$int, $int>;
                fn fetch_add(value: $int, order: Ordering) -> $int;
                fn fetch_sub(value: $int, order: Ordering) -> $int;
                fn fetch_and(value: $int, order: Ordering) -> $int;
                fn fetch_nand(value: $int, order: Ordering) -> $int;
                fn fetch_or(value: $int, order: Ordering) -> $int;
                fn fetch_xor(value: $int, order: Ordering) -> $int;
            }

            #[inline(always)]
            pub fn fetch_update<F>(&self, set: Ordering, fetch: Ordering, f: F) -> Result<$int, $int>
            where
                F: FnMut($int) -> Option<$int>,
            {
                self.0.fetch_update(set, fetch, f)
            }

            #[inline(always)]
            pub fn try_update(
                &self,
                set: Ordering,
                fetch: Ordering,
                f: impl FnMut($int) -> Option<$int>,
            ) -> Result<$int, $int> {
                self.0.try_update(set, fetch, f)
            }

            #[inline(always)]
            pub fn update(&self, set: Ordering, fetch: Ordering, f: impl FnMut($int) -> $int) -> $int {
                self.0.update(set, fetch, f)
            }

            #[inline(always)]
            pub fn fetch_max(&self, value: $int, order: Ordering) -> $int {
                self.extreme(value, MAXIMUM, order)
            }

            #[inline(always)]
            pub fn fetch_min(&self, value: $int, order: Ordering) -> $int {
                self.extreme(value, 0, order)
            }

            #[inline(always)]
            fn extreme(&self, value: $int, flags: u32, order: Ordering) -> $int {
                let flags = flags | if <$int>::MIN == 0 { 0 } else { SIGNED };
                let (at, size) = (self.as_ptr().cast(), size_of::<$int>());
                // SAFETY: the pointer is to an atomic of that size.
                unsafe { dcdpor_extreme(at, size, value as u64, flags, number(order)) as $int }
            }
        }

        /// For the methods that later versions of Rust add.
        impl ops::Deref for $name {
            type Target = real::$name;

            #[inline(always)]
            fn deref(&self) -> &real::$name {
                &self.0
            }
        }

        impl From<$int> for $name {
            #[inline]
            fn from(value: $int) -> Self {
                Self::new(value)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Debug::fmt(&self.load(Ordering::Relaxed), f)
            }
        }
    )*};
}

integers! {
    AtomicI8 i8, AtomicI16 i16, AtomicI32 i32, AtomicI64 i64, AtomicIsize isize,
    AtomicU8 u8, AtomicU16 u16, AtomicU32 u32, AtomicU64 u64, AtomicUsize usize,
}

pub const ATOMIC_ISIZE_INIT: AtomicIsize = AtomicIsize::new(0);
pub const ATOMIC_USIZE_INIT: AtomicUsize = AtomicUsize::new(0);
