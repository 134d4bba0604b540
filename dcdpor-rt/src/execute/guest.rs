//! This runtime as part of a test that `cargo dcdpor` has built, which sets `cfg(dcdpor_guest)`.
//!
//! A model on shims drives its own search, as ever. It tells that command's host of its runs, and the
//! host checks plain memory against them. The two may come from different versions, so a change to
//! these types needs a new number in the function's name.

use super::current::{inside, try_inside};
use super::host::{self, Deed, Epoch};
use crate::annotation::ThreadId;
use crate::report::{Cut, FailureKind, Report};

/// Whether this is such a build.
pub(crate) const IS_GUEST: bool = cfg!(dcdpor_guest);

/// What the host may ask of the run in progress.
#[repr(C)]
pub struct Runtime {
    /// Where the current thread is, unless its accesses are not to be checked now.
    pub epoch: fn() -> Option<Epoch>,
    /// How many of a thread's events happen before what the current one does next.
    pub known: fn(thread: u16) -> u32,
    /// Fails the run, with a data race or else a use after free.
    pub fail: fn(is_race: bool, headline: &str, deeds: &[Deed], advice: &'static str),
}

/// What the runtime tells the host.
#[repr(C)]
pub enum News<'a> {
    /// A search is about to begin.
    Search(&'static Runtime),
    /// A run is about to begin.
    Run,
    /// A thread starts, on the stack between these addresses.
    Thread(u16, usize, usize),
    /// The run has ended.
    Ran,
    /// The search has found nothing. It was complete, or else left out only what its bounds say.
    Passed {
        /// It left nothing out.
        complete: bool,
        /// Neither a limit nor a sample ended it.
        finished: bool,
    },
    /// The host is to fill in the command that replays this token.
    Command(&'a str, &'a mut &'static str),
    /// The model has been audited. This is for [`Audit::decode`](crate::advice::Audit::decode).
    Audited(&'a str),
    /// The host is to fork the process for `advice`, as a test may not, and fill in what `fork` returns.
    Fork(&'a mut i32),
}

static RUNTIME: Runtime = Runtime {
    epoch: || {
        let epoch = try_inside(|run| {
            let mut run = run.try_borrow_mut().ok()?;
            (run.unrecorded == 0 && !run.has_failed()).then(|| run.epoch())
        });
        epoch.flatten()
    },
    known: |thread| {
        let known = try_inside(|run| run.borrow().events_known(ThreadId::new(thread.into())));
        known.unwrap_or(0)
    },
    fail: |is_race, headline, deeds, advice| {
        let kind = match is_race {
            true => FailureKind::DataRace,
            false => FailureKind::UseAfterFree,
        };
        host::fail(kind, headline.into(), deeds, advice);
    },
};

#[inline(always)]
pub(super) fn tell(mut news: News) {
    #[cfg(dcdpor_guest)]
    {
        unsafe extern "C" {
            #[allow(improper_ctypes)]
            safe fn dcdpor_library_1(news: &mut News);
        }
        dcdpor_library_1(&mut news);
    }
    _ = &mut news;
}

/// Tells of a search that is about to begin.
pub(crate) fn tell_of_search() {
    tell(News::Search(&RUNTIME));
}

/// Tells of the current thread, which is about to start.
#[inline(always)]
pub(super) fn tell_of_thread() {
    if IS_GUEST {
        let (thread, stack) = inside(|run| (run.epoch().thread, run.me().stack.clone()));
        tell(News::Thread(thread, stack.start, stack.end));
    }
}

pub(crate) fn tell_of_pass(report: &Report) {
    let is_bound = |cut: &Cut| {
        matches!(
            cut,
            Cut::PreemptionBound(_) | Cut::StaleBound(_) | Cut::BusyLoop(_)
        )
    };
    tell(News::Passed {
        complete: report.complete,
        finished: report.cuts.iter().all(is_bound),
    });
}

#[cfg(unix)]
pub(crate) fn ask_for_fork() -> i32 {
    let mut pid = -1;
    tell(News::Fork(&mut pid));
    pid
}

pub(crate) fn tell_of_audit(encoded: &str) {
    tell(News::Audited(encoded));
}

/// The command that replays a token, if a host has the say.
pub(crate) fn replay_command(token: &str) -> Option<String> {
    let mut command = "";
    tell(News::Command(token, &mut command));
    match host::installed() {
        Some(host) => Some((host.replay_command)(token)),
        None => IS_GUEST.then(|| command.into()),
    }
}
