//! Loops. Explorers ask this folder about threads and operations, and it knows none of them.
//!
//! - `rounds` cuts a thread's events into rounds, and says what each did.
//! - `idle` is the proof that a thread waits: it ended some rounds in the state that it began them
//!   in, and they changed nothing. They could be left out of any execution, so the thread stops.
//! - Any other loop counts. It is explored in full until the [`Table`] has it down as too long.
//!
//! The table only ever decides which runs to make, and whatever it leaves out is reported.

mod idle;
mod rounds;
mod table;

pub(crate) use idle::Idle;
pub(crate) use table::{Table, Verdict};

use crate::annotation::{Annotation, EventId, Lap, LoopId, Op, Role, Site, ThreadId};
use crate::settings::Settings;

/// A loop with a hint ends soon if it has fewer rounds than this.
const SOON: u32 = 64;
/// A plain wait is proved within so many tries.
const TRIES_TO_PROVE: u32 = 3;
/// A long run is charged to the budget of tries once for so many events.
const EVENTS_A_RUN: usize = 1000;
/// How many rounds in a row have their thread's state compared.
const COMPARED_ROUNDS: u32 = 2 * SOON;
/// Threads that are not proved to wait get this many events for each round of `spin_limit`.
const PATIENCE: usize = 64;

/// What the search must do before it goes on.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Request {
    /// Run this thread on by itself, to see whether its loop ends.
    Scout(ThreadId),
    /// Make this run again, as its loop is now known to be too long.
    Redo,
}

/// A thread's rounds since it last changed anything.
#[derive(Default)]
struct Streak {
    /// The index at which each began, and a hash of the thread's state there.
    states: Vec<(u32, u64)>,
    /// The loop, and the index at which the first of its idle rounds began.
    proved: Option<(LoopId, u32)>,
}

pub(crate) struct Loops {
    pub table: Table,
    pub spin_limit: u32,
    first_rounds: u32,
    /// A loop of which some rounds were left out.
    pub cut_at: Option<Site>,
    /// Whether the search has runs to spend on loops, which a replay has not.
    pub may_scout: bool,
    /// For how many rounds a scout tests a proof.
    pub proof_rounds: u32,
    // The rest is about one run.
    streaks: Vec<Streak>,
    idle: Vec<Idle>,
    /// Whether an explorer is still choosing its events.
    exploring: bool,
    pub request: Option<Request>,
    spent_on_tries: u32,
    /// The annotation's length when some thread last did anything but spin.
    pub progress: usize,
}

impl Loops {
    pub fn new(settings: &Settings) -> Self {
        let narrow = |count: usize| count.try_into().unwrap_or(u32::MAX);
        Self {
            table: Table::default(),
            spin_limit: narrow(settings.spin_limit),
            first_rounds: narrow(settings.loop_rounds),
            cut_at: None,
            may_scout: true,
            proof_rounds: 0,
            streaks: Vec::new(),
            idle: Vec::new(),
            exploring: true,
            request: None,
            spent_on_tries: 0,
            progress: 0,
        }
    }

    pub fn begin_run(&mut self, a: &Annotation) {
        for streak in &mut self.streaks {
            streak.states.clear();
            streak.proved = None;
        }
        self.idle.clear();
        self.table.runs_on_tries += std::mem::take(&mut self.spent_on_tries);
        (self.exploring, self.request, self.progress) = (self.may_scout, None, a.len());
    }

    /// No explorer adds to the annotation any more. If it is `kept`, the idle rounds in it stand for
    /// all later ones, which they cannot if another thread noticed them.
    pub fn end_exploring(&mut self, a: &Annotation, kept: bool) {
        if std::mem::take(&mut self.exploring) && kept && self.cut_at.is_none() {
            let noticed = |idle: &Idle| idle.noticed_at(a, &self.idle);
            self.cut_at = self.idle.iter().find_map(noticed);
        }
    }

    /// Whether a replay must call `arrive` for the event with this lap and index.
    #[inline]
    pub fn compares(lap: &Lap, index: usize) -> bool {
        lap.begins_at(index) && (1..COMPARED_ROUNDS).contains(&lap.tries)
    }

    /// The thread has come to its operation number `index`, with so many bytes on its stack. `state`
    /// hashes its stack and registers, if this processor allows that.
    #[inline]
    pub fn arrive(
        &mut self,
        a: &Annotation,
        (thread, index): (ThreadId, usize),
        op: &mut Op,
        depth: usize,
        state: impl FnOnce() -> Option<u64>,
    ) {
        let recorded = a.thread(thread).get(index);
        match recorded {
            Some(&id) => op.lap = a[id].op.lap,
            None => rounds::set_lap(a, thread, op, depth),
        }
        if Self::compares(&op.lap, index) {
            self.compare(a, thread, op, state());
        }
        if recorded.is_some() {
            return;
        }
        if op.lap.spins {
            return self.check_length(thread, op, index);
        }
        self.progress = a.len();
        if !self.idle.is_empty() {
            self.note_escape(a, thread);
        }
    }

    /// Looks for the thread's state among those of its earlier rounds.
    fn compare(&mut self, a: &Annotation, thread: ThreadId, op: &Op, state: Option<u64>) {
        let (lap, end) = (&op.lap, op.lap.start);
        let next = self.tries_after(self.table.budgets_spent() + 1, lap);
        if self.exploring && lap.tries > next {
            self.spent_on_tries = a.len().div_ceil(EVENTS_A_RUN) as u32;
        }
        let Some(state) = state else { return };
        if self.streaks.len() <= thread.index() {
            self.streaks.resize_with(a.width(), Streak::default);
        }
        let streak = &mut self.streaks[thread.index()];
        if lap.tries == 1 {
            streak.states.clear();
            streak.proved = None;
        }
        let earlier = streak.states.iter().rfind(|earlier| earlier.1 == state);
        // A proof holds for the rounds that follow, whatever other threads write to this one's stack.
        let proof = self.idle.iter().rfind(|old| old.thread == thread);
        let start = (earlier.map(|earlier| earlier.0)).or_else(|| proof?.repeated_from(a, end));
        streak.states.push((end, state));
        let Some(start) = start else { return };
        let (mut idle, known) = (Idle::new(a, thread, start, end), self.table.entry(lap.id));
        // Others may notice rounds that write, so the setting must be able to give them more.
        // On an atomic they nearly always do, so there is a spare round.
        let spare = u32::from(idle.changes_an_atomic(a));
        if known.hides || idle.writes && lap.tries - spare < self.first_rounds {
            return;
        }
        if streak.proved.is_none() {
            idle.spare = streak
                .states
                .iter()
                .rfind(|old| old.1 == state && old.0 < start)
                .map(|old| old.0);
            streak.proved = Some((lap.id, start));
            known.stops += u32::from(self.exploring);
            if self.exploring && known.wants_scout() && end as usize == a.thread(thread).len() {
                self.request = Some(Request::Scout(thread));
            }
        }
        match self.idle.iter_mut().rfind(|old| old.thread == thread) {
            Some(old) if old.end >= start => old.continue_with(idle),
            _ => self.idle.push(idle),
        }
    }

    /// Notices a loop that has gone round too often to be explored in full.
    fn check_length(&mut self, thread: ThreadId, op: &Op, index: usize) {
        let lap = &op.lap;
        let soon = SOON.max(self.first_rounds.saturating_add(1));
        let long = self.spin_limit.max(soon);
        let most = if lap.hinted { soon } else { long };
        if lap.tries.max(lap.busy) < most || !lap.begins_at(index) || !self.exploring {
            return;
        }
        let known = self.table.entry(lap.id);
        let verdict = match known.verdict {
            Verdict::Busy => return,
            _ if lap.busy >= most => Verdict::Busy,
            Verdict::Endless => return,
            _ if lap.tries >= long => Verdict::Endless,
            Verdict::GivesUp(_) => return,
            Verdict::Open => return self.request = Some(Request::Scout(thread)),
        };
        (known.verdict, self.request) = (verdict, Some(Request::Redo));
    }

    /// The thread is not spinning. If it was proved to wait and has seen nothing new since, it has
    /// state that the proof cannot see.
    fn note_escape(&mut self, a: &Annotation, thread: ThreadId) {
        let streak = self.streaks.get_mut(thread.index());
        let Some((id, since)) = streak.and_then(|streak| streak.proved.take()) else {
            return;
        };
        let own = &a.thread(thread)[since as usize..];
        if !own.iter().any(|&id| rounds::is_news(a, id)) {
            let known = self.table.entry(id);
            known.hides = true;
            // The first stop was the scout's own, and that run is made again.
            if let Some(&first) = own.first().filter(|_| known.stops > 1) {
                self.cut_at.get_or_insert(a[first].op.site);
            }
        }
    }

    /// Whether a scout has seen enough of its thread, which had made `from` events when it set out
    /// and now `can_go` on with `op` or not. If so, the table takes down what it found.
    pub fn end_scout(
        &mut self,
        a: &Annotation,
        (thread, from): (ThreadId, usize),
        op: Option<&Op>,
        can_go: bool,
    ) -> bool {
        let own = &a.thread(thread)[from..];
        let Some(lap) = own.first().map(|&id| a[id].op.lap) else {
            let stuck = op.filter(|_| !can_go);
            stuck.inspect(|op| self.give_up_scouting(&op.lap));
            return stuck.is_some();
        };
        let mut latest = own.iter().rev().take(2);
        let spinning = op.map(|op| op.lap).filter(|lap| lap.spins && lap.tries > 0);
        let limit = match self.is_proved(thread) {
            true => self.proof_rounds,
            false => self.spin_limit,
        }
        .max(SOON);
        match spinning {
            _ if latest.any(|&id| rounds::is_news(a, id)) => self.give_up_scouting(&lap),
            Some(now) if now.tries >= limit || own.len() / 8 >= limit as usize => {
                let long = self.is_long(&lap);
                self.table.entry(lap.id).outlasts(long);
            }
            Some(_) if can_go => return false,
            Some(_) => self.give_up_scouting(&lap),
            None => {
                let last = own.last().map_or(lap, |&id| a[id].op.lap);
                // A loop that news has only just reached did not end by itself.
                if self.is_long(&last) && last.alone >= 2 {
                    self.table.entry(lap.id).verdict = Verdict::GivesUp(last.tries);
                } else {
                    self.give_up_scouting(&lap);
                }
            }
        }
        true
    }

    fn give_up_scouting(&mut self, lap: &Lap) {
        let long = self.is_long(lap);
        self.table.entry(lap.id).is_interrupted(long);
    }

    /// How many of a short loop's tries are explored, once later ones have used up so many budgets.
    /// Each budget takes one away. A search that is still complete gives up only what a wait can spare.
    #[inline]
    fn tries_after(&self, budgets: u32, lap: &Lap) -> u32 {
        let fewest = match self.cut_at {
            _ if budgets == 0 => return u32::MAX,
            Some(_) => 1,
            None if lap.contends => TRIES_TO_PROVE,
            None => u32::MAX,
        };
        self.first_rounds.saturating_sub(budgets - 1).max(fewest)
    }

    fn is_long(&self, lap: &Lap) -> bool {
        lap.hinted && lap.tries >= SOON && lap.tries > self.first_rounds
    }

    /// Whether the operation is in a loop, and in none of the rounds that are explored.
    #[inline]
    fn is_in_middle(&self, lap: &Lap) -> bool {
        let rounds = lap.tries.max(lap.busy);
        if rounds == 0 || !lap.again {
            return false;
        }
        let tries = self.tries_after(self.table.budgets_spent(), lap);
        let past_first = lap.tries >= self.first_rounds;
        rounds >= self.first_rounds.min(tries)
            && match self.table.verdict(lap.id) {
                Verdict::Open => lap.tries >= tries,
                Verdict::GivesUp(last) => past_first && lap.tries + 1 < last,
                Verdict::Endless => past_first,
                Verdict::Busy => rounds >= self.first_rounds,
            }
    }

    /// Whether an alternative that concerns this operation is to be left out, which is then noted.
    #[inline]
    pub fn skips(&mut self, op: &Op) -> bool {
        let skips = self.is_in_middle(&op.lap);
        if skips {
            self.cut_at.get_or_insert(op.site);
        }
        skips
    }

    /// Whether the operation is in a loop that does not end by itself, so that others go first.
    #[inline]
    pub fn holds(&self, op: &Op) -> bool {
        self.is_in_middle(&op.lap)
            && matches!(
                self.table.verdict(op.lap.id),
                Verdict::Busy | Verdict::Endless
            )
    }

    /// Whether the thread had best go on alone and on the same values, to show where its loop leads.
    #[inline]
    pub fn hurries(&self, op: &Op) -> bool {
        op.lap.spins && (op.lap.alone >= 2 || self.is_in_middle(&op.lap)) && !self.holds(op)
    }

    /// Whether any thread of this run has been proved to wait.
    #[inline]
    pub fn has_waiters(&self) -> bool {
        !self.idle.is_empty()
    }

    /// The idle rounds that the thread has just ended, or is making again.
    #[inline]
    pub fn idle(&self, a: &Annotation, thread: ThreadId, op: &Op) -> Option<Idle> {
        let idle = self.idle.iter().rfind(|idle| idle.thread == thread)?;
        idle.goes_on(a, op).then_some(*idle)
    }

    /// The idle rounds that the thread has just ended.
    #[inline]
    pub fn stop(&self, a: &Annotation, thread: ThreadId) -> Option<Idle> {
        let idle = self.idle.iter().rfind(|idle| idle.thread == thread)?;
        (idle.end as usize == a.thread(thread).len()).then_some(*idle)
    }

    /// Whether another thread has changed what the idle thread looks at, since it last looked.
    pub fn has_news(&self, a: &Annotation, idle: &Idle) -> bool {
        idle.has_news(a, Some, &self.idle)
    }

    /// As `has_news`, for primitives alone.
    pub fn has_news_of_primitives(&self, a: &Annotation, idle: &Idle) -> bool {
        let since = |look: EventId| (a[look].role != Role::Read).then_some(look);
        idle.has_news(a, since, &self.idle)
    }

    /// As `has_news`, for changes that follow a timeout that follows the look.
    pub fn has_news_past_timeout(&self, a: &Annotation, idle: &Idle) -> bool {
        let since = |look: EventId| {
            let later = &a.events()[look.index()..];
            let first = later.partition_point(|event| event.totals.timeout < Some(look));
            later.get(first)?.totals.timeout
        };
        idle.has_news(a, since, &self.idle)
    }

    /// Whether the thread's present loop has been proved to wait.
    pub fn is_proved(&self, thread: ThreadId) -> bool {
        let streak = self.streaks.get(thread.index());
        streak.is_some_and(|streak| streak.proved.is_some())
    }

    /// Whether the threads have only spun for so long that no count is going to end it.
    pub fn is_out_of_patience(&self, a: &Annotation) -> bool {
        a.len().saturating_sub(self.progress) / PATIENCE >= self.spin_limit as usize
    }

    /// The first whole round that a thread has spun since any thread did more, if it is spinning still.
    pub fn first_spin<'a>(
        &self,
        a: &'a Annotation,
        thread: ThreadId,
        op: &Op,
    ) -> Option<&'a [EventId]> {
        let own = a.thread(thread);
        let late = own.partition_point(|id| id.index() < self.progress);
        let mut starts = (late..own.len()).filter(|&index| a[own[index]].op.lap.begins_at(index));
        let round = &own[starts.next()?..starts.next()?];
        op.lap.spins.then_some(round)
    }

    /// Whether a loop that came this far may have been ended by a real clock.
    pub fn may_be_clocked(lap: &Lap) -> bool {
        lap.hinted && lap.tries >= SOON
    }
}
