//! The order in which a trace shows a run's events, and which of its reads are then stale.

use crate::annotation::{Annotation, EventId, Role, ThreadId};
use crate::realize::Realize;

/// The writes that a trace has shown so far: each thread's latest to each location.
pub(super) struct Shown(Vec<Vec<EventId>>);

impl Shown {
    pub fn new(a: &Annotation) -> Self {
        Self(vec![Vec::new(); a.locations()])
    }

    /// Notes the next event, and says whether it is a stale read: one that passes over a write which
    /// follows the one that it observes. Of two writes that nothing relates, neither is the newer.
    pub fn add(&mut self, a: &Annotation, id: EventId) -> bool {
        let event = &a[id];
        if !matches!(event.role, Role::Read | Role::Write) {
            return false;
        }
        let writes = &mut self.0[event.location().index()];
        if event.role == Role::Write {
            writes.retain(|&write| a[write].thread != event.thread);
            writes.push(id);
            return false;
        }
        let is_newer = |&write: &EventId| {
            (event.source).is_none_or(|seen| seen != write && a[seen].is_in(a.cone(write)))
        };
        writes.iter().any(is_newer)
    }
}

/// A causal order for events that have no interleaving. A write waits for the reads of the value
/// that it replaces, and goes ahead of them only where such waits form a cycle.
fn least_stale(a: &Annotation) -> Vec<EventId> {
    // By the write that they observe, or else by location.
    let mut readers = vec![Vec::new(); a.len() + a.locations()];
    for id in a.ids().filter(|&id| a[id].role == Role::Read) {
        let initial = a.len() + a[id].location().index();
        readers[a[id].source.map_or(initial, EventId::index)].push(id);
    }
    let mut newest: Vec<usize> = (a.len()..readers.len()).collect();
    let (mut placed, mut order) = (vec![0; a.width()], Vec::with_capacity(a.len()));
    for goal in a.ids() {
        while !a[goal].is_in(&placed) {
            let next = |thread: ThreadId| a.thread(thread)[placed[thread.index()] as usize];
            let cause = |id: EventId| {
                let threads = (0..a.width()).map(ThreadId::new);
                let mut others = threads.filter(|&other| other != a[id].thread);
                others.find(|other| a.cone(id)[other.index()] > placed[other.index()])
            };
            let mut reader = |id: EventId| {
                let event =
                    Some(&a[id]).filter(|event| event.role == Role::Write || event.commits)?;
                let waiting = &mut readers[newest[event.location().index()]];
                waiting.retain(|&read| !a[read].is_in(&placed));
                let mut threads = waiting.iter().map(|&read| a[read].thread);
                threads.find(|&other| other != event.thread)
            };
            let mut waits = vec![next(a[goal].thread)];
            let id = loop {
                let last = waits[waits.len() - 1];
                let Some(awaited) = cause(last).or_else(|| reader(last)).map(next) else {
                    break last;
                };
                if let Some(start) = waits.iter().position(|&id| id == awaited) {
                    let ready = waits[start..].iter().filter(|&&id| cause(id).is_none());
                    break *ready.min().expect("causes alone form no cycle");
                }
                waits.push(awaited);
            };
            let commit = a.successor(id).filter(|_| a[id].commits);
            for id in [id].into_iter().chain(commit) {
                if a[id].role == Role::Write {
                    newest[a[id].location().index()] = id.index();
                }
                placed[a[id].thread.index()] += 1;
                order.push(id);
            }
        }
    }
    order
}

/// Orders the first `len` events for reading: as an interleaving if they have one, with few thread
/// switches, and with `last` going last if it can.
pub(super) fn reading_order(a: &Annotation, len: usize, last: ThreadId) -> Vec<EventId> {
    let mut part = a.clone();
    part.truncate(len);
    let a = &part;
    let base = Realize::default()
        .interleaving(a)
        .map_or_else(|| least_stale(a), <[_]>::to_vec);
    // Each event stays after its causes, and after the accesses that it conflicts with.
    let (mut earlier, mut later) = (vec![Vec::new(); len], vec![0usize; len]);
    let mut accesses = vec![(None, Vec::new()); a.locations()];
    for &id in &base {
        let (event, known) = (&a[id], a.predecessor(id).map(|before| a.cone(before)));
        let mut causes: Vec<EventId> = a.predecessor(id).into_iter().collect();
        for (thread, &count) in a
            .cone(id)
            .iter()
            .enumerate()
            .filter(|&(thread, _)| thread != event.thread.index())
        {
            if count > known.map_or(0, |known| known[thread]) {
                causes.push(a.thread(ThreadId::new(thread))[count as usize - 1]);
            }
        }
        if matches!(event.role, Role::Read | Role::Write) {
            let (write, reads) = &mut accesses[event.location().index()];
            causes.extend(*write);
            if event.role == Role::Write {
                *write = Some(id);
                causes.append(reads);
            } else {
                reads.push(id);
            }
        }
        causes.iter().for_each(|cause| later[cause.index()] += 1);
        earlier[id.index()] = causes;
    }
    // From the end backwards, stay with one thread for as long as it can go.
    let mut left: Vec<&[EventId]> = (0..a.family.len())
        .map(|thread| a.thread(ThreadId::new(thread)))
        .collect();
    let (mut order, mut thread) = (Vec::with_capacity(len), last.index());
    loop {
        let free = |events: &[EventId]| events.last().copied().filter(|id| later[id.index()] == 0);
        let Some(id) =
            free(left[thread]).or_else(|| left.iter().filter_map(|events| free(events)).max())
        else {
            order.reverse();
            return order;
        };
        thread = a[id].thread.index();
        left[thread].split_off_last();
        earlier[id.index()]
            .iter()
            .for_each(|cause| later[cause.index()] -= 1);
        order.push(id);
    }
}
