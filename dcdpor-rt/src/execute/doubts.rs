//! Drops that no use of their object is seen to precede, and the run that would settle each.
//!
//! A drop is a write, so it should happen after every use. But std's `Arc` orders the two where we
//! cannot see it, so an unordered drop is only a doubt. Its [`Trial`](super::Trial) is the run so far
//! with the user held back, and without all that depends on the user from there on.
//!
//! Doubts are told apart by the lines of the use and of the object, and by the depth of the stack at
//! the drop. One that comes up run after run is tried the 1st, 8th, 64th time and so on.

use super::objects::ObjectId;
use super::races::Plain;
use super::trace::Use;
use super::trial::{Hold, Point};
use super::{green, Run};
use crate::annotation::{mix, Annotation, Kind, Role, Site, ThreadId};
use crate::explore::{record, Step};
use std::collections::BTreeMap;

const TRIAL_SPACING: u32 = 3;

#[derive(Default)]
pub(super) struct Doubts {
    /// By doubt: in how many runs it has come up, and the latest of them.
    seen: BTreeMap<u64, (u64, u64)>,
    run: u64,
    /// A cursor at which every other thread had been joined.
    alone_at: Option<usize>,
    /// The steps of the trials to make.
    pub trials: Vec<Vec<Step>>,
}

impl Doubts {
    #[inline]
    pub fn begin_run(&mut self) {
        (self.run, self.alone_at) = (self.run + 1, None);
    }

    fn is_due(&mut self, doubt: u64) -> bool {
        let (count, latest) = self.seen.entry(doubt).or_default();
        if std::mem::replace(latest, self.run) == self.run {
            return false;
        }
        *count += 1;
        count.is_power_of_two() && count.ilog2().is_multiple_of(TRIAL_SPACING)
    }
}

/// Another thread's latest use of an object, which does not happen before its drop.
#[derive(Clone, Copy)]
pub(super) struct Unordered {
    pub used: Use,
    pub thread: ThreadId,
    /// How many of its thread's events come before it.
    pub after: u32,
    site: Site,
}

impl Run {
    /// Whether every other thread has ended, before what the current one does now.
    #[inline]
    pub(super) fn is_alone(&mut self) -> bool {
        self.doubts.alone_at == Some(self.cursor) || self.has_joined_all()
    }

    #[inline(never)]
    fn has_joined_all(&mut self) -> bool {
        let is_joined = |&thread: &ThreadId| {
            thread == self.current
                || self.pending[thread.index()].is_none()
                    && self.events_known(thread) == self.threads[thread.index()].done
        };
        let alone = self.spawned.iter().all(is_joined);
        self.doubts.alone_at = alone.then_some(self.cursor);
        alone
    }

    /// Checks the object's drop, which has just happened, or else this `free` of the memory around it.
    #[inline(never)]
    pub(super) fn check_uses(&mut self, id: ObjectId, free: Option<Plain>) {
        let Some(ending) = free.or(self.objects[id].dropped_by) else {
            return;
        };
        if self.has_failed() || self.unrecorded > 0 || self.exploring.is_off() {
            return;
        }
        for unordered in self.unordered_uses(id) {
            match self.trial {
                Some(_) => self.judge(id, unordered, ending),
                None => self.doubt(id, unordered),
            }
        }
    }

    fn unordered_uses(&self, id: ObjectId) -> Vec<Unordered> {
        let (a, record) = (self.search.annotation(), &self.objects[id]);
        let plains = record.write.iter().chain(&record.reads);
        let plains = plains
            .filter(|plain| !plain.is_creation())
            .map(|&plain| Unordered {
                used: Use::Plain(plain),
                thread: plain.thread,
                after: plain.after,
                site: plain.site,
            });
        let heads = record
            .location
            .iter()
            .flat_map(|&location| a.heads(location));
        let events = heads.filter_map(|&head| {
            let mut accesses = std::iter::successors(head, |&id| a[id].previous_access);
            let id = accesses.find(|id| id.index() < self.cursor)?;
            let event = &a[id];
            // A write that releases through a fence is done with its object once it has been read.
            let is_fenced = event.role == Role::Write
                && event
                    .release_fence
                    .is_some_and(|fence| a[fence].index < self.events_known(event.thread))
                && event.index < self.causes(event.thread);
            (!is_fenced).then_some(Unordered {
                used: Use::Event(id),
                thread: event.thread,
                after: event.index,
                site: event.op.site,
            })
        });
        let is_unordered =
            |it: &Unordered| it.thread != self.current && self.events_known(it.thread) <= it.after;
        plains.chain(events).filter(is_unordered).collect()
    }

    /// How many of a thread's events the current thread could not have come this far without.
    pub(super) fn causes(&self, thread: ThreadId) -> u32 {
        let last = self.threads[self.current.index()].last;
        last.map_or(0, |last| {
            self.search.annotation().cone(last)[thread.index()]
        })
    }

    fn doubt(
        &mut self,
        id: ObjectId,
        Unordered {
            used,
            thread,
            after,
            site,
        }: Unordered,
    ) {
        let causes = self.causes(thread);
        let place = |site: Site| std::ptr::from_ref(site).addr();
        let depth = green::stack_pointer().wrapping_sub(self.me().stack.start);
        let made = self.objects[id].made.map_or(0, place);
        let parts = [place(site), made, depth, usize::from(after < causes)];
        if !(self.doubts).is_due(parts.into_iter().fold(0, |key, part| mix(key, part as u64))) {
            return;
        }
        // The user is held before its use if it can be, and otherwise as soon after it as it can.
        let (kept, point) = match used {
            _ if after < causes => (causes, Some(Point::AfterEvent(causes))),
            Use::Plain(plain) => (after, plain.number.map(Point::BeforeAccess)),
            Use::Event(id) => (
                after - u32::from(self.search.annotation()[id].is_commit()),
                None,
            ),
        };
        let part = self.without(thread, kept);
        let spawns = part
            .events()
            .iter()
            .filter(|event| matches!(event.op.kind, Kind::Spawn));
        let number = spawns
            .map(|spawn| spawn.op.a)
            .position(|child| child == thread.to_bits());
        let thread = number.map_or(0, |earlier| earlier as u32 + 1);
        let mut steps = record(&part, part.len());
        steps.extend(point.map(|point| Hold { thread, point }.to_step()));
        if !self.doubts.trials.contains(&steps) {
            self.doubts.trials.push(steps);
        }
    }

    /// The events so far that need no more than the first `kept` of this thread's.
    fn without(&self, thread: ThreadId, kept: u32) -> Annotation {
        let a = self.search.annotation();
        let mut clock = vec![0; a.width()];
        for id in a.ids().take(self.cursor) {
            clock[a[id].thread.index()] += u32::from(a.cone(id)[thread.index()] <= kept);
        }
        let mut part = Annotation::new(a.model);
        part.copy_from(a, |_, event| event.is_in(&clock));
        part
    }
}
