//! The way from a model's code into the runtime, and a hash of the thread's state on that way.
//!
//! A thread's state is its callee-saved registers and its stack. Two states that mean the same must
//! have the same bytes, so the runtime must leave no trace in them, not even in dead slots. The gate
//! puts the registers on the stack, runs the runtime a [`GAP`] further down, and zeroes the other
//! registers on the way back.
//!
//! It exists for x86-64 and AArch64 on Unix. Elsewhere no state is known, and every loop counts.

use std::mem::{ManuallyDrop, MaybeUninit};

/// The most bytes left untouched between the caller's frames and the runtime's.
pub(super) const GAP: usize = 12 << 10;

/// The lowest address of the calling thread's state.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct Caller(usize);

type Inside = unsafe extern "C-unwind" fn(*mut (), Caller);

/// Calls `f` on the runtime's side of the gate. It had best borrow what it uses, since a copy of what
/// has only just been written stalls the processor.
#[inline(always)]
pub(super) fn enter<F: FnOnce(Caller) -> R, R>(f: F) -> R {
    /// # Safety
    /// `call` must be such a pair, whose closure has not been taken.
    unsafe extern "C-unwind" fn inside<F: FnOnce(Caller) -> R, R>(call: *mut (), caller: Caller) {
        // SAFETY: the caller's promise.
        let (f, result) = unsafe { &mut *call.cast::<(ManuallyDrop<F>, MaybeUninit<R>)>() };
        // SAFETY: likewise.
        result.write(unsafe { ManuallyDrop::take(f) }(caller));
    }
    let mut call = (ManuallyDrop::new(f), MaybeUninit::<R>::uninit());
    // SAFETY: `cross` calls `inside` once, which has written the result if it returns.
    unsafe {
        processor::cross((&raw mut call).cast(), inside::<F, R>);
        call.1.assume_init()
    }
}

impl Caller {
    /// The bytes from here up to `top`.
    #[inline]
    pub fn depth(self, top: usize) -> usize {
        top.saturating_sub(self.0)
    }

    /// Hashes the state, given the bounds of the thread's stack. There is none if the call came from
    /// some other stack.
    pub fn state(self, stack: std::ops::Range<usize>) -> Option<u64> {
        if !stack.contains(&self.0) {
            return None;
        }
        let mut lanes = [0; 2];
        for pair in (self.0..stack.end.saturating_sub(15)).step_by(16) {
            // SAFETY: the bytes lie in the stack of the calling thread, which is mapped.
            let (low, high) = unsafe { processor::read_pair(pair) }?;
            lanes = [lanes[1], crate::annotation::mix(lanes[0] ^ low, high)];
        }
        Some(crate::annotation::mix(lanes[0], lanes[1]))
    }
}

#[cfg(all(unix, target_arch = "x86_64", target_pointer_width = "64"))]
mod processor {
    use super::{Inside, GAP};

    /// # Safety
    /// `inside` must accept `call`.
    // SAFETY: the body keeps to the System V convention, and describes its frame to the unwinder. It
    // touches each page that it skips, so that it cannot step over a stack's guard page.
    #[unsafe(naked)]
    pub unsafe extern "C-unwind" fn cross(call: *mut (), inside: Inside) {
        std::arch::naked_asm!(
            ".cfi_startproc",
            "push rbp",
            ".cfi_def_cfa_offset 16",
            ".cfi_offset rbp, -16",
            "mov rbp, rsp",
            ".cfi_def_cfa_register rbp",
            "push rbx", "push r12", "push r13", "push r14", "push r15", "push rsi",
            "mov rax, rsi",
            "mov rsi, rsp",
            "test al, [rsp - {gap} / 3]",
            "test al, [rsp - {gap} / 3 * 2]",
            "test al, [rsp - {gap}]",
            "sub rsp, {gap}",
            "call rax",
            "xor eax, eax", "xor ecx, ecx", "xor edx, edx", "xor esi, esi", "xor edi, edi",
            "xor r8d, r8d", "xor r9d, r9d", "xor r10d, r10d", "xor r11d, r11d",
            ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
            "xorps xmm\\n, xmm\\n",
            ".endr",
            "leave",
            ".cfi_def_cfa rsp, 8",
            "ret",
            ".cfi_endproc",
            // Addresses a whole number of pages apart would wait for each other.
            gap = const GAP - 1536,
        )
    }

    /// Reads in assembly, since stacks hold padding.
    ///
    /// # Safety
    /// The sixteen bytes must be mapped.
    #[inline(always)]
    pub unsafe fn read_pair(address: usize) -> Option<(u64, u64)> {
        let (low, high);
        // SAFETY: the caller's promise.
        unsafe {
            std::arch::asm!(
                "mov {low}, [{address}]",
                "mov {high}, [{address} + 8]",
                address = in(reg) address,
                low = out(reg) low,
                high = lateout(reg) high,
                options(nostack, readonly, preserves_flags),
            );
        }
        Some((low, high))
    }
}

#[cfg(all(unix, target_arch = "aarch64", target_pointer_width = "64"))]
mod processor {
    use super::{Inside, GAP};

    /// # Safety
    /// `inside` must accept `call`.
    // SAFETY: the body keeps to the AAPCS64 convention, and describes its frame to the unwinder. It
    // touches each page that it skips, so that it cannot step over a stack's guard page.
    #[unsafe(naked)]
    pub unsafe extern "C-unwind" fn cross(call: *mut (), inside: Inside) {
        std::arch::naked_asm!(
            ".cfi_startproc",
            "stp x29, x30, [sp, #-16]!",
            "mov x29, sp",
            ".cfi_def_cfa x29, 16",
            ".cfi_offset x30, -8",
            ".cfi_offset x29, -16",
            "stp x19, x20, [sp, #-16]!", "stp x21, x22, [sp, #-16]!", "stp x23, x24, [sp, #-16]!",
            "stp x25, x26, [sp, #-16]!", "stp x27, x28, [sp, #-16]!",
            "stp d8, d9, [sp, #-16]!", "stp d10, d11, [sp, #-16]!",
            "stp d12, d13, [sp, #-16]!", "stp d14, d15, [sp, #-16]!",
            "mov x16, x1",
            "mov x1, sp",
            ".rept {pages}",
            "sub sp, sp, #4096",
            "ldr xzr, [sp]",
            ".endr",
            "blr x16",
            ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17",
            "mov x\\n, xzr",
            ".endr",
            ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31",
            "movi d\\n, #0",
            ".endr",
            "mov sp, x29",
            "ldp x29, x30, [sp], #16",
            ".cfi_def_cfa sp, 0",
            "ret",
            ".cfi_endproc",
            pages = const GAP / 4096,
        )
    }

    /// Reads in assembly, since stacks hold padding.
    ///
    /// # Safety
    /// The sixteen bytes must be mapped.
    #[inline(always)]
    pub unsafe fn read_pair(address: usize) -> Option<(u64, u64)> {
        let (low, high);
        // SAFETY: the caller's promise.
        unsafe {
            std::arch::asm!(
                "ldp {low}, {high}, [{address}]",
                address = in(reg) address,
                low = out(reg) low,
                high = out(reg) high,
                options(nostack, readonly, preserves_flags),
            );
        }
        Some((low, high))
    }
}

#[cfg(not(all(
    unix,
    any(target_arch = "x86_64", target_arch = "aarch64"),
    target_pointer_width = "64"
)))]
mod processor {
    use super::{Caller, Inside};

    /// # Safety
    /// `inside` must accept `call`.
    #[inline(always)]
    pub unsafe fn cross(call: *mut (), inside: Inside) {
        // SAFETY: the caller's promise.
        unsafe { inside(call, Caller(call.addr())) }
    }

    /// # Safety
    /// None is needed, as it reads nothing.
    pub unsafe fn read_pair(_: usize) -> Option<(u64, u64)> {
        None
    }
}
