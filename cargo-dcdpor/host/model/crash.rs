//! Crashes, aborts and exits of the guest. They happen outside the runtime, so each can be an
//! ordinary failure of its run.

use super::step::{self, Phase, CURRENT, NOW, PHASE};
use super::threads;
use crate::engine;
use crate::global::{value, Value};
use crate::guest::gate::{self, hook};
use crate::guest::trails::Trail;
use dcdpor_rt::host::Deed;
use dcdpor_rt::FailureKind;
use libc::{REG_RBP, REG_RIP, REG_RSP};
use std::ffi::c_void;

const SIGNALS: [(i32, &str); 6] = [
    (libc::SIGSEGV, "SIGSEGV"),
    (libc::SIGBUS, "SIGBUS"),
    (libc::SIGILL, "SIGILL"),
    (libc::SIGFPE, "SIGFPE"),
    (libc::SIGTRAP, "SIGTRAP"),
    (libc::SIGABRT, "SIGABRT"),
];
const SIGNAL_STACK: usize = 64 << 10;

#[derive(Clone, Copy)]
struct Signal {
    number: i32,
    address: usize,
    /// The guest's instruction, frame and stack pointers, unless it was in a hook.
    registers: Option<[usize; 3]>,
}

static SIGNAL: Value<Option<Signal>> = value(None);

pub fn reset() {
    SIGNAL.set(None);
}

/// Takes over from the handlers of std and of the runtime, which know nothing of the guest's stacks.
pub fn install() {
    // SAFETY: the structures are filled in as the C library asks, and the stack is never freed.
    unsafe {
        let stack = libc::stack_t {
            ss_sp: vec![0u8; SIGNAL_STACK].leak().as_mut_ptr().cast(),
            ss_flags: 0,
            ss_size: SIGNAL_STACK,
        };
        libc::sigaltstack(&stack, std::ptr::null_mut());
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handle as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        for (signal, _) in SIGNALS {
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
    }
}

/// Makes the thread go on in [`report`], on the host's stack.
extern "C" fn handle(number: i32, info: &libc::siginfo_t, context: *mut c_void) {
    let in_guest = gate::interrupt();
    // A hook may touch a wild address for the guest, but an abort in one is our own.
    let is_ours = !in_guest && !matches!(number, libc::SIGSEGV | libc::SIGBUS);
    if is_ours || PHASE.get() == Phase::Outside || SIGNAL.get().is_some() {
        // SAFETY: it ends the process, as the signal would have.
        unsafe {
            libc::signal(number, libc::SIG_DFL);
            libc::raise(number);
        }
        return;
    }
    // SAFETY: the kernel passes the interrupted context, and these signals all have an address.
    let (registers, address) = unsafe {
        let context = &mut *context.cast::<libc::ucontext_t>();
        (&mut context.uc_mcontext.gregs, info.si_addr() as usize)
    };
    let pointers = [REG_RIP, REG_RBP, REG_RSP].map(|index| registers[index as usize] as usize);
    SIGNAL.set(Some(Signal {
        number,
        address,
        registers: in_guest.then_some(pointers),
    }));
    // As if called, which leaves the stack one word off its alignment.
    registers[REG_RSP as usize] = threads::current().base() as i64 - 8;
    registers[REG_RIP as usize] = report as *const () as i64;
}

extern "C" fn report() -> ! {
    let signal = SIGNAL.get().expect("the handler has set it");
    let trail = match signal.registers {
        Some([ip, frame, sp]) => Trail::from(ip + 1, frame, sp.min(frame.saturating_sub(8))),
        None => Trail::here(),
    };
    let name = SIGNALS.iter().find(|known| known.0 == signal.number);
    let name = name.map_or("a signal", |known| known.1);
    match signal.number {
        libc::SIGSEGV if CURRENT.get().is_stack(signal.address) => {
            let advice = "Look for endless recursion or a very large local.";
            fail(
                FailureKind::StackOverflow,
                "stack overflow".into(),
                trail,
                advice,
            )
        }
        libc::SIGSEGV | libc::SIGBUS => {
            let headline = format!("crash: {name} at address {:#x}", signal.address);
            let advice = "Look for a pointer that is null, or was read before it was set.";
            fail(FailureKind::Panic, headline, trail, advice)
        }
        _ => fail(
            FailureKind::Panic,
            format!("crash: {name}"),
            trail,
            SEE_OUTPUT,
        ),
    }
}

const SEE_OUTPUT: &str = "What the test printed before it, if anything, is above.";

fn fail(kind: FailureKind, headline: String, trail: Trail, advice: &'static str) -> ! {
    let deed = Deed {
        epoch: NOW.get(),
        operation: "END OF THE PROCESS",
        did: "stopped",
        write: false,
        site: step::site(trail),
    };
    engine::fail(kind, headline, &[deed], advice);
    unreachable!("a thread that has failed is never resumed")
}

extern "C" fn abort() -> ! {
    if PHASE.get() == Phase::Outside {
        std::process::abort();
    }
    fail(
        FailureKind::Panic,
        "the test aborted".into(),
        Trail::here(),
        SEE_OUTPUT,
    )
}

extern "C" fn exit(code: i32) -> ! {
    if PHASE.get() == Phase::Outside {
        // SAFETY: the guest's own call.
        unsafe { libc::exit(code) }
    }
    let headline = format!("the test ended its process, with exit code {code}");
    fail(FailureKind::Panic, headline, Trail::here(), SEE_OUTPUT)
}

hook!("__wrap_abort", abort);
hook!("__wrap_exit", exit);
