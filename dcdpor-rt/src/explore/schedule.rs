//! Which thread goes next, unless an explorer has another in mind.
//!
//! The order seldom switches threads. One that has just yielded goes after the others, and one whose
//! loop will not end by itself after that. A timeout fires only when no thread has anything to do.

use super::board::Board;
use super::loops::Idle;
use super::Pending;
use crate::annotation::{Annotation, Event, EventId, Kind, Lap, Op, Pick, Role, ThreadId};

/// How many events threads may spend on spinning before a timeout is let fire.
const SPINS_BEFORE_TIMEOUT: usize = 64;

/// Linux lets a timer be late by so many nanoseconds, so as to fire it with others.
pub const TIMER_SLACK: u64 = 50_000;

/// When a thread that is proved to wait goes on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wake {
    /// At any news.
    OnNews,
    /// Only at news that follows a timeout. Mutations bring it any other.
    PastTimeouts,
}

/// Whether nothing in the model makes the operation wait.
#[inline]
pub(super) fn can_go(a: &Annotation, op: &Op, pending: Pending) -> bool {
    match op.kind {
        Kind::JoinAll => pending.iter().flatten().count() == 1,
        _ => !a.blocks(op),
    }
}

/// The threads that have not ended, from the one after the running one round to that one.
#[inline]
pub(super) fn live<'a, 'p>(
    a: &'a Annotation,
    pending: Pending<'p>,
) -> impl Iterator<Item = (ThreadId, &'p Op)> + Clone + use<'a, 'p> {
    let threads = a.family.after(a.running());
    threads.filter_map(|thread| Some((thread, pending.get(thread.index())?.as_ref()?)))
}

/// Whether the thread is running, and has not come to the end of its present try.
pub(super) fn is_in_try(a: &Annotation, thread: ThreadId, op: &Op) -> bool {
    let ended = match op.lap.hinted {
        true => a
            .events()
            .last()
            .is_some_and(|last| last.is_hint() || last.role == Role::TimedOut),
        false => op.lap.begins_at(a.thread(thread).len()),
    };
    thread == a.running() && !ended
}

/// Whether the latest events have only been spinning, with no timeout among them, and none
/// before position `from`.
pub(super) fn has_spun_enough(board: &Board, from: usize) -> bool {
    let timeout = board.a.events().last().and_then(|last| last.totals.timeout);
    let since = timeout.map_or(0, EventId::index).max(board.loops.progress);
    board.a.len() >= since.max(from) + SPINS_BEFORE_TIMEOUT
}

/// The thread's next operation, if it can happen now and the thread is not stopped in a loop.
#[inline]
pub(super) fn enabled<'a>(
    board: &Board,
    thread: ThreadId,
    pending: Pending<'a>,
    wake: Wake,
) -> Option<&'a Op> {
    let Board { a, loops, .. } = board;
    let op = pending.get(thread.index())?.as_ref()?;
    let stays = |idle| wake == Wake::PastTimeouts || !loops.has_news(a, &idle);
    (can_go(a, op, pending) && !loops.stop(a, thread).is_some_and(stays)).then_some(op)
}

/// The next operation, which times out if it is blocked. `None` at a standstill.
#[inline]
pub(super) fn pick<'a>(
    board: &mut Board,
    pending: Pending<'a>,
    wake: Wake,
) -> Option<(ThreadId, &'a Op)> {
    let Board { a, loops, .. } = &*board;
    if a.events().last().is_some_and(is_lull) {
        if let Some(next) = also_due(board, pending) {
            return Some(next);
        }
    }
    let has_yielded = |thread| a.last_of(thread).is_some_and(|last| a[last].is_hint());
    let ready = |thread| {
        let op = enabled(board, thread, pending, wake).filter(|op| !loops.holds(op))?;
        Some((thread, op))
    };
    let stays = |&(thread, op): &_| !has_yielded(thread) || loops.hurries(op);
    if let Some(next) = ready(a.running()).filter(stays) {
        return Some(next);
    }
    let mut yielded = None;
    for (thread, op) in a.family.after(a.running()).filter_map(ready) {
        if !has_yielded(thread) {
            return Some((thread, op));
        }
        yielded.get_or_insert((thread, op));
    }
    if yielded.is_some() || pending.iter().all(Option::is_none) {
        return yielded;
    }
    last_resort(board, pending, wake)
}

#[inline]
fn is_lull(event: &Event) -> bool {
    event.role == Role::TimedOut && event.op.lulls
}

/// A wait that ends with the lull that has just begun, so that its thread runs beside the first.
#[cold]
fn also_due<'a>(board: &Board, pending: Pending<'a>) -> Option<(ThreadId, &'a Op)> {
    let Board { a, loops, .. } = board;
    let woken = a.events().iter().rev().take_while(|event| is_lull(event));
    let by = woken.clone().last()?.op.b.saturating_add(TIMER_SLACK);
    live(a, pending).find(|&(thread, op)| {
        (op.timed && op.b <= by && a.blocks(op))
            && !woken.clone().any(|event| event.thread == thread)
            && !loops.holds(op)
            && loops.idle(a, thread, op).is_none()
    })
}

/// Every thread is blocked, stopped in a loop, or held back in one.
#[cold]
fn last_resort<'a>(
    board: &mut Board,
    pending: Pending<'a>,
    wake: Wake,
) -> Option<(ThreadId, &'a Op)> {
    let Board { a, loops, .. } = &*board;
    let waiters = live(a, pending).filter_map(|(thread, op)| loops.idle(a, thread, op));
    let waiters: Vec<Idle> = waiters.collect();
    let has_news = |idle: &Idle| loops.has_news(a, idle);
    // A wait that only belongs to an idle round is not worth ending.
    let waits = |thread| {
        waiters
            .iter()
            .any(|idle| idle.thread == thread && !has_news(idle))
    };
    let blocked =
        live(a, pending).filter(|&(thread, op)| !can_go(a, op, pending) && !waits(thread));
    let blocked: Vec<(ThreadId, &Op)> = blocked.collect();
    let is_needed = |idle: &Idle| blocked.iter().any(|(_, op)| idle.lets_in(a, op));

    // A timeout follows all events before it, so no mutation can bring them what comes after.
    let is_owed_news = |idle: &Idle| match wake {
        Wake::OnNews => has_news(idle),
        Wake::PastTimeouts => loops.has_news_past_timeout(a, idle),
    };
    let timeout = a.events().last()?.totals.timeout;
    for idle in &waiters {
        let op = pending[idle.thread.index()].as_ref()?;
        let is_due = is_owed_news(idle) || Some(idle.events(a)[0]) < timeout && is_needed(idle);
        if is_due && can_go(a, op, pending) && !loops.is_out_of_patience(a) {
            return Some((idle.thread, op));
        }
    }

    let is_held = |&(thread, _): &_| enabled(board, thread, pending, wake).is_some();
    let held = live(a, pending)
        .filter(is_held)
        .min_by_key(|&(thread, op)| !is_in_try(a, thread, op));
    if held.is_some() && !has_spun_enough(board, 0) {
        return held;
    }
    let timed = blocked.iter().copied().filter(|(_, op)| op.timed);
    let timed = timed.min_by_key(|&(thread, op)| (loops.holds(op), op.b, a.family.rank(thread)));
    let (_, op) = held.or(timed)?;
    // A held thread may be spinning for one that only a mutation will bring its news.
    if loops.is_out_of_patience(a) || held.is_some() && waiters.iter().any(has_news) {
        board.loops.cut_at.get_or_insert(op.site);
        return None;
    }
    // Time passes only if the waiters may really stay as they are. One that is owed news is blocked.
    let quiet = waiters.iter().filter(|idle| !is_owed_news(idle));
    let is_early = |idle| is_needed(idle) || loops.has_news_of_primitives(a, idle);
    if timed.is_none() || quiet.clone().any(is_early) {
        return held;
    }
    let looks = quiet.flat_map(|idle| idle.events(a));
    let looks: Vec<EventId> = looks.copied().collect();
    let len = a.len();
    let stuck = keep_last(board, &looks);
    board.a.truncate(len);
    timed.filter(|_| stuck).or(held)
}

/// Asks, for each read among the events, that its atomic end with the value that it saw, or that
/// its thread has written there since.
/// Returns whether one witness allows all that.
///
/// It asks by adding reads that come after everything, which the caller must take away again.
pub(super) fn keep_last(board: &mut Board, events: &[EventId]) -> bool {
    let (len, a, mut all) = (board.a.len(), &mut board.a, true);
    for &id in events {
        let Event {
            op, thread, role, ..
        } = a[id];
        let Some(location) = op.location.filter(|_| role == Role::Read) else {
            continue;
        };
        let mut own = std::iter::successors(a.heads(location)[thread.index()], |&id| {
            a[id].previous_access
        });
        let known = own
            .find(|own| own.index() < len)
            .and_then(|own| a.write_at(own));
        let taken = std::iter::successors(Some(known), |&write| a.taker(location, write).map(Some));
        let (last, stored) = (taken.last().unwrap_or(known), a.last_write(location));
        // A read may have passed over a later write of the same value.
        let repeats = |write: EventId| a[write].top && a[write].value == a.value_of(last, &op);
        let last = stored.filter(|&write| repeats(write)).or(last);
        let is_stored_last = last == stored;
        let is_own = known.is_some_and(|write| a[write].thread == thread);
        let wanted = if is_own {
            a.value_of(known, &op)
        } else {
            a[id].seen
        };
        if a.value_of(last, &op) != wanted || last.is_none() && !is_stored_last {
            all = false;
        } else if !(is_stored_last && last.is_none_or(|last| a[last].top)) {
            if a.len() == len {
                follow_all(a, thread, &op);
            }
            let (reader, peek) = (
                a.running(),
                Op {
                    kind: Kind::Peek,
                    lap: Lap::default(),
                    ..op
                },
            );
            let read = a.push(reader, &peek, Pick::Observe(last));
            if !board.realize.admits(a, read) {
                a.pop();
                all = false;
            }
        }
    }
    all
}

/// Makes all that every thread has done happen before the reader's next event.
fn follow_all(a: &mut Annotation, reader: ThreadId, op: &Op) {
    for thread in (0..a.family.len()).map(ThreadId::new) {
        let count = a.thread(thread).len() as u64;
        let link = Op::new(Kind::Link, op.site, thread.to_bits(), count);
        a.push(reader, &link, Pick::Forced);
    }
}
