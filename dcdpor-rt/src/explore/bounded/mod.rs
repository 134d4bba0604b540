//! The explorer that covers every class that needs at most so many preemptions and stale reads. It
//! searches schedules, and makes no mutations.
//!
//! Leaving a thread that is blocked, finished, yielding or waiting is free, and every other thread is
//! tried there. Two things keep the search small:
//!
//! - A preemption before an event that races with nothing does no more than one after it. So it is
//!   tried only once some run has marked the event in `races`; depth-first order gets there in time.
//! - A state whose subtree is done is not explored again. Marks name events by their cones, not by
//!   their place on the stack, so those that the subtree made still count. The `memo` holds both.

mod memo;
mod races;

pub(crate) use memo::Memo;

use super::board::Board;
use super::schedule::{enabled, live, pick, Wake};
use super::stack::{Split, Stack, Tree};
use super::{Explorer, Growth, Pending};
use crate::annotation::{
    mix, Annotation, Event, EventId, Kind, Op, Pick, Reason, Role, Source, ThreadId,
};
use races::{is_stale, Settled};
use std::sync::Arc;

// Tags that keep the kinds of hash apart.
const FREE: u64 = 1;
const CLASS: u64 = 2;
const RUNNING: u64 = 3;
const READING: u64 = 4;

/// What a run may still spend.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Budget {
    pub preemptions: u32,
    pub stale_reads: u32,
}

impl Budget {
    pub const NO_LIMIT: u32 = u32::MAX;
    const NONE: Self = Self {
        preemptions: 0,
        stale_reads: 0,
    };

    fn less_one(count: u32) -> u32 {
        count - u32::from(count != Self::NO_LIMIT)
    }
}

/// The kind of decision that a frame holds.
#[derive(Clone, Copy)]
enum Way {
    /// The event, a read, may observe older writes.
    Read,
    /// The event, a choice, has this many other values.
    Choice(u32),
    /// Likewise, and each is an older state of a primitive.
    Look(u32),
    /// Another thread may go instead, for nothing.
    Switch,
    /// Another thread may go instead, if the event before has been marked.
    Preempt,
    /// No decision: leaving the frame brings back the events that a run could not replay.
    Restore,
}

#[derive(Clone, Copy)]
pub(super) struct Branch {
    way: Way,
    budget: Budget,
    /// The state to remember as explored on leaving.
    state: Option<u64>,
}

#[derive(Clone, Copy)]
pub(super) enum Alternative {
    Source(Source),
    Thread(ThreadId),
}

#[derive(Clone)]
pub(super) struct Bounded {
    stack: Stack<Branch, Alternative>,
    memo: Arc<Memo>,
    /// Keeps apart the states of searches that began with other budgets, since those must each
    /// find out what their budgets cut.
    salt: u64,
    budget: Budget,
    /// The thread that must go next.
    switch_to: Option<ThreadId>,
    /// Those two, when the current annotation became ready to run.
    ready: (Budget, Option<ThreadId>),
    /// By event.
    settled: Vec<Settled>,
    /// For each `Restore` frame.
    lost: Vec<Vec<(Event, Settled)>>,
}

impl Explorer for Bounded {
    fn extend(&mut self, board: &mut Board, pending: Pending) -> Growth {
        let told = self.switch_to.take();
        let told =
            told.and_then(|thread| Some((thread, enabled(board, thread, pending, Wake::OnNews)?)));
        if let Some((thread, op)) = told {
            return self.add(board, thread, op);
        }
        if board.loops.has_waiters() && spins_for_nothing(board, pending) {
            return self.end(board, pending);
        }
        if let Some((thread, op)) = self.silent_step(board, pending) {
            self.add(board, thread, op);
            self.settled[board.a.len() - 1].silent = true;
            return Growth::Added;
        }
        match pick(board, pending, Wake::OnNews) {
            Some((thread, op)) if self.offer_switch(board, thread, op, pending) => {
                self.add(board, thread, op)
            }
            Some(_) => Growth::Ended,
            None => self.end(board, pending),
        }
    }

    fn end_run(&mut self, board: &Board, whole: bool) -> bool {
        let class = mix(board.a.hash(), CLASS);
        let is_new = whole && !self.memo.covers(class, Budget::NONE);
        if is_new {
            self.memo.insert(class, Budget::NONE);
        }
        is_new
    }

    fn advance(&mut self, board: &mut Board) -> bool {
        self.backtrack(board)
    }

    fn redo(&mut self, board: &mut Board, len: usize) {
        self.cut_back(board, self.stack.base);
        board.truncate(len);
        (self.budget, self.switch_to) = self.ready;
    }

    fn diverge(&mut self, board: &mut Board, len: usize) {
        let lost = board
            .a
            .events()
            .iter()
            .copied()
            .zip(self.settled.iter().copied());
        self.lost.push(lost.skip(len).collect());
        board.truncate(len);
        self.push(&board.a, len, Way::Restore, None);
        self.switch_to = None;
        board.commit_all();
        self.note_from(board, len);
    }

    fn budget(&self) -> Option<Budget> {
        Some(self.budget)
    }

    fn duplicate(&self) -> Box<dyn Explorer> {
        Box::new(self.clone())
    }

    fn tree(&mut self) -> Option<&mut dyn Split> {
        Some(self)
    }
}

impl Tree for Bounded {
    type Branch = Branch;
    type Alternative = Alternative;

    #[inline]
    fn stack(&mut self) -> &mut Stack<Branch, Alternative> {
        &mut self.stack
    }

    fn take_next(&mut self, board: &mut Board) -> Option<bool> {
        let frame = self.stack.frames.last_mut()?;
        let Branch {
            way, mut budget, ..
        } = frame.branch;
        let (len, count) = match way {
            Way::Restore => return None,
            Way::Choice(others) | Way::Look(others) => (frame.at + 1, others as usize),
            Way::Read => (frame.at + 1, self.stack.alternatives.len() - frame.start),
            Way::Switch | Way::Preempt => (frame.at, self.stack.alternatives.len() - frame.start),
        };
        let id = EventId::new(len - 1);
        match way {
            _ if frame.taken as usize >= count => return None,
            Way::Preempt if !frame.apart && !self.memo.is_marked(board.a[id].hash) => return None,
            _ if board.skips(id) => return None,
            Way::Preempt => budget.preemptions = Budget::less_one(budget.preemptions),
            Way::Read | Way::Look(_) => budget.stale_reads = Budget::less_one(budget.stale_reads),
            _ => {}
        }
        let (number, start) = (
            Some(frame.claim()).filter(|&number| number < count)?,
            frame.start,
        );
        board.truncate(len);
        (self.budget, self.switch_to) = (budget, None);
        let ready = match (way, self.stack.alternatives.get(start + number)) {
            (Way::Read, Some(&Alternative::Source(source))) => {
                board.repick(id, Pick::Observe(source));
                board.admits(id)
                    && board
                        .commit(board.a[id].thread)
                        .is_none_or(|commit| board.admits(commit))
            }
            (Way::Switch | Way::Preempt, Some(&Alternative::Thread(thread))) => {
                self.switch_to = Some(thread);
                true
            }
            _ => {
                board.repick(id, Pick::Value(number as u64 + 1));
                true
            }
        };
        if ready && self.switch_to.is_none() {
            self.note_from(board, id.index());
        }
        self.ready = (self.budget, self.switch_to);
        Some(ready)
    }

    #[inline]
    fn leave(&mut self, board: &mut Board, done: bool) {
        let Some(frame) = self.stack.pop() else {
            return;
        };
        if let Way::Restore = frame.branch.way {
            board.truncate(frame.at);
            self.settled.truncate(frame.at);
            for (event, settled) in self.lost.pop().into_iter().flatten() {
                board.a.push_again(&event, event.source);
                self.settled.push(settled);
            }
        }
        if let Some(state) = frame
            .branch
            .state
            .filter(|_| done && frame.shared.is_none() && !frame.apart)
        {
            self.memo.insert(state, frame.branch.budget);
        }
    }

    fn forget(&mut self) {
        self.lost.clear();
    }
}

/// Whether the running thread has just ended idle rounds that another schedule does without.
fn spins_for_nothing(board: &Board, pending: Pending) -> bool {
    let a = &board.a;
    let Some(idle) = board.loops.stop(a, a.running()) else {
        return false;
    };
    let rounds = idle.events(a);
    // In the middle of a long loop, no other schedule is tried.
    if board.loops.holds(&a[rounds[0]].op) {
        return false;
    }
    // What others make of its stores shows only later, if they read them stale.
    if idle.writes && rounds.iter().any(|&id| a[id].role == Role::Write) {
        return false;
    }
    let is_unbroken = rounds[0].index() + rounds.len() == a.len();
    let at_hint =
        a[rounds[0]].is_hint() || a.predecessor(rounds[0]).is_some_and(|id| a[id].is_hint());
    let can_leave = at_hint || is_unbroken && rounds.iter().any(|&id| a[id].is_hint());
    // A timeout fires only in a schedule where every other thread has stopped.
    let has_timeout =
        || pending.iter().flatten().any(|op| op.timed) || rounds.iter().any(|&id| a[id].op.timed);
    is_unbroken && rounds.iter().any(|&id| is_stale(a, id)) || can_leave && !has_timeout()
}

impl Bounded {
    pub fn new(budget: Budget, memo: Arc<Memo>) -> Self {
        Self {
            stack: Stack::new(),
            memo,
            salt: mix(budget.preemptions.into(), budget.stale_reads.into()),
            budget,
            switch_to: None,
            ready: (budget, None),
            settled: Vec::new(),
            lost: Vec::new(),
        }
    }

    #[inline]
    fn push(&mut self, a: &Annotation, at: usize, way: Way, state: Option<u64>) {
        let budget = self.budget;
        self.stack.push(a, at, Branch { way, budget, state });
    }

    /// Names the annotation with all that the schedule has settled.
    #[inline]
    fn state(&self, a: &Annotation) -> u64 {
        a.last().map_or(0, |last| {
            mix(a.hash() ^ self.salt, self.settled[last.index()].order)
        })
    }

    /// Enters the events from this position on, which are new.
    #[inline]
    fn note_from(&mut self, board: &mut Board, position: usize) {
        self.settled.truncate(position);
        for id in (position..board.a.len()).map(EventId::new) {
            let before = self.settled.last().copied().unwrap_or_default();
            self.settled.push(before.after(&board.a, id));
            self.mark_races(board, id);
        }
    }

    /// Ends a run in which some threads are left. One that is blocked might have gone earlier.
    fn end(&mut self, board: &mut Board, pending: Pending) -> Growth {
        let a = &board.a;
        for (thread, op) in
            live(a, pending).filter(|(_, op)| matches!(op.kind, Kind::Apply(_)) && a.blocks(op))
        {
            let races = a
                .last_of(thread)
                .is_some_and(|before| self.mark_rivals(a, before, op, true));
            board.omissions.preemptions |= races && self.budget.preemptions == 0;
        }
        Growth::Ended
    }

    #[inline]
    fn add(&mut self, board: &mut Board, thread: ThreadId, op: &Op) -> Growth {
        let first = board.a.len();
        if !op.kind.is_read() {
            board.push(thread, op);
            let others = || op.a as u32 - 1;
            match op.kind {
                Kind::Choice(_) if op.a <= 1 || op.fixed => {}
                Kind::Choice(Reason::Stale) if self.budget.stale_reads == 0 => {
                    board.omissions.stale_reads = true
                }
                Kind::Choice(Reason::Stale) => {
                    self.push(&board.a, first, Way::Look(others()), None)
                }
                Kind::Choice(_) => self.push(&board.a, first, Way::Choice(others()), None),
                _ => {}
            }
        } else if !self.add_read(board, thread, op) {
            return Growth::Ended;
        }
        self.note_from(board, first);
        Growth::Added
    }

    /// Adds a read of the newest write, unless the subtree from here is done.
    #[inline]
    fn add_read(&mut self, board: &mut Board, thread: ThreadId, op: &Op) -> bool {
        board.list_sources(thread, op);
        let offered = match board.sources.len() {
            1 => 1,
            _ if board.loops.holds(op) && board.loops.skips(op) => 1,
            _ => {
                self.mark_unordered(board, op);
                self.keep_to_schedule(board, thread, op)
            }
        };
        let (at, branches) = (board.a.len(), offered > 1 && !op.fixed);
        board.omissions.stale_reads |= branches && self.budget.stale_reads == 0;
        let Some(before) = board
            .a
            .last_of(thread)
            .filter(|_| branches && self.budget.stale_reads > 0)
        else {
            board.read(thread, op);
            return true;
        };
        let state = mix(self.state(&board.a), mix(board.a[before].hash, READING));
        if self.memo.covers(state, self.budget) {
            return false;
        }
        if self.budget.stale_reads == Budget::NO_LIMIT && offered == board.sources.len() {
            board.prefer_for_loop(thread, op);
        }
        let taken = board.read(thread, op);
        self.push(&board.a, at, Way::Read, Some(state));
        let older = board.sources[..offered].iter().skip(taken + 1);
        self.stack
            .alternatives
            .extend(older.map(|&source| Alternative::Source(source)));
        true
    }

    /// Where a switch is free, a step that no other thread can notice: a start or a join. Taking it
    /// first, and keeping the switch free, saves trying threads that would only block again.
    #[inline]
    fn silent_step<'a>(&self, board: &Board, pending: Pending<'a>) -> Option<(ThreadId, &'a Op)> {
        let (a, last) = (&board.a, board.a.last()?);
        let leaves = self.settled[last.index()].silent || a[last].is_hint();
        if !leaves && enabled(board, a[last].thread, pending, Wake::OnNews).is_some() {
            return None;
        }
        live(a, pending).find(|(_, op)| {
            let silent = matches!(op.kind, Kind::Start)
                || matches!(op.kind, Kind::Await(condition) if condition.join);
            silent && !op.fixed && !a.blocks(op)
        })
    }

    /// Notes the threads that could go in place of `chosen`. Returns false if the subtree from here
    /// is done.
    #[inline]
    fn offer_switch(&mut self, board: &Board, chosen: ThreadId, op: &Op, pending: Pending) -> bool {
        let a = &board.a;
        let Some(id) = a.last() else { return true };
        let last = &a[id];
        let free = chosen != last.thread || last.is_hint() || self.settled[id.index()].silent;
        let useless = if free {
            // A thread that only yields waits for state that we cannot see. Taking turns is enough.
            last.is_hint() && a.predecessor(id).is_some_and(|before| a[before].is_hint())
        } else if !last.is_seq_cst() && is_stale(a, id) {
            // A load can be as stale after a switch as before it.
            self.mark(a, id);
            true
        } else {
            let preemptible = op.kind.is_located() || matches!(op.kind, Kind::Fence(_));
            !preemptible || last.index == 0 || self.budget.preemptions == 0
        };
        if useless || op.fixed {
            return true;
        }
        let is_other = |&other: &ThreadId| {
            other != chosen && enabled(board, other, pending, Wake::OnNews).is_some()
        };
        let mut others = a.family.after(chosen).filter(is_other);
        let Some(first) = others.next() else {
            return true;
        };
        let state = self.state(a);
        let (way, key) = match free {
            true => (Way::Switch, mix(state, FREE)),
            false => (Way::Preempt, mix(state, mix(last.hash, RUNNING))),
        };
        if self.memo.covers(key, self.budget)
            || !free && self.memo.covers(mix(state, FREE), self.budget)
        {
            return false;
        }
        self.push(a, a.len(), way, Some(key));
        self.stack.alternatives.push(Alternative::Thread(first));
        self.stack
            .alternatives
            .extend(others.map(Alternative::Thread));
        true
    }
}
