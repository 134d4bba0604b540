//! Ending a run that went wrong, with one failure and no abort.
//!
//! The first cause is kept. A thread that is not unwinding is never resumed, and its stack is
//! leaked. One that is unwinding goes on unchecked, to show whether its panic escapes, and others
//! run only to unblock it. It waits like any other, and is leaked too if nothing ends the wait.

use super::green::Crash;
use super::objects::ObjectId;
use super::panics::message_of;
use super::trace::{Tracer, Use};
use super::Run;
use crate::annotation::{EventId, Kind, LoopId, Op, Reason, Site, ThreadId};
use crate::explore::{record, Loops, Next, Shape, Step};
use crate::report::{Fault, Trace};
use std::any::Any;

/// How many operations unwinding threads may take after a failure.
const GRACE: usize = 200_000;

/// A failing run.
pub(crate) struct Failed {
    /// `None` if the run was a replay token's, and did not fit it.
    pub fault: Option<(Fault, Trace)>,
    pub steps: Vec<Step>,
    pub shape: u32,
    pub early_timeout: bool,
    pub spurious: bool,
    pub payload: Option<Box<dyn Any + Send>>,
    /// The latest loop in the run that went round so often that a real clock may have ended it.
    pub long_loop: Option<(LoopId, Site)>,
}

pub(super) struct Aftermath {
    failed: Option<Box<Failed>>,
    /// The threads that will never run again.
    frozen: Vec<ThreadId>,
    /// The threads that were unwinding at the failure. If such a panic escapes, it was the cause.
    suspects: Vec<ThreadId>,
    grace_used: usize,
    /// The current thread has just returned.
    pub exited: bool,
    /// The OS thread was unwinding before the run began.
    pub began_panicking: bool,
}

impl Default for Aftermath {
    fn default() -> Self {
        let began_panicking = std::thread::panicking();
        Self {
            failed: None,
            frozen: Vec::new(),
            suspects: Vec::new(),
            grace_used: 0,
            exited: false,
            began_panicking,
        }
    }
}

fn describe(op: &Op) -> String {
    format!("`{}` at {}", op.kind.name(), op.site)
}

impl Run {
    #[inline]
    pub(super) fn has_failed(&self) -> bool {
        self.aftermath.failed.is_some()
    }

    /// Whether the current thread must not go on.
    #[inline]
    pub(super) fn is_frozen(&self) -> bool {
        self.has_failed() && self.aftermath.frozen.contains(&self.current)
    }

    /// Records the failure, unless there is one. `uses` are accesses to show besides the events.
    #[cold]
    fn fail(
        &mut self,
        uses: &[(Use, Option<ObjectId>)],
        fault: impl FnOnce(&mut Tracer) -> Option<Fault>,
    ) {
        self.fail_in_short((self.cursor, self.cursor), uses, fault);
    }

    /// As `fail`, with only so many events in the trace, and so many in the token.
    #[cold]
    fn fail_in_short(
        &mut self,
        (shown, told): (usize, usize),
        uses: &[(Use, Option<ObjectId>)],
        fault: impl FnOnce(&mut Tracer) -> Option<Fault>,
    ) {
        if self.has_failed() {
            return;
        }
        self.search.abandon(self.cursor);
        self.replayed = 0;
        let mut tracer = Tracer::new(self, shown, self.current, uses);
        let fault = fault(&mut tracer).map(|fault| (fault, tracer.finish()));
        self.aftermath.failed = Some(Box::new(self.failed(fault, told)));
        self.aftermath.suspects = self
            .spawned
            .iter()
            .copied()
            .filter(|id| self.threads[id.index()].unwinding.now)
            .collect();
    }

    /// The run so far, as a failure whose token has the first `told` events.
    pub(super) fn failed(&self, fault: Option<(Fault, Trace)>, told: usize) -> Failed {
        let a = self.search.annotation();
        let took = |reason| {
            a.events().iter().take(self.cursor).any(|event| {
                matches!(event.op.kind, Kind::Choice(why) if why == reason) && event.seen > 0
            })
        };
        let is_long =
            |op: &&Op| Loops::may_be_clocked(&op.lap) && op.lap.spins && op.location.is_some();
        let long_loop = a.events()[..told]
            .iter()
            .map(|event| &event.op)
            .rfind(is_long);
        let mut steps = record(a, told);
        steps.extend(
            self.trial
                .as_ref()
                .and_then(|trial| Some(trial.hold?.to_step())),
        );
        Failed {
            fault,
            steps,
            shape: Shape::of(&a.events()[..told]).to_bits(),
            early_timeout: took(Reason::EarlyTimeout),
            spurious: took(Reason::Spurious),
            payload: None,
            long_loop: long_loop.map(|op| (op.lap.id, op.site)),
        }
    }

    /// As `fail`, for something that the current thread did. It stops, unless it is unwinding.
    #[cold]
    pub(super) fn fail_here(
        &mut self,
        uses: &[(Use, Option<ObjectId>)],
        fault: impl FnOnce(&mut Tracer, usize) -> Fault,
    ) {
        let (thread, unwinding) = (self.current, self.is_unwinding());
        self.fail(uses, |tracer| Some(fault(tracer, tracer.number(thread))));
        if !unwinding {
            self.freeze();
        }
    }

    /// Stops the current thread for good, even if it is unwinding. Its panic is then no suspect.
    pub(super) fn freeze(&mut self) {
        let current = self.current;
        self.aftermath.suspects.retain(|&thread| thread != current);
        self.aftermath.frozen.push(self.current);
        self.pending[self.current.index()] = None;
    }

    pub(super) fn race(&mut self, object: ObjectId, first: Use, second: Use) {
        self.fail_here(
            &[(first, Some(object)), (second, Some(object))],
            |tracer, _| Fault::DataRace {
                object: tracer.object(object),
                first: tracer.access(0),
                second: tracer.access(1),
            },
        );
    }

    /// The object comes from another run, which `created` it or left data in it.
    pub(super) fn outlived(&mut self, object: ObjectId, created: bool, site: Site) {
        let (class, made) = (self.objects[object].class.name, self.objects[object].made);
        self.fail_here(&[], |_, thread| match created {
            true => Fault::KeptObject {
                thread,
                class,
                site,
            },
            false => Fault::OutlivingData {
                thread,
                class,
                made,
                site,
            },
        });
        // This run cannot tell who holds it.
        self.freeze();
    }

    pub(super) fn misuse(&mut self, text: String, site: Site) {
        self.fail_here(&[], |_, thread| Fault::Misuse { thread, text, site });
    }

    pub(super) fn too_many_branches(&mut self, site: Site) {
        let limit = self.settings.max_branches;
        if !self.has_failed() {
            self.fail_here(&[], |_, thread| Fault::TooManyBranches {
                thread,
                limit,
                site,
            });
        }
    }

    pub(super) fn too_many_threads(&mut self, site: Site) {
        let limit = self.settings.max_threads;
        self.fail_here(&[], |_, thread| Fault::TooManyThreads {
            thread,
            limit,
            site,
        });
    }

    pub(super) fn overflow(&mut self) {
        let bytes = self.me().stack_bytes;
        self.fail_here(&[], |_, thread| Fault::StackOverflow { thread, bytes });
    }

    pub(super) fn deadlock(&mut self) {
        self.is_unwinding();
        self.fail(&[], |tracer| {
            let blocked = tracer.blocked(&[]);
            Some(Fault::Deadlock { blocked })
        });
    }

    /// The threads have spun for very many rounds, of which the first few are shown.
    pub(super) fn livelock(&mut self) {
        self.is_unwinding();
        super::host::note_livelock(self);
        let (rounds, shown) = self.search.first_spins(&self.pending);
        self.fail_in_short((shown, self.search.steps_to_spin()), &[], |tracer| {
            let (spinners, blocked) = (tracer.spinners(&rounds), tracer.blocked(&rounds));
            Some(Fault::Livelock { spinners, blocked })
        });
    }

    pub(super) fn misfit(&mut self) {
        if self.trial.as_ref().is_some_and(|trial| trial.is_lenient) {
            return self.search.abandon(self.cursor);
        }
        self.is_unwinding();
        self.fail(&[], |_| None);
    }

    /// The thread of the event at the cursor is doing something else. Unless that is `excusable`,
    /// it is an error if the schedule so far is one that has run before.
    #[cold]
    pub(super) fn mismatch(&mut self, excusable: bool) {
        let id = EventId::new(self.cursor);
        let (thread, op) = (
            self.search.annotation()[id].thread,
            self.search.annotation()[id].op,
        );
        let clocked = Loops::may_be_clocked(&op.lap);
        if clocked {
            self.search.loops_mut().table.keep_short(op.lap.id);
        }
        if excusable || clocked || !self.search.has_verified(id) {
            self.search.diverge(id, op.site);
            self.replayed = self.cursor;
            return;
        }
        let found = self.pending.get(thread.index()).copied().flatten();
        if found.is_some_and(|found| found.is_like(&op) && found.location != op.location) {
            self.search.diverge_by_object(id, op.site);
            self.replayed = self.cursor;
            return;
        }
        let (expected, found) = match found {
            Some(found) if found.is_like(&op) => (
                describe(&op),
                format!("{}, on another object or value", describe(&found)),
            ),
            Some(found) => (describe(&op), describe(&found)),
            None => (describe(&op), "nothing more".into()),
        };
        self.is_unwinding();
        self.fail(&[], |tracer| {
            Some(Fault::Nondeterminism {
                thread: tracer.number(thread),
                expected,
                found,
            })
        });
    }

    /// The current thread has returned, or a panic has escaped from it.
    pub(super) fn exit(&mut self, result: Result<(), Box<dyn Any + Send>>) {
        self.aftermath.exited = true;
        let Err(payload) = result else { return };
        if self.has_failed() && !self.aftermath.suspects.contains(&self.current) {
            return std::mem::forget(payload);
        }
        self.blame(self.current, message_of(&*payload), Some(payload));
    }

    /// Makes the thread's panic the failure, shown up to where it began.
    fn blame(&mut self, thread: ThreadId, message: String, payload: Option<Box<dyn Any + Send>>) {
        self.fail(&[], |_| None);
        self.aftermath.suspects.clear();
        let began = self.threads[thread.index()]
            .unwinding
            .began
            .take()
            .filter(|began| began.message == message);
        let (place, end) = began.map_or((None, self.cursor), |began| {
            (began.place, began.cursor.min(self.cursor))
        });
        let tracer = Tracer::new(self, end, thread, &[]);
        let fault = (
            Fault::Panic {
                thread: tracer.number(thread),
                message,
                place,
                stuck: self.pending[thread.index()].map(|op| (op.kind.name(), op.site)),
            },
            tracer.finish(),
        );
        if let Some(failed) = &mut self.aftermath.failed {
            (failed.fault, failed.payload) = (Some(fault), payload);
        }
    }

    #[cold]
    pub(super) fn next_after_failure(&mut self) -> Option<ThreadId> {
        if self.pending[self.current.index()].is_some() {
            self.is_unwinding();
        }
        loop {
            self.aftermath.grace_used += 1;
            let unwinding =
                |(op, thread): (&Option<Op>, &super::Thread)| op.filter(|_| thread.unwinding.now);
            let urgent: Vec<Option<Op>> = self
                .pending
                .iter()
                .zip(&self.threads)
                .map(unwinding)
                .collect();
            if urgent.iter().all(Option::is_none) || self.aftermath.grace_used > GRACE {
                return None;
            }
            let next = self
                .search
                .annotation()
                .events()
                .get(self.cursor)
                .map(|event| event.thread);
            if let Some(thread) = next {
                if self.pending[thread.index()].is_some() {
                    return Some(thread);
                }
                self.search.abandon(self.cursor);
            }
            let next = match self.search.extend(&urgent) {
                Next::Deadlock | Next::Livelock => self.search.extend(&self.pending),
                next => next,
            };
            if next != Next::Extended {
                return None;
            }
        }
    }

    /// The outcome of a run in which no thread is left to resume.
    pub(super) fn end(&mut self, crash: Option<Crash>) -> Result<(), Box<Failed>> {
        match crash {
            Some(Crash::Overflow) => self.overflow(),
            Some(Crash::Stuck(seconds)) => self.stuck(seconds),
            Some(Crash::NoStack) => {
                let text = format!(
                    "the system refused a stack of {} bytes; ask for a smaller `stack_size`",
                    self.me().stack_bytes
                );
                let site = self.pending[self.current.index()]
                    .map_or(std::panic::Location::caller(), |op| op.site);
                self.misuse(text, site);
            }
            None => {}
        }
        let leaked =
            |record: &super::objects::Record| record.class.must_drop && record.dropped_by.is_none();
        if self.objects.all().iter().any(leaked) {
            self.fail(&[], |tracer| {
                Some(Fault::Leak {
                    objects: tracer.objects_where(leaked),
                })
            });
        }
        // A thread that could not finish unwinding was still the first cause.
        let unfinished = |&id: &ThreadId| {
            let unwinding = &self.threads[id.index()].unwinding;
            Some((
                id,
                unwinding
                    .began
                    .as_ref()
                    .filter(|_| unwinding.now)?
                    .message
                    .clone(),
            ))
        };
        if let Some((thread, message)) = self.aftermath.suspects.iter().find_map(unfinished) {
            self.blame(thread, message, None);
        }
        self.aftermath.failed.take().map_or(Ok(()), Err)
    }
}
