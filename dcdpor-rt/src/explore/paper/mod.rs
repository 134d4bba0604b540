//! Algorithm 2 of the paper, with burst mutations and the cycle check, under SC.
//!
//! Each call has a positive annotation and a maximal trace that realizes it. For each read of the
//! trace that is not annotated, and each write that the negative annotation allows it, the pair is
//! added along with the cones of both (the burst), realized, and explored. Then the pair joins the
//! negative annotation. A pair is named by the hash that the read has when it observes the write.
//!
//! The paper has only reads, writes and locks. An update is treated as an acquire, since no two
//! observe one write; any operation on a primitive, and any choice, as a read.

use super::board::Board;
use super::schedule::{live, pick, Wake};
use super::{Explorer, Growth, Pending};
use crate::annotation::{
    join, parts, Annotation, Event, EventId, Kind, Op, Pick, Role, Source, ThreadId,
};
use crate::realize::Realize;
use std::collections::HashSet;

#[derive(Clone)]
struct Mutation {
    thread: ThreadId,
    op: Op,
    /// The cones of the read and of what it is to observe.
    burst: Vec<u32>,
    /// A source here is an event of the trace.
    pick: Pick,
    /// The read's hash in the trace.
    observed: Option<u64>,
}

/// One call of the recursion.
#[derive(Clone)]
struct Call {
    trace: Annotation,
    /// The positive annotation's basis: how many events of each thread it has.
    basis: Vec<u32>,
    mutations: std::vec::IntoIter<Mutation>,
    /// What this call added to the negative annotation.
    forbidden: Vec<u64>,
}

#[derive(Clone, Default)]
pub(super) struct Paper {
    calls: Vec<Call>,
    negative: HashSet<u64>,
    /// The basis of the annotation that is running.
    basis: Vec<u32>,
    /// The operations that were blocked when its trace ended.
    blocked: Vec<(ThreadId, Op)>,
    /// For the report only.
    classes: HashSet<u64>,
}

/// Lists what one operation of the trace could observe. `read` is its event, unless it is blocked.
fn list(
    trace: &Annotation,
    thread: ThreadId,
    op: &Op,
    read: Option<&Event>,
    out: &mut Vec<Mutation>,
) {
    let before = read.map_or(trace.thread(thread).len(), |read| read.index as usize);
    let Some(past) = trace.thread(thread)[..before]
        .last()
        .map(|&id| trace.cone(id))
    else {
        return;
    };
    let observed = read.map(|read| read.hash);
    let mut add = |burst: &[u32], pick| {
        out.push(Mutation {
            thread,
            op: *op,
            burst: burst.to_vec(),
            pick,
            observed,
        })
    };
    if let Kind::Choice(_) = op.kind {
        return (0..op.a).for_each(|value| add(past, Pick::Value(value)));
    }
    let Some(location) = op.location else { return };
    // The cycle check: nothing that the read causes can be observed by it.
    let independent = |id: &EventId| !read.is_some_and(|read| read.is_in(trace.cone(*id)));
    let writes = trace
        .history(location)
        .writes
        .iter()
        .copied()
        .filter(independent);
    for write in std::iter::once::<Source>(None).chain(writes.map(Some)) {
        let mut burst = past.to_vec();
        write.inspect(|&write| join(&mut burst, trace.cone(write)));
        if let Kind::Apply(_) = op.kind {
            let shares = trace.shares(location, write);
            parts(trace, shares, &burst, &mut |part| {
                if !read.is_some_and(|read| read.is_in(part.cone)) {
                    add(part.cone, Pick::Forced);
                }
            });
        } else {
            add(&burst, Pick::Observe(write));
        }
    }
}

impl Explorer for Paper {
    fn extend(&mut self, board: &mut Board, pending: Pending) -> Growth {
        let Some((thread, op)) = pick(board, pending, Wake::PastTimeouts) else {
            let blocked = live(&board.a, pending).filter(|(_, op)| board.a.blocks(op));
            self.blocked = blocked.map(|(thread, op)| (thread, *op)).collect();
            return Growth::Ended;
        };
        board.add(thread, op);
        Growth::Added
    }

    /// Begins the call whose maximal trace has just run.
    fn end_run(&mut self, board: &Board, whole: bool) -> bool {
        let trace = &board.a;
        let mut basis = std::mem::take(&mut self.basis);
        basis.resize(trace.width(), 0);
        let mut mutations = Vec::new();
        let reads = |event: &&Event| event.observes() || matches!(event.op.kind, Kind::Choice(_));
        for event in trace
            .events()
            .iter()
            .filter(reads)
            .filter(|event| !event.is_in(&basis) && !event.op.fixed)
        {
            list(trace, event.thread, &event.op, Some(event), &mut mutations);
        }
        for (thread, op) in self
            .blocked
            .iter()
            .filter(|(_, op)| matches!(op.kind, Kind::Apply(_)))
        {
            list(trace, *thread, op, None, &mut mutations);
        }
        self.calls.push(Call {
            trace: trace.clone(),
            basis,
            mutations: mutations.into_iter(),
            forbidden: Vec::new(),
        });
        whole && self.classes.insert(trace.hash())
    }

    fn duplicate(&self) -> Box<dyn Explorer> {
        Box::new(self.clone())
    }

    /// Finds the next positive annotation that can be realized.
    fn advance(&mut self, board: &mut Board) -> bool {
        board.verified = 0;
        let Board {
            a, realize, loops, ..
        } = board;
        while let Some(call) = self.calls.last_mut() {
            let Some(mutation) = call.mutations.next() else {
                call.forbidden
                    .iter()
                    .for_each(|pair| _ = self.negative.remove(pair));
                self.calls.pop();
                continue;
            };
            if loops.skips(&mutation.op) {
                continue;
            }
            if let Some(pair) = call.realize(&mutation, &self.negative, a, realize) {
                self.negative.insert(pair);
                call.forbidden.push(pair);
                self.basis = (0..a.width())
                    .map(|thread| a.thread(ThreadId::new(thread)).len() as u32)
                    .collect();
                return true;
            }
        }
        false
    }
}

impl Call {
    /// Makes `a` the positive annotation with one more pair, and returns the pair, unless that is
    /// forbidden, changes nothing or cannot be realized.
    fn realize(
        &self,
        mutation: &Mutation,
        negative: &HashSet<u64>,
        a: &mut Annotation,
        realize: &mut Realize,
    ) -> Option<u64> {
        let Mutation {
            thread, op, burst, ..
        } = mutation;
        a.copy_from(&self.trace, |_, event| {
            event.is_in(&self.basis) || event.is_in(burst)
        });
        let pick = match mutation.pick {
            Pick::Observe(write) => Pick::Observe(write.map(|write| a.twin(&self.trace[write]))),
            _ if a.blocks(op) => return None,
            pick => pick,
        };
        let read = a.push(*thread, op, pick);
        let pair = a[read].hash;
        // A share does not depend on other shares, so a burst that brings some in is not its own.
        let own_burst = a[read].role != Role::Share
            || burst
                .iter()
                .zip(a.cone(read))
                .all(|(has, needs)| has <= needs);
        if !own_burst
            || Some(pair) == mutation.observed
            || negative.contains(&pair)
            || !realize.admits(a, read)
        {
            return None;
        }
        if a[read].commits {
            let commit = a.push(*thread, &a[read].commit(), Pick::Forced);
            return realize.admits(a, commit).then_some(pair);
        }
        Some(pair)
    }
}
