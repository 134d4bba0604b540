//! The last test before a livelock is reported. A thread is stopped at the end of a round, but in the
//! middle of one it may release a lock or raise a flag that another thread waits for. So all of them
//! go round together for a while, switched at random, to see whether any gets out.

use super::{Next, Pending, Search};
use crate::annotation::{mix, EventId, Kind, Op, ThreadId};

/// How often each operation of each loop gets its turn, on average.
const TURNS: usize = 256;

pub(super) struct Shake {
    /// The annotation's length when it began.
    start: usize,
    /// The operations of the loops that threads were in.
    loops: Vec<(ThreadId, Op)>,
    thread: ThreadId,
}

impl Search {
    /// Begins to shake, unless the waiters' rounds change nothing that others could see.
    pub(super) fn begin_shake(&mut self, waiters: &[EventId]) -> bool {
        let a = &self.at.annotation;
        if waiters
            .iter()
            .flat_map(|&waiter| a.round(waiter))
            .all(|&id| a.is_look(id))
        {
            return false;
        }
        let lasts = a
            .family
            .order()
            .iter()
            .filter_map(|&thread| a.last_of(thread));
        let events = lasts.flat_map(|last| a.round(last)).map(|&id| &a[id]);
        self.run.shake = Some(Box::new(Shake {
            start: a.len(),
            loops: events.map(|event| (event.thread, event.op)).collect(),
            thread: a[waiters[0]].thread,
        }));
        true
    }

    /// Adds one step of the shake, or ends it.
    #[cold]
    pub(super) fn shake(&mut self, mut shake: Box<Shake>, pending: Pending) -> Next {
        let a = &self.at.annotation;
        let can_go = |op: &Op| !a.blocks(op) && !matches!(op.kind, Kind::JoinAll);
        let ready =
            |&thread: &ThreadId| Some((thread, pending.get(thread.index())?.filter(can_go)?));
        let ready: Vec<(ThreadId, Op)> = a.family.order().iter().filter_map(ready).collect();
        let goes_round = |(thread, op): &(ThreadId, Op)| {
            let mut loops = shake.loops.iter();
            loops.any(|(own, earlier)| own == thread && op.repeats(earlier))
        };
        if let Some((thread, op)) = ready.iter().find(|next| !goes_round(next)) {
            self.run.waiters = Default::default();
            self.add(*thread, op);
            return Next::Extended;
        }
        let steps = a.len() - shake.start;
        if ready.is_empty() || steps >= TURNS * shake.loops.len() {
            self.at.annotation.truncate(shake.start);
            self.run.waiters.shaken = true;
            return Next::Rewound;
        }
        let dice = mix(steps as u64, 0) as usize;
        let staying = ready
            .iter()
            .find(|(thread, _)| *thread == shake.thread && !dice.is_multiple_of(3));
        let (thread, op) = *staying.unwrap_or(&ready[(dice >> 8) % ready.len()]);
        shake.thread = thread;
        self.run.shake = Some(shake);
        self.add(thread, &op);
        Next::Extended
    }
}
