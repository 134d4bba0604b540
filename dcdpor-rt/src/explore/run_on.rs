//! Taking a run to its end once no explorer has any use for it. It is a real execution still, so its
//! failures count, and it alone reports a livelock.
//!
//! It picks one witness, which keeps spinning threads waiting if any does. From there on every read
//! observes the last write. Threads that have work go first, and those that spin then take turns,
//! fairly. If that ends no loop in `spin_limit` rounds, it is a livelock. The steps depend on nothing
//! but the annotation, so a token need not hold them.

use super::board::Board;
use super::schedule::{can_go, has_spun_enough, is_in_try, keep_last, live};
use super::{Next, Pending};
use crate::annotation::{mix, EventId, Kind, Op, Pick, Reason, Source, ThreadId};

/// How many of a spinning thread's latest events tell what it is looking at.
const LOOKS: usize = 64;
/// For how many steps in a row only lost threads must be able to move. One of them may hold a lock for a
/// moment, and so hide a thread that is not lost.
const LAST_STEPS: u32 = 256;

pub(super) struct RunOn {
    /// The annotation's length when it began.
    pub from: usize,
    /// A thread to run on by itself first, with its number of events when it began.
    scout: Option<(ThreadId, usize)>,
    /// The annotation's length when the witness was picked, if it has been.
    witnessed: Option<usize>,
    /// By location: its last write in that witness. Empty if the stored order is the witness.
    lasts: Vec<Source>,
    /// By thread: the rounds begun since any thread did more than spin.
    rounds: Vec<u32>,
    /// How many steps in a row were open only to threads that have spun for too long.
    lost_steps: u32,
}

fn spins(op: &Op) -> bool {
    match op.kind {
        Kind::Commit(_) => false,
        Kind::Hint => op.lap.again,
        _ => op.lap.spins,
    }
}

impl RunOn {
    pub fn at(from: usize) -> Self {
        Self {
            from,
            scout: None,
            witnessed: None,
            lasts: Vec::new(),
            rounds: Vec::new(),
            lost_steps: 0,
        }
    }

    /// First lets the thread go round on the values that it has seen, to find out if its loop ends.
    pub fn scouting(board: &Board, thread: ThreadId) -> Self {
        Self {
            scout: Some((thread, board.a.thread(thread).len())),
            ..Self::at(board.a.len())
        }
    }

    pub fn is_scouting(&self) -> bool {
        self.scout.is_some()
    }

    pub fn extend(&mut self, board: &mut Board, pending: Pending) -> Next {
        if let Some(scout) = self.scout {
            if Self::scout(board, scout, pending) {
                return Next::Extended;
            }
            self.scout = None;
        }
        if self.witnessed.is_none() {
            self.pick_witness(board, pending);
        }
        let a = &board.a;
        let works = |&(_, op): &(ThreadId, &Op)| !spins(op) && can_go(a, op, pending);
        let running = pending[a.running().index()]
            .as_ref()
            .map(|op| (a.running(), op));
        let worker = running
            .filter(works)
            .or_else(|| live(a, pending).find(works));
        let (thread, op) = match worker {
            Some(next) => {
                self.rounds.clear();
                next
            }
            None => match self.pick_spinner(board, pending) {
                Ok(next) => next,
                Err(end) => return end,
            },
        };
        self.add(board, thread, op);
        Next::Extended
    }

    fn pick_witness(&mut self, board: &mut Board, pending: Pending) {
        let (a, mut looks) = (&board.a, Vec::new());
        let len = *self.witnessed.insert(a.len());
        // By place in the family, as ids differ from process to process.
        for &thread in a.family.order() {
            if pending
                .get(thread.index())
                .is_some_and(|op| op.as_ref().is_some_and(|op| op.lap.spins))
            {
                let latest = a.thread(thread).iter().rev().take(LOOKS);
                looks.extend(latest.take_while(|&&id| a[id].op.lap.spins));
            }
        }
        keep_last(board, &looks);
        if board
            .a
            .events()
            .last()
            .is_some_and(|last| last.totals.shuffled)
        {
            board.realize.canonical_lasts(&board.a, &mut self.lasts);
        }
        board.a.truncate(len);
    }

    /// Adds the scout's next event, unless it has seen enough.
    fn scout(board: &mut Board, scout: (ThreadId, usize), pending: Pending) -> bool {
        let (a, thread) = (&board.a, scout.0);
        let op = pending[thread.index()].as_ref();
        let is_next_to_time_out = |op: &Op| {
            let goes_first = |(other, theirs): (ThreadId, &Op)| {
                other != thread && (can_go(a, theirs, pending) || theirs.timed && theirs.b < op.b)
            };
            op.timed && !live(a, pending).any(goes_first)
        };
        let goes = op.is_some_and(|op| can_go(a, op, pending) || is_next_to_time_out(op));
        let ended = board.loops.end_scout(a, scout, op, goes);
        let Some(op) = op.filter(|_| !ended) else {
            return false;
        };
        board.add_as_before(thread, op);
        true
    }

    /// The next operation when no thread has work, or how the run ends.
    fn pick_spinner<'a>(
        &mut self,
        board: &Board,
        pending: Pending<'a>,
    ) -> Result<(ThreadId, &'a Op), Next> {
        let Board { a, loops, .. } = board;
        if pending.iter().all(Option::is_none) {
            return Err(Next::Done);
        }
        self.rounds.resize(a.width(), 0);
        let ready = live(a, pending).filter(|(_, op)| can_go(a, op, pending));
        let timed = live(a, pending).filter(|(_, op)| op.timed && a.blocks(op));
        let is_spent = |thread: ThreadId| self.rounds[thread.index()] >= loops.spin_limit;
        let is_lost = |(thread, op): (ThreadId, &Op)| {
            op.lap.spins
                && is_spent(thread)
                && (loops.is_proved(thread) || loops.is_out_of_patience(a))
        };
        let mut movers = ready.clone().chain(timed.clone()).peekable();
        if movers.peek().is_none() {
            return Err(Next::Deadlock);
        }
        self.lost_steps = (self.lost_steps + 1) * u32::from(movers.all(is_lost));
        if self.lost_steps > LAST_STEPS {
            return Err(Next::Livelock);
        }
        let timed =
            timed.min_by_key(|&(thread, op)| (is_spent(thread), op.b, a.family.rank(thread)));
        let count = ready.clone().count();
        // In the middle of a round, a thread may have freed a lock or raised a flag that another needs.
        let dice = mix(a.len() as u64, 0) as usize;
        let has_written = a.events().last().is_some_and(|last| last.writes());
        let stays = |&(thread, op): &(ThreadId, &Op)| match has_written {
            true => thread == a.running() && dice & 1 == 0,
            false => is_in_try(a, thread, op),
        };
        let other = ready.clone().nth(if has_written {
            (dice >> 8) % count.max(1)
        } else {
            0
        });
        let (thread, op) = (timed
            .filter(|_| count == 0 || has_spun_enough(board, self.witnessed.unwrap_or(0))))
        .or_else(|| ready.clone().find(stays))
        .or(other)
        .ok_or(Next::Deadlock)?;
        if !op.lap.spins {
            self.rounds.fill(0);
        }
        self.rounds[thread.index()] += u32::from(op.lap.begins_at(a.thread(thread).len()));
        Ok((thread, op))
    }

    fn add(&self, board: &mut Board, thread: ThreadId, op: &Op) {
        let a = &mut board.a;
        if op.kind.is_read() {
            let stored = op.location.and_then(|location| a.last_write(location));
            let is_old = |_: &&Source| stored < self.witnessed.map(EventId::new);
            let picked = op
                .location
                .and_then(|location| self.lasts.get(location.index()));
            a.push(
                thread,
                op,
                Pick::Observe(*picked.filter(is_old).unwrap_or(&stored)),
            );
            board.commit(thread);
        } else if op.lap.spins && matches!(op.kind, Kind::Choice(Reason::Asked)) {
            let value = mix(a.len() as u64, 1) % op.a;
            a.push(thread, op, Pick::Value(value));
        } else {
            board.push(thread, op);
        }
    }
}
