//! Noticing a run that makes no step, as when a thread waits on one of std's types.
//!
//! A run costs nothing here until it has lasted a second. From then on the watcher sends its OS
//! thread a signal each second, whose handler compares the run's pulse with the last one. Seconds are
//! counted and not timed, so a stop in a debugger is none.

use super::signals::Disposition;
use super::{say, Duty, Post};
use crate::execute::{Interrupted, Pulse};
use crate::report::{stall_warning, LastStep};
use libc::{c_int, c_void, siginfo_t};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

/// By default it is ignored, and debuggers do not stop for it.
const SIGNAL: c_int = libc::SIGURG;
const ROUNDS_A_SECOND: u32 = 10;
/// So many seconds with no step are a stall.
const STALL: u32 = 4;

static ORIGINAL: OnceLock<Disposition> = OnceLock::new();

#[derive(Default)]
pub(super) struct Stall {
    /// It is only ever tried, so that a handler never waits.
    chart: Mutex<Chart>,
    asked: AtomicBool,
    abandoned: AtomicBool,
}

/// What has been seen of one run.
#[derive(Default)]
struct Chart {
    run: u64,
    rounds: u32,
    pulse: Pulse,
    /// The seconds since the pulse changed.
    still: u32,
    last: Option<(crate::annotation::Site, LastStep)>,
    warned: bool,
    rounds_abandoned: u32,
}

impl Stall {
    /// An abandoned thread may have held the lock of the heap or of the test's output, which would
    /// hang the harness later. Taking them here makes that happen while the watcher still looks on.
    #[inline]
    pub fn end_run(&self) {
        #[cold]
        fn take_shared_locks() {
            let take = || {
                print!("");
                drop((std::io::stdout().lock(), std::io::stderr().lock()));
            };
            _ = std::thread::Builder::new()
                .spawn(take)
                .map(|taker| taker.join());
        }
        if self.abandoned.load(Relaxed) {
            take_shared_locks();
            self.abandoned.store(false, Relaxed);
        }
    }
}

/// The watcher's part, once a round.
pub(super) fn look_at(post: &Post) {
    let (Ok(mut chart), run) = (post.stall.chart.try_lock(), post.runs.load(Relaxed)) else {
        return;
    };
    if run != chart.run || run.is_multiple_of(2) {
        *chart = Chart {
            run,
            ..Chart::default()
        };
        return;
    }
    chart.rounds += 1;
    if let Some((model, last)) = chart.last.filter(|_| chart.still >= STALL && !chart.warned) {
        say(&stall_warning(model, chart.still, &last));
        chart.warned = true;
    }
    chart.rounds_abandoned += u32::from(post.stall.abandoned.load(Relaxed));
    if chart.rounds_abandoned > STALL * ROUNDS_A_SECOND {
        say("dcdpor: max_duration ended that run, but its thread holds a lock that the whole process needs, so the process ends too\n");
        // SAFETY: it has no preconditions.
        unsafe { libc::_exit(101) }
    }
    if chart.rounds.is_multiple_of(ROUNDS_A_SECOND) {
        drop(chart);
        if ORIGINAL.set(Disposition::of(SIGNAL)).is_ok() {
            // A handler that abandons its thread never returns to unblock the signal.
            Disposition::handling(SIGNAL, handle, libc::SA_RESTART | libc::SA_NODEFER).install();
        }
        post.stall.asked.store(true, Relaxed);
        // SAFETY: the thread is alive while its post is listed.
        unsafe { libc::pthread_kill(post.thread as libc::pthread_t, SIGNAL) };
    }
}

unsafe extern "C" fn handle(_: c_int, info: *mut siginfo_t, context: *mut c_void) {
    // SAFETY: this is the handler, with the system's arguments, and nothing that it finds leaves it.
    unsafe {
        let is_ours = |duty: &&Duty| duty.post.stall.asked.swap(false, Relaxed);
        let Some(Duty { post, model, .. }) = Duty::current().filter(is_ours) else {
            ORIGINAL.get().map(|original| original.call(info, context));
            return;
        };
        let (Some(run), Ok(mut chart)) = (Interrupted::current(), post.stall.chart.try_lock())
        else {
            return;
        };
        let Some((pulse, last)) = run.pulse() else {
            chart.still = 0;
            return;
        };
        chart.still = if pulse == chart.pulse {
            chart.still + 1
        } else {
            0
        };
        (chart.pulse, chart.last) = (pulse, Some((model.site, last)));
        let (still, limit) = (chart.still, model.settings.max_duration);
        drop(chart);
        if still >= STALL && limit.is_some_and(|limit| model.started.elapsed() >= limit) {
            post.stall.abandoned.store(true, Relaxed);
            run.abandon(still);
        }
    }
}
