//! The `fetch_` methods of integers, booleans and pointers.
//!
//! One table serves every width. An update's second operand is the type's mask, or for a comparison
//! its sign bit, which turns signed order into unsigned order when flipped.

use super::value::Bits;
use super::{Atomic, Ordering};
use dcdpor_rt::Update;

macro_rules! updates {
    ($($update:ident $name:literal = $apply:expr;)*) => {$(
        static $update: Update = Update { name: $name, apply: $apply };
    )*};
}

updates! {
    ADD "fetch_add" = |old, value, mask| Some(old.wrapping_add(value) & mask);
    SUB "fetch_sub" = |old, value, mask| Some(old.wrapping_sub(value) & mask);
    AND "fetch_and" = |old, value, _| Some(old & value);
    NAND "fetch_nand" = |old, value, mask| Some(!(old & value) & mask);
    OR "fetch_or" = |old, value, _| Some(old | value);
    XOR "fetch_xor" = |old, value, _| Some(old ^ value);
    MAX "fetch_max" = |old, value, sign| Some((old ^ sign).max(value ^ sign) ^ sign);
    MIN "fetch_min" = |old, value, sign| Some((old ^ sign).min(value ^ sign) ^ sign);
}

macro_rules! methods {
    ($operand:ty => $value:ty, $second:expr; $($method:ident $update:ident $what:literal,)*) => {$(
        #[doc = concat!("Writes ", $what, ", and returns the old value.")]
        #[track_caller]
        pub fn $method(&self, value: $operand, order: Ordering) -> $value {
            self.fetch(&$update, value.to_bits(), $second.to_bits(), order)
        }
    )*};
}

macro_rules! bitwise {
    ($operand:ty => $value:ty, $mask:expr) => {
        methods! { $operand => $value, $mask;
            fetch_and AND "the bitwise and with `value`",
            fetch_or OR "the bitwise or with `value`",
            fetch_xor XOR "the bitwise exclusive or with `value`",
        }
    };
}

macro_rules! integers {
    ($($int:ty)*) => {$(
        impl Atomic<$int> {
            methods! { $int => $int, <$int>::MAX | <$int>::MIN;
                fetch_add ADD "the wrapping sum with `value`",
                fetch_sub SUB "the wrapping difference with `value`",
                fetch_nand NAND "the negated bitwise and with `value`",
            }
            methods! { $int => $int, <$int>::MIN;
                fetch_max MAX "the greater of the old value and `value`",
                fetch_min MIN "the lesser of the old value and `value`",
            }
            bitwise!($int => $int, 0_u64);
        }
    )*};
}

integers!(u8 u16 u32 u64 usize i8 i16 i32 i64 isize);

impl Atomic<bool> {
    bitwise!(bool => bool, true);
    methods! { bool => bool, true;
        fetch_nand NAND "the negated and with `value`",
    }

    /// Writes the negation, and returns the old value.
    #[track_caller]
    pub fn fetch_not(&self, order: Ordering) -> bool {
        self.fetch_xor(true, order)
    }
}

impl<T> Atomic<*mut T> {
    bitwise!(usize => *mut T, usize::MAX);
    methods! { usize => *mut T, usize::MAX;
        fetch_byte_add ADD "the pointer `value` bytes on",
        fetch_byte_sub SUB "the pointer `value` bytes back",
    }

    /// Writes the pointer `count` elements on, and returns the old value.
    #[track_caller]
    pub fn fetch_ptr_add(&self, count: usize, order: Ordering) -> *mut T {
        self.fetch_byte_add(count.wrapping_mul(size_of::<T>()), order)
    }

    /// Writes the pointer `count` elements back, and returns the old value.
    #[track_caller]
    pub fn fetch_ptr_sub(&self, count: usize, order: Ordering) -> *mut T {
        self.fetch_byte_sub(count.wrapping_mul(size_of::<T>()), order)
    }
}
