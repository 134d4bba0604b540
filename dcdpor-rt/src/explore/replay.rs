//! One run as a list of decisions that name no line, address or id: what a replay token holds.

use super::board::Board;
use super::schedule::can_go;
use super::{Explorer, Growth, Pending};
use crate::annotation::{Annotation, Event, EventId, Kind, Op, Pick, Role, Source, ThreadId};

/// The thread, numbered in the order spawned, and how its operation turned out: a value, times 8,
/// plus 4 if it timed out. A read's value is how many later writes to its location it passed over.
///
/// Version 1 tokens add 1 or 2 where a thread was taken to wait, which means nothing now. They add 3
/// where it went on round its loop until it gave up, and have no steps for those rounds.
pub(crate) type Step = (u32, u32);

const TIMED_OUT: u32 = 4;
const GIVES_UP: u32 = 3;
/// The most events in a round that a version 1 token left out.
const LONGEST_ROUND: usize = 256;

/// The threads that the annotation has, in the order spawned.
fn spawned(a: &Annotation) -> impl Iterator<Item = ThreadId> + '_ {
    let spawns = a
        .events()
        .iter()
        .filter(|event| matches!(event.op.kind, Kind::Spawn));
    std::iter::once(ThreadId::MAIN).chain(spawns.map(|spawn| ThreadId::new(spawn.op.a as usize)))
}

/// The steps of the annotation's first `len` events.
pub(crate) fn record(a: &Annotation, len: usize) -> Vec<Step> {
    let mut numbers = vec![0; a.family.len()];
    spawned(a)
        .enumerate()
        .for_each(|(number, thread)| numbers[thread.index()] = number as u32);
    let step = |id| {
        let event: &Event = &a[id];
        let value = match (event.role, event.op.kind) {
            (Role::Read, _) => {
                a.history(event.location())
                    .writes
                    .partition_point(|&write| write < id)
                    - a.rank(event.source)
            }
            (_, Kind::Choice(_)) => event.seen as usize,
            _ => 0,
        };
        let timed_out = if event.role == Role::TimedOut {
            TIMED_OUT
        } else {
            0
        };
        (
            numbers[event.thread.index()],
            (value as u32) << 3 | timed_out,
        )
    };
    a.ids().take(len).map(step).collect()
}

#[derive(Clone)]
pub(super) struct Replay {
    steps: std::vec::IntoIter<Step>,
    /// The threads so far, in the order spawned.
    threads: Vec<ThreadId>,
    /// A thread that is to go round until it gives up, and the number of events in its round.
    giving_up: Option<(ThreadId, usize)>,
    /// The events of such rounds.
    unlisted: Vec<std::ops::Range<usize>>,
    /// The kinds of the events that the steps have made.
    shape: Shape,
}

/// A hash of the kinds of some events, by which a changed program is told.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Shape(u64);

impl Shape {
    pub fn of(events: &[Event]) -> Self {
        events
            .iter()
            .fold(Self::default(), |shape, event| shape.and(event.op.kind))
    }

    fn and(self, kind: Kind) -> Self {
        Self(kind.name().bytes().fold(self.0, |hash, byte| {
            crate::annotation::mix(hash, byte.into())
        }))
    }

    pub fn to_bits(self) -> u32 {
        self.0 as u32
    }
}

/// The fewest of the thread's latest events that repeat those before them.
fn period(a: &Annotation, thread: ThreadId) -> Option<usize> {
    let own = a.thread(thread);
    (1..=LONGEST_ROUND.min(own.len() / 2)).find(|&period| {
        let (before, round) = own[own.len() - 2 * period..].split_at(period);
        round.iter().any(|&id| a[id].is_hint())
            && before
                .iter()
                .zip(round)
                .all(|(&old, &new)| a[new].op.repeats(&a[old].op))
    })
}

impl Replay {
    pub fn new(steps: Vec<Step>) -> Self {
        Self {
            steps: steps.into_iter(),
            threads: vec![ThreadId::MAIN],
            giving_up: None,
            unlisted: Vec::new(),
            shape: Shape::default(),
        }
    }

    /// Adds the next event of a round that has no steps, unless the thread has left its loop.
    fn go_round(&mut self, board: &mut Board, pending: Pending) -> Option<()> {
        let (thread, period) = self.giving_up.take()?;
        let (a, op) = (&board.a, pending[thread.index()].as_ref()?);
        let before = a[a.thread(thread)[a.thread(thread).len() - period]].op;
        let is_same = op.a == before.a || matches!(op.kind, Kind::Link | Kind::Update(..));
        if !is_same
            || !op.repeats(&before)
            || !can_go(a, op, pending)
            || board.loops.is_out_of_patience(a)
        {
            return None;
        }
        board.add_as_before(thread, op);
        self.unlisted.last_mut()?.end = board.a.len();
        self.giving_up = Some((thread, period));
        Some(())
    }

    /// The write that has so many later ones. Updates that have no steps stand in for what they took.
    fn source(&self, a: &Annotation, op: &Op, later: usize) -> Option<Source> {
        let Some(location) = op.location else {
            return (later == 0).then_some(None);
        };
        let is_unlisted = |id: &EventId| {
            self.unlisted
                .iter()
                .any(|range| range.contains(&id.index()))
        };
        let listed = a
            .history(location)
            .writes
            .iter()
            .rev()
            .filter(|id| !is_unlisted(id));
        let write = listed.map(|&id| Some(id)).chain([None]).nth(later)?;
        let next = |&write: &Source| a.taker(location, write).filter(is_unlisted).map(Some);
        std::iter::successors(Some(write), next).last()
    }

    fn take_step(
        &mut self,
        board: &mut Board,
        (number, outcome): Step,
        pending: Pending,
    ) -> Option<()> {
        let thread = *self.threads.get(number as usize)?;
        let (op, value) = (
            pending.get(thread.index())?.as_ref()?,
            outcome as usize >> 3,
        );
        let pick = match op.kind {
            _ if outcome & TIMED_OUT != 0 => op.timed.then_some(Pick::TimeOut)?,
            kind if kind.is_read() => {
                let source = self.source(&board.a, op, value)?;
                board.list_sources(thread, op);
                board
                    .sources
                    .contains(&source)
                    .then_some(Pick::Observe(source))?
            }
            Kind::Choice(_) => ((value as u64) < op.a).then_some(Pick::Value(value as u64))?,
            _ => (value == 0 && can_go(&board.a, op, pending)).then_some(Pick::Forced)?,
        };
        let id = board.a.push(thread, op, pick);
        if !board.admits(id) {
            board.a.pop();
            return None;
        }
        self.shape = self.shape.and(op.kind);
        if matches!(op.kind, Kind::Spawn) {
            self.threads.push(ThreadId::new(op.a as usize));
        }
        if outcome % TIMED_OUT == GIVES_UP {
            self.giving_up = Some((thread, period(&board.a, thread)?));
            self.unlisted.push(board.a.len()..board.a.len());
        }
        Some(())
    }
}

impl Explorer for Replay {
    fn extend(&mut self, board: &mut Board, pending: Pending) -> Growth {
        if self.go_round(board, pending).is_some() {
            return Growth::Added;
        }
        match self
            .steps
            .next()
            .map(|step| self.take_step(board, step, pending))
        {
            Some(Some(())) => Growth::Added,
            Some(None) => Growth::Misfit,
            None => Growth::Ended,
        }
    }

    fn advance(&mut self, _: &mut Board) -> bool {
        false
    }

    fn duplicate(&self) -> Box<dyn Explorer> {
        Box::new(self.clone())
    }

    fn shape(&self) -> Option<Shape> {
        (self.steps.len() == 0).then_some(self.shape)
    }
}
