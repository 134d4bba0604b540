//! The order in which the events were added, which is not always the one they are stored in: a
//! mutated read keeps its place in the first, but is stored after the write that it observes.

use crate::annotation::EventId;

#[derive(Clone, Copy)]
pub(super) struct Added {
    /// The event's place in the order of addition.
    pub stamp: u32,
    /// One more than the largest stamp of it and of the events stored before it.
    pub horizon: u32,
    /// It made a mutation, so no later mutation may remove it.
    pub pinned: bool,
}

/// By event. Entries past the annotation's end are left over, and mean nothing.
#[derive(Clone, Default)]
pub(super) struct Order(Vec<Added>);

impl std::ops::Index<EventId> for Order {
    type Output = Added;

    #[inline]
    fn index(&self, id: EventId) -> &Added {
        &self.0[id.index()]
    }
}

impl Order {
    /// The stamp of a new event after the first `len`.
    #[inline]
    pub fn next(&self, len: usize) -> u32 {
        self.0[..len].last().map_or(0, |last| last.horizon)
    }

    /// Enters the annotation's last event, which is new.
    #[inline]
    pub fn add(&mut self, id: EventId) {
        self.add_again(id, self.next(id.index()), false);
    }

    /// Enters the annotation's last event, which has been in it before.
    #[inline]
    pub fn add_again(&mut self, id: EventId, stamp: u32, pinned: bool) {
        let horizon = self.next(id.index()).max(stamp + 1);
        self.0.truncate(id.index());
        self.0.push(Added {
            stamp,
            horizon,
            pinned,
        });
    }

    pub fn pin(&mut self, id: EventId) {
        self.0[id.index()].pinned = true;
    }

    pub fn from(&self, position: usize) -> &[Added] {
        &self.0[position..]
    }
}
