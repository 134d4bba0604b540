//! A depth-first stack of alternatives, and the ways to share it, split it and find a place in it.

use super::board::Board;
use crate::annotation::Annotation;
use std::collections::HashSet;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::Arc;

/// One decision, of an explorer's kind `B`.
#[derive(Clone)]
pub(super) struct Frame<B> {
    pub branch: B,
    /// The number of events before it.
    pub at: usize,
    /// Where its alternatives start. They end where the next frame's start.
    pub start: usize,
    /// The number of the alternative being explored, from 1; 0 is the way that the run first took.
    pub taken: u32,
    /// A hash of the annotation that it was made in.
    check: u32,
    /// Part of its subtree is explored in another process, or was in an earlier one.
    pub apart: bool,
    /// Hands out the alternatives, once several workers hold the frame.
    pub shared: Option<Arc<AtomicU32>>,
}

impl<B> Frame<B> {
    /// Claims the next alternative, and returns its number from 0.
    #[inline]
    pub fn claim(&mut self) -> usize {
        let shared = self.shared.as_ref();
        let number = shared.map_or(self.taken, |next| next.fetch_add(1, Relaxed));
        self.taken = number + 1;
        number as usize
    }
}

#[derive(Clone)]
pub(super) struct Stack<B, A> {
    pub frames: Vec<Frame<B>>,
    pub alternatives: Vec<A>,
    /// The number of frames when the current annotation became ready to run.
    pub base: usize,
}

impl<B, A> Stack<B, A> {
    pub fn new() -> Self {
        Self {
            frames: Vec::new(),
            alternatives: Vec::new(),
            base: 0,
        }
    }

    /// Adds a frame. The alternatives added next are its own.
    #[inline]
    pub fn push(&mut self, a: &Annotation, at: usize, branch: B) {
        self.frames.push(Frame {
            branch,
            at,
            start: self.alternatives.len(),
            taken: 0,
            check: a.hash() as u32,
            apart: false,
            shared: None,
        });
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Frame<B>> {
        let frame = self.frames.pop()?;
        self.alternatives.truncate(frame.start);
        Some(frame)
    }
}

/// A step on the way to an annotation: a frame, and the alternative taken there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Turn {
    pub depth: u32,
    /// From 1.
    pub number: u32,
    /// Tells the frame from another at the same depth.
    pub check: u32,
}

/// A worker's part in a frame that it shares.
pub(crate) struct Claim {
    pub depth: u32,
    taken: u32,
    next: Arc<AtomicU32>,
}

impl Claim {
    /// Whether the frame's other alternatives are this worker's, should all part ways now. They go to
    /// one that took the latest. `owned` has the frames that were given away already.
    pub fn owns(&self, owned: &mut HashSet<usize>) -> bool {
        self.next.load(Relaxed) == self.taken && owned.insert(Arc::as_ptr(&self.next).addr())
    }
}

/// An explorer that keeps a [`Stack`].
pub(super) trait Tree {
    type Branch;
    type Alternative;

    fn stack(&mut self) -> &mut Stack<Self::Branch, Self::Alternative>;

    /// Takes the top frame's next alternative, if it has one, and says whether that needs a run.
    fn take_next(&mut self, board: &mut Board) -> Option<bool>;

    /// Drops the top frame, whose alternatives are all `done` or not.
    fn leave(&mut self, board: &mut Board, done: bool);

    /// Drops whatever else is kept for frames, which are all gone.
    fn forget(&mut self) {}

    /// See [`super::Explorer::advance`].
    #[inline]
    fn backtrack(&mut self, board: &mut Board) -> bool {
        while !self.stack().frames.is_empty() {
            match self.take_next(board) {
                Some(true) => {
                    self.stack().base = self.stack().frames.len();
                    return true;
                }
                Some(false) => {}
                None => self.leave(board, true),
            }
        }
        false
    }

    /// Drops all but so many frames.
    fn cut_back(&mut self, board: &mut Board, depth: usize) {
        while self.stack().frames.len() > depth {
            self.leave(board, false);
        }
    }
}

/// What can be done with any [`Tree`], between two runs.
pub(super) trait Split {
    /// How many frames there are up to the one whose alternative was taken last.
    fn depth(&mut self) -> usize;

    /// A rough measure of its memory, in frames.
    fn size(&mut self) -> usize;

    /// The turns that lead from where the search began to the current annotation.
    fn path(&mut self) -> Vec<Turn>;

    /// Takes one turn of a path, passing over all that `advance` would explore before it. Returns
    /// whether the annotation is then ready to run, or `None` if there is no such turn.
    fn turn(&mut self, board: &mut Board, turn: Turn) -> Option<bool>;

    /// Stops relying on what would be learnt in the subtrees of the present frames.
    fn set_apart(&mut self);

    /// Lets each alternative that is left go to whichever copy comes to it first.
    fn share(&mut self);

    fn claims(&mut self) -> Vec<Claim>;

    /// Leaves the other alternatives of the frame at this depth to someone else.
    fn close(&mut self, depth: u32);

    /// Forgets every alternative, so that only the current annotation's own subtree is left.
    fn uproot(&mut self);
}

impl<T: Tree> Split for T {
    fn depth(&mut self) -> usize {
        let last = self
            .stack()
            .frames
            .iter()
            .rposition(|frame| frame.taken > 0);
        last.map_or(0, |last| last + 1)
    }

    fn size(&mut self) -> usize {
        self.stack().frames.len()
    }

    fn path(&mut self) -> Vec<Turn> {
        let turn = |(depth, frame): (u32, &Frame<T::Branch>)| Turn {
            depth,
            number: frame.taken,
            check: frame.check,
        };
        let turns = (0..).zip(&self.stack().frames).map(turn);
        turns.filter(|turn| turn.number > 0).collect()
    }

    fn turn(&mut self, board: &mut Board, turn: Turn) -> Option<bool> {
        let depth = turn.depth as usize;
        let frame = self.stack().frames.get(depth)?;
        let before = turn
            .number
            .checked_sub(1)
            .filter(|_| frame.check == turn.check)?;
        self.cut_back(board, depth + 1);
        self.set_apart();
        self.stack().frames[depth].taken = before;
        let ready = self.take_next(board)?;
        self.stack().base = self.stack().frames.len();
        Some(ready)
    }

    fn set_apart(&mut self) {
        let frames = self.stack().frames.iter_mut();
        frames.for_each(|frame| frame.apart = true);
    }

    fn share(&mut self) {
        for frame in &mut self.stack().frames {
            let taken = frame.taken;
            frame
                .shared
                .get_or_insert_with(|| Arc::new(AtomicU32::new(taken)));
        }
    }

    fn claims(&mut self) -> Vec<Claim> {
        let claim = |(depth, frame): (u32, &Frame<T::Branch>)| {
            Some(Claim {
                depth,
                taken: frame.taken,
                next: frame.shared.clone()?,
            })
        };
        (0..).zip(&self.stack().frames).filter_map(claim).collect()
    }

    fn close(&mut self, depth: u32) {
        let all_claimed = Arc::new(AtomicU32::new(u32::MAX / 2));
        self.stack().frames[depth as usize].shared = Some(all_claimed);
    }

    fn uproot(&mut self) {
        *self.stack() = Stack::new();
        self.forget();
    }
}
