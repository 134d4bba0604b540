//! The depth-first stack of alternatives, and the ways to share and store it.

use super::bounded::Point;
use super::{Position, Search};
use crate::annotation::{EventId, Op, Pick, Source, ThreadId};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::Arc;

/// The kind of decision that a frame holds.
#[derive(Clone, Copy, Debug)]
pub(super) enum Branch {
    /// The event, a read, may observe other writes.
    Read,
    /// The event, a choice, has this many other values.
    Choice(u32),
    /// The event, a write, may be observed by earlier reads.
    Write,
    /// This operation on a primitive may go before earlier ones.
    Apply(ThreadId, Op),
    /// Another thread may go instead: for nothing, or by a preemption at the named point.
    Switch(Option<Point>),
    /// No decision: leaving the frame takes back a mutation.
    Undo,
}

#[derive(Clone, Debug)]
pub(super) enum Alternative {
    Source(Source),
    /// A read for the frame's write to mutate.
    Read(EventId),
    /// An operation to remove, and the events that must stay.
    Displace(EventId, Box<[u32]>),
    Thread(ThreadId),
}

#[derive(Clone, Debug)]
pub(super) struct Frame {
    pub branch: Branch,
    /// The number of events before the decision.
    pub at: usize,
    /// Where its alternatives start. They end where the next frame's start.
    pub start: usize,
    listed: bool,
    /// The number of the alternative being explored, from 1; 0 is the way that the run first took.
    pub taken: u32,
    /// Hands out the alternatives, once several workers hold the frame.
    pub shared: Option<Arc<AtomicU32>>,
    /// Part of its subtree is explored where this process cannot see what is learnt.
    pub blind: bool,
    /// Its alternatives leave a thread that is going round a loop with no news.
    pub idle: bool,
    pub budget: usize,
    /// The state to remember as explored on leaving.
    pub state: Option<u64>,
    /// The switch here is known to cost no preemption, though this process may lack the mark.
    pub free: bool,
    /// Its alternatives belong to other shards, unless they turn out to be free.
    pub dormant: bool,
}

/// A frame on the way to an annotation: its depth, the number of the alternative taken, and whether
/// a switch there is free. One whose first way is taken is left out, unless it is free.
pub(crate) type Turn = (u32, u32, bool);

impl Position {
    /// A rough measure of its memory, in events.
    pub fn size(&self) -> usize {
        self.annotation.len() + self.saved.len() + self.frames.len()
    }
}

impl Search {
    #[inline]
    pub(super) fn push_frame(
        &mut self,
        branch: Branch,
        at: usize,
        alternatives: impl IntoIterator<Item = Alternative>,
    ) {
        let (start, budget) = (self.at.alternatives.len(), self.at.budget);
        let frame = Frame {
            branch,
            at,
            start,
            listed: false,
            taken: 0,
            shared: None,
            blind: false,
            idle: false,
            budget,
            state: None,
            free: false,
            dormant: false,
        };
        self.at.frames.push(frame);
        self.at.alternatives.extend(alternatives);
    }

    /// Whether the event has alternatives of its own.
    pub(super) fn has_frame(&self, id: EventId) -> bool {
        let later = self
            .at
            .frames
            .iter()
            .rev()
            .take_while(|frame| frame.at >= id.index());
        later
            .filter(|frame| frame.at == id.index())
            .any(|frame| matches!(frame.branch, Branch::Read))
    }

    /// Drops the top frame, whether or not it is done.
    pub(super) fn pop_frame(&mut self) -> Option<Frame> {
        let frame = self.at.frames.pop()?;
        self.at.alternatives.truncate(frame.start);
        if matches!(frame.branch, Branch::Undo) {
            self.undo_mutation(usize::MAX);
        }
        Some(frame)
    }

    /// How many events the frames under the top one still need, since those that are done need none.
    fn events_needed(&self) -> usize {
        let mut frames = self.at.frames.windows(2).rev();
        let is_done = |pair: &&[Frame]| {
            let lists = matches!(
                pair[0].branch,
                Branch::Read | Branch::Write | Branch::Apply(..)
            );
            lists && pair[0].listed && pair[0].taken as usize >= pair[1].start - pair[0].start
        };
        frames
            .find(|pair| !is_done(pair))
            .map_or(0, |pair| pair[0].at + 1)
    }

    /// Drops the frames of the events from position `len` on, and those events.
    pub(super) fn take_back(&mut self, len: usize) {
        while !self.is_on_errand()
            && self
                .at
                .frames
                .last()
                .is_some_and(|frame| frame.at >= len && !matches!(frame.branch, Branch::Undo))
        {
            self.pop_frame();
        }
        self.at.annotation.truncate(len);
    }

    pub(super) fn backtrack(&mut self) -> bool {
        while !self.at.frames.is_empty() {
            self.estimate.close(self.at.frames.len());
            match self.take_next() {
                Some(true) => {
                    self.open_subtree();
                    return true;
                }
                Some(false) => {}
                None => self.leave_frame(),
            }
        }
        self.estimate.close(0);
        false
    }

    fn leave_frame(&mut self) {
        if let Some(Frame {
            branch: Branch::Undo,
            ..
        }) = self.at.frames.last()
        {
            self.undo_mutation(self.events_needed());
            self.at.frames.pop();
            return;
        }
        let Some(frame) = self.pop_frame() else {
            return;
        };
        if let Some(state) = frame
            .state
            .filter(|_| frame.shared.is_none() && !frame.blind)
        {
            self.remember(state, frame.budget);
        }
    }

    /// Takes the top frame's next alternative, if it has one, and says whether that needs a run.
    pub(super) fn take_next(&mut self) -> Option<bool> {
        let depth = self.at.frames.len() - 1;
        let frame = &self.at.frames[depth];
        let (branch, at, start, blind) = (frame.branch, frame.at, frame.start, frame.blind);
        let (len, cost) = match branch {
            Branch::Undo => return None,
            Branch::Read | Branch::Choice(_) | Branch::Write => (at + 1, 0),
            Branch::Apply(..) | Branch::Switch(None) => (at, 0),
            Branch::Switch(Some(point)) => (at, self.price(point, frame)?),
        };
        if frame.dormant && !frame.free && (cost > 0 || !self.wakes(frame.state?, frame.budget)) {
            return None;
        }
        self.at.annotation.truncate(len);
        let (frame, id) = (&mut self.at.frames[depth], EventId::new(at));
        (self.at.budget, self.at.switch_to) = (frame.budget - cost, None);
        self.at.verified = self.at.verified.min(if matches!(branch, Branch::Write) {
            len
        } else {
            at
        });
        let number = frame
            .shared
            .as_ref()
            .map_or(frame.taken, |next| next.fetch_add(1, Relaxed));
        frame.taken = number + 1;
        frame.free = cost == 0 && matches!(branch, Branch::Switch(Some(_)));
        if !std::mem::replace(&mut frame.listed, true) {
            match branch {
                Branch::Write => self.list_mutations(id),
                Branch::Apply(thread, op) => self.list_displacements(thread, &op),
                _ => {}
            }
        }
        if let Branch::Choice(others) = branch {
            return (number < others).then(|| self.choose_again(id, number + 1));
        }
        let alternative = self.at.alternatives.get_mut(start + number as usize)?;
        Some(match (alternative, branch) {
            (&mut Alternative::Source(source), _) => self.reread(id, source, blind),
            (&mut Alternative::Read(read), _) => self.mutate(read, id),
            (Alternative::Displace(victim, kept), Branch::Apply(thread, op)) => {
                let (victim, kept) = (*victim, std::mem::take(kept));
                self.displace(victim, &kept, thread, &op)
            }
            (&mut Alternative::Thread(thread), _) => {
                self.at.switch_to = Some(thread);
                blind || !self.is_idle_switch(thread)
            }
            (Alternative::Displace(..), _) => unreachable!("only `Apply` frames displace"),
        })
    }

    fn choose_again(&mut self, choice: EventId, value: u32) -> bool {
        let a = &mut self.at.annotation;
        let (thread, op) = (a[choice].thread, a[choice].op);
        a.pop();
        a.push(thread, &op, Pick::Value(value.into()));
        self.note(choice);
        true
    }

    /// The turns that lead from where the search began to the current annotation.
    pub fn path(&self) -> Vec<Turn> {
        let frames = &self.at.frames;
        let last = frames.iter().rposition(|frame| frame.taken > 0);
        let is_free = |frame: &Frame| match frame.branch {
            Branch::Switch(Some(point)) if frame.taken == 0 => self.price(point, frame) == Some(0),
            _ => frame.free,
        };
        let turns = (0..).zip(&frames[..last.map_or(0, |last| last + 1)]);
        turns
            .map(|(depth, frame)| (depth, frame.taken, is_free(frame)))
            .filter(|&(_, number, free)| number > 0 || free)
            .collect()
    }

    /// Takes one turn of a path, passing over all that `advance` would explore before it. Returns
    /// whether the annotation is then ready to run, or `None` if there is no such turn.
    pub fn turn(&mut self, (depth, number, free): Turn) -> Option<bool> {
        self.at.frames.get_mut(depth as usize)?.free = free;
        if number == 0 {
            return Some(false);
        }
        while self.at.frames.len() > depth as usize + 1 {
            self.pop_frame();
        }
        self.blindfold();
        self.set_guided(true);
        self.estimate.forget_open();
        self.at.frames[depth as usize].taken = number - 1;
        let ready = self.take_next()?;
        let frame = &mut self.at.frames[depth as usize];
        if frame.free && !free {
            // It was paid for when the path was made, and the turns beneath it count on that.
            (self.at.budget, frame.free) = (frame.budget.checked_sub(1)?, false);
        }
        Some(ready)
    }

    /// Stops relying on what would be learnt in the subtrees of the present frames.
    pub fn blindfold(&mut self) {
        self.at
            .frames
            .iter_mut()
            .for_each(|frame| frame.blind = true);
    }

    pub fn position(&self) -> &Position {
        &self.at
    }

    /// A position from which another worker can `advance`. Each alternative that is left goes to
    /// whichever of the two comes to it first.
    pub fn share(&mut self) -> Position {
        for frame in self
            .at
            .frames
            .iter_mut()
            .filter(|frame| frame.shared.is_none())
        {
            frame.shared = Some(Arc::new(AtomicU32::new(frame.taken)));
        }
        self.estimate.forget_open();
        self.at.clone()
    }

    pub fn go_to(&mut self, position: Position) {
        self.at = position;
        self.estimate.forget_open();
        self.recompute_orders();
    }

    /// Forgets every alternative, so that only the current annotation's own subtree is left.
    /// Switches that this subtree may yet show to be free are kept, as no other shard would know.
    pub fn uproot(&mut self) {
        let frames = std::mem::take(&mut self.at.frames);
        let listed = std::mem::take(&mut self.at.alternatives);
        for (depth, frame) in frames.iter().enumerate() {
            match frame.branch {
                // The events of the frames beneath it are gone.
                Branch::Undo => {
                    self.at.frames.clear();
                    self.at.alternatives.clear();
                }
                Branch::Switch(Some(point))
                    if point.may_spin && frame.taken == 0 && !frame.free =>
                {
                    let end = frames
                        .get(depth + 1)
                        .map_or(listed.len(), |next| next.start);
                    self.at.frames.push(Frame {
                        start: self.at.alternatives.len(),
                        dormant: true,
                        ..frame.clone()
                    });
                    self.at
                        .alternatives
                        .extend_from_slice(&listed[frame.start..end]);
                }
                _ => {}
            }
        }
        self.at.undo.clear();
        self.at.saved.clear();
        self.open_subtree();
    }
}
