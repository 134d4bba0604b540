//! Printing a run whose code has crashed. The signal then goes where it would have gone without us.

use super::signals::Disposition;
use super::{say, Duty, ROUND};
use crate::execute::{install_hook, Interrupted};
use libc::{c_int, c_void, siginfo_t, SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGTRAP};
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering::SeqCst};
use std::sync::OnceLock;

/// An abort comes first.
const SIGNALS: [(c_int, &str); 6] = [
    (SIGABRT, "an abort (SIGABRT)"),
    (SIGSEGV, "a segmentation fault (SIGSEGV)"),
    (SIGBUS, "a bus error (SIGBUS)"),
    (SIGILL, "an illegal instruction (SIGILL)"),
    (SIGTRAP, "a trap (SIGTRAP)"),
    (SIGFPE, "an arithmetic fault (SIGFPE)"),
];

/// How many of the watcher's rounds a crashed thread waits. A broken heap may hold it up for good.
const PATIENCE: u32 = 150;

/// The dispositions that a signal has had.
struct Chain {
    original: Disposition,
    /// That of `generator`, which turns the overflow of a coroutine into a return.
    overflow: Disposition,
    ours: Disposition,
}

static CHAINS: OnceLock<[Chain; SIGNALS.len()]> = OnceLock::new();

/// It lives on the stack of the handler, which waits.
struct Wreck<'a> {
    duty: &'a Duty<'a>,
    run: Interrupted,
    signal: &'static str,
    address: Option<usize>,
}

/// The first crash. No later one is reported, as the process is to die.
static WRECK: AtomicPtr<()> = AtomicPtr::new(std::ptr::null_mut());
/// Set by the watcher when it begins to report, or by the handler when it gives up on that.
static TAKEN: AtomicBool = AtomicBool::new(false);
static REPORTED: AtomicBool = AtomicBool::new(false);

pub(super) fn install() {
    let originals = SIGNALS.map(|(signal, _)| (signal, Disposition::of(signal)));
    install_hook();
    let chain = |(signal, original)| Chain {
        original,
        overflow: Disposition::of(signal),
        ours: Disposition::handling(signal, handle, 0),
    };
    let chains = CHAINS.get_or_init(|| originals.map(chain));
    chains.iter().for_each(|chain| chain.ours.install());
}

unsafe extern "C" fn handle(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    let index = SIGNALS.iter().position(|&(known, _)| known == signal);
    let Some((chains, index)) = CHAINS.get().zip(index) else {
        return;
    };
    let (chain, abort) = (&chains[index], &chains[0]);
    // SAFETY: this is the handler, with the system's arguments, and nothing that it finds leaves it.
    unsafe {
        let run = Duty::current().zip(Interrupted::current());
        let address = matches!(signal, SIGSEGV | SIGBUS).then(|| (*info).si_addr().addr());
        let may_overflow = address.is_some_and(|address| match run {
            Some((_, run)) => run.is_past_stack(address),
            None => generator::is_generator(),
        });
        // If it was no overflow, that handler puts the original one back.
        if may_overflow && chain.overflow.call(info, context) && chain.ours.is_in_force() {
            return;
        }
        if let Some((duty, run)) = run {
            let signal = SIGNALS[index].1;
            await_report(&Wreck {
                duty,
                run,
                signal,
                address,
            });
        }
        // Std's handler may abort, and the spare stack has no room for a second signal.
        let lends_abort = signal != SIGABRT && abort.ours.is_in_force();
        if lends_abort {
            abort.original.install();
        }
        if !chain.original.call(info, context) {
            chain.original.install();
            libc::raise(signal);
        }
        if lends_abort {
            abort.ours.install();
        }
    }
}

fn await_report(wreck: &Wreck) {
    let (none, ours) = (std::ptr::null_mut(), std::ptr::from_ref(wreck).cast_mut());
    let is_first = (WRECK.compare_exchange(none, ours.cast(), SeqCst, SeqCst)).is_ok();
    for _ in 0..PATIENCE {
        if REPORTED.load(SeqCst) {
            return;
        }
        std::thread::sleep(ROUND);
    }
    say("dcdpor: a model crashed, and left the heap too broken to describe its run\n");
    if is_first && TAKEN.swap(true, SeqCst) {
        // SAFETY: it has no preconditions. The watcher still borrows the wreck, so we may not return.
        unsafe { libc::_exit(128 + SIGABRT) }
    }
}

/// The watcher's part.
pub(super) fn report() {
    let wreck = WRECK.load(SeqCst).cast::<Wreck>();
    if wreck.is_null() || TAKEN.swap(true, SeqCst) {
        return;
    }
    // SAFETY: once it is taken, its thread stays in the handler until it is reported.
    let (duty, failed) = unsafe {
        let Wreck {
            duty,
            run,
            signal,
            address,
        } = *wreck;
        (duty, run.crashed(signal, address))
    };
    say(&format!("\n{}", duty.model.failure(failed, duty.number)));
    REPORTED.store(true, SeqCst);
}
