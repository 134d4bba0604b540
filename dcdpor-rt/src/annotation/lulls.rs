//! Lulls: timeouts in which real time is taken to pass. Only a host has them.
//!
//! A store becomes visible in a finite time, and ordinary tests lean on that when they sleep. So no
//! read after a lull observes a write that was overwritten before it. This orders nothing, and so
//! hides no data race.

use super::{Annotation, EventId, Op, Role, Source};

/// The lulls in their order. The last few may since have been removed from the annotation.
#[derive(Clone, Debug, Default)]
pub(super) struct Lulls(Vec<EventId>);

impl Lulls {
    /// The operation has timed out, as the annotation's last event.
    pub fn note(&mut self, id: EventId, op: &Op) {
        if op.lulls {
            self.0.truncate(self.0.partition_point(|&old| old < id));
            self.0.push(id);
        }
    }
}

impl Annotation {
    /// The latest lull in the event's causal past.
    #[inline]
    pub fn lull_before(&self, last: EventId) -> Option<EventId> {
        let is_past = |id: &EventId| {
            let event = self.events().get(id.index());
            event.is_some_and(|event| event.role == Role::TimedOut && event.is_in(self.cone(last)))
        };
        self.lulls.0.iter().copied().rfind(is_past)
    }

    /// Removes from the sources of the read that follows `after`, newest first, those that a lull
    /// has put out of its reach.
    #[inline]
    pub fn drop_faded(&self, after: EventId, sources: &mut Vec<Source>) {
        if self.lulls.0.is_empty() || sources.len() < 2 {
            return;
        }
        let Some(lull) = self.lull_before(after) else {
            return;
        };
        let hides = |source: &Source| {
            source.is_some_and(|write| self[write].top && self[write].is_in(self.cone(lull)))
        };
        if let Some(last) = sources.iter().position(hides) {
            sources.truncate(last + 1);
        }
    }
}
