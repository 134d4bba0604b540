//! Growing the annotation by the next event of some thread, and noting what else it could have been.

use super::habits::have_no_news;
use super::stack::{Alternative, Branch};
use super::{Next, Pending, Search, Strategy};
use crate::annotation::{EventId, Kind, Op, Pick, Source, ThreadId};
use crate::realize::visible;

impl Search {
    /// Adds the next event, or both halves of an update.
    pub fn extend(&mut self, pending: Pending) -> Next {
        if let Some(next) = self.follow_script(pending) {
            return next;
        }
        if self.run.waiters.shaken {
            return Next::Livelock;
        }
        loop {
            if let Some(shake) = self.run.shake.take() {
                return self.shake(shake, pending);
            }
            let last = self.at.annotation.events().last();
            let current = last.map_or(ThreadId::MAIN, |last| last.thread);
            let repeats = last.is_some_and(|last| last.rhythm.ends_round());
            let may_end_try =
                last.is_some_and(|last| last.is_hint() || matches!(last.op.kind, Kind::Update(..)));
            if may_end_try && self.is_bounded() && self.at.switch_to.is_none() {
                self.cut_wasted_try(pending);
            }
            if repeats || self.run.probe.is_some() {
                if let Some(fold) = self.watch_loop(current, pending) {
                    return fold;
                }
            }
            if self.is_bounded() && self.at.switch_to.is_none() && self.run.probe.is_none() {
                if let Some((thread, op)) = self.silent_step(current, pending) {
                    self.add(thread, &op);
                    return Next::Extended;
                }
            }
            let Some((thread, op)) = self.pick(current, pending) else {
                match self.quiesce(pending) {
                    Some(next) => return next,
                    None => continue,
                }
            };
            if self.is_bounded() {
                match op.kind {
                    Kind::Update(..) => self.note_exchange(thread, op),
                    Kind::Load(_) if self.at.switch_to.is_none() => {
                        self.cut_failed_validation(thread, op)
                    }
                    _ => {}
                }
            } else if thread != current && self.run.probe.is_none() && self.has_ended_round(thread)
            {
                // A mutation can end a round of one thread's loop and then add another's event.
                if let Some(fold) = self.watch_loop(thread, pending) {
                    return fold;
                }
                if self.enabled(thread, pending).is_none() {
                    continue;
                }
            }
            if self.at.switch_to.take().is_none() && self.is_bounded() {
                self.offer_switch(current, thread, op, pending);
            }
            self.add(thread, op);
            return Next::Extended;
        }
    }

    fn has_ended_round(&self, thread: ThreadId) -> bool {
        let a = &self.at.annotation;
        a.last_of(thread)
            .is_some_and(|last| a[last].rhythm.ends_round())
    }

    /// Whether alternatives are being noted under a preemption bound.
    #[inline]
    pub(super) fn is_bounded(&self) -> bool {
        matches!(self.strategy, Strategy::Bounded(_)) && self.run.finishing.is_none()
    }

    /// Whether alternatives are being noted for the `exact` explorer.
    #[inline]
    pub(super) fn is_exact(&self) -> bool {
        matches!(self.strategy, Strategy::Exact) && self.run.finishing.is_none()
    }

    /// The thread's next operation, if it can happen now.
    #[inline]
    pub(super) fn enabled<'a>(&self, thread: ThreadId, pending: Pending<'a>) -> Option<&'a Op> {
        let (a, op) = (&self.at.annotation, pending.get(thread.index())?.as_ref()?);
        let stopped = a
            .last_of(thread)
            .is_some_and(|last| a[last].stops() && !self.is_woken(last));
        let blocked = match op.kind {
            Kind::JoinAll => pending.iter().flatten().count() > 1,
            _ => a.blocks(op),
        };
        (!stopped && !blocked).then_some(op)
    }

    /// Any rule would do that depends on the annotation alone. This one seldom switches threads,
    /// and lets one that yielded go last, so that it seldom spins for nothing.
    #[inline]
    fn pick<'a>(&self, current: ThreadId, pending: Pending<'a>) -> Option<(ThreadId, &'a Op)> {
        let a = &self.at.annotation;
        let ready = |thread| Some((thread, self.enabled(thread, pending)?));
        if let Some(next) = self.at.switch_to.and_then(ready) {
            return Some(next);
        }
        if let Some(probe) = &self.run.probe {
            if let Some(op) = self.next_in_probe(probe.thread, pending) {
                return Some((probe.thread, op));
            }
        }
        let eager = |&thread: &ThreadId| !a.last_of(thread).is_some_and(|last| a[last].is_hint());
        if let Some(next) = Some(current).filter(eager).and_then(ready) {
            return Some(next);
        }
        let others = a.family.after(current);
        let has_news =
            |&thread: &ThreadId| self.is_bounded() && !have_no_news(a, a.last_try(thread));
        let expectant = || others.clone().filter(has_news).find_map(ready);
        others
            .clone()
            .filter(eager)
            .find_map(ready)
            .or_else(expectant)
            .or_else(|| others.clone().find_map(ready))
    }

    pub(super) fn add(&mut self, thread: ThreadId, op: &Op) {
        let id = match op.kind {
            Kind::Load(_) | Kind::Peek | Kind::Update(..) => return self.add_read(thread, op),
            Kind::Choice(_) => self.at.annotation.push(thread, op, Pick::Value(0)),
            _ if op.timed && self.at.annotation.blocks(op) => {
                self.at.annotation.push(thread, op, Pick::TimeOut)
            }
            _ => self.at.annotation.push(thread, op, Pick::Forced),
        };
        self.note(id);
        if matches!(op.kind, Kind::Choice(_))
            && op.a > 1
            && !op.fixed
            && (self.is_exact() || self.is_bounded())
        {
            self.push_frame(Branch::Choice(op.a as u32 - 1), id.index(), []);
        }
    }

    /// Does what the strategy needs for a new event that is there to stay.
    #[inline]
    pub(super) fn note(&mut self, id: EventId) {
        if self.is_exact() {
            match self.at.annotation[id].op.kind {
                Kind::Store(_) | Kind::Commit(_) => self.offer_mutations(id),
                Kind::Apply(_) => self.offer_displacements(id),
                _ => {}
            }
        } else if self.is_bounded() {
            self.mark_races(id);
        }
    }

    fn add_read(&mut self, thread: ThreadId, op: &Op) {
        let mut sources = std::mem::take(&mut self.sources);
        let a = &self.at.annotation;
        match op.location.zip(a.last_of(thread)) {
            Some((location, after)) => _ = visible(a, after, location, &mut sources),
            None => {
                sources.clear();
                sources.push(None);
            }
        }
        let (read, certain) = (EventId::new(a.len()), sources.len() == 1);
        let mut offered = sources.len();
        if !certain {
            if self.is_bounded() {
                offered = self.keep_to_schedule(thread, op, &mut sources);
            }
            self.prefer(thread, &mut sources[..offered]);
        }
        let state = (offered > 1 && self.is_bounded())
            .then(|| self.enter_read(thread))
            .flatten();
        let taken = sources
            .iter()
            .position(|&source| self.try_read(thread, op, source, certain));
        let taken = taken.expect("the last write of a witness can always be read");
        if offered > 1 && !op.fixed && (self.is_exact() || self.is_bounded()) {
            let others = sources[..offered]
                .iter()
                .enumerate()
                .filter(|&(index, _)| index != taken);
            self.push_frame(
                Branch::Read,
                read.index(),
                others.map(|(_, &source)| Alternative::Source(source)),
            );
            self.remember_on_leaving(state);
        }
        self.sources = sources;
        (read.index()..self.at.annotation.len()).for_each(|index| self.note(EventId::new(index)));
    }

    /// Moves the source to try first to the front. A probe keeps to what the round before saw, and
    /// a run that is only being finished looks for something else.
    fn prefer(&self, thread: ThreadId, sources: &mut [Source]) {
        let a = &self.at.annotation;
        let last = a
            .last_of(thread)
            .filter(|&last| self.is_aside() && a[last].rhythm.period > 0);
        let Some(before) = last.map(|last| a[a.round(last)[0]].source) else {
            return;
        };
        let is_old = |&source: &Source| a.news(source) == a.news(before);
        let preferred = match self.run.probe {
            Some(_) => (sources.iter().position(|&source| source == before))
                .or_else(|| sources.iter().position(is_old)),
            None => sources.iter().position(|source| !is_old(source)),
        };
        if let Some(index) = preferred {
            sources[..=index].rotate_right(1);
        }
    }

    /// Adds a read of `source`, with its write half if any, or nothing if that cannot be realized.
    fn try_read(&mut self, thread: ThreadId, op: &Op, source: Source, certain: bool) -> bool {
        let a = &mut self.at.annotation;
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

    /// Points the last event, a read, at another write. Returns whether that is worth a run. If
    /// `blind`, the answer must not depend on habits, which another process may not share.
    pub(super) fn reread(&mut self, read: EventId, source: Source, blind: bool) -> bool {
        let a = &mut self.at.annotation;
        let (thread, op) = (a[read].thread, a[read].op);
        a.pop();
        a.push(thread, &op, Pick::Observe(source));
        if self.waits_in_vain(read)
            || self.overstays(read)
            || !blind && (self.only_goes_round(read) || self.wastes_try(read))
            || !self.realize.admits(&mut self.at.annotation, read)
        {
            return false;
        }
        self.note(read);
        self.commit(thread)
    }

    /// Adds the write half that the thread's last event lacks, if any. Even if that cannot be
    /// realized, which this returns, the write's mutations may be.
    pub(super) fn commit(&mut self, thread: ThreadId) -> bool {
        let a = &mut self.at.annotation;
        let Some(read) = a.last_of(thread).filter(|&last| a[last].commits) else {
            return true;
        };
        let commit = a.push(thread, &a[read].commit(), Pick::Forced);
        self.note(commit);
        self.realize.admits(&mut self.at.annotation, commit)
    }
}
