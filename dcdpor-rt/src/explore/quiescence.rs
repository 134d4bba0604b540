//! What it means when no thread can go on: the end, a timeout, a deadlock, a livelock, or only that
//! a spinning thread has not seen the news yet.

use super::probe::Probe;
use super::stack::Branch;
use super::{Next, Pending, Search};
use crate::annotation::{Annotation, EventId, Kind, Op, Pick, Role, Source, ThreadId, Verdict};

/// What a run has tried on the threads stopped in loops, each named by its last event.
#[derive(Default)]
pub(super) struct Waiters {
    woken: Vec<EventId>,
    /// Probed again since nothing else could run, and still waiting.
    confirmed: Vec<EventId>,
    insisting: bool,
    /// None of them got out when all went round together.
    pub shaken: bool,
    /// The annotation's length when they were last woken.
    woken_at: Option<usize>,
}

impl Waiters {
    pub fn confirm(&mut self, last: EventId) {
        self.woken.retain(|&woken| woken != last);
        if self.insisting {
            self.confirmed.push(last);
        }
    }
}

/// The write or set that the thread last saw or left at the event's location, or the last of those
/// after it that only echo it, if that leaves the same value.
fn last_echo(a: &Annotation, id: EventId) -> Source {
    let location = a[id].location();
    let own = a.heads(location)[a[id].thread.index()].unwrap_or(id);
    let known = if matches!(a[own].role, Role::Write | Role::Set) {
        Some(own)
    } else {
        a[own].source
    };
    let next = |&write: &Source| {
        let stored_next = a.history(location).writes.get(a.rank(write)).copied();
        let forced = stored_next.filter(|&next| a[next].top || a[next].role == Role::Set);
        let next = a.taker(location, write).or(forced)?;
        (a.news(Some(next)) == a.news(write)).then_some(Some(next))
    };
    let same_value = |&write: &Source| a.value_of(write, &a[id].op) == a.value_of(known, &a[id].op);
    std::iter::successors(Some(known), next)
        .last()
        .filter(same_value)
        .unwrap_or(known)
}

impl Search {
    /// Whether the thread that stopped in a loop after this event is to go on all the same. A bounded
    /// search makes no mutations, so there a timeout starts it again.
    pub(super) fn is_woken(&self, last: EventId) -> bool {
        let later = &self.at.annotation.events()[last.index()..];
        self.run.waiters.woken.contains(&last)
            || self.is_bounded()
                && later
                    .iter()
                    .any(|event| event.role == Role::TimedOut && event.thread != later[0].thread)
    }

    /// Returns `None` if some thread can go on after all.
    pub(super) fn quiesce(&mut self, pending: Pending) -> Option<Next> {
        let a = &self.at.annotation;
        let live = || {
            a.family
                .order()
                .iter()
                .filter_map(|&thread| Some((thread, (*pending.get(thread.index())?)?)))
        };
        if live().next().is_none() {
            return Some(Next::Done);
        }
        let stop = |(thread, op): (ThreadId, Op)| {
            let times_out = |last| op.timed && self.is_woken(last) && !self.run.waiters.insisting;
            a.last_of(thread)
                .filter(|&last| a[last].stops() && !times_out(last))
        };
        let waiters: Vec<EventId> = live().filter_map(stop).collect();
        let blocked: Vec<(ThreadId, Op)> =
            live().filter(|&thread| stop(thread).is_none()).collect();
        let timed = blocked
            .iter()
            .filter(|(_, op)| op.timed)
            .min_by_key(|(_, op)| op.b)
            .copied();
        let progress = self.run.waiters.woken_at.is_none_or(|at| {
            a.events()[at.min(a.len())..]
                .iter()
                .any(|event| event.rhythm.fresh)
        });
        let stuck = waiters.is_empty() || !progress || self.is_stuck(&waiters);
        if let Some((thread, op)) = timed.filter(|_| stuck) {
            let id = self.at.annotation.push(thread, &op, Pick::TimeOut);
            self.note(id);
            self.run.waiters = Waiters::default();
            return Some(Next::Extended);
        }
        if waiters.is_empty() {
            return Some(Next::Deadlock);
        }
        if self.run.finishing.is_none() {
            self.cut_short(blocked);
        }
        let (a, state) = (&self.at.annotation, &mut self.run.waiters);
        state.insisting = stuck;
        if !stuck {
            *state = Waiters {
                woken: waiters,
                woken_at: Some(a.len()),
                ..Waiters::default()
            };
            return None;
        }
        // The loop may also depend on state that we cannot see, which has had its chance to change.
        let Some(&waiter) = waiters
            .iter()
            .find(|waiter| !state.confirmed.contains(waiter))
        else {
            return (!self.begin_shake(&waiters)).then_some(Next::Livelock);
        };
        state.woken = vec![waiter];
        let probe = Probe::new(a, waiter, a[waiter].verdict == Some(Verdict::Busy));
        if self.next_in_probe(probe.thread, pending).is_some() {
            self.run.probe = Some(probe);
        } else {
            self.run.waiters.confirm(waiter);
        }
        None
    }

    /// The rest of the run is of no use, so the blocked operations make their mutations now.
    fn cut_short(&mut self, blocked: Vec<(ThreadId, Op)>) {
        if self.is_exact() {
            for &(thread, op) in blocked
                .iter()
                .filter(|(_, op)| matches!(op.kind, Kind::Apply(_)))
            {
                self.push_frame(Branch::Apply(thread, op), self.at.annotation.len(), []);
            }
        }
        self.run.blocked = blocked;
        self.finish();
    }

    /// Whether one witness makes all that the waiters observe the last write to its location. It
    /// asks Realize whether a thread that came after everything could read those writes.
    fn is_stuck(&mut self, waiters: &[EventId]) -> bool {
        let a = &mut self.at.annotation;
        let looks = waiters
            .iter()
            .flat_map(|&waiter| a.round(waiter))
            .filter(|&&id| a[id].observes());
        let looks: Vec<(EventId, Source)> = looks.map(|&id| (id, last_echo(a, id))).collect();
        let (len, reader, site) = (a.len(), a[waiters[0]].thread, a[waiters[0]].op.site);
        for thread in (0..a.family.len())
            .map(ThreadId::new)
            .filter(|&thread| thread != reader)
        {
            let after_all = Op::new(
                Kind::Start,
                site,
                thread.to_bits(),
                a.thread(thread).len() as u64,
            );
            a.push(reader, &after_all, Pick::Forced);
        }
        let stuck = looks.into_iter().all(|(look, write)| {
            if a[look].role != Role::Read {
                return a.last_write(a[look].location()) == write;
            }
            let read = a.push(
                reader,
                &Op {
                    kind: Kind::Peek,
                    ..a[look].op
                },
                Pick::Observe(write),
            );
            self.realize.admits(a, read)
        });
        a.truncate(len);
        stuck
    }
}
