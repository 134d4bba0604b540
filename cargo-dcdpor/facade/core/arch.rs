//! `asm!` and the intrinsics that tell the host of instructions that order memory or call the system.

pub use crate::__dcdpor_asm as asm;
#[doc(hidden)]
pub use core::arch::asm as __real_asm;
pub use core::arch::*;

pub mod x86_64 {
    pub use crate::hint::spin_loop as _mm_pause;
    pub use core::arch::x86_64::*;

    #[inline(always)]
    pub fn _mm_mfence() {
        crate::__host::dcdpor_assembly_fence();
    }
}

#[doc(hidden)]
#[macro_export]
macro_rules! __dcdpor_asm {
    ($($token:tt)*) => {{
        $crate::arch::__announce(const { $crate::arch::__classify($crate::stringify!($($token)*)) });
        $crate::arch::__real_asm!($($token)*)
    }};
}

#[doc(hidden)]
pub enum __Assembly {
    Plain,
    Fence,
    Atomic,
    SystemCall,
}

/// The instructions that x86 code uses on a dummy, as a cheaper `mfence`.
const FENCES: [&str; 4] = ["mfence", "lock not", "lock or", "lock add dword ptr [rsp"];

#[doc(hidden)]
pub const fn __classify(source: &str) -> __Assembly {
    let mut index = 0;
    while index < FENCES.len() {
        if contains(source, FENCES[index]) {
            return __Assembly::Fence;
        }
        index += 1;
    }
    if contains(source, "\"syscall\"") {
        return __Assembly::SystemCall;
    }
    match contains(source, "\"lock ") || contains(source, " lock ") {
        true => __Assembly::Atomic,
        false => __Assembly::Plain,
    }
}

const fn contains(text: &str, part: &str) -> bool {
    let (text, part) = (text.as_bytes(), part.as_bytes());
    let (mut start, mut same) = (0, 0);
    while same < part.len() && start + same < text.len() {
        if text[start + same] == part[same] {
            same += 1;
        } else {
            (start, same) = (start + 1, 0);
        }
    }
    same == part.len()
}

#[doc(hidden)]
#[inline(always)]
pub fn __announce(assembly: __Assembly) {
    match assembly {
        __Assembly::Plain => {}
        __Assembly::Fence => crate::__host::dcdpor_assembly_fence(),
        __Assembly::SystemCall => crate::__host::dcdpor_assembly_call(),
        __Assembly::Atomic => crate::__host::dcdpor_assembly_atomic(),
    }
}
