//! Green threads: `generator` coroutines on pooled stacks.
//!
//! A coroutine runs one thread after another and is never cancelled. Cancelling would unwind it,
//! and so run destructors that call back into a finished run. One that is left in the middle of a
//! thread is leaked, since what is pinned on its stack or borrowed from it must stay in place.
//!
//! `generator` ends each stack with a guard page. On a fault there its signal handler switches back
//! to the dispatcher, and the frames are abandoned in whatever state they were.

use super::current::{in_run, inside};
use super::{gate, Run};
use crate::annotation::ThreadId;
use generator::{Generator, Gn};
use std::cell::RefCell;
use std::panic::{catch_unwind, AssertUnwindSafe};

/// Room for the runtime's own frames and for a panic, on top of what a thread asks for.
const RESERVE: usize = 128 << 10;

struct Coroutine {
    bytes: usize,
    generator: Generator<'static, (), ()>,
}

/// Why a thread could not be run.
pub(super) enum Crash {
    Overflow,
    NoStack,
    /// It made no step for so many seconds, and a signal handler has switched away from it.
    Stuck(u32),
}

#[derive(Default)]
pub(super) struct Stacks {
    /// By thread id.
    running: Vec<Option<Coroutine>>,
    idle: Vec<Coroutine>,
}

/// Makes `generator` add its panic hook, which it does on the first coroutine of the process. That
/// aborts if the OS thread is panicking.
pub(super) fn prime() {
    Gn::<()>::new_opt(RESERVE / size_of::<usize>(), || ()).resume();
}

/// Switches to the dispatcher, provided that the caller is not in a coroutine of the user's own.
#[inline]
pub(super) fn suspend() {
    // The scoped form would need its `Scope` passed down through the user's frames.
    #[allow(deprecated)]
    generator::yield_with(());
    super::host::leave_if_abandoned();
}

/// An address in the caller's frame.
#[inline(always)]
pub(super) fn stack_pointer() -> usize {
    let local = 0u8;
    std::ptr::from_ref(&local).addr()
}

/// The life of a coroutine. Being resumed outside a run tells it to return.
fn serve() {
    while in_run() {
        let top = stack_pointer();
        super::step::resume();
        let body = inside(|run| {
            let thread = run.me();
            thread.stack = top.saturating_sub(thread.stack_bytes + gate::GAP)..top;
            thread.body.take()
        });
        super::guest::tell_of_thread();
        let result = body.map_or(Ok(()), |body| catch_unwind(AssertUnwindSafe(body)));
        inside(|run| run.exit(result));
        suspend();
    }
}

impl Stacks {
    /// Resumes whichever thread is next, until none is.
    pub fn dispatch(&mut self, run: &RefCell<Run>) -> Option<Crash> {
        loop {
            let (thread, span) = {
                let mut run = run.borrow_mut();
                let thread = run.next_thread()?;
                run.current = thread;
                if self.running.get(thread.index()).is_none_or(Option::is_none)
                    && !self.start(thread, run.me().stack_bytes)
                {
                    return Some(Crash::NoStack);
                }
                (thread, run.logging.then(|| run.thread_span(thread)))
            };
            let _entered = span.map(|(id, name)| {
                tracing::info_span!(target: "dcdpor", "thread", id, name).entered()
            });
            let slot = &mut self.running[thread.index()];
            let generator = &mut slot.as_mut()?.generator;
            if let Err(payload) = catch_unwind(AssertUnwindSafe(|| generator.resume())) {
                if generator.is_overflowed() {
                    return Some(Crash::Overflow);
                }
                std::panic::resume_unwind(payload);
            }
            let mut run = run.borrow_mut();
            if let Some(seconds) = run.stuck_for {
                return Some(Crash::Stuck(seconds));
            }
            if run.leave() {
                self.idle.extend(slot.take());
            }
        }
    }

    fn start(&mut self, thread: ThreadId, bytes: usize) -> bool {
        if self.running.len() <= thread.index() {
            self.running.resize_with(thread.index() + 1, || None);
        }
        let pooled = self
            .idle
            .iter()
            .rposition(|idle| idle.bytes == bytes)
            .map(|index| self.idle.swap_remove(index));
        self.running[thread.index()] = pooled.or_else(|| {
            // The size is in words, and an odd one would make `generator` touch the whole stack.
            let words = (bytes.saturating_add(RESERVE) / size_of::<usize>()) & !1;
            let generator = catch_unwind(|| Gn::<()>::new_opt(words, serve)).ok()?;
            Some(Coroutine { bytes, generator })
        });
        self.running[thread.index()].is_some()
    }

    /// Resumes each unfinished thread for the last time, for a host to take it out of its body.
    pub fn abandon(&mut self, run: &RefCell<Run>) {
        for (index, slot) in self.running.iter_mut().enumerate() {
            if let Some(coroutine) = slot {
                run.borrow_mut().current = ThreadId::new(index);
                coroutine.generator.resume();
                self.idle.extend(slot.take_if(|_| run.borrow_mut().leave()));
            }
        }
    }

    pub fn all_finished(&self) -> bool {
        self.running.iter().all(Option::is_none)
    }

    pub fn leak_unfinished(&mut self) {
        self.running.drain(..).for_each(std::mem::forget);
    }
}

impl Drop for Stacks {
    fn drop(&mut self) {
        self.leak_unfinished();
        self.idle
            .iter_mut()
            .for_each(|idle| _ = idle.generator.resume());
    }
}
