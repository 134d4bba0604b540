//! One run as a list of decisions that name no line, address or id: what a replay token holds.

use super::{Next, Pending, Search, Strategy};
use crate::annotation::{Annotation, Kind, Pick, Role, ThreadId, Verdict};
use crate::realize::visible;

/// The thread, numbered in the order spawned, and how its operation turned out: a value, times 8,
/// plus 4 if it timed out, plus the code of a verdict. A read's value is how many later writes to
/// its location it passed over.
pub(crate) type Step = (u32, u32);

const VERDICTS: [Option<Verdict>; 4] = [
    None,
    Some(Verdict::Waits),
    Some(Verdict::Busy),
    Some(Verdict::GivesUp),
];
const TIMED_OUT: u32 = 4;

/// The threads that the annotation has, in the order spawned.
fn spawned(a: &Annotation) -> impl Iterator<Item = ThreadId> + '_ {
    let spawns = a
        .events()
        .iter()
        .filter(|event| matches!(event.op.kind, Kind::Spawn));
    std::iter::once(ThreadId::MAIN).chain(spawns.map(|spawn| ThreadId::new(spawn.op.a as usize)))
}

/// The steps of the annotation's events.
pub(crate) fn record(a: &Annotation) -> Vec<Step> {
    let mut numbers = vec![0; a.family.len()];
    spawned(a)
        .enumerate()
        .for_each(|(number, thread)| numbers[thread.index()] = number as u32);
    let step = |id| {
        let event: &crate::annotation::Event = &a[id];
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
        let verdict = VERDICTS
            .iter()
            .position(|&verdict| verdict == event.verdict)
            .unwrap_or(0) as u32;
        let timed_out = if event.role == Role::TimedOut {
            TIMED_OUT
        } else {
            0
        };
        (
            numbers[event.thread.index()],
            (value as u32) << 3 | timed_out | verdict,
        )
    };
    a.ids().map(step).collect()
}

pub(super) struct Script {
    pub steps: std::vec::IntoIter<Step>,
    /// The threads so far, in the order spawned.
    pub threads: Vec<ThreadId>,
}

impl Search {
    /// Takes the script's next step, if there is a script and it has one.
    #[inline]
    pub(super) fn follow_script(&mut self, pending: Pending) -> Option<Next> {
        let Strategy::Script(script) = &mut self.strategy else {
            return None;
        };
        let Some((number, outcome)) = script.steps.next() else {
            self.finish();
            return None;
        };
        let thread = script.threads.get(number as usize).copied();
        let op = thread.and_then(|thread| *pending.get(thread.index())?);
        script.threads.extend(
            op.filter(|op| matches!(op.kind, Kind::Spawn))
                .map(|op| ThreadId::new(op.a as usize)),
        );
        Some(
            thread
                .and_then(|thread| self.take_step(thread, outcome, pending))
                .unwrap_or(Next::Misfit),
        )
    }

    fn take_step(&mut self, thread: ThreadId, outcome: u32, pending: Pending) -> Option<Next> {
        let (a, op, value) = (
            &mut self.at.annotation,
            (*pending.get(thread.index())?)?,
            outcome as usize >> 3,
        );
        let pick = match (op.kind, op.location) {
            _ if outcome & TIMED_OUT != 0 => op.timed.then_some(Pick::TimeOut)?,
            (Kind::Load(_) | Kind::Peek | Kind::Update(..), None) => {
                (value == 0).then_some(Pick::Observe(None))?
            }
            (Kind::Load(_) | Kind::Peek | Kind::Update(..), Some(location)) => {
                let source = a.ranked(
                    location,
                    a.history(location).writes.len().checked_sub(value)?,
                );
                visible(a, a.last_of(thread)?, location, &mut self.sources);
                self.sources
                    .contains(&source)
                    .then_some(Pick::Observe(source))?
            }
            (Kind::Choice(_), _) => ((value as u64) < op.a).then_some(Pick::Value(value as u64))?,
            (Kind::JoinAll, _) => {
                (pending.iter().flatten().count() == 1).then_some(Pick::Forced)?
            }
            _ => (value == 0 && !a.blocks(&op)).then_some(Pick::Forced)?,
        };
        let id = a.push(thread, &op, pick);
        let verdict = VERDICTS[outcome as usize % VERDICTS.len()];
        a[id].verdict = verdict.filter(|_| a[id].rhythm.period > 0);
        if a[id].verdict != verdict || !self.realize.admits(a, id) {
            a.pop();
            return None;
        }
        Some(Next::Extended)
    }
}
