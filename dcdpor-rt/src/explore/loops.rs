//! Telling a loop that waits from one that counts.
//!
//! Events alone cannot. So at a loop's first repeat its thread gets a `probe`, and if the loop does
//! not end in it, the thread stops. The runs in which it sees news come from the other sources of its
//! reads. A probe's verdict is a function of the thread's cone, so remembering one changes no result.

use super::memo::Table;
use super::mutation::overwriter;
use super::probe::{Probe, PATIENCE, RECORDED_ROUNDS};
use super::{Next, Pending, Search};
use crate::annotation::{Annotation, Event, EventId, Role, Site, ThreadId, Verdict};

/// A loop of updates that has had this many idle rounds, and no probe, gets one on the side.
const ROUNDS_BEFORE_ERRAND: u32 = 4;
/// How often a hinted loop whose rounds differ may read one write.
const MOST_STALE_ROUNDS: usize = 16;
const MOST_VERDICTS: usize = 1 << 16;

pub(super) struct Loops {
    pub limit: usize,
    verdicts: Table<Verdict>,
    /// The loops with no hint that have been seen to wait.
    pub waiting_sites: Vec<Site>,
    /// The loops that a long probe would carry past a real deadline.
    pub clocked: Vec<Site>,
    /// By the place of each of their operations, whether loops have waited in every probe.
    waiting_places: Table<bool>,
}

impl Loops {
    pub fn new(limit: usize) -> Self {
        Self {
            limit,
            verdicts: Table::default(),
            waiting_sites: Vec::new(),
            clocked: Vec::new(),
            waiting_places: Table::default(),
        }
    }

    pub fn note_places(&mut self, a: &Annotation, id: EventId, waits: bool) {
        for &id in a.round(id) {
            *self.waiting_places.entry(a[id].op.place()).or_insert(waits) &= waits;
        }
    }

    pub fn has_waited(&self, event: &Event) -> bool {
        self.waiting_places.get(&event.op.place()) == Some(&true)
    }

    /// Whether the only news in the round that ends with `id` is that other threads went round their
    /// own waiting loops. Such threads could keep each other going for ever.
    fn is_mutual(&self, a: &Annotation, id: EventId) -> bool {
        let round = || a.round(id).iter().map(|&id| &a[id]);
        let is_spinner = |write: EventId| {
            a[write].rhythm.streak > 0 && !a[write].op.after_change && self.has_waited(&a[write])
        };
        a[id].rhythm.streak >= 2 * u32::from(a[id].rhythm.period)
            && !only_looks(a, id)
            && round().all(|event| self.has_waited(event) && !event.op.after_change)
            && round().any(|event| {
                event
                    .source
                    .is_some_and(|write| a[write].thread != event.thread && is_spinner(write))
            })
            && round().all(|event| !event.rhythm.fresh || event.source.is_some_and(is_spinner))
    }
}

/// The last event of the round whose outcome depends on other threads. Its cone decides the verdict.
pub(super) fn last_look(a: &Annotation, id: EventId) -> Option<EventId> {
    a.round(id)
        .iter()
        .rev()
        .copied()
        .find(|&id| a[id].observes() || a[id].role == Role::TimedOut)
}

/// Whether the round that ends with `id` looks like waiting, but changes something as it does.
fn looks_busy(a: &Annotation, id: EventId) -> bool {
    let (own, period) = (a.thread(a[id].thread), a[id].rhythm.period as usize);
    let pairs = || {
        a.round(id)
            .iter()
            .map(|&id| (&a[id], &a[own[a[id].index as usize - period]]))
    };
    a[id].rhythm.streak as usize >= 2 * period
        && (a.is_hinted(id)
            || pairs().any(|(new, old)| new.role == Role::Read && new.source == old.source))
        && pairs().any(|(new, old)| {
            new.op.after_change || new.role != Role::Share && new.value != old.value
        })
}

/// Whether leaving out repeats of the round that ends with `id` hides nothing from other threads.
pub(super) fn only_looks(a: &Annotation, id: EventId) -> bool {
    a.round(id).iter().all(|&id| a.is_look(id))
}

impl Search {
    /// Continues or ends the probe, if there is one, and then may start one of `thread`.
    pub(super) fn watch_loop(&mut self, thread: ThreadId, pending: Pending) -> Option<Next> {
        if self.run.probe.is_some() {
            if let Some(next) = self.continue_probe(pending) {
                return next;
            }
        }
        let a = &self.at.annotation;
        let id = a.last_of(thread)?;
        let (event, rhythm) = (&a[id], a[id].rhythm);
        let undecided = rhythm.ends_round()
            && event.verdict.is_none()
            && self.at.switch_to.is_none()
            && self.run.spared != Some(id);
        if !undecided
            || event.commits
            || !pending[event.thread.index()]?.repeats(&a[a.round(id)[0]].op)
        {
            return None;
        }
        let finishing = self.run.finishing.is_some();
        let has_waited = || a.round(id).iter().all(|&id| self.loops.has_waited(&a[id]));
        let busy = match rhythm.quiet_rounds() as usize {
            0 if !finishing && self.loops.is_mutual(a, id) => {
                self.pass_verdict(id, Verdict::Busy, pending);
                return None;
            }
            0 if looks_busy(a, id) => true,
            // Under a bound, a second failed try is wasted even if it saw something new.
            0 if self.is_bounded() && a.is_hinted(id) && only_looks(a, id) => false,
            0 => return None,
            // Its probe found no old values to repeat, as another update had taken them.
            2.. if !finishing && has_waited() => {
                self.pass_verdict(id, Verdict::Waits, pending);
                return None;
            }
            rounds
                if rounds == 1
                    || finishing
                    || rounds > self.loops.limit.saturating_mul(2 * PATIENCE) =>
            {
                false
            }
            _ => {
                let unprobed = rhythm.quiet_rounds() >= ROUNDS_BEFORE_ERRAND
                    && a.round(id).iter().any(|&id| a[id].is_commit())
                    && !self.loops.waiting_places.contains_key(&event.op.place());
                if unprobed && self.is_exact() {
                    self.plan_errand(id);
                }
                return None;
            }
        };
        let known = self.loops.verdicts.get(&a[last_look(a, id)?].hash).copied();
        let habit = || {
            self.habits()
                .filter(|habits| !busy && habits.waits(a, a.round(id)))
                .map(|_| Verdict::Waits)
        };
        let known = known.or_else(habit);
        // A run that is only being finished stops a thread on suspicion, and wakes it later.
        if finishing && known.is_none() {
            self.run.suspects.push(id);
        }
        match known.or(finishing.then_some(if busy { Verdict::Busy } else { Verdict::Waits })) {
            Some(verdict) => {
                self.pass_verdict(id, verdict, pending);
                (verdict == Verdict::GivesUp)
                    .then_some(Next::Fold(id, self.loops.limit + RECORDED_ROUNDS))
            }
            None => {
                self.run.probe = Some(Probe::new(a, id, busy));
                None
            }
        }
    }

    /// Takes the probe back, and keeps its verdict.
    pub(super) fn conclude(&mut self, probe: Probe, verdict: Verdict, pending: Pending) {
        self.take_back(probe.start);
        self.run.tainted.get_or_insert(probe.start - 1);
        self.run.finishing = self.run.finishing.map(|end| end.min(probe.start));
        let (a, loops) = (&self.at.annotation, &mut self.loops);
        if loops.verdicts.len() == MOST_VERDICTS {
            loops.verdicts.clear();
        }
        loops
            .verdicts
            .extend(last_look(a, probe.from).map(|look| (a[look].hash, verdict)));
        if verdict != Verdict::Busy {
            loops.note_places(a, probe.from, verdict == Verdict::Waits);
        }
        let site = a[probe.from].op.site;
        if !a.is_hinted(probe.from) && !loops.waiting_sites.contains(&site) {
            loops.waiting_sites.push(site);
        }
        if verdict != Verdict::GivesUp {
            self.learn_habit(probe.from, None);
        }
        self.run.waiters.confirm(probe.from);
        self.pass_verdict(probe.from, verdict, pending);
    }

    fn pass_verdict(&mut self, id: EventId, verdict: Verdict, pending: Pending) {
        let saw_news = self.at.annotation[id].rhythm.quiet_rounds() == 0;
        if verdict == Verdict::Waits && saw_news && self.is_bounded() && !self.leaves_retry_out() {
            self.run.spared = Some(id);
            return;
        }
        let a = &mut self.at.annotation;
        a[id].verdict = Some(verdict);
        if verdict == Verdict::Busy && self.run.finishing.is_none() {
            self.omissions
                .loop_at
                .get_or_insert(a[last_look(a, id).unwrap_or(id)].op.site);
        }
        if verdict != Verdict::GivesUp && self.is_bounded() {
            // Another schedule leaves the thread before this round, and does the same without it.
            self.free_round(id);
            // But a timeout fires only in a schedule where every other thread has stopped.
            if !pending.iter().flatten().any(|op| op.timed) {
                self.finish();
            }
        }
    }

    /// Whether a read is of a write that its thread has read there, and yielded on, many times
    /// over. This ends the search of a waiting loop whose rounds are not all alike.
    pub(super) fn overstays(&mut self, read: EventId) -> bool {
        let (a, event) = (&self.at.annotation, &self.at.annotation[read]);
        let again = |&id: &EventId| {
            let earlier = a[id].previous_access?;
            let is_same = a[earlier].source == event.source && a[earlier].op.is_like(&event.op);
            (is_same && a[earlier].index < a[id].rhythm.after_hint).then_some(earlier)
        };
        let overstays = event.rhythm.after_hint > 0
            && event.rhythm.quiet_rounds() == 0
            && std::iter::successors(Some(read), again)
                .nth(MOST_STALE_ROUNDS)
                .is_some();
        if overstays {
            self.omissions.loop_at.get_or_insert(event.op.site);
        }
        overstays
    }

    /// Whether the thread has yielded after such a read, and nothing has been written there since.
    pub(super) fn lingers(&mut self, thread: ThreadId) -> bool {
        let a = &self.at.annotation;
        let mut own = a.thread(thread).iter().rev().copied();
        let yielded = own.next().is_some_and(|last| a[last].is_hint());
        let mut this_try = own.take_while(|&id| yielded && !a[id].is_hint());
        let read = this_try.find(|&id| a[id].role == Role::Read);
        let unchanged = read.filter(|&read| a[read].source == a.last_write(a[read].location()));
        unchanged.is_some_and(|read| self.overstays(read))
    }

    /// Whether a new read would stop its thread on a write that is overwritten. No mutation could
    /// ever remove such a read, so nothing would come of it.
    pub(super) fn waits_in_vain(&self, read: EventId) -> bool {
        let (a, event) = (&self.at.annotation, &self.at.annotation[read]);
        event.rhythm.quiet > 0
            && !event.commits
            && self.loops.verdicts.get(&event.hash) == Some(&Verdict::Waits)
            && overwriter(a, event).is_some()
    }
}
