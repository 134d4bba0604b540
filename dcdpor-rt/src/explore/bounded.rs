//! The search under a preemption bound, which is over schedules and makes no mutations.
//!
//! Leaving a thread that is blocked, finished, yielding or spinning is free, and every other thread
//! is tried there. A read may observe any stale write for nothing. Two things keep this small:
//!
//! - A preemption before an event that races with nothing does no more than one after it. So it is
//!   tried only once some run has marked the event as racing; depth-first order gets there in time.
//! - A state whose subtree is done is not explored again. Marks name events by their cones, not by
//!   their place on the stack, so those that the subtree made still count.

use super::habits::Habits;
use super::memo::{Marks, States};
use super::retries::{is_stale, Retries};
use super::stack::{Alternative, Branch, Frame};
use super::{Pending, Search, Strategy};
use crate::annotation::{mix, Annotation, EventId, Kind, Op, Role, Source, ThreadId};
use crate::realize::seq_cst_floors;
use crate::settings::{MemoryModel, Settings};
use std::sync::Arc;

// Tags that keep the kinds of hash apart.
const FREE: u64 = 1;
const CLASS: u64 = 2;
const RUNNING: u64 = 3;
const READING: u64 = 4;
const WOKEN: u64 = 5;

/// Hashes of what the schedule so far has settled beyond the annotation.
#[derive(Clone, Copy, Default)]
struct Order {
    /// The order of unordered writes, and of fences among `SeqCst` writes and fences.
    settled: u64,
    /// The set of `SeqCst` writes and fences.
    seq_cst: u64,
    /// The places of all the operations of the event's thread: its way through the code.
    path: u64,
}

/// A place in the running thread.
#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    /// The hash of the event before it.
    hash: u64,
    /// A round of a loop may begin here.
    pub may_spin: bool,
}

pub(super) struct Bounded {
    marks: Arc<Marks>,
    states: States,
    pub habits: Habits,
    pub retries: Retries,
    /// By event.
    orders: Vec<Order>,
}

impl Bounded {
    pub fn new(marks: Arc<Marks>, settings: &Settings) -> Self {
        Self {
            marks,
            states: States::new(),
            habits: Habits::default(),
            retries: Retries::new(settings.explored_retries),
            orders: Vec::new(),
        }
    }

    pub fn is_new_class(&mut self, class: u64) -> bool {
        let new = !self.states.covers(mix(class, CLASS), 0);
        if new {
            self.states.insert(mix(class, CLASS), 0);
        }
        new
    }

    #[inline]
    fn extend_orders(&mut self, a: &Annotation, id: EventId) {
        self.orders.truncate(id.index());
        let (event, mut order) = (&a[id], self.orders.last().copied().unwrap_or_default());
        if event.role == Role::Write && !event.top {
            let previous = a.ranked(event.location(), event.rank as usize - 1);
            order.settled ^= mix(event.hash, previous.map_or(0, |write| a[write].hash));
        }
        if event.is_seq_cst() && event.role != Role::Read && a.model == MemoryModel::Rust {
            if event.role == Role::None {
                order.settled ^= mix(event.hash, order.seq_cst);
            }
            order.seq_cst ^= event.hash;
        }
        order.path = mix(self.path_before(a, id), event.op.place());
        self.orders.push(order);
    }

    /// Names the way through the code that led to an event, whatever was observed on it.
    pub fn path_before(&self, a: &Annotation, id: EventId) -> u64 {
        a.predecessor(id).map_or(a[id].thread.to_bits(), |before| {
            self.orders[before.index()].path
        })
    }

    fn state(&self, a: &Annotation) -> u64 {
        a.last().map_or(0, |last| {
            mix(a[last].totals.hash, self.orders[last.index()].settled)
        })
    }

    /// Marks the point before the event, or before its whole update, as worth a preemption.
    fn mark(&self, a: &Annotation, id: EventId) {
        let id = a[id]
            .previous_access
            .filter(|_| a[id].is_commit())
            .unwrap_or(id);
        self.marks
            .racing
            .insert(a.predecessor(id).map_or(0, |before| a[before].hash));
    }
}

impl Search {
    /// Notes the threads that could go in place of `chosen`.
    pub(super) fn offer_switch(
        &mut self,
        current: ThreadId,
        chosen: ThreadId,
        op: &Op,
        pending: Pending,
    ) {
        let a = &self.at.annotation;
        let (Some(id), Strategy::Bounded(bounded)) = (a.last(), &self.strategy) else {
            return;
        };
        let last = &a[id];
        let free = chosen != current || last.is_hint() || last.op.silent;
        let may_spin = !free && self.may_begin_round(chosen, op);
        let useless = if free {
            // A thread that only yields waits for state that we cannot see. Taking turns is enough.
            last.is_hint() && last.rhythm.period == 1
        } else {
            let preemptible = op.kind.is_located() || matches!(op.kind, Kind::Fence(_));
            // A load can be as stale after a switch as before it.
            let belated = !may_spin && !last.is_seq_cst() && is_stale(a, id);
            if belated {
                bounded.mark(a, id);
            }
            !preemptible
                || belated
                || last.commits
                || last.index == 0
                || self.at.budget == 0 && !may_spin
        };
        if useless
            || op.fixed
            || !pending
                .iter()
                .enumerate()
                .any(|(index, op)| op.is_some() && index != chosen.index())
        {
            return;
        }
        let mut others = a
            .family
            .after(chosen)
            .filter(|&other| other != chosen && self.enabled(other, pending).is_some());
        let Some(first) = others.next() else { return };
        drop(others);
        let state = bounded.state(a);
        let key = if free {
            mix(state, FREE)
        } else {
            mix(state, mix(last.hash, RUNNING))
        };
        if bounded.states.covers(key, self.at.budget)
            || !free && bounded.states.covers(mix(state, FREE), self.at.budget)
        {
            return self.finish();
        }
        // The thread is going round again with no news, and could have been left a round earlier.
        let idle = chosen == current
            && last.rhythm.quiet_rounds() > 0
            && a.is_hinted(id)
            && op.repeats(&a[a.round(id)[0]].op)
            && a.round(id).iter().all(|&id| a.is_look(id));
        let point = (!free).then_some(Point {
            hash: last.hash,
            may_spin,
        });
        self.push_frame(Branch::Switch(point), a.len(), [Alternative::Thread(first)]);
        self.remember_on_leaving(Some(key));
        if let Some(frame) = self.at.frames.last_mut() {
            frame.idle = idle;
        }
        let mut alternatives = std::mem::take(&mut self.at.alternatives);
        let rest = self
            .at
            .annotation
            .family
            .after(first)
            .take_while(|&other| other != chosen);
        alternatives.extend(
            rest.filter(|&other| self.enabled(other, pending).is_some())
                .map(Alternative::Thread),
        );
        self.at.alternatives = alternatives;
    }

    /// Whether switching to the thread now could only change how often some loop goes round.
    pub(super) fn is_idle_switch(&mut self, thread: ThreadId) -> bool {
        let idles = self.at.frames.last().is_some_and(|frame| frame.idle);
        self.would_idle(thread) || self.lingers(thread) || idles && self.leaves_retry_out()
    }

    /// Where a switch is free, a step that no other thread can notice: a start or a join. Taking it
    /// first, and keeping the switch free, saves trying threads that would only block again.
    pub(super) fn silent_step(
        &self,
        current: ThreadId,
        pending: Pending,
    ) -> Option<(ThreadId, Op)> {
        let a = &self.at.annotation;
        let last = a.events().last()?;
        let leaves = last.op.silent || last.is_hint();
        if !leaves && self.enabled(current, pending).is_some() {
            return None;
        }
        a.family.after(current).find_map(|thread| {
            let op = pending.get(thread.index())?.as_ref()?;
            let silent = matches!(op.kind, Kind::Start)
                || matches!(op.kind, Kind::Await(condition) if condition.join);
            (silent && !op.fixed && !a.blocks(op)).then_some((thread, Op { silent, ..*op }))
        })
    }

    /// Whether the operation might be the first of a loop's second or later round.
    fn may_begin_round(&self, thread: ThreadId, op: &Op) -> bool {
        let a = &self.at.annotation;
        let latest = op
            .location
            .and_then(|location| a.heads(location)[thread.index()]);
        let earlier = std::iter::successors(latest, |&id| a[id].previous_access);
        a.last().is_some_and(|last| a[last].rhythm.ends_round())
            || earlier.take(4).any(|id| op.is_like(&a[id].op))
    }

    /// What leaving the running thread at `point` costs, if it is worth it and can be afforded.
    pub(super) fn price(&self, point: Point, frame: &Frame) -> Option<usize> {
        let Strategy::Bounded(bounded) = &self.strategy else {
            return None;
        };
        let marks = &bounded.marks;
        if point.may_spin && (frame.free || marks.free.contains(point.hash)) {
            return Some(0);
        }
        (frame.budget > 0 && (frame.blind || marks.racing.contains(point.hash))).then_some(1)
    }

    /// Whether this is the first of the copies of a dormant frame to be found free.
    pub(super) fn wakes(&mut self, state: u64, budget: usize) -> bool {
        let Strategy::Bounded(bounded) = &mut self.strategy else {
            return false;
        };
        let first = !bounded.states.covers(mix(state, WOKEN), budget);
        if first {
            bounded.states.insert(mix(state, WOKEN), budget);
        }
        first
    }

    /// The thread waits in the round that ends with `id`, so leaving it before that round is free.
    pub(super) fn free_round(&mut self, id: EventId) {
        let (a, Strategy::Bounded(bounded)) = (&self.at.annotation, &self.strategy) else {
            return;
        };
        if let Some(before) = a.predecessor(a.round(id)[0]).filter(|_| !a.is_hinted(id)) {
            bounded.marks.free.insert(a[before].hash);
        }
    }

    /// The state before a read with several sources, or `None` if its subtree is done.
    pub(super) fn enter_read(&mut self, thread: ThreadId) -> Option<u64> {
        let (a, Strategy::Bounded(bounded)) = (&self.at.annotation, &self.strategy) else {
            return None;
        };
        let key = mix(bounded.state(a), mix(a[a.last_of(thread)?].hash, READING));
        if bounded.states.covers(key, self.at.budget) {
            self.finish();
            return None;
        }
        Some(key)
    }

    pub(super) fn remember_on_leaving(&mut self, state: Option<u64>) {
        if let Some(frame) = self.at.frames.last_mut() {
            frame.state = state;
        }
    }

    pub(super) fn remember(&mut self, state: u64, budget: usize) {
        if let Strategy::Bounded(bounded) = &mut self.strategy {
            bounded.states.insert(state, budget);
        }
    }

    pub(super) fn recompute_orders(&mut self) {
        if let Strategy::Bounded(bounded) = &mut self.strategy {
            self.at
                .annotation
                .ids()
                .for_each(|id| bounded.extend_orders(&self.at.annotation, id));
        }
    }

    /// Moves to the back the sources that belong to other schedules, and returns how many are left.
    /// A schedule orders `SeqCst` events as it runs them, and gives each write to one update.
    pub(super) fn keep_to_schedule(
        &mut self,
        thread: ThreadId,
        op: &Op,
        sources: &mut [Source],
    ) -> usize {
        let (a, Strategy::Bounded(bounded)) = (&self.at.annotation, &self.strategy) else {
            return sources.len();
        };
        let (Some(location), Some(after)) = (op.location, a.last_of(thread)) else {
            return sources.len();
        };
        if a.model == MemoryModel::Sc {
            return 1;
        }
        let mut offered = 0;
        for index in 0..sources.len() {
            let (source, mut allowed) = (sources[index], true);
            let order = match op.kind {
                Kind::Update(update, success, failure) => {
                    let succeeds = (update.apply)(a.value_of(source, op), op.a, op.b).is_some();
                    allowed = !succeeds || a.taker(location, source).is_none();
                    Some(if succeeds { success } else { failure })
                }
                Kind::Load(order) => Some(order),
                _ => None,
            };
            let seq_cst = order == Some(std::sync::atomic::Ordering::SeqCst);
            if allowed
                && source != a.last_write(location)
                && a[EventId::new(a.len() - 1)].totals.seq_cst > 0
            {
                seq_cst_floors(a, after, location, seq_cst, |bound, floor| {
                    if floor > a.rank(source) && !a[bound].is_in(a.cone(after)) {
                        bounded.mark(a, bound);
                        self.omissions.by_bound |=
                            self.at.budget == 0 || a[EventId::new(a.len() - 1)].totals.weak;
                        allowed = false;
                    }
                });
            }
            if allowed {
                // Of a write and an update that only repeats its value, the older is the weaker to
                // read: whatever can follow the one can follow the other.
                let repeats = |newer: EventId| {
                    a[newer].is_commit()
                        && a[newer].source == source
                        && a[newer].value == a.value_of(source, op)
                };
                if offered > 0 && !seq_cst && sources[offered - 1].is_some_and(repeats) {
                    offered -= 1;
                }
                sources[offered..=index].rotate_right(1);
                offered += 1;
            }
        }
        offered
    }

    /// Marks the events that a new one races with.
    pub(super) fn mark_races(&mut self, id: EventId) {
        let (a, Strategy::Bounded(bounded)) = (&self.at.annotation, &mut self.strategy) else {
            return;
        };
        bounded.extend_orders(a, id);
        let event = &a[id];
        let (Some(location), Some(before)) = (event.op.location, a.predecessor(id)) else {
            return;
        };
        // Whether it races with reads too, or with writes only. A plain load need not go before a
        // write to miss it, and an update's read half speaks for its write half.
        let writes = match (event.op.kind, event.role) {
            (Kind::Commit(_), _) => return,
            (Kind::Load(_) | Kind::Peek, _) if a.model == MemoryModel::Rust => return,
            // Finishing is a free switch in place of the joiner's blocking.
            (Kind::Await(condition), _) if condition.join => return,
            (_, Role::Write | Role::Set | Role::TimedOut) => true,
            _ => event.commits,
        };
        let past = a.cone(before);
        let rival = |access: Source| if writes { access } else { a[access?].own_write };
        let heads = a.heads(location).iter().flatten();
        for &head in heads.filter(|&&head| a[head].thread != event.thread) {
            let rivals =
                std::iter::successors(rival(Some(head)), |&id| rival(a[id].previous_access));
            for other in rivals.take_while(|&other| !a[other].is_in(past)) {
                if !(writes && a[other].is_commit()) {
                    bounded.mark(a, other);
                    self.omissions.by_bound |= self.at.budget == 0;
                }
            }
        }
    }
}
