//! Checked counterparts of [`std::sync::atomic`], under Rust's memory model.
//!
//! A load may return any value that its ordering allows, and each is explored. An atomic's value
//! lives in the run, not in its memory, so there is no `as_ptr` or `from_ptr`.

// `generic` has what all atomics can do, `arithmetic` the `fetch_` methods of each kind, and `value`
// the types that an atomic can hold.
mod arithmetic;
mod generic;
mod value;

pub use generic::Atomic;
pub use std::sync::atomic::Ordering;
pub use value::AtomicPrimitive;

use std::panic::Location;

macro_rules! aliases {
    ($($name:ident = $value:ty;)*) => {$(
        #[doc = concat!("An [`Atomic`] that holds a `", stringify!($value), "`.")]
        pub type $name = Atomic<$value>;
    )*};
}

aliases! {
    AtomicBool = bool;
    AtomicU8 = u8;
    AtomicU16 = u16;
    AtomicU32 = u32;
    AtomicU64 = u64;
    AtomicUsize = usize;
    AtomicI8 = i8;
    AtomicI16 = i16;
    AtomicI32 = i32;
    AtomicI64 = i64;
    AtomicIsize = isize;
}

/// An [`Atomic`] that holds a `*mut T`.
pub type AtomicPtr<T> = Atomic<*mut T>;

/// A checked [`std::sync::atomic::fence`].
///
/// # Panics
///
/// If `order` is `Relaxed`.
#[track_caller]
pub fn fence(order: Ordering) {
    assert!(
        order != Ordering::Relaxed,
        "there is no such thing as a relaxed fence"
    );
    dcdpor_rt::fence(order, Location::caller());
}

/// Orders nothing between threads, like [`std::sync::atomic::compiler_fence`].
///
/// # Panics
///
/// If `order` is `Relaxed`.
#[track_caller]
pub fn compiler_fence(order: Ordering) {
    assert!(
        order != Ordering::Relaxed,
        "there is no such thing as a relaxed compiler fence"
    );
}

/// The older name of [`hint::spin_loop`](crate::hint::spin_loop).
#[track_caller]
pub fn spin_loop_hint() {
    crate::hint::spin_loop();
}
