//! One operation, from a shim's call to its result.
//!
//! The thread leaves its operation pending. If the annotation's next event is its own, it goes on
//! at once; otherwise it suspends until that is so.

use super::current::{inside, with};
use super::gate::{self, Caller};
use super::objects::Object;
use super::{green, Run};
use crate::annotation::{Effect, Event, EventId, Kind, Op, Role, Site, ThreadId};
use crate::explore::Next;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

/// How many events a run may have besides those counted against `max_branches`.
const SPARE_EVENTS: usize = 1 << 20;

/// What an operation did. It is small enough to return in registers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Done {
    pub role: Role,
    pub seen: u64,
}

impl Done {
    #[inline]
    pub fn of(event: &Event) -> Self {
        Self {
            role: event.role,
            seen: event.seen,
        }
    }
}

/// Whether an event counts against `max_branches`. Counting no more than loom does keeps every limit
/// that was enough for loom enough.
#[inline(always)]
pub(super) fn is_branch(kind: Kind, event: &Event) -> bool {
    let counts = match kind {
        Kind::Load(_) | Kind::Store(_) | Kind::Update(..) | Kind::Choice(_) | Kind::Hint => true,
        Kind::Apply(rule) => rule.holds,
        _ => false,
    };
    counts && !event.op.lap.spins
}

/// Does an operation for a shim.
#[inline(always)]
pub(super) fn perform(object: Option<&Object>, op: Op) -> Done {
    gate::enter(|caller| step(caller, object, || op))
}

/// As `perform`, past the gate. Each caller gets a copy that is made for its kind of operation,
/// which `op` builds where it is needed.
#[inline(always)]
pub(super) fn step(caller: Caller, object: Option<&Object>, op: impl Fn() -> Op) -> Done {
    let done = inside(
        #[inline(always)]
        |run| {
            if let Some(done) = run.retrace(object, &op()) {
                return Some(done);
            }
            run.pending[run.current.index()] = Some(op());
            run.arrive(caller, object, op().site)
        },
    );
    match done {
        Some(done) => done,
        None => {
            green::suspend();
            resume()
        }
    }
}

/// Waits for the current thread's pending operation to happen.
pub(super) fn resume() -> Done {
    loop {
        if let Some(done) = inside(Run::proceed) {
            return done;
        }
        green::suspend();
    }
}

/// Borrows the run for something that can fail it, and does not return if this thread is to stop.
#[inline]
pub(super) fn checked<R>(f: impl FnOnce(&mut Run) -> R) -> R {
    let (result, stop) = with(|run| (f(run), run.is_frozen()));
    if stop {
        loop {
            green::suspend();
        }
    }
    result
}

impl Run {
    /// Completes the current thread's new pending operation, and does it if it is its turn.
    #[inline(never)]
    fn arrive(&mut self, caller: Caller, object: Option<&Object>, site: Site) -> Option<Done> {
        let id = object.map(|object| self.find(object, site));
        if green::stack_pointer() < self.me().stack.start {
            self.overflow();
        }
        // A failure has taken the operation away if the thread is to stop.
        let me = self.current.index();
        let (op, thread) = (self.pending[me].as_mut()?, &mut self.threads[me]);
        if let Some((id, object)) = id.zip(object) {
            let record = &self.objects[id];
            (op.location, op.initial) = (record.location, record.initial.unwrap_or(object.initial));
        }
        if self.unrecorded > 0 {
            let op = self.pending[me].take()?;
            return self.perform_unrecorded(id, &op);
        }
        if let Some(experiment) = &self.settings.experiment {
            op.kind = match (op.kind, thread.last.map(|id| &self.search.annotation()[id])) {
                (Kind::Commit(_), Some(read)) => read.commit().kind,
                (Kind::Fence(_), Some(update)) if op.a != 0 => match update.op.kind {
                    Kind::Update(_, SeqCst, _) | Kind::Commit(SeqCst) => op.kind,
                    _ => Kind::Fence(Relaxed),
                },
                (kind, _) => experiment.apply(kind, site),
            };
        }
        op.fixed = self.exploring.is_off();
        self.notes.unexplored |= op.fixed;
        thread.object = id;
        op.after_plain = std::mem::take(&mut thread.after_plain);
        op.after_change = std::mem::take(&mut thread.after_change);
        if !matches!(op.kind, Kind::Hint) {
            thread.hints = None;
        }
        let (place, stack) = ((self.current, thread.done as usize), thread.stack.clone());
        let depth = thread.hosted_depth.unwrap_or(caller.depth(stack.end));
        let state = || match super::host::installed() {
            Some(host) => Some((host.state)()),
            None => caller.state(stack),
        };
        self.search.arrive(place, op, depth, state);
        self.proceed()
    }

    /// Does the current thread's pending operation, if it is its turn.
    #[inline]
    fn proceed(&mut self) -> Option<Done> {
        loop {
            // The usual case in a replay, where there can be no failure yet.
            if self.cursor < self.replayed
                && self.search.annotation().events()[self.cursor].thread != self.current
            {
                return None;
            }
            if self.next_thread()? != self.current {
                return None;
            }
            if let Some(done) = self.execute() {
                return Some(done).filter(|_| !self.is_frozen());
            }
        }
    }

    /// The thread whose turn it is, or `None` if the run is over.
    #[inline]
    pub(super) fn next_thread(&mut self) -> Option<ThreadId> {
        loop {
            if self.has_failed() {
                return self.next_after_failure();
            }
            if let Some(event) = self.search.annotation().events().get(self.cursor) {
                let thread = event.thread;
                if self
                    .pending
                    .get(thread.index())
                    .is_some_and(Option::is_some)
                {
                    return Some(thread);
                }
                self.mismatch(false);
                continue;
            }
            match self.search.extend(&self.pending) {
                Next::Extended => {}
                Next::Done => return None,
                Next::Deadlock => self.deadlock(),
                Next::Livelock => self.livelock(),
                Next::Misfit => self.misfit(),
            }
        }
    }

    /// Executes the event at the cursor, or returns `None` if the thread is doing something else.
    #[inline]
    fn execute(&mut self) -> Option<Done> {
        let (id, me) = (EventId::new(self.cursor), self.current.index());
        if self.cursor < self.replayed && !self.replay(id) {
            return None;
        }
        self.pending[me] = None;
        self.cursor += 1;
        let event = &self.search.annotation()[id];
        let done = Done::of(event);
        let (site, location) = (event.op.site, event.op.location);
        let counted = is_branch(event.op.kind, event);
        let thread = &mut self.threads[me];
        (thread.last, thread.done) = (Some(id), thread.done + 1);
        if let Some((object, location)) = thread.object.take().zip(location) {
            if self.objects[object].location.is_none() {
                self.bind(object, Some(location));
            }
            self.check_event(object, id);
        }
        self.branches += usize::from(counted && !self.search.is_scouting());
        let limit = self.settings.max_branches;
        if self.branches > limit
            || self.cursor > limit.max(SPARE_EVENTS).saturating_add(SPARE_EVENTS)
        {
            self.too_many_branches(site);
        }
        if self.logging {
            self.log(id);
        }
        if self.trial.is_some() {
            return self.hold_after(id, done);
        }
        Some(done)
    }

    /// Works on an object that no other thread has seen yet, leaving no event.
    #[cold]
    fn perform_unrecorded(&mut self, object: Option<super::ObjectId>, op: &Op) -> Option<Done> {
        let mut done = Done {
            role: Role::None,
            seen: op.initial,
        };
        let (mut state, mut possible) = (op.initial, op.location.is_none());
        match op.kind {
            Kind::Store(_) | Kind::Commit(_) => state = op.a,
            Kind::Apply(rule) => match (rule.step)(state, op.a) {
                Effect::Share(delta, _) => {
                    (done.role, state) = (Role::Share, state.wrapping_add_signed(delta))
                }
                Effect::Set(new, _) => (done.role, state) = (Role::Set, new),
                Effect::Block => possible = false,
            },
            Kind::Await(condition) => possible &= (condition.holds)(state, op.a),
            Kind::Spawn | Kind::JoinAll | Kind::Choice(_) => possible = false,
            _ => {}
        }
        if !possible {
            let text = "the initialiser of a `per_run` static may only build its value: it cannot wait, choose, \
                        spawn, or use an object that the model has used. Use `lazy_static!` for that";
            self.misuse(text.into(), op.site);
            self.freeze();
            return None;
        }
        object.inspect(|&object| self.objects[object].initial = Some(state));
        Some(done)
    }
}
