//! Crossing between the guest's stacks and the host's.
//!
//! In a run, every hook works on the stack of the runtime's coroutine. So the guest's stack, with
//! the registers that the gate pushes on it, is the whole of a thread's private state, and holds
//! nothing of ours that could tell two rounds of a loop apart.

use crate::abi::Call;
use crate::global::{value, Value};
use std::arch::naked_asm;
use std::cell::Cell;

/// Where hooks put their frames. It is zero unless the guest's code is running, in a run.
static HOST_SP: Value<usize> = value(0);
/// The guest's stack pointer in the hook that is running.
pub static GUEST_SP: Value<usize> = value(0);

/// How far above [`GUEST_SP`] the gate leaves the frame pointer, and then the return address.
pub const FRAME: usize = 40;

/// Exports a function to the guest under a name. It takes up to seven integers or pointers. Some
/// instructions may come first, with the statics that they name.
macro_rules! hook {
    ($name:expr, $function:expr $(, $($first:literal),*; $symbol:ident = $static:path)?) => {
        const _: () = {
            #[export_name = $name]
            #[unsafe(naked)]
            unsafe extern "C" fn hook() {
                std::arch::naked_asm!(
                    $($($first,)*)?
                    "lea rax, [rip + {function}]",
                    "jmp {enter}",
                    function = sym $function,
                    enter = sym $crate::guest::gate::enter,
                    $($symbol = sym $static,)?
                )
            }
        };
    };
}

pub(crate) use hook;

/// Calls the function in `rax` with the caller's arguments: in a run on the host's stack, and
/// otherwise directly.
///
/// # Safety
/// Only a `hook!` may jump here, as the guest calls it.
#[unsafe(naked)]
pub unsafe extern "C" fn enter() {
    naked_asm!(
        "mov r11, [rip + {host}]",
        "test r11, r11",
        "jz 2f",
        "push rbp; push rbx; push r12; push r13; push r14; push r15",
        "mov r10, rsp",
        "mov [rip + {guest}], rsp",
        "mov qword ptr [rip + {host}], 0",
        "mov rsp, r11",
        "push r10; push r11; push r11",
        // The seventh argument.
        "push qword ptr [r10 + 56]",
        "call rax",
        "mov r11, [rsp + 16]",
        "mov rsp, [rsp + 24]",
        "mov [rip + {host}], r11",
        "add rsp, 48",
        // The guest may push any of these as padding.
        "xor ecx, ecx; xor edx, edx; xor esi, esi; xor edi, edi",
        "xor r8d, r8d; xor r9d, r9d; xor r10d, r10d; xor r11d, r11d",
        "ret",
        "2: jmp rax",
        host = sym HOST_SP,
        guest = sym GUEST_SP,
    )
}

/// Makes a call on the guest's stack that ends at `top`, and stores in `base` where its hooks run.
///
/// # Safety
/// The stack must be unused, and the call must be the guest's own.
#[unsafe(naked)]
pub unsafe extern "C" fn call(call: Call, top: usize, base: *mut usize) {
    naked_asm!(
        "push rbp; push rbx; push r12; push r13; push r14; push r15; push rax",
        "mov [rcx], rsp",
        "mov [rip + {host}], rsp",
        "mov rsp, rdx",
        "mov rax, rdi",
        "mov rdi, rsi",
        "xor ebp, ebp; xor ebx, ebx; xor ecx, ecx",
        "xor r12d, r12d; xor r13d, r13d; xor r14d, r14d; xor r15d, r15d",
        "call rax",
        "mov rdi, [rip + {host}]",
        "jmp {leave}",
        host = sym HOST_SP,
        leave = sym leave,
    )
}

/// Calls `body`, which [`leave`] can end at any point, given what this stores in `exit`.
pub fn with_exit(exit: &Cell<usize>, mut body: &mut dyn FnMut()) {
    extern "C" fn invoke(body: &mut &mut dyn FnMut()) {
        body();
    }
    #[unsafe(naked)]
    extern "C" fn save(body: &mut &mut dyn FnMut(), exit: &Cell<usize>) {
        naked_asm!(
            "push rbp; push rbx; push r12; push r13; push r14; push r15; push rax",
            "mov [rsi], rsp",
            "call {invoke}",
            "mov rdi, rsp",
            "jmp {leave}",
            invoke = sym invoke,
            leave = sym leave,
        )
    }
    save(&mut body, exit);
}

/// Returns from the [`with_exit`] that stored `exit`.
///
/// # Safety
/// That call must be under way on this coroutine, and no frame above it may need its destructors.
#[unsafe(naked)]
pub unsafe extern "C" fn leave(exit: usize) -> ! {
    naked_asm!(
        "mov rsp, rdi",
        "mov qword ptr [rip + {host}], 0",
        "pop rcx; pop r15; pop r14; pop r13; pop r12; pop rbx; pop rbp",
        "ret",
        host = sym HOST_SP,
    )
}

/// The top of a stack for hooks, which is never freed.
pub fn new_stack(bytes: usize) -> usize {
    vec![0u128; bytes / 16].leak().as_mut_ptr_range().end as usize
}

/// Has hooks run on the stack that ends here, for a guest that keeps to stacks of its own.
pub fn use_stack(top: usize) {
    HOST_SP.set(top);
}

/// Whether the guest's code was running, which from now on it is not. For a signal handler.
pub fn interrupt() -> bool {
    HOST_SP.replace(0) != 0
}
