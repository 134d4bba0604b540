//! Cutting a thread's events into rounds. A round ends when the thread makes a call that it has
//! already made in it. Each round is read once, when it ends, so the cost an event is constant.

use crate::annotation::{mix, Annotation, Effect, Event, EventId, Kind, Lap, LoopId, Op, Reason};
use crate::annotation::{Role, Source, ThreadId};

/// How many of its thread's accesses to an object are searched for a call.
const ACCESSES_SEARCHED: usize = 16;
/// How many of its thread's events are searched for a call on another object.
const EVENTS_SEARCHED: usize = 64;

/// Notes in the thread's next operation where it is, given the depth of its stack.
#[inline]
pub(super) fn set_lap(a: &Annotation, thread: ThreadId, op: &mut Op, depth: usize) {
    let own = a.thread(thread);
    let Some(&last) = own.last() else { return };
    let lap = &a[last].op.lap;
    let is_commit = matches!(op.kind, Kind::Commit(_));
    if lap.start > 0 || is_commit {
        op.lap = *lap;
    }
    if is_commit {
        return;
    }
    let earlier = same_call(a, thread, op).map(|id| &a[id]);
    // A call that writes other values than before is no way back to an earlier state.
    let ends_round = |earlier: &&Event| earlier.index >= lap.start && earlier.op.a == op.a;
    if let Some(earlier) = earlier.filter(ends_round) {
        op.lap = next_round(a, earlier, *lap, op, depth);
        return;
    }
    let again = earlier.is_some();
    // A loop may make a new object in each round.
    let mut latest = own.iter().rev().take(EVENTS_SEARCHED);
    let spins = lap.spins && (again || latest.any(|&id| op.is_like(&a[id].op)));
    (op.lap.again, op.lap.spins) = (again || spins && op.location.is_none(), spins);
}

/// The thread's latest event from the same call on the same object.
#[inline]
fn same_call(a: &Annotation, thread: ThreadId, op: &Op) -> Option<EventId> {
    if matches!(op.kind, Kind::Hint) {
        return a
            .thread(thread)
            .iter()
            .copied()
            .rfind(|&id| a[id].is_hint());
    }
    let latest = a.heads(op.location?)[thread.index()];
    let accesses = std::iter::successors(latest, |&id| a[id].previous_access);
    let found = accesses
        .take(ACCESSES_SEARCHED)
        .find(|&id| op.is_like(&a[id].op));
    if !op.timed {
        return found;
    }
    // A wait that timed out is no access.
    let mut own = a.thread(thread).iter().rev().take(EVENTS_SEARCHED);
    own.find(|&&id| op.repeats(&a[id].op)).copied().or(found)
}

/// The lap of `op`, which repeats `earlier` and so begins a round.
fn next_round(a: &Annotation, earlier: &Event, lap: Lap, op: &Op, depth: usize) -> Lap {
    let own = a.thread(earlier.thread);
    let (mut lap, first) = (lap, !earlier.op.lap.again);
    if first {
        let line = u64::from(op.site.line()) << 32 | u64::from(op.site.column());
        lap = Lap {
            id: LoopId(mix(mix(line, depth as u64), earlier.thread.to_bits()) as u32),
            start: earlier.index,
            ..Lap::default()
        };
    }
    let round = &own[lap.start as usize..];
    let mut did = Deeds::of(a, round);
    did.changes |= op.after_change;
    let balanced = did.balance == 0;
    let spins = did.touches && (balanced || did.hints || did.polls);
    let fruitless = spins && balanced && !did.changes && (first || !did.overwrites);
    // A round with a call from outside the loop is the first of a new stay in it.
    let stayed = round.iter().all(|&id| a[id].op.lap.spins);
    Lap {
        id: lap.id,
        start: own.len() as u32,
        tries: if fruitless {
            1 + lap.tries * u32::from(stayed)
        } else {
            0
        },
        busy: lap.busy + u32::from(spins && !fruitless),
        alone: if did.hears {
            0
        } else {
            lap.alone.saturating_add(1)
        },
        again: true,
        spins,
        hinted: did.hints,
        contends: did.hints || did.takes_turns,
    }
}

/// What a round did.
#[derive(Default)]
struct Deeds {
    /// A weighted sum of what it added to each location, which is zero if all are as they were.
    balance: u64,
    /// It changed something that has no value to compare.
    changes: bool,
    /// It stored to a location whose old value it did not know.
    overwrites: bool,
    touches: bool,
    hints: bool,
    /// It loaded another thread's write, or an initial value, for the second time.
    polls: bool,
    hears: bool,
    takes_turns: bool,
}

impl Deeds {
    #[inline]
    fn of(a: &Annotation, round: &[EventId]) -> Self {
        let mut did = Self::default();
        for (place, &id) in round.iter().enumerate() {
            let event = &a[id];
            did.changes |= place > 0 && event.op.after_change;
            did.hints |= event.is_hint() || event.role == Role::TimedOut;
            did.hears |= is_news(a, id);
            let Some(location) = event.op.location else {
                did.changes |= match event.op.kind {
                    Kind::Spawn => true,
                    // These use up one of the thread's allowances.
                    Kind::Choice(Reason::EarlyTimeout | Reason::Spurious | Reason::Stale) => {
                        event.seen > 0
                    }
                    _ => false,
                };
                continue;
            };
            did.touches = true;
            did.takes_turns |= event.role == Role::Set || event.commits;
            did.polls |= event.role == Role::Read
                && !event.commits
                && event.previous_access.is_some_and(|before| {
                    a[before].role == Role::Read && a[before].source == event.source
                });
            match change(a, event) {
                Some(0) => {}
                Some(change) => {
                    let weight = mix(location.index() as u64, 1) | 1;
                    did.balance = did.balance.wrapping_add(change.wrapping_mul(weight));
                }
                None => did.overwrites = true,
            }
        }
        did
    }
}

/// What the event added to its location's value, if its thread knew the old one.
#[inline]
pub(super) fn change(a: &Annotation, event: &Event) -> Option<u64> {
    let old = match (event.role, event.op.kind) {
        (Role::Write, _) => a.value_of(a.write_at(event.previous_access?), &event.op),
        (Role::Set, _) => event.seen,
        (Role::Share, Kind::Apply(rule)) => {
            let added = match (rule.step)(event.seen, event.op.a) {
                Effect::Share(delta, _) => delta,
                // Only a countdown shares where its settled state would have it set.
                _ => -1,
            };
            return Some(added as u64);
        }
        _ => return Some(0),
    };
    Some(event.value.wrapping_sub(old))
}

/// The write or set that an access made or observed.
#[inline]
pub(super) fn known_at(a: &Annotation, id: EventId) -> Source {
    if a[id].writes() {
        Some(id)
    } else {
        a[id].source
    }
}

/// Whether the event learns something that its thread's previous access there did not.
#[inline]
pub(super) fn is_news(a: &Annotation, id: EventId) -> bool {
    let event = &a[id];
    match event.op.kind {
        Kind::Choice(_) => event.seen > 0,
        _ if !event.observes() => false,
        _ => event.previous_access.is_some_and(|before| {
            let counted = event.role == Role::Set && event.seen != a[before].value;
            known_at(a, before) != event.source || counted
        }),
    }
}
