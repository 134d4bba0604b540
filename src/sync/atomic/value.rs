//! The types that an atomic can hold, and their encoding as zero-extended bits.

use crate::raw::stateless;
use dcdpor_rt::Class;

/// A type that an [`Atomic`](super::Atomic) can hold: `bool`, an integer of at most 64 bits, or a
/// `*mut T`. It is sealed.
pub trait AtomicPrimitive: Bits {}

/// Public in name only, which seals [`AtomicPrimitive`].
pub trait Bits: Copy {
    /// The atomic type, as traces show it.
    const CLASS: &'static Class;
    /// Encodes a value.
    fn to_bits(self) -> u64;
    /// Decodes a value.
    fn from_bits(bits: u64) -> Self;
}

macro_rules! values {
    ($($name:literal $value:ty: $encode:expr, $decode:expr, $show:expr;)*) => {$(
        impl AtomicPrimitive for $value {}

        impl Bits for $value {
            const CLASS: &'static Class = {
                static CLASS: Class = Class { show: $show, ..stateless($name) };
                &CLASS
            };

            #[inline]
            fn to_bits(self) -> u64 {
                let encode: fn(Self) -> u64 = $encode;
                encode(self)
            }

            #[inline]
            fn from_bits(bits: u64) -> Self {
                let decode: fn(u64) -> Self = $decode;
                decode(bits)
            }
        }
    )*};
}

macro_rules! integers {
    ($($name:literal $value:ty as $unsigned:ty;)*) => {
        values! {$(
            $name $value:
                |value| value as $unsigned as u64,
                |bits| bits as $value,
                |bits| (bits as $value).to_string();
        )*}
    };
}

integers! {
    "AtomicU8" u8 as u8;
    "AtomicU16" u16 as u16;
    "AtomicU32" u32 as u32;
    "AtomicU64" u64 as u64;
    "AtomicUsize" usize as usize;
    "AtomicI8" i8 as u8;
    "AtomicI16" i16 as u16;
    "AtomicI32" i32 as u32;
    "AtomicI64" i64 as u64;
    "AtomicIsize" isize as usize;
}

values! {
    "AtomicBool" bool: u64::from, |bits| bits != 0, |bits| (bits != 0).to_string();
}

impl<T> AtomicPrimitive for *mut T {}

impl<T> Bits for *mut T {
    const CLASS: &'static Class = {
        static CLASS: Class = Class {
            show: |bits| match bits {
                0 => "null".to_owned(),
                _ => format!("{bits:#x}"),
            },
            ..stateless("AtomicPtr")
        };
        &CLASS
    };

    #[inline]
    fn to_bits(self) -> u64 {
        self.expose_provenance() as u64
    }

    #[inline]
    fn from_bits(bits: u64) -> Self {
        std::ptr::with_exposed_provenance_mut(bits as usize)
    }
}
