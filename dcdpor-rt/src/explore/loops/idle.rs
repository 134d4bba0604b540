//! Rounds that their thread ended in the state that it began them in, and that changed nothing.

use super::rounds::{change, is_news, known_at};
use crate::annotation::{Annotation, Effect, Event, EventId, Kind, Op, Role, Site, ThreadId};

/// The events of a thread from index `start` up to `end`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Idle {
    pub thread: ThreadId,
    /// Where the first of the idle rounds that lead up to these began.
    since: u32,
    /// Where an idle round began that came just before those, and at which the thread was not stopped.
    pub(super) spare: Option<u32>,
    start: u32,
    pub(super) end: u32,
    /// They change some value and then put it back, or store one without looking.
    pub writes: bool,
}

fn is_change(a: &Annotation, event: &Event) -> bool {
    matches!(event.op.kind, Kind::Store(_)) || change(a, event) != Some(0)
}

/// Whether some thread changed data that the event `to` may see, and `from` could not.
fn follows_change(a: &Annotation, from: EventId, to: EventId) -> bool {
    let mut counts = a.past(from).iter().zip(a.past(to)).enumerate();
    counts.any(|(thread, (&old, &new))| {
        let learnt = &a.thread(ThreadId::new(thread))[old as usize..new as usize];
        learnt.iter().any(|&id| a[id].op.after_change)
    })
}

impl Idle {
    pub(super) fn new(a: &Annotation, thread: ThreadId, start: u32, end: u32) -> Self {
        let events = &a.thread(thread)[start as usize..end as usize];
        Self {
            thread,
            since: start,
            spare: None,
            start,
            end,
            writes: events.iter().any(|&id| is_change(a, &a[id])),
        }
    }

    pub(super) fn continue_with(&mut self, next: Idle) {
        *self = Self {
            since: self.since,
            spare: self.spare,
            writes: self.writes || next.writes,
            ..next
        };
    }

    pub(super) fn changes_an_atomic(&self, a: &Annotation) -> bool {
        let events = a.thread(self.thread)[self.start as usize..self.end as usize].iter();
        self.writes
            && events
                .map(|&id| &a[id])
                .any(|event| event.role == Role::Write && is_change(a, event))
    }

    fn period(&self) -> usize {
        (self.end - self.start) as usize
    }

    /// The thread's latest events, as many as go round once.
    pub fn events<'a>(&self, a: &'a Annotation) -> &'a [EventId] {
        let own = a.thread(self.thread);
        &own[own.len() - self.period()..]
    }

    /// Whether the thread's events after these, up to index `end`, only repeat them.
    fn is_repeated(&self, a: &Annotation, end: usize) -> bool {
        let own = a.thread(self.thread);
        end <= self.end as usize + self.period()
            && (self.end as usize..end).all(|index| {
                let (new, old) = (&a[own[index]], &a[own[index - self.period()]]);
                new.op.is_like(&old.op)
                    && new.seen == old.seen
                    && !follows_change(a, own[index - 1], own[index])
            })
    }

    /// Where the rounds before index `end` began, if they are just these over again. News in either could
    /// mean other data behind a lock.
    pub(super) fn repeated_from(&self, a: &Annotation, end: u32) -> Option<u32> {
        let is_whole = end as usize == self.end as usize + self.period();
        let mut both = a.thread(self.thread)[self.start as usize..end as usize].iter();
        (is_whole && self.is_repeated(a, end as usize) && !both.any(|&id| is_news(a, id)))
            .then_some(self.end)
    }

    /// Whether the thread has done nothing else since, and `op` is more of the same.
    pub(super) fn goes_on(&self, a: &Annotation, op: &Op) -> bool {
        self.is_repeated(a, a.thread(self.thread).len())
            && op.is_like(&a[self.events(a)[0]].op)
            && !op.after_change
    }

    fn has(&self, a: &Annotation, event: &Event) -> bool {
        event.thread == self.thread
            && event.index >= self.since
            && (event.index < self.end || self.is_repeated(a, a.thread(self.thread).len()))
    }

    /// Whether another thread has changed what a look saw, after the event that `since` gives for that
    /// look, if any. What threads do in their own idle rounds is no news.
    pub(super) fn has_news(
        &self,
        a: &Annotation,
        since: impl Fn(EventId) -> Option<EventId>,
        all: &[Idle],
    ) -> bool {
        self.events(a).iter().any(|&id| {
            let look = &a[id];
            let is_look = look.observes() || look.role == Role::TimedOut;
            let Some(since) = is_look.then(|| since(id)).flatten() else {
                return false;
            };
            let history = a.history(look.location());
            let is_late = |other: &&EventId| **other > since;
            // Shares commute, so that one reader of a lock is no news to another.
            let sees_shares = !matches!(look.role, Role::Read | Role::Share);
            let shares = history
                .reads
                .iter()
                .rev()
                .take_while(|id| sees_shares && is_late(id));
            let writes = history.writes.iter().rev().take_while(is_late);
            writes.chain(shares).map(|&id| &a[id]).any(|other| {
                let differs = match other.role {
                    Role::Write => other.value != look.seen,
                    _ => other.role == Role::Set || is_change(a, other),
                };
                differs && other.thread != self.thread && !all.iter().any(|idle| idle.has(a, other))
            })
        })
    }

    /// Whether these rounds free a primitive that `op` waits for, if only for a while.
    pub fn lets_in(&self, a: &Annotation, op: &Op) -> bool {
        let Kind::Apply(rule) = op.kind else {
            return false;
        };
        self.events(a).iter().map(|&id| &a[id]).any(|event| {
            event.op.location == op.location
                && is_change(a, event)
                && (rule.step)(event.value, op.a) != Effect::Block
        })
    }

    /// The place of a change in these rounds that another thread could tell from its absence. They
    /// cannot be left out of this execution, so one with more of them might end otherwise. If the spare
    /// round can be left out, the run without it has room for one more, and answers that.
    pub(super) fn noticed_at(&self, a: &Annotation, all: &[Idle]) -> Option<Site> {
        let own = a.thread(self.thread);
        let noticed =
            |start: u32, end: u32| self.noticed_in(a, own.get(start as usize..end as usize)?, all);
        let site = self.writes.then(|| noticed(self.since, self.end))??;
        let has_room = self
            .spare
            .is_some_and(|at| noticed(at, self.since).is_none());
        (!has_room).then_some(site)
    }

    fn noticed_in(&self, a: &Annotation, rounds: &[EventId], all: &[Idle]) -> Option<Site> {
        let is_witness = |id: &&EventId| {
            a[**id].thread != self.thread && !all.iter().any(|idle| idle.has(a, &a[**id]))
        };
        let is_noticed = |(place, &id): &(usize, &EventId)| {
            let event = &a[id];
            if !is_change(a, event) {
                return false;
            }
            let history = a.history(event.location());
            let here = |other: &&EventId| a[**other].op.location == event.op.location;
            let so_far = rounds[..=*place].iter().filter(here);
            let added = so_far.map(|&id| change(a, &a[id]).unwrap_or(1));
            let is_raised = added.fold(0, u64::wrapping_add) != 0;
            let next = rounds[place + 1..]
                .iter()
                .filter(here)
                .find(|&&id| is_change(a, &a[id]));
            let sees = |other: &EventId| match event.role {
                Role::Write => a[*other].source == Some(id) && a[*other].role == Role::Read,
                Role::Set => *other > id && Some(other) < next,
                _ => *other > id && Some(other) < next && a[*other].role == Role::Set,
            };
            // A store also hides any write that it is not ordered with.
            let hides = |&other: &EventId| {
                let before = event.previous_access.and_then(|before| known_at(a, before));
                !before.is_some_and(|before| a[other].is_in(a.cone(before)))
                    && !event.is_in(a.cone(other))
            };
            let accesses = || history.reads.iter().chain(&history.writes);
            is_raised && accesses().filter(is_witness).any(sees)
                || matches!(event.op.kind, Kind::Store(_))
                    && history.writes.iter().filter(is_witness).any(hides)
        };
        let (_, &id) = rounds.iter().enumerate().find(is_noticed)?;
        Some(a[id].op.site)
    }
}
