//! What every explorer works on, and the plain ways to add an event to it.

use super::loops::Loops;
use super::Omissions;
use crate::annotation::{Annotation, EventId, Kind, Op, Pick, Source, ThreadId};
use crate::realize::{visible, Realize};
use crate::settings::Settings;

pub(super) struct Board {
    pub a: Annotation,
    pub realize: Realize,
    pub loops: Loops,
    /// The writes that the next read might observe, in the order to try them.
    pub sources: Vec<Source>,
    /// How many events have already been executed in just this order.
    pub verified: usize,
    pub omissions: Omissions,
}

impl Board {
    pub fn new(settings: &Settings) -> Self {
        Self {
            a: Annotation::new(settings.memory_model),
            realize: Realize::default(),
            loops: Loops::new(settings),
            sources: Vec::new(),
            verified: 0,
            omissions: Omissions::default(),
        }
    }

    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.a.truncate(len);
        self.verified = self.verified.min(len);
    }

    /// Lists the sources of the thread's next read, newest first but for a thread that is held.
    #[inline]
    pub fn list_sources(&mut self, thread: ThreadId, op: &Op) {
        match op.location.zip(self.a.last_of(thread)) {
            Some((location, after)) => {
                visible(&self.a, after, location, &mut self.sources);
                // This needs them newest first.
                self.a.drop_faded(after, &mut self.sources);
                if self.sources.len() > 1 && self.loops.holds(op) {
                    self.prefer_latest_stem(op);
                }
            }
            None => {
                self.sources.clear();
                self.sources.push(None);
            }
        }
    }

    /// The updates of a spinning thread are always the newest writes, yet they come before any store
    /// that it has missed. It would never get on by reading them.
    #[cold]
    fn prefer_latest_stem(&mut self, op: &Op) {
        let latest =
            (self.sources.iter().copied()).max_by_key(|&source| (self.a.stem(source), source));
        if latest != Some(self.sources[0]) && self.loops.skips(op) {
            self.prefer(|source| Some(source) == latest);
        }
    }

    /// What the thread last saw or left at the operation's location.
    #[inline]
    pub fn known(&self, thread: ThreadId, op: &Op) -> Source {
        self.a.write_at(self.a.heads(op.location?)[thread.index()]?)
    }

    /// Moves the first of the listed sources that is `wanted` to the front.
    #[inline]
    pub fn prefer(&mut self, wanted: impl Fn(Source) -> bool) {
        if let Some(index) = self.sources.iter().position(|&source| wanted(source)) {
            self.sources[..=index].rotate_right(1);
        }
    }

    /// Has a thread that is going round by itself read again what it read before.
    #[inline]
    pub fn prefer_for_loop(&mut self, thread: ThreadId, op: &Op) {
        if self.sources.len() > 1 && self.loops.hurries(op) {
            let known = self.known(thread, op);
            self.prefer(|source| source == known);
        }
    }

    /// Adds a read of the first listed source that can be realized, and returns its place in the list.
    #[inline]
    pub fn read(&mut self, thread: ThreadId, op: &Op) -> usize {
        let certain = self.sources.len() == 1;
        (0..self.sources.len())
            .position(|index| self.try_read(thread, op, self.sources[index], certain))
            .expect("the last write of a witness can always be read")
    }

    /// Adds a read of `source`, with its write half if any, or nothing if that cannot be realized.
    fn try_read(&mut self, thread: ThreadId, op: &Op, source: Source, certain: bool) -> bool {
        let a = &mut self.a;
        let read = a.push(thread, op, Pick::Observe(source));
        let whole = !a[read].commits || a.taker(a[read].location(), source).is_none();
        let mut fits = whole && (certain || self.realize.admits(a, read));
        if fits && a[read].commits {
            let commit = a.push(thread, &a[read].commit(), Pick::Forced);
            fits = certain || self.realize.admits(a, commit);
        }
        if !fits {
            a.truncate(read.index());
        }
        fits
    }

    /// Adds an operation that is no read. A choice takes 0, and a wait that blocks times out.
    #[inline]
    pub fn push(&mut self, thread: ThreadId, op: &Op) -> EventId {
        let pick = match op.kind {
            Kind::Choice(_) => Pick::Value(0),
            _ if op.timed && self.a.blocks(op) => Pick::TimeOut,
            _ => Pick::Forced,
        };
        self.a.push(thread, op, pick)
    }

    /// Adds any operation in its default way.
    pub fn add(&mut self, thread: ThreadId, op: &Op) {
        if op.kind.is_read() {
            self.list_sources(thread, op);
            self.prefer_for_loop(thread, op);
            self.read(thread, op);
        } else {
            self.push(thread, op);
        }
    }

    /// Adds any operation. A read observes what its thread last knew there, if it can.
    pub fn add_as_before(&mut self, thread: ThreadId, op: &Op) {
        if op.kind.is_read() {
            let known = self.known(thread, op);
            self.list_sources(thread, op);
            self.prefer(|source| source == known);
            self.read(thread, op);
        } else {
            self.push(thread, op);
        }
    }

    /// Makes the last event, which is `id`, turn out another way.
    #[inline]
    pub fn repick(&mut self, id: EventId, pick: Pick) {
        let (thread, op) = (self.a[id].thread, self.a[id].op);
        self.truncate(id.index());
        self.a.push(thread, &op, pick);
    }

    /// Adds the write half that the thread's last event lacks, if any. It may not be realizable.
    #[inline]
    pub fn commit(&mut self, thread: ThreadId) -> Option<EventId> {
        let a = &mut self.a;
        let read = a.last_of(thread).filter(|&last| a[last].commits)?;
        Some(a.push(thread, &a[read].commit(), Pick::Forced))
    }

    /// Adds every write half that is lacking.
    pub fn commit_all(&mut self) {
        (0..self.a.family.len()).for_each(|thread| _ = self.commit(ThreadId::new(thread)));
    }

    #[inline]
    pub fn admits(&mut self, last: EventId) -> bool {
        self.realize.admits(&mut self.a, last)
    }

    /// Whether alternatives that concern this event are left out, as it is in the middle of a loop.
    #[inline]
    pub fn skips(&mut self, id: EventId) -> bool {
        self.loops.skips(&self.a[id].op)
    }
}
