//! The search: which annotation to run next, and how to extend it while it runs. Depends on
//! `annotation` and `realize`, and knows nothing of coroutines.
//!
//! The rest of the crate talks to a [`Search`], which holds one [`Explorer`]:
//!
//! - `exact` makes one run per class; `paper` is Algorithm 2.
//! - `bounded` searches schedules within budgets; `random` draws them.
//! - `replay` follows a token.
//!
//! An explorer owns its state and imports no other. Each works on a `board`, and may use the default
//! `schedule` and a `stack` of alternatives. `loops` says which threads wait. Once the explorer has
//! no more use for a run, `run_on` takes it to its end. `sizes` serves the progress display.

mod board;
mod bounded;
mod exact;
mod loops;
mod paper;
mod random;
mod replay;
mod run_on;
mod schedule;
mod search;
mod sizes;
mod stack;

pub(crate) use bounded::{Budget, Memo};
pub(crate) use loops::{Loops, Table};
pub(crate) use replay::{record, Shape, Step};
pub use schedule::TIMER_SLACK;
pub(crate) use search::{Plan, Position, Search};
pub(crate) use sizes::Sizes;
pub(crate) use stack::{Claim, Turn};

use crate::annotation::{Annotation, EventId, Op, Site};
use board::Board;

/// What each thread is about to do, by thread id. `None` if it has ended or does not exist.
pub(crate) type Pending<'a> = &'a [Option<Op>];

/// What a run is to do once it has executed every event of the annotation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Next {
    /// There are new events.
    Extended,
    Done,
    Deadlock,
    Livelock,
    /// The replay token does not fit the program.
    Misfit,
}

/// Ways in which the search has left something out.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Omissions {
    pub preemptions: bool,
    pub stale_reads: bool,
    pub loop_at: Option<Site>,
    pub diverged_at: Option<Site>,
}

/// What an explorer did when it was asked for an event.
enum Growth {
    Added,
    /// Nothing: no thread may go on, or the rest of the run is of no use.
    Ended,
    Misfit,
}

/// A way to choose runs. A run replays the board's annotation, and then has it extended.
trait Explorer: Send + Sync {
    /// Adds the next event of some thread, or both halves of an update, and notes the alternatives.
    fn extend(&mut self, board: &mut Board, pending: Pending) -> Growth;

    /// Closes a run, of which the annotation is the `whole` or a part. Says if it is a new class.
    fn end_run(&mut self, _: &Board, whole: bool) -> bool {
        whole
    }

    /// Makes the annotation the next one to run. Returns false if there is none.
    fn advance(&mut self, board: &mut Board) -> bool;

    /// Forgets the run that has ended, which began with `len` events, so that it can be made again.
    fn redo(&mut self, board: &mut Board, len: usize) {
        board.truncate(len);
    }

    /// The run cannot replay any event after the first `len`, and goes on from there.
    fn diverge(&mut self, board: &mut Board, len: usize) {
        board.truncate(len);
        board.commit_all();
    }

    /// The run is about to give a replayed event other values, such as other addresses.
    fn before_refresh(&mut self, _: &Annotation, _: EventId) {}

    /// The shape of the steps that it was given, once it has taken them all.
    fn shape(&self) -> Option<Shape> {
        None
    }

    /// What the current annotation may still spend, if that is limited.
    fn budget(&self) -> Option<Budget> {
        None
    }

    fn duplicate(&self) -> Box<dyn Explorer>;

    /// Its stack of alternatives, if it has one that can be shared, split and saved.
    fn tree(&mut self) -> Option<&mut dyn stack::Split> {
        None
    }

    /// The sum of `size` over the lengths of the annotations that wait to be run, if it can say.
    fn runs_left(&self, _: Board, _size: &dyn Fn(usize) -> f64) -> Option<f64> {
        None
    }
}
