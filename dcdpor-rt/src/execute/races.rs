//! Data races: two accesses to one object that happens-before does not order, where one writes and
//! one is not atomic. Non-atomic accesses are no events, since in a run with no race they have no
//! choice of what to observe.

use super::drops::Remains;
use super::objects::ObjectId;
use super::trace::Use;
use super::{Run, Sharing};
use crate::annotation::{EventId, Kind, Role, Site, ThreadId};

/// A non-atomic access.
#[derive(Clone, Copy, Debug)]
pub(super) struct Plain {
    pub thread: ThreadId,
    /// How many of its thread's events come before it.
    pub after: u32,
    /// Its place among its thread's accesses, from 1, if a trial can hold the thread before it.
    pub number: Option<u32>,
    pub operation: &'static str,
    pub write: bool,
    pub site: Site,
}

impl Plain {
    /// Whether it is the write that made its object.
    pub fn is_creation(&self) -> bool {
        matches!(self.operation, "new" | "alloc_zeroed")
    }
}

impl Run {
    /// An access by the current thread, now.
    #[inline]
    pub(super) const fn plain(
        &mut self,
        operation: &'static str,
        write: bool,
        site: Site,
    ) -> Plain {
        let thread = self.me();
        thread.after_plain = true;
        Plain {
            after: thread.done,
            thread: self.current,
            number: None,
            operation,
            write,
            site,
        }
    }

    /// How many of a thread's events happen before what the current thread does next.
    #[inline(always)]
    pub(super) fn events_known(&self, thread: ThreadId) -> u32 {
        match self.threads[self.current.index()].last {
            Some(last) => self.search.annotation().happens_before(last)[thread.index()],
            None => 0,
        }
    }

    /// An earlier non-atomic access that races with a read, or a write, by the current thread.
    #[inline(always)]
    pub(super) fn racing_plain(&self, object: ObjectId, write: bool) -> Option<&Plain> {
        let record = &self.objects[object];
        match &record.write {
            Some(plain) if self.is_unordered(plain) => Some(plain),
            _ if write && !record.reads.is_empty() => {
                record.reads.iter().find(|read| self.is_unordered(read))
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn is_unordered(&self, plain: &Plain) -> bool {
        plain.thread != self.current && self.events_known(plain.thread) <= plain.after
    }

    /// Checks an event that has just been executed on the object.
    #[inline]
    pub(super) fn check_event(&mut self, object: ObjectId, id: EventId) {
        let event = &self.search.annotation()[id];
        if self.objects[object].dropped_by.is_some() {
            return self.dead(Remains::Of(object), Some(event.op.site));
        }
        if let Some(&first) = self.racing_plain(object, event.role == Role::Write) {
            self.race(object, Use::Plain(first), Use::Event(id));
        }
    }

    /// Checks and records a non-atomic access.
    #[inline]
    pub(super) fn access(
        &mut self,
        object: ObjectId,
        operation: &'static str,
        write: bool,
        site: Site,
    ) {
        if self.unrecorded > 0 {
            return;
        }
        self.me().accesses = self.me().accesses.wrapping_add(1);
        let number = Some(self.me().accesses);
        let plain = self.plain(operation, write, site);
        self.record(object, Plain { number, ..plain });
    }

    /// Extends the current thread's last access to just before its latest event, if that is later.
    #[inline]
    pub(super) fn prolong(&mut self, object: ObjectId, write: bool, site: Site) {
        let (thread, after, record) = (
            self.current,
            self.me().done.saturating_sub(1),
            &self.objects[object],
        );
        let mut known = record
            .write
            .iter()
            .chain(record.reads.iter().filter(|_| !write));
        if self.unrecorded == 0
            && !known.any(|plain| plain.thread == thread && plain.after >= after)
        {
            self.record(
                object,
                Plain {
                    thread,
                    after,
                    number: None,
                    operation: if write { "write" } else { "read" },
                    write,
                    site,
                },
            );
        }
    }

    #[inline]
    fn record(&mut self, object: ObjectId, plain: Plain) {
        let write = plain.write;
        let first = self.racing_plain(object, write).copied().map(Use::Plain);
        if let Some(first) = first.or_else(|| self.racing_event(object, write).map(Use::Event)) {
            return self.race(object, first, Use::Plain(plain));
        }
        let record = &mut self.objects[object];
        if self.notes.sharing != Sharing::Something {
            let mut earlier = record.write.iter().chain(&record.reads);
            if earlier.any(|earlier| earlier.thread != plain.thread) {
                self.notes.sharing = Sharing::Something;
            }
        }
        if write {
            record.write = Some(plain);
            record.reads.clear();
        } else if let Some(own) = record
            .reads
            .iter_mut()
            .find(|read| read.thread == plain.thread)
        {
            *own = plain;
        } else {
            record.reads.push(plain);
        }
    }

    /// An atomic access, executed already, that races with a non-atomic one by the current thread.
    #[inline]
    fn racing_event(&self, object: ObjectId, write: bool) -> Option<EventId> {
        let (a, location) = (self.search.annotation(), self.objects[object].location?);
        a.heads(location)
            .iter()
            .flatten()
            .filter(|&&head| a[head].thread != self.current)
            .find_map(|&head| {
                let known = self.events_known(a[head].thread);
                let earlier = std::iter::successors(Some(head), |&id| a[id].previous_access);
                let mut unordered = earlier
                    .take_while(|&id| a[id].index >= known)
                    .filter(|id| id.index() < self.cursor);
                unordered.find(|&id| {
                    a[id].role == Role::Write || write && !matches!(a[id].op.kind, Kind::Peek)
                })
            })
    }
}
