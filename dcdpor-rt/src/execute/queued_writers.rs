//! Warns where a real `RwLock` could hold a reader back for good.
//!
//! A real lock may let no reader in while a writer waits. That matters only if a read guard is kept
//! until the held-back read is done, on the same lock or round a cycle of locks. Exploring every
//! moment at which a writer could queue would add runs to all models, so it takes `spurious`.
//! Otherwise each finished run that has a writer is searched for such a cycle.

use super::Run;
use crate::annotation::{Annotation, Effect, EventId, Kind, Location, Role, Rule, Site, View};

const WARNING: &str = "a read guard is kept until this read of an RwLock is done. If a writer \
                       queues in between, a real lock may hold the read back for good. To explore \
                       that, set spurious = 1 (DCDPOR_SPURIOUS=1)";

/// What an operation on a readers-writer lock has done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockStep {
    /// Made a read guard, by a read that a waiting writer would have held back.
    Read,
    /// Made a read guard in some other way.
    Guard,
    /// Gave up a read guard.
    Release,
    /// Took the write lock, and would have waited for it.
    Write,
    /// As `Write`, giving up a read guard.
    Upgrade,
}

/// Tells what a rule did, given the state that it saw and its argument.
pub type LockSteps = fn(rule: &Rule, state: u64, arg: u64) -> Option<LockStep>;

/// A guard of one lock that was kept until a contested read of another, or of the same.
#[derive(PartialEq)]
struct Dependency {
    held: Location,
    wanted: Location,
    site: Site,
}

/// The reads at which a writer could have been waiting, thread by thread and each one's in order.
fn contested(a: &Annotation, steps: &[(EventId, LockStep)]) -> Vec<EventId> {
    // For each lock and thread, its next write.
    let (mut writes, mut reads) = (Vec::<EventId>::new(), Vec::new());
    for &(id, step) in steps.iter().rev() {
        let (event, lock) = (&a[id], a[id].location());
        if matches!(step, LockStep::Write | LockStep::Upgrade) && !event.op.timed {
            writes.retain(|&write| (a[write].location(), a[write].thread) != (lock, event.thread));
            writes.push(id);
        }
        let could_wait = |&write: &EventId| {
            let arrival = a.predecessor(write).unwrap_or(write);
            a[write].location() == lock && !event.is_in(a.cone(arrival))
        };
        if step == LockStep::Read && writes.iter().any(could_wait) {
            reads.push(id);
        }
    }
    reads.sort_unstable_by_key(|&id| (a[id].thread.index(), id));
    reads
}

/// Those of the contested reads that a thread learns of in these steps of its own, after the first.
fn learnt_in<'a>(
    a: &'a Annotation,
    steps: &[EventId],
    reads: &'a [EventId],
) -> impl Iterator<Item = &'a EventId> {
    let cones = (a.cone(steps[0]).iter()).zip(a.cone(steps[steps.len() - 1]));
    cones.enumerate().flat_map(move |(thread, (&from, &to))| {
        let place = |count| {
            reads.partition_point(|&id| (a[id].thread.index(), a[id].index) < (thread, count))
        };
        &reads[place(from)..place(to)]
    })
}

/// Whether the event would have had to wait, were it not for `cause` and all that follows it.
fn blocks_without(a: &Annotation, id: EventId, cause: EventId) -> bool {
    let (op, remains) = (&a[id].op, |id: EventId| !a[cause].is_in(a.cone(id)));
    let Kind::Apply(rule) = op.kind else {
        return matches!(op.kind, Kind::Await(_)) && a[id].role != Role::TimedOut;
    };
    let set = std::iter::successors(a[id].source, |&set| a[set].source).find(|&set| remains(set));
    let state = match rule.view {
        View::Settled => a.value_of(set, op),
        _ => a.sum(a[id].location(), set, op.initial, remains),
    };
    (rule.step)(state, op.a) == Effect::Block
}

/// Whether a thread that took these steps waited for `cause` after the first of them: `cause` is its
/// own, or the step that learns of it blocks without it or is a loop's.
fn waits_for(a: &Annotation, steps: &[EventId], cause: EventId) -> bool {
    let first = steps.partition_point(|&id| !a[cause].is_in(a.cone(id)));
    steps.get(first).filter(|_| first > 0).is_some_and(|&id| {
        let repeats = |&earlier: &EventId| a[earlier].op.repeats(&a[id].op);
        id == cause || blocks_without(a, id, cause) || steps[..first].iter().any(repeats)
    })
}

fn dependencies(a: &Annotation, steps: &[(EventId, LockStep)]) -> Vec<Dependency> {
    let reads = contested(a, steps);
    let (mut guards, mut found) = (Vec::<EventId>::new(), Vec::new());
    for &(id, step) in steps.iter().filter(|_| !reads.is_empty()) {
        let (held, thread) = (a[id].location(), a[id].thread);
        let own = |&guard: &EventId| (a[guard].location(), a[guard].thread) == (held, thread);
        let guard = match step {
            LockStep::Read | LockStep::Guard => {
                guards.push(id);
                None
            }
            LockStep::Release | LockStep::Upgrade => guards.iter().rposition(own),
            LockStep::Write => None,
        };
        let Some(guard) = guard.map(|index| guards.remove(index)) else {
            continue;
        };
        let during = &a.thread(thread)[a[guard].index as usize..a[id].index as usize];
        for &read in learnt_in(a, during, &reads).filter(|&&read| waits_for(a, during, read)) {
            let (wanted, site) = (a[read].location(), a[read].op.site);
            let dependency = Dependency { held, wanted, site };
            if !found.contains(&dependency) {
                found.push(dependency);
            }
        }
    }
    found
}

fn is_in_cycle(start: &Dependency, all: &[Dependency]) -> bool {
    let mut reached = vec![start.wanted];
    while let Some(next) =
        (all.iter()).find(|next| reached.contains(&next.held) && !reached.contains(&next.wanted))
    {
        reached.push(next.wanted);
    }
    reached.contains(&start.held)
}

impl Run {
    pub(super) fn warn_of_queued_writers(&mut self, describe: LockSteps) {
        let a = self.search.annotation();
        let step = |id: EventId| match (a[id].op.kind, a[id].role) {
            (Kind::Apply(rule), Role::Set | Role::Share) => {
                Some((id, describe(rule, a[id].seen, a[id].op.a)?))
            }
            _ => None,
        };
        let all = dependencies(a, &a.ids().filter_map(step).collect::<Vec<_>>());
        for dependency in all.iter().filter(|start| is_in_cycle(start, &all)) {
            self.warn(WARNING, dependency.site);
        }
    }
}
