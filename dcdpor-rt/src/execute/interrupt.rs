//! A run as a signal handler finds it: stopped at any instruction, perhaps inside the allocator.
//! Nothing here that a handler calls allocates or takes a lock.

use super::current::try_inside;
use super::trace::{is_shown, Tracer};
use super::{green, panics, Failed, Run};
use crate::annotation::Kind;
use crate::report::{Fault, LastStep};
use std::cell::RefCell;
use std::ptr::NonNull;

/// A thread's guard page lies within this many bytes below the limit that we set for it.
const PAST_THE_LIMIT: usize = 1 << 20;

/// A shim's own fields lie within this many bytes of its handle.
const OBJECT_BYTES: usize = 48;

/// The run that this OS thread was making when a signal came.
#[derive(Clone, Copy)]
pub(crate) struct Interrupted(NonNull<RefCell<Run>>);

/// It changes with every step of a run.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Pulse([usize; 3]);

impl Interrupted {
    pub fn current() -> Option<Self> {
        try_inside(|run| Self(NonNull::from(run)))
    }

    /// # Safety
    /// The run's OS thread must stay in its signal handler for `'a`.
    unsafe fn run<'a>(self) -> &'a Run {
        // SAFETY: the run is alive and nothing changes it. An interrupted borrow is never resumed
        // while this one lasts.
        unsafe { &*self.0.as_ref().as_ptr() }
    }

    /// Whether a fault at this address may be an overflow of the running thread's stack.
    ///
    /// # Safety
    /// As for `run`.
    pub unsafe fn is_past_stack(self, address: usize) -> bool {
        // SAFETY: the caller's promise.
        let run = unsafe { self.run() };
        let limit = run.threads[run.current.index()].stack.start;
        (limit.saturating_sub(PAST_THE_LIMIT)..limit).contains(&address)
    }

    /// How far the run has come, if it is in the user's code and so could be stuck there.
    ///
    /// # Safety
    /// As for `run`.
    pub unsafe fn pulse(self) -> Option<(Pulse, LastStep)> {
        // SAFETY: the caller's promise.
        let run = unsafe { self.0.as_ref() }.try_borrow_mut().ok()?;
        let thread = &run.threads[run.current.index()];
        let hints = thread.hints.map_or(0, |(count, _)| count);
        let pulse = Pulse([run.cursor, thread.done as usize, hints as usize]);
        let is_in_model = generator::is_generator() && !panics::is_in_hook();
        Some((pulse, run.last_step().filter(|_| is_in_model)?))
    }

    /// Leaves the running thread where it is, for good, and fails the run as stuck.
    ///
    /// # Safety
    /// The caller must be the handler that has just taken a `pulse`.
    pub unsafe fn abandon(self, seconds: u32) -> ! {
        // SAFETY: a pulse shows that the run is not borrowed.
        unsafe { self.0.as_ref() }.borrow_mut().stuck_for = Some(seconds);
        loop {
            green::suspend();
        }
    }

    /// The run as a failure, with the address at fault if there is one. It allocates, so it is for
    /// another OS thread to call.
    ///
    /// # Safety
    /// As for `run`.
    pub unsafe fn crashed(self, signal: &'static str, address: Option<usize>) -> Failed {
        // SAFETY: the caller's promise.
        let run = unsafe { self.run() };
        let unwinding = &run.threads[run.current.index()].unwinding;
        let began = unwinding.began.as_ref().filter(|_| unwinding.now);
        let dead = address.and_then(|address| run.objects.buried_near(address, OBJECT_BYTES));
        let mut tracer = Tracer::new(run, run.cursor, run.current, &[]);
        let fault = Fault::Crash {
            thread: tracer.number(run.current),
            signal,
            dead: dead.map(|id| tracer.object(id)),
            last: run.last_step(),
            panics: began.map_or(Vec::new(), |began| began.lines()),
        };
        run.failed((fault, tracer.finish()).into(), run.cursor)
    }
}

impl Run {
    /// The running thread's latest step, after which it has been in the user's code.
    fn last_step(&self) -> Option<LastStep> {
        let a = self.search.annotation();
        let mut done = a.thread(self.current).iter().rev().copied();
        let is_step = |id| is_shown(a, id) || matches!(a[id].op.kind, Kind::Start);
        let op = a[done.find(|&id| id.index() < self.cursor && is_step(id))?].op;
        Some(LastStep {
            thread: self.number(self.current),
            operation: op.kind.name(),
            site: op.site,
        })
    }

    pub(super) fn stuck(&mut self, seconds: u32) {
        let last = self.last_step();
        self.fail_here(&[], |_, thread| Fault::Stuck {
            thread,
            seconds,
            last,
        });
        self.freeze();
    }
}
