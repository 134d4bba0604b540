//! Annotations: events, what each read observes, and their causal cones. Plain data that depends
//! on nothing else in the crate but the settings.
//!
//! The events are stored in a causal order, which is also the order in which a run replays them.
//! Everything derived from them (clocks, indexes, hashes) is computed by `push` and undone by `pop`.

mod clock;
mod event;
mod family;
mod ids;
mod lap;
mod lulls;
mod parts;
mod push;
mod rule;

pub(crate) use clock::{ahead, join, Clocks};
pub(crate) use event::{Event, Kind, Op, Pick, Reason, Role};
pub(crate) use family::Family;
pub use ids::ThreadId;
pub(crate) use ids::{EventId, Location};
pub(crate) use lap::{Lap, LoopId};
pub(crate) use parts::parts;
pub(crate) use push::mix;
pub use rule::{Class, Condition, Edge, Effect, Keeper, Rule, Site, Update, View};

use crate::settings::MemoryModel;
use lulls::Lulls;

/// The write that a read observes; `None` is the initial value.
pub(crate) type Source = Option<EventId>;

/// The events on one location, each list in stored order.
#[derive(Clone, Debug, Default)]
pub(crate) struct History {
    /// Atomic writes, or a primitive's sets.
    pub writes: Vec<EventId>,
    /// Atomic reads, or a primitive's shares.
    pub reads: Vec<EventId>,
    /// What `Event::readers` and `Event::taker` say of a write, for the initial value.
    pub initial_readers: u32,
    pub initial_taker: Option<EventId>,
}

/// A set of events, closed under causal past, with the write that each read observes.
#[derive(Clone, Debug)]
pub(crate) struct Annotation {
    pub model: MemoryModel,
    pub family: Family,
    events: Vec<Event>,
    /// Three rows an event: its cone, what happens before it, and what acquiring it brings.
    clocks: Clocks,
    threads: Vec<Vec<EventId>>,
    histories: Vec<History>,
    /// Each thread's latest access to each location, a row of `clocks.width()` a location.
    heads: Vec<Option<EventId>>,
    lulls: Lulls,
}

impl std::ops::Index<EventId> for Annotation {
    type Output = Event;

    #[inline]
    fn index(&self, id: EventId) -> &Event {
        &self.events[id.index()]
    }
}

impl std::ops::IndexMut<EventId> for Annotation {
    #[inline]
    fn index_mut(&mut self, id: EventId) -> &mut Event {
        &mut self.events[id.index()]
    }
}

impl Annotation {
    pub fn new(model: MemoryModel) -> Self {
        Self {
            model,
            family: Family::new(),
            events: Vec::with_capacity(64),
            clocks: Clocks::new(4),
            threads: vec![Vec::new(); 4],
            histories: Vec::new(),
            heads: Vec::new(),
            lulls: Lulls::default(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.events.len()
    }

    #[inline]
    pub fn events(&self) -> &[Event] {
        &self.events
    }

    pub fn ids(&self) -> impl DoubleEndedIterator<Item = EventId> {
        (0..self.len()).map(EventId::new)
    }

    #[inline]
    pub fn last(&self) -> Option<EventId> {
        self.len().checked_sub(1).map(EventId::new)
    }

    /// The length of every clock.
    #[inline]
    pub fn width(&self) -> usize {
        self.clocks.width()
    }

    #[inline]
    pub fn thread(&self, thread: ThreadId) -> &[EventId] {
        &self.threads[thread.index()]
    }

    #[inline]
    pub fn last_of(&self, thread: ThreadId) -> Option<EventId> {
        self.thread(thread).last().copied()
    }

    /// The thread of the last event.
    #[inline]
    pub fn running(&self) -> ThreadId {
        self.events
            .last()
            .map_or(ThreadId::MAIN, |last| last.thread)
    }

    /// Names the set of events with what they observe, whatever their order.
    #[inline]
    pub fn hash(&self) -> u64 {
        self.events.last().map_or(0, |last| last.totals.hash)
    }

    /// The event before `id` in its thread.
    #[inline]
    pub fn predecessor(&self, id: EventId) -> Option<EventId> {
        let event = &self[id];
        (event.index as usize)
            .checked_sub(1)
            .map(|index| self.thread(event.thread)[index])
    }

    /// The event after `id` in its thread.
    pub fn successor(&self, id: EventId) -> Option<EventId> {
        self.thread(self[id].thread)
            .get(self[id].index as usize + 1)
            .copied()
    }

    /// The event's causal past, itself included, as the number of events it has of each thread.
    #[inline]
    pub fn cone(&self, id: EventId) -> &[u32] {
        self.clocks.row(3 * id.index())
    }

    /// The events that happen before `id`, itself included.
    #[inline]
    pub fn happens_before(&self, id: EventId) -> &[u32] {
        self.clocks.row(3 * id.index() + 1)
    }

    /// The events that happen before whatever acquires the write.
    #[inline]
    pub fn brings(&self, write: EventId) -> &[u32] {
        self.clocks.row(3 * write.index() + 2)
    }

    /// The events whose accesses `id` must be coherent with.
    #[inline]
    pub fn past(&self, id: EventId) -> &[u32] {
        self.clocks
            .row(3 * id.index() + usize::from(self.model == MemoryModel::Rust))
    }

    /// How many locations have been named.
    #[inline]
    pub fn locations(&self) -> usize {
        self.events
            .last()
            .map_or(0, |event| event.totals.locations as usize)
    }

    #[inline]
    pub fn history(&self, location: Location) -> &History {
        &self.histories[location.index()]
    }

    /// Each thread's latest access to the location.
    #[inline]
    pub fn heads(&self, location: Location) -> &[Option<EventId>] {
        &self.heads[location.index() * self.width()..][..self.family.len()]
    }

    /// For each thread, its latest access to the location within `past`.
    #[inline]
    pub fn frontier<'a>(
        &'a self,
        location: Location,
        past: &'a [u32],
    ) -> impl Iterator<Item = EventId> + 'a {
        let heads = self.heads(location).iter();
        heads.filter_map(move |&head| self.latest_within(head, past))
    }

    /// The latest within `past` of this access and its thread's earlier ones to the location.
    #[inline]
    pub fn latest_within(&self, access: Option<EventId>, past: &[u32]) -> Option<EventId> {
        let mut access = access?;
        while !self[access].is_in(past) {
            access = self[access].previous_access?;
        }
        Some(access)
    }

    /// The write that an atomic access made or observed.
    #[inline]
    pub fn write_at(&self, access: EventId) -> Source {
        let event = &self[access];
        if event.role == Role::Write {
            Some(access)
        } else {
            event.source
        }
    }

    /// How many of the location's writes are stored up to and including `source`.
    #[inline]
    pub fn rank(&self, source: Source) -> usize {
        source.map_or(0, |write| self[write].rank as usize)
    }

    /// The write of the given rank.
    #[inline]
    pub fn ranked(&self, location: Location, rank: usize) -> Source {
        rank.checked_sub(1)
            .map(|index| self.history(location).writes[index])
    }

    #[inline]
    pub fn last_write(&self, location: Location) -> Source {
        self.history(location).writes.last().copied()
    }

    /// The write that the same thread made to the same location before `write`.
    #[inline]
    pub fn previous_write(&self, write: EventId) -> Source {
        self[self[write].previous_access?].own_write
    }

    /// See [`Event::stem`].
    #[inline]
    pub fn stem(&self, source: Source) -> Source {
        self[source?].stem
    }

    /// Whether `newer` is `source`, or a later update in its chain.
    #[inline]
    pub fn leads_to(&self, source: Source, newer: Source) -> bool {
        source <= newer && self.stem(source) == self.stem(newer)
    }

    /// The write half of the update that took `source`.
    #[inline]
    pub fn taker(&self, location: Location, source: Source) -> Option<EventId> {
        source.map_or(self.history(location).initial_taker, |write| {
            self[write].taker
        })
    }

    #[inline]
    pub fn value_of(&self, source: Source, op: &Op) -> u64 {
        source.map_or(op.initial, |write| self[write].value)
    }

    /// The shares made on a primitive between `set` and the next set.
    pub fn shares(&self, location: Location, set: Source) -> &[EventId] {
        let History { reads, writes, .. } = self.history(location);
        let before = |set: Source| reads.partition_point(|&share| Some(share) < set);
        let end = writes
            .get(self.rank(set))
            .map_or(reads.len(), |&next| before(Some(next)));
        &reads[before(set)..end]
    }

    /// A primitive's state after `set` and those of the shares on it that `counts` accepts.
    pub fn sum(
        &self,
        location: Location,
        set: Source,
        initial: u64,
        counts: impl Fn(EventId) -> bool,
    ) -> u64 {
        let mut state = set.map_or(initial, |set| self[set].value);
        let mut before = state;
        for &share in self.shares(location, set) {
            if counts(share) {
                state = state.wrapping_add(self[share].value.wrapping_sub(before));
            }
            before = self[share].value;
        }
        state
    }

    /// A primitive's latest operation.
    #[inline]
    fn last_applied(&self, location: Location) -> Source {
        self.last_write(location)
            .max(self.history(location).reads.last().copied())
    }

    /// The state that `rule` would see next.
    #[inline]
    pub fn state(&self, op: &Op, view: View) -> u64 {
        let source = op.location.and_then(|location| match view {
            View::Settled => self.last_write(location),
            View::Summed | View::Countdown => self.last_applied(location),
        });
        self.value_of(source, op)
    }

    /// Whether a primitive's state makes the operation wait.
    #[inline]
    pub fn blocks(&self, op: &Op) -> bool {
        match op.kind {
            Kind::Apply(rule) => (rule.step)(self.state(op, rule.view), op.a) == Effect::Block,
            Kind::Await(condition) => !(condition.holds)(self.state(op, View::Settled), op.a),
            _ => false,
        }
    }

    /// Names the thread that `parent` starts with its spawn number `index`.
    pub fn child(&mut self, parent: ThreadId, index: usize) -> ThreadId {
        let child = self.family.child(parent, index);
        if child.index() == self.width() {
            let events = self.events.clone();
            self.truncate(0);
            self.set_width(2 * self.width());
            events
                .iter()
                .for_each(|event| _ = self.push_again(event, event.source));
        }
        child
    }

    /// Only for an empty annotation.
    fn set_width(&mut self, width: usize) {
        self.clocks.reset(width, 0);
        self.threads.resize_with(width, Vec::new);
        self.heads.resize(self.histories.len() * width, None);
    }

    /// Becomes the events of `other` that `keep` accepts, which must be closed under causal past.
    pub fn copy_from(&mut self, other: &Self, keep: impl Fn(EventId, &Event) -> bool) {
        self.truncate(0);
        if self.family != other.family {
            self.family.clone_from(&other.family);
            self.set_width(other.width());
        }
        let events = other.ids().zip(&other.events);
        for (_, event) in events.filter(|&(id, event)| keep(id, event)) {
            self.push_again(event, event.source.map(|source| self.twin(&other[source])));
        }
    }

    /// The event here that has the same thread and index as one from elsewhere.
    #[inline]
    pub fn twin(&self, event: &Event) -> EventId {
        self.thread(event.thread)[event.index as usize]
    }

    pub fn truncate(&mut self, len: usize) {
        while self.len() > len {
            self.pop();
        }
    }
}
