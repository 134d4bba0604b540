//! A search, as `execute` and `drive` see it: an explorer, its board, and the phase of the run.

use super::board::Board;
use super::bounded::{Bounded, Budget, Memo};
use super::exact::Exact;
use super::loops::{Loops, Request};
use super::paper::Paper;
use super::random::Random;
use super::replay::{Replay, Shape, Step};
use super::run_on::RunOn;
use super::schedule::live;
use super::sizes::{Sizes, Subtrees};
use super::stack::{Claim, Split, Turn};
use super::{Explorer, Growth, Next, Omissions, Pending};
use crate::annotation::{Annotation, EventId, Op, Site, ThreadId};
use crate::settings::Settings;
use std::sync::Arc;

/// How many runs are followed that replay a call on another object.
const MOST_DETOURS: u64 = 8;
/// A bounded search tests a proof of waiting for this fraction of `spin_limit`. It is often a few
/// dozen runs in all, and a whole scout would cost more than they do.
const BOUNDED_SCOUT_DIVISOR: u32 = 8;

/// Which explorer a search has.
#[derive(Clone)]
pub(crate) enum Plan {
    Exact,
    Paper,
    /// All workers share the tables.
    Bounded(Budget, Arc<Memo>),
    /// Endless runs from this seed, and whether reads may be stale in them.
    Random(u64, bool),
    /// The one run that takes these steps, and then ends by itself.
    Replay(Vec<Step>),
}

enum Phase {
    Exploring,
    /// The explorer has no use for the rest of the run.
    RunningOn(RunOn),
    /// Nor for any of it, which has only shown something about a loop.
    Scouting(RunOn),
}

/// Where a search stands. It is all that another worker needs to go on from here.
pub(crate) struct Position {
    annotation: Annotation,
    verified: usize,
    explorer: Box<dyn Explorer>,
}

pub(crate) struct Search {
    board: Board,
    explorer: Box<dyn Explorer>,
    phase: Phase,
    /// The length of the annotation that the run began with.
    replayed: usize,
    /// How often a replay has met another object.
    detours: u64,
    subtrees: Subtrees,
}

// What `execute` may ask.
impl Search {
    #[inline]
    pub fn annotation(&self) -> &Annotation {
        &self.board.a
    }

    pub fn begin_run(&mut self) {
        (self.phase, self.replayed) = (Phase::Exploring, self.board.a.len());
        self.board.loops.begin_run(&self.board.a);
    }

    /// See [`Annotation::child`].
    pub fn child(&mut self, parent: ThreadId, index: usize) -> ThreadId {
        self.board.a.child(parent, index)
    }

    /// See [`Loops::arrive`].
    #[inline]
    pub fn arrive(
        &mut self,
        place: (ThreadId, usize),
        op: &mut Op,
        depth: usize,
        state: impl FnOnce() -> Option<u64>,
    ) {
        self.board
            .loops
            .arrive(&self.board.a, place, op, depth, state);
    }

    /// Adds the next event, or both halves of an update, or says how the run ends.
    #[inline]
    pub fn extend(&mut self, pending: Pending) -> Next {
        let board = &mut self.board;
        loop {
            let request = match &mut self.phase {
                Phase::RunningOn(rest) | Phase::Scouting(rest) => {
                    return rest.extend(board, pending)
                }
                Phase::Exploring => board.loops.request.take(),
            };
            self.phase = match request {
                Some(Request::Scout(thread)) => Phase::Scouting(RunOn::scouting(board, thread)),
                // With no other thread about, this run will do.
                Some(Request::Redo) if board.a.family.len() == 1 => continue,
                Some(Request::Redo) => Phase::Scouting(RunOn::at(board.a.len())),
                None => match self.explorer.extend(board, pending) {
                    Growth::Added => return Next::Extended,
                    Growth::Misfit => return Next::Misfit,
                    Growth::Ended if pending.iter().all(Option::is_none) => return Next::Done,
                    Growth::Ended => Phase::RunningOn(RunOn::at(board.a.len())),
                },
            };
            let kept = matches!(self.phase, Phase::RunningOn(_));
            board.loops.end_exploring(&board.a, kept);
        }
    }

    /// Whether one thread is being run on to see if its loop ends.
    #[inline]
    pub fn is_scouting(&self) -> bool {
        matches!(&self.phase, Phase::Scouting(rest) if rest.is_scouting())
    }

    /// How many of the annotation's events a replay must be told, if it is to spin as this run did.
    pub fn steps_to_spin(&self) -> usize {
        match &self.phase {
            Phase::RunningOn(rest) => rest.from,
            Phase::Exploring | Phase::Scouting(_) => self.board.loops.progress,
        }
    }

    /// In a livelock: one round of each thread that spins, and how many events it takes to show them.
    pub fn first_spins(&self, pending: Pending) -> (Vec<Vec<EventId>>, usize) {
        let a = &self.board.a;
        let rounds =
            live(a, pending).filter_map(|(thread, op)| self.board.loops.first_spin(a, thread, op));
        let rounds: Vec<_> = rounds.map(<[EventId]>::to_vec).collect();
        let ends = rounds.iter().flatten().map(|id| id.index() + 1);
        let shown = ends.fold(self.board.loops.progress, usize::max);
        (rounds, shown)
    }

    /// Whether the code that leads to this event has run before under the same schedule.
    pub fn has_verified(&self, id: EventId) -> bool {
        id.index() <= self.board.verified
    }

    /// Gives a replayed event the values that it has in this run.
    pub fn refresh(&mut self, id: EventId, op: &Op, seen: u64, value: u64) {
        self.explorer.before_refresh(&self.board.a, id);
        let event = &mut self.board.a[id];
        (event.op.a, event.op.b, event.op.initial) = (op.a, op.b, op.initial);
        (event.seen, event.value) = (seen, value);
    }

    /// The run cannot replay the event `id`, and records afresh from there.
    pub fn diverge(&mut self, id: EventId, site: Site) {
        self.board.omissions.diverged_at.get_or_insert(site);
        self.explorer.diverge(&mut self.board, id.index());
        self.board.loops.progress = self.board.a.len();
    }

    /// As `diverge`, where the same call was made on another object. Which one may depend on an address,
    /// and so differ in every run. The search would then never end, so only a few such runs are followed.
    pub fn diverge_by_object(&mut self, id: EventId, site: Site) {
        self.diverge(id, site);
        self.detours += 1;
        if self.detours > MOST_DETOURS {
            self.board.loops.end_exploring(&self.board.a, false);
            self.phase = Phase::RunningOn(RunOn::at(self.board.a.len()));
        }
    }

    /// The run has failed after its first `len` events. Nothing is explored any more.
    pub fn abandon(&mut self, len: usize) {
        self.board.a.truncate(len);
        self.board.loops.end_exploring(&self.board.a, false);
        self.board.loops.progress = len;
        self.phase = Phase::RunningOn(RunOn::at(len));
    }

    pub fn loops(&self) -> &Loops {
        &self.board.loops
    }

    pub fn loops_mut(&mut self) -> &mut Loops {
        &mut self.board.loops
    }
}

// What `drive` may ask.
impl Search {
    pub fn new(settings: &Settings, plan: Plan) -> Self {
        let mut search = Self {
            board: Board::new(settings),
            explorer: Box::new(Paper::default()),
            phase: Phase::Exploring,
            replayed: 0,
            detours: 0,
            subtrees: Subtrees::default(),
        };
        search.start(plan);
        search
    }

    /// A search of the one run that takes these steps.
    pub fn following(settings: &Settings, steps: Vec<Step>) -> Self {
        Self::new(settings, Plan::Replay(steps))
    }

    /// Begins again from nothing, but for what it knows of loops.
    pub fn start(&mut self, plan: Plan) {
        self.board.truncate(0);
        (
            self.board.omissions.preemptions,
            self.board.omissions.stale_reads,
        ) = (false, false);
        self.subtrees = Subtrees::default();
        self.board.loops.may_scout = !matches!(plan, Plan::Replay(_));
        self.board.loops.proof_rounds = match plan {
            Plan::Bounded(..) => self.board.loops.spin_limit / BOUNDED_SCOUT_DIVISOR,
            _ => self.board.loops.spin_limit,
        };
        self.explorer = match plan {
            Plan::Exact => Box::new(Exact::new()),
            Plan::Paper => Box::new(Paper::default()),
            Plan::Bounded(budget, memo) => Box::new(Bounded::new(budget, memo)),
            Plan::Random(seed, may_be_stale) => Box::new(Random::new(seed, may_be_stale)),
            Plan::Replay(steps) => Box::new(Replay::new(steps)),
        };
    }

    /// Closes a run that passed, and says whether it was a class not counted before. `None` if it
    /// was a scout, and the same annotation is to be run again.
    pub fn end_run(&mut self) -> Option<bool> {
        let board = &mut self.board;
        self.subtrees.runs += 1;
        board.loops.end_exploring(&board.a, true);
        let len = match &self.phase {
            Phase::Exploring => None,
            Phase::RunningOn(rest) => Some(rest.from),
            Phase::Scouting(rest) => {
                board.truncate(rest.from);
                self.explorer.redo(board, self.replayed);
                return None;
            }
        };
        board.a.truncate(len.unwrap_or(usize::MAX));
        board.verified = board.a.len();
        Some(self.explorer.end_run(board, len.is_none()))
    }

    /// Moves on to the next annotation to run. Returns false if there is none.
    pub fn advance(&mut self) -> bool {
        let ready = self.explorer.advance(&mut self.board);
        let depth = self
            .explorer
            .tree()
            .filter(|_| ready)
            .map_or(0, |tree| tree.depth());
        self.subtrees.close(depth);
        if ready {
            self.subtrees.open(depth, self.board.a.len());
        }
        ready
    }

    /// The preemptions that the current annotation may still make.
    pub fn preemptions_left(&self) -> u32 {
        self.explorer
            .budget()
            .map_or(0, |budget| budget.preemptions)
    }

    /// See [`Explorer::shape`].
    pub fn shape(&self) -> Option<Shape> {
        self.explorer.shape()
    }

    pub fn omissions(&self) -> Omissions {
        Omissions {
            loop_at: self.board.loops.cut_at,
            ..self.board.omissions
        }
    }

    /// Takes over from an earlier process, whose budgets may have cut what this one will not see.
    pub fn carry_over(&mut self, stale_reads: bool) {
        self.board.omissions.preemptions = true;
        self.board.omissions.stale_reads |= stale_reads;
    }

    fn tree(&mut self) -> (&mut dyn Split, &mut Board) {
        let tree = self.explorer.tree();
        (
            tree.expect("the settings allow no splitting of other explorers"),
            &mut self.board,
        )
    }

    /// See [`Split::path`].
    pub fn path(&mut self) -> Vec<Turn> {
        self.tree().0.path()
    }

    /// See [`Split::turn`].
    pub fn turn(&mut self, turn: Turn) -> Option<bool> {
        self.subtrees.forget_open();
        let (tree, board) = self.tree();
        tree.turn(board, turn)
    }

    pub fn claims(&mut self) -> Vec<Claim> {
        self.tree().0.claims()
    }

    /// See [`Split::close`].
    pub fn close(&mut self, depth: u32) {
        self.tree().0.close(depth);
    }

    /// See [`Split::set_apart`].
    pub fn set_apart(&mut self) {
        self.tree().0.set_apart();
    }

    /// See [`Split::uproot`].
    pub fn uproot(&mut self) {
        self.tree().0.uproot();
        self.subtrees.open(0, self.board.a.len());
    }

    /// A rough measure of a position's memory, in events.
    pub fn size(&mut self) -> usize {
        self.board.a.len() + 2 * self.tree().0.size()
    }

    pub fn position(&self) -> Position {
        Position {
            annotation: self.board.a.clone(),
            verified: self.board.verified,
            explorer: self.explorer.duplicate(),
        }
    }

    /// A position from which another worker can `advance`. Each alternative that is left goes to
    /// whichever of the two comes to it first.
    pub fn share(&mut self) -> Position {
        self.tree().0.share();
        self.subtrees.forget_open();
        self.position()
    }

    pub fn go_to(&mut self, position: &Position) {
        self.board.a.clone_from(&position.annotation);
        self.board.verified = position.verified;
        self.explorer = position.explorer.duplicate();
        self.subtrees.forget_open();
    }

    /// Calls `list`, which advances without running, and so must teach the estimate nothing.
    pub fn unmeasured<R>(&mut self, list: impl FnOnce(&mut Self) -> R) -> R {
        let subtrees = std::mem::take(&mut self.subtrees);
        let listed = list(self);
        self.subtrees = subtrees;
        listed
    }

    pub fn sizes(&self) -> Sizes {
        self.subtrees.sizes()
    }

    /// A guess at the runs that this worker's stack still holds, between two runs.
    pub fn runs_left(&self, sizes: &Sizes, settings: &Settings) -> Option<f64> {
        let mut copy = Board::new(settings);
        copy.a.clone_from(&self.board.a);
        copy.loops.table.clone_from(&self.board.loops.table);
        self.explorer.runs_left(copy, &|len| sizes.of(len))
    }
}
