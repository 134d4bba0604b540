//! The explorer that makes one run per observation class.
//!
//! It extends an annotation by one event at a time, and each event leaves its alternatives behind:
//!
//! - A read could observe another write that is already there.
//! - A write could be observed by a read that is already there. That is a `mutation`.
//! - An operation on one of the `primitives` could go before earlier ones.
//!
//! When the run ends, the latest alternative that Realize admits becomes the next annotation. Where
//! the paper keeps a negative annotation to find no class twice, this explorer tests the `order` in
//! which events were added, so it remembers nothing of earlier runs.

mod estimate;
mod mutation;
mod order;
mod primitives;

use super::board::Board;
use super::schedule::{live, pick, Wake};
use super::stack::{Frame, Split, Stack, Tree};
use super::{Explorer, Growth, Pending};
use crate::annotation::{Annotation, Event, EventId, Kind, Op, Pick, Role, Source, ThreadId};
use mutation::{overwriter, Scratch, Undo};
use order::{Added, Order};

/// The kind of decision that a frame holds. Some list their alternatives only when they are needed.
#[derive(Clone, Copy)]
pub(super) enum Branch {
    /// The event, a read, may observe other writes.
    Read,
    /// The event, a choice, has this many other values.
    Choice(u32),
    /// The event, a write, may be observed by earlier reads.
    Write { listed: bool },
    /// This operation on a primitive may go before earlier ones.
    Apply {
        thread: ThreadId,
        op: Op,
        listed: bool,
    },
    /// No decision: leaving the frame takes back a mutation.
    Undo,
}

impl Branch {
    fn apply(thread: ThreadId, op: &Op) -> Self {
        Self::Apply {
            thread,
            op: *op,
            listed: false,
        }
    }
}

impl Frame<Branch> {
    /// Whether all its alternatives have been taken, given where they end.
    #[inline]
    fn is_done(&self, end: usize) -> bool {
        let listed = matches!(
            self.branch,
            Branch::Read | Branch::Write { listed: true } | Branch::Apply { listed: true, .. }
        );
        listed && self.taken as usize >= end - self.start
    }
}

#[derive(Clone)]
pub(super) enum Alternative {
    Source(Source),
    /// A read for the frame's write to mutate.
    Read(EventId),
    /// An operation to remove, and the events that must stay.
    Displace(EventId, Box<[u32]>),
}

#[derive(Clone)]
pub(super) struct Exact {
    stack: Stack<Branch, Alternative>,
    order: Order,
    undo: Vec<Undo>,
    /// The events that mutations removed or moved.
    saved: Vec<(Event, Added)>,
    /// Events with lower stamps are not mutated.
    floor: u32,
    scratch: Scratch,
}

impl Explorer for Exact {
    fn extend(&mut self, board: &mut Board, pending: Pending) -> Growth {
        let vain = board.loops.has_waiters() && self.waits_in_vain(board);
        let Some((thread, op)) = (!vain)
            .then(|| pick(board, pending, Wake::PastTimeouts))
            .flatten()
        else {
            // An operation that stays blocked could still have gone earlier.
            let a = &board.a;
            let is_blocked =
                |(_, op): &(_, &Op)| !vain && matches!(op.kind, Kind::Apply(_)) && a.blocks(op);
            for (thread, op) in live(a, pending).filter(is_blocked) {
                self.stack.push(a, a.len(), Branch::apply(thread, op));
            }
            return Growth::Ended;
        };
        let first = board.a.len();
        if op.kind.is_read() {
            board.list_sources(thread, op);
            board.prefer_for_loop(thread, op);
            let taken = board.read(thread, op);
            if board.sources.len() > 1 && !op.fixed {
                board.sources.remove(taken);
                self.stack.push(&board.a, first, Branch::Read);
                let others = board
                    .sources
                    .iter()
                    .map(|&source| Alternative::Source(source));
                self.stack.alternatives.extend(others);
            }
        } else {
            board.push(thread, op);
            if matches!(op.kind, Kind::Choice(_)) && op.a > 1 && !op.fixed {
                self.stack
                    .push(&board.a, first, Branch::Choice(op.a as u32 - 1));
            }
        }
        (first..board.a.len()).for_each(|index| self.note(&board.a, EventId::new(index)));
        Growth::Added
    }

    fn advance(&mut self, board: &mut Board) -> bool {
        self.backtrack(board)
    }

    fn redo(&mut self, board: &mut Board, len: usize) {
        self.cut_back(board, self.stack.base);
        board.truncate(len);
    }

    /// As the new subtree mutates nothing before it, the search still ends.
    fn diverge(&mut self, board: &mut Board, len: usize) {
        self.set_aside(board, len);
        self.floor = self.order.next(len);
        self.commit_all(board);
    }

    fn before_refresh(&mut self, a: &Annotation, id: EventId) {
        self.keep_values(a, id);
    }

    fn duplicate(&self) -> Box<dyn Explorer> {
        Box::new(self.clone())
    }

    fn tree(&mut self) -> Option<&mut dyn Split> {
        Some(self)
    }

    fn runs_left(&self, board: Board, size: &dyn Fn(usize) -> f64) -> Option<f64> {
        estimate::runs_left(self, board, size)
    }
}

impl Tree for Exact {
    type Branch = Branch;
    type Alternative = Alternative;

    #[inline]
    fn stack(&mut self) -> &mut Stack<Branch, Alternative> {
        &mut self.stack
    }

    fn take_next(&mut self, board: &mut Board) -> Option<bool> {
        let frame = self.stack.frames.last_mut()?;
        if frame.is_done(self.stack.alternatives.len()) {
            return None;
        }
        let (id, start) = (EventId::new(frame.at), frame.start);
        let (len, op) = match &frame.branch {
            Branch::Undo => return None,
            Branch::Apply { op, .. } => (frame.at, op),
            _ => (frame.at + 1, &board.a[id].op),
        };
        if board.loops.skips(op) {
            return None;
        }
        board.truncate(len);
        let number = frame.claim();
        match &mut frame.branch {
            Branch::Choice(others) => (number < *others as usize).then(|| {
                board.repick(id, Pick::Value(number as u64 + 1));
                self.order.add(id);
                true
            }),
            Branch::Write { listed } => {
                if !std::mem::replace(listed, true) {
                    self.list_mutations(&board.a, id);
                }
                let &Alternative::Read(read) = self.stack.alternatives.get(start + number)? else {
                    return None;
                };
                Some(self.mutate(board, read, id))
            }
            Branch::Apply { thread, op, listed } => {
                let (thread, op) = (*thread, *op);
                if !std::mem::replace(listed, true) {
                    self.list_displacements(&board.a, thread, &op);
                }
                let Alternative::Displace(victim, kept) =
                    self.stack.alternatives.get_mut(start + number)?
                else {
                    return None;
                };
                let (victim, kept) = (*victim, std::mem::take(kept));
                Some(self.displace(board, victim, &kept, thread, &op))
            }
            Branch::Read | Branch::Undo => {
                let &Alternative::Source(source) = self.stack.alternatives.get(start + number)?
                else {
                    return None;
                };
                Some(self.reread(board, id, source))
            }
        }
    }

    fn leave(&mut self, board: &mut Board, done: bool) {
        if let Some(Branch::Undo) = self.stack.frames.last().map(|frame| &frame.branch) {
            self.undo_mutation(
                board,
                if done {
                    self.events_needed()
                } else {
                    usize::MAX
                },
            );
        }
        self.stack.pop();
    }

    fn forget(&mut self) {
        self.undo.clear();
        self.saved.clear();
    }
}

impl Exact {
    pub fn new() -> Self {
        Self {
            stack: Stack::new(),
            order: Order::default(),
            undo: Vec::new(),
            saved: Vec::new(),
            floor: 0,
            scratch: Scratch::default(),
        }
    }

    /// Enters a new event, and notes what it could change about earlier ones.
    #[inline]
    fn note(&mut self, a: &Annotation, id: EventId) {
        self.order.add(id);
        match a[id].op.kind {
            Kind::Store(_) | Kind::Commit(_) => self.offer_mutations(a, id),
            Kind::Apply(_) => self.offer_displacements(a, id),
            _ => {}
        }
    }

    /// Points the last event, a read, at another write. Returns whether that needs a run.
    fn reread(&mut self, board: &mut Board, read: EventId, source: Source) -> bool {
        if source.is_some_and(|write| board.skips(write)) {
            return false;
        }
        board.repick(read, Pick::Observe(source));
        self.order.add(read);
        board.admits(read) && self.commit(board, board.a[read].thread)
    }

    /// Adds the write half that the thread's last event lacks, if any. Even if that cannot be
    /// realized, which this returns, the write's mutations may be.
    fn commit(&mut self, board: &mut Board, thread: ThreadId) -> bool {
        board.commit(thread).is_none_or(|commit| {
            self.note(&board.a, commit);
            board.admits(commit)
        })
    }

    /// Adds every write half that is lacking, and says whether the result can be realized.
    fn commit_all(&mut self, board: &mut Board) -> bool {
        (0..board.a.family.len()).all(|rank| self.commit(board, board.a.family.order()[rank]))
    }

    /// Whether the running thread has stopped on a read that passed over a newer write. No mutation
    /// may remove such a read, so the thread would never get on.
    fn waits_in_vain(&self, board: &Board) -> bool {
        let (a, idle) = (&board.a, board.loops.stop(&board.a, board.a.running()));
        let passed_over = |&id: &EventId| {
            let is_earlier = |newer: EventId| self.order[newer].stamp < self.order[id].stamp;
            a[id].role == Role::Read && overwriter(a, &a[id]).is_some_and(is_earlier)
        };
        idle.is_some_and(|idle| !idle.writes && idle.events(a).iter().any(passed_over))
    }

    /// How many events the frames under the top one still need, since those that are done need none.
    fn events_needed(&self) -> usize {
        let mut frames = self.stack.frames.windows(2).rev();
        frames
            .find(|pair| !pair[0].is_done(pair[1].start))
            .map_or(0, |pair| pair[0].at + 1)
    }
}
