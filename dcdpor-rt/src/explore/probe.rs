//! A probe: running a thread alone, on the values of its last round, to see whether its loop ends.
//!
//! It is recorded like any other stretch of a run, and so costs nothing if the loop ends soon. After
//! a few rounds it is folded, which runs on unrecorded. If the loop does not end, it is taken back.

use super::loops::{last_look, only_looks};
use super::{Next, Pending, Search};
use crate::annotation::{Annotation, EventId, Op, Role, Site, ThreadId, Verdict};

/// A probe records this many rounds before it runs on unrecorded.
pub(super) const RECORDED_ROUNDS: usize = 2;
/// The first probe of a loop with no hint is this many times longer, as such a loop usually counts.
pub(super) const PATIENCE: usize = 32;
/// Under a bound, a loop that has outlasted a probe before gets one of only this many rounds,
/// and twice the most after which it has ever been left.
const SHORT_PROBE: usize = 24;

pub(super) struct Probe {
    pub thread: ThreadId,
    /// The event that ends the suspect round.
    pub from: EventId,
    /// The annotation's length when the probe began.
    pub start: usize,
    /// The loop changes something each round.
    busy: bool,
}

impl Probe {
    pub fn new(a: &Annotation, from: EventId, busy: bool) -> Self {
        Self {
            thread: a[from].thread,
            from,
            start: a.len(),
            busy,
        }
    }
}

impl Search {
    /// Keeps the probes of these loops short.
    pub fn probe_briefly(&mut self, loops: &[Site]) {
        self.loops.clocked = loops.to_vec();
    }

    /// How few rounds will do for the loop whose round ends with `from`, if it is a known one.
    fn short_probe(&self, from: EventId) -> Option<usize> {
        // A verdict of livelock is never left to a short probe.
        if self.run.finishing.is_some() {
            return None;
        }
        let (a, loops) = (&self.at.annotation, &self.loops);
        let round = || a.round(from).iter().map(|&id| &a[id]);
        if round().any(|event| loops.clocked.contains(&event.op.site)) {
            return Some(SHORT_PROBE);
        }
        if let Some(longest) = self
            .habits()
            .and_then(|habits| habits.longest_if_it_waits(a, from))
        {
            return Some((SHORT_PROBE + 2 * longest / round().len()).min(loops.limit));
        }
        // Each timeout follows all other threads, so the cones of such a loop seldom recur.
        let timed = round().any(|event| event.role == Role::TimedOut && loops.has_waited(event));
        timed.then_some((4 * SHORT_PROBE).min(loops.limit))
    }

    /// The most operations that a probe runs, and the most rounds if it is folded.
    fn patience(&self, probe: &Probe) -> (usize, usize) {
        let (a, loops, from) = (&self.at.annotation, &self.loops, probe.from);
        let period = a[from].rhythm.period as usize;
        if let Some(rounds) = self.short_probe(from) {
            return (rounds * period, rounds);
        }
        let hints = a.round(from).iter().filter(|&&id| a[id].is_hint()).count();
        let rounds = match hints {
            0 if loops.waiting_sites.contains(&a[from].op.site) => loops.limit,
            0 => loops.limit.saturating_mul(PATIENCE),
            _ => loops.limit.div_ceil(hints),
        };
        (
            rounds.max(rounds.min(loops.limit).saturating_mul(period)),
            rounds,
        )
    }

    /// Returns what `watch_loop` is to return, or `None` if the probe has ended with no verdict.
    pub(super) fn continue_probe(&mut self, pending: Pending) -> Option<Option<Next>> {
        let (a, probe) = (&self.at.annotation, self.run.probe.take()?);
        let id = a.last_of(probe.thread)?;
        let (rhythm, steps) = (a[id].rhythm, a[id].index - a[probe.from].index);
        let in_step = rhythm.period == a[probe.from].rhythm.period && rhythm.streak > steps;
        let as_suspected = if probe.busy {
            rhythm.quiet_rounds() == 0
        } else {
            rhythm.quiet >= steps
        };
        if !in_step || !as_suspected {
            return None;
        }
        if !self
            .next_in_probe(probe.thread, pending)
            .is_some_and(|op| op.repeats(&a[a.round(id)[0]].op))
        {
            self.note_escape(&probe, steps as usize);
            return None;
        }
        let rounds = (steps / u32::from(rhythm.period)) as usize;
        let (most_steps, limit) = self.patience(&probe);
        if rhythm.ends_round() && probe.busy && steps as usize >= most_steps {
            self.conclude(probe, Verdict::Busy, pending);
            return Some(Some(Next::Rewound));
        }
        let fold = rhythm.ends_round() && !probe.busy && rounds >= RECORDED_ROUNDS;
        self.run.probe = Some(probe);
        Some(fold.then_some(Next::Fold(id, limit)))
    }

    /// The probed thread's next operation, if it can happen now or can time out as it did before.
    pub(super) fn next_in_probe<'a>(
        &self,
        thread: ThreadId,
        pending: Pending<'a>,
    ) -> Option<&'a Op> {
        let a = &self.at.annotation;
        self.enabled(thread, pending).or_else(|| {
            let last = a.last_of(thread)?;
            let again = a[*a.round(last).first()?].role == Role::TimedOut
                && (!a[last].stops() || self.is_woken(last))
                && (a.family.after(thread)).all(|other| self.enabled(other, pending).is_none());
            pending[thread.index()]
                .as_ref()
                .filter(|op| again && op.timed)
        })
    }

    /// A thread left a loop after so many steps on the same values. If it had been stopped there for
    /// good, the search has left something out.
    fn note_escape(&mut self, probe: &Probe, steps: usize) {
        self.learn_habit(probe.from, Some(steps));
        let a = &self.at.annotation;
        if !probe.busy {
            self.loops.note_places(a, probe.from, false);
        }
        let is_kept = self
            .run
            .finishing
            .is_some_and(|end| probe.from.index() < end);
        if is_kept && a[probe.from].stops() && !self.run.suspects.contains(&probe.from) {
            self.omissions
                .loop_at
                .get_or_insert(a[last_look(a, probe.from).unwrap_or(probe.from)].op.site);
        }
    }

    /// The thread did `steps` operations unrecorded, and has `left` the loop or reached the limit.
    /// Returns whether the annotation changed. If so, all of it counts as executed.
    pub fn end_fold(&mut self, steps: usize, left: bool, pending: Pending) -> bool {
        let Some(probe) = self.run.probe.take() else {
            return false;
        };
        let a = &self.at.annotation;
        if !left {
            self.conclude(probe, Verdict::Waits, pending);
        } else if a.is_hinted(probe.from)
            && only_looks(a, probe.from)
            && self.run.finishing.is_none()
        {
            self.learn_habit(probe.from, Some(steps));
            self.conclude(probe, Verdict::GivesUp, pending);
        } else {
            self.note_escape(&probe, steps);
            let (thread, period) = (
                probe.thread,
                self.at.annotation[probe.from].rhythm.period as usize,
            );
            let end = self.at.annotation.len() + steps;
            self.run.probe = Some(probe);
            while self.at.annotation.len() < end {
                let own = self.at.annotation.thread(thread);
                let op = self.at.annotation[own[own.len() - period]].op;
                if self.is_bounded() {
                    self.offer_switch(thread, thread, &op, pending);
                }
                self.add(thread, &op);
            }
            self.run.probe = None;
        }
        true
    }
}
