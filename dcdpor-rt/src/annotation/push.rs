//! Adding and removing an annotation's last event, with all that is derived from it.
//!
//! Happens-before follows RC11 with C++20's release sequences: only updates continue one.

use super::event::Totals;
use super::{Annotation, Edge, Effect, Event, EventId, History, Kind, Location, Op, Pick, Role};
use super::{Condition, Rule, Source, ThreadId, View};
use crate::settings::MemoryModel;
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

/// How far back a store looks for a sign that it is last. Missing one only costs a solver's time.
const LONGEST_CHAIN: usize = 16;

/// Combines two hashes, in order.
#[inline]
pub(crate) fn mix(a: u64, b: u64) -> u64 {
    let product = u128::from(a ^ 0x9e37_79b9_7f4a_7c15) * u128::from(b ^ 0xd1b5_4a32_d192_ed03);
    (product as u64 ^ (product >> 64) as u64).wrapping_add(a.rotate_left(23))
}

fn acquires(order: Ordering) -> bool {
    matches!(order, Acquire | AcqRel | SeqCst)
}

fn releases(order: Ordering) -> bool {
    matches!(order, Release | AcqRel | SeqCst)
}

// The rows of an event's three clocks.
fn cone(id: EventId) -> usize {
    3 * id.index()
}

fn before(id: EventId) -> usize {
    3 * id.index() + 1
}

fn message(id: EventId) -> usize {
    3 * id.index() + 2
}

impl Annotation {
    /// Appends the thread's next event. An operation on a primitive must not be blocked, unless it
    /// times out. Whether the result can be realized is for the caller to ask.
    pub fn push(&mut self, thread: ThreadId, op: &Op, pick: Pick) -> EventId {
        let id = EventId::new(self.len());
        let mut totals = self
            .events
            .last()
            .map_or(Totals::default(), |last| last.totals);
        let mut location = op.location;
        if op.kind.is_located() {
            let at = *location.get_or_insert(Location::new(totals.locations as usize));
            totals.locations = totals.locations.max(at.index() as u32 + 1);
            if self.histories.len() <= at.index() {
                self.histories.resize_with(at.index() + 1, History::default);
                self.heads.resize(self.histories.len() * self.width(), None);
            }
        }
        let own = &mut self.threads[thread.index()];
        let (index, predecessor) = (own.len() as u32, own.last().copied());
        own.push(id);
        self.clocks.reserve(message(id) + 1);
        let (hash, release_fence, seq_cst_fence) = if let Some(predecessor) = predecessor {
            let event = &self[predecessor];
            (event.hash, event.release_fence, event.seq_cst_fence)
        } else {
            self.clocks.clear(cone(id));
            self.clocks.clear(before(id));
            (0, None, None)
        };
        let from = predecessor.unwrap_or(id);
        self.clocks
            .follow(cone(id), cone(from), thread.index(), index + 1);
        self.clocks
            .follow(before(id), before(from), thread.index(), index + 1);
        self.events.push(Event {
            op: Op { location, ..*op },
            thread,
            index,
            role: Role::None,
            source: None,
            seen: 0,
            value: 0,
            hash,
            order: Relaxed,
            commits: false,
            top: false,
            rank: 0,
            readers: 0,
            taker: None,
            stem: None,
            previous_access: None,
            own_write: None,
            release_fence,
            seq_cst_fence,
            totals,
        });
        let observed = self.derive(id, op, pick);
        let event = &mut self.events[id.index()];
        event.hash = mix(hash, observed);
        event.totals.seq_cst = event
            .totals
            .seq_cst
            .saturating_add(event.is_seq_cst().into());
        // That a thread has started, and done nothing yet, makes no new state.
        if predecessor.is_some() {
            event.totals.hash = event.totals.hash.wrapping_add(event.hash);
        }
        id
    }

    /// Appends a copy of an event from elsewhere, whose source is now at `source`.
    pub fn push_again(&mut self, old: &Event, source: Source) -> EventId {
        let pick = match (old.role, old.op.kind) {
            (Role::Read, _) => Pick::Observe(source),
            (Role::TimedOut, _) => Pick::TimeOut,
            (_, Kind::Choice(_)) => Pick::Value(old.seen),
            _ => Pick::Forced,
        };
        let id = self.push(old.thread, &old.op, pick);
        // Part of a witness is a witness.
        self[id].totals.shuffled &= old.totals.shuffled;
        id
    }

    /// Fills in what depends on the event's kind. Returns a hash of what it observed.
    #[inline]
    fn derive(&mut self, id: EventId, op: &Op, pick: Pick) -> u64 {
        match (op.kind, pick) {
            (_, Pick::Observe(source)) => self.read(id, op, source),
            (_, Pick::Value(value)) => {
                self[id].seen = value;
                value
            }
            (_, Pick::TimeOut) => {
                self.lulls.note(id, op);
                self.follow_all(id, Role::TimedOut)
            }
            (Kind::JoinAll, _) => self.follow_all(id, Role::None),
            (Kind::Store(order) | Kind::Commit(order), _) => self.write(id, op, order),
            (Kind::Fence(order), _) => self.fence(id, order),
            (Kind::Apply(rule), _) => self.apply(id, op, rule),
            (Kind::Await(condition), _) => self.wait(id, op, condition),
            (Kind::Start | Kind::Link, _) => self.link(id, op),
            _ => 0,
        }
    }

    fn effective(&self, order: Ordering) -> Ordering {
        match self.model {
            MemoryModel::Rust => order,
            MemoryModel::Sc => SeqCst,
        }
    }

    /// Enters the event in its location's lists.
    #[inline(always)]
    fn access(&mut self, id: EventId, role: Role) {
        let (location, thread) = (self[id].location(), self[id].thread);
        let head = &mut self.heads[location.index() * self.clocks.width() + thread.index()];
        let previous = head.replace(id);
        let inherited = previous.and_then(|previous| self[previous].own_write);
        let history = &mut self.histories[location.index()];
        let event = &mut self.events[id.index()];
        (event.role, event.previous_access) = (role, previous);
        if matches!(role, Role::Write | Role::Set) {
            history.writes.push(id);
            (event.rank, event.own_write) = (history.writes.len() as u32, Some(id));
        } else {
            history.reads.push(id);
            event.own_write = inherited;
        }
    }

    #[inline]
    fn bookkeeping(&mut self, location: Location, source: Source) -> (&mut u32, &mut Source) {
        match source {
            Some(write) => {
                let write = &mut self.events[write.index()];
                (&mut write.readers, &mut write.taker)
            }
            None => {
                let history = &mut self.histories[location.index()];
                (&mut history.initial_readers, &mut history.initial_taker)
            }
        }
    }

    fn read(&mut self, id: EventId, op: &Op, source: Source) -> u64 {
        let (location, seen) = (self[id].location(), self.value_of(source, op));
        let (order, written) = match op.kind {
            Kind::Load(order) => (self.effective(order), None),
            Kind::Update(update, success, failure) => {
                let written = (update.apply)(seen, op.a, op.b);
                (
                    self.effective(if written.is_some() { success } else { failure }),
                    written,
                )
            }
            _ => (Relaxed, None),
        };
        if let Some(write) = source {
            self.clocks.join(cone(id), cone(write));
            if acquires(order) {
                self.clocks.join(before(id), message(write));
            }
        }
        *self.bookkeeping(location, source).0 += 1;
        let stale = source != self.last_write(location);
        self.access(id, Role::Read);
        let event = &mut self[id];
        (event.source, event.seen, event.order) = (source, seen, order);
        (event.commits, event.value) = (written.is_some(), written.unwrap_or(0));
        event.totals.shuffled |= stale;
        event.totals.weak |= order != SeqCst && !matches!(op.kind, Kind::Peek);
        source.map_or(0, |write| self[write].hash)
    }

    fn write(&mut self, id: EventId, op: &Op, order: Ordering) -> u64 {
        let (location, order) = (self[id].location(), self.effective(order));
        let last = self.last_write(location);
        match self[id].release_fence {
            _ if releases(order) => self.clocks.copy(message(id), before(id)),
            Some(fence) => self.clocks.copy(message(id), before(fence)),
            None => self.clocks.clear(message(id)),
        }
        let own = self.heads(location)[self[id].thread.index()];
        let known = own.and_then(|access| self.write_at(access));
        if self[id].is_commit() {
            if let Some(write) = known {
                self.clocks.join(message(id), message(write));
            }
            self.bookkeeping(location, known).1.get_or_insert(id);
            self[id].source = known;
            self[id].totals.shuffled |= known != last;
            self[id].stem = self.stem(known);
        } else {
            self[id].stem = Some(id);
        }
        let top = last.is_none_or(|last| {
            let past = self.past(id);
            let is_past = |write: EventId| self[write].is_in(past);
            let mut latest = self
                .heads(location)
                .iter()
                .filter_map(|&head| self[head?].own_write);
            // To follow one write of a chain of updates is to follow them all.
            let chain = std::iter::successors(Some(last), |&write| self[write].source);
            let mut chain = chain
                .take(LONGEST_CHAIN)
                .take_while(|&write| self[write].top);
            let follows = |write| known == Some(write) || is_past(write);
            if self[id].is_commit() {
                known == Some(last) && (self[last].top || latest.all(is_past))
            } else {
                chain.any(follows) || latest.all(is_past)
            }
        });
        self.access(id, Role::Write);
        let event = &mut self[id];
        (event.value, event.order, event.top) = (op.a, order, top);
        event.totals.weak |= order != SeqCst;
        0
    }

    fn fence(&mut self, id: EventId, order: Ordering) -> u64 {
        let order = self.effective(order);
        if acquires(order) {
            for &earlier in self.threads[self[id].thread.index()].iter().rev().skip(1) {
                let event = &self.events[earlier.index()];
                match (event.op.kind, event.source) {
                    (Kind::Fence(_), _) if acquires(event.order) => break,
                    (Kind::Load(_) | Kind::Update(..), Some(write)) => {
                        self.clocks.join(before(id), message(write));
                    }
                    (Kind::Apply(rule), set) => match ((rule.step)(event.seen, event.op.a), set) {
                        (Effect::Set(_, Edge::Fenced), _) => {
                            self.clocks.join(before(id), message(earlier))
                        }
                        (Effect::Share(_, Edge::Fenced), Some(set)) => {
                            self.clocks.join(before(id), message(set))
                        }
                        _ => {}
                    },
                    _ => {}
                }
            }
        }
        let event = &mut self[id];
        event.order = order;
        if releases(order) {
            event.release_fence = Some(id);
        }
        if order == SeqCst {
            event.seq_cst_fence = Some(id);
        }
        0
    }

    /// A set follows every operation on its primitive; a share follows the last set only.
    fn apply(&mut self, id: EventId, op: &Op, rule: &Rule) -> u64 {
        let location = self[id].location();
        let (set, latest) = (self.last_write(location), self.last_applied(location));
        let (settled, summed) = (self.value_of(set, op), self.value_of(latest, op));
        let state = if rule.view == View::Settled {
            settled
        } else {
            summed
        };
        let mut observed = 0u64;
        let (role, seen, value, edge, acquired) = match (rule.step)(state, op.a) {
            Effect::Share(delta, edge) => {
                if let Some(set) = set {
                    self.clocks.join(cone(id), cone(set));
                    observed = self[set].hash;
                }
                (
                    Role::Share,
                    settled,
                    summed.wrapping_add_signed(delta),
                    edge,
                    set,
                )
            }
            Effect::Set(value, edge) => {
                let heads = &self.heads[location.index() * self.width()..][..self.family.len()];
                for &head in heads.iter().flatten() {
                    self.clocks.join(cone(id), cone(head));
                    observed = observed.wrapping_add(self.events[head.index()].hash);
                }
                (Role::Set, state, value, edge, latest)
            }
            Effect::Block => unreachable!("a blocked operation is never added"),
        };
        if let (Some(acquired), Edge::Acquire | Edge::AcqRel) = (acquired, edge) {
            self.clocks.join(before(id), message(acquired));
        }
        match latest {
            Some(latest) => self.clocks.copy(message(id), message(latest)),
            None => self.clocks.clear(message(id)),
        }
        if matches!(edge, Edge::Release | Edge::AcqRel) {
            self.clocks.join(message(id), before(id));
        }
        self.access(id, role);
        self.note_unsynchronized(id);
        let event = &mut self[id];
        (event.source, event.seen, event.value) = (set, seen, value);
        mix(observed, role as u64)
    }

    fn wait(&mut self, id: EventId, op: &Op, condition: &Condition) -> u64 {
        let holds = |state| (condition.holds)(state, op.a);
        let sets = &self.history(self[id].location()).writes;
        let first = || sets[sets.partition_point(|&set| !holds(self[set].value))];
        let source = (!holds(op.initial)).then(first);
        (self[id].source, self[id].seen) = (source, self.value_of(source, op));
        let Some(set) = source else { return 0 };
        self.clocks.join(cone(id), cone(set));
        if condition.acquire {
            self.clocks.join(before(id), message(set));
        }
        self.note_unsynchronized(id);
        self[set].hash
    }

    fn link(&mut self, id: EventId, op: &Op) -> u64 {
        let Some(&from) = self.threads[op.a as usize][..op.b as usize].last() else {
            return 0;
        };
        self.clocks.join(cone(id), cone(from));
        self.clocks.join(before(id), before(from));
        mix(self[from].hash, 1)
    }

    /// Puts the event after every thread. A timeout is only caused by their having nothing to do,
    /// so it gains no happens-before edge.
    fn follow_all(&mut self, id: EventId, role: Role) -> u64 {
        let mut observed = 1u64;
        for thread in (0..self.family.len()).map(ThreadId::new) {
            let last = self.last_of(thread).filter(|&last| last != id);
            let Some(last) = last else { continue };
            self.clocks.join(cone(id), cone(last));
            if role != Role::TimedOut {
                self.clocks.join(before(id), before(last));
            }
            observed = observed.wrapping_add(self[last].hash);
        }
        self[id].role = role;
        if role == Role::TimedOut {
            self[id].totals.timeout = Some(id);
        }
        self.note_unsynchronized(id);
        observed
    }

    /// Under SC a cause comes first, but under Rust's model only what happens before does.
    #[inline]
    fn note_unsynchronized(&mut self, id: EventId) {
        if !self[id].totals.weak {
            self[id].totals.weak = !self.clocks.are_equal(cone(id), before(id));
        }
    }

    /// Removes the last event.
    #[inline]
    pub fn pop(&mut self) {
        let Some(event) = self.events.pop() else {
            return;
        };
        let Event {
            thread,
            role,
            source,
            previous_access,
            ..
        } = event;
        let (id, location, commit) = (
            EventId::new(self.len()),
            event.op.location,
            event.is_commit(),
        );
        self.threads[thread.index()].pop();
        let Some(location) = location else { return };
        let history = &mut self.histories[location.index()];
        match role {
            Role::Read | Role::Share => history.reads.pop(),
            Role::Write | Role::Set => history.writes.pop(),
            Role::TimedOut | Role::None => return,
        };
        self.heads[location.index() * self.clocks.width() + thread.index()] = previous_access;
        if role == Role::Read {
            *self.bookkeeping(location, source).0 -= 1;
        } else if commit {
            self.bookkeeping(location, source)
                .1
                .take_if(|taker| *taker == id);
        }
    }
}
