//! A shortcut for the rounds of a long loop, each of which would cost a solver all the run's events.
//!
//! Say that the annotation ends with rounds of one thread, all observing the same writes or those of
//! their own round before. Between two of them, all that they observe is current, so another such
//! round fits there too. A plain store observes nothing, and needs two rounds with nothing else between.
//! There are such if the rounds outnumber the events that are not in the thread's past.

use crate::annotation::{Annotation, EventId, Kind};

/// How many of the rounds that `Lap` tells apart may make up one that repeats.
const MOST_PARTS: usize = 4;
/// A loop that has not gone round this often is left to the solvers.
const FEWEST_ROUNDS: u32 = 3;

/// Whether the last event only continues such rounds.
#[inline]
pub(super) fn goes_round(a: &Annotation, last: EventId) -> bool {
    let lap = &a[last].op.lap;
    lap.tries.max(lap.busy) >= FEWEST_ROUNDS && has_period(a, last)
}

fn has_period(a: &Annotation, last: EventId) -> bool {
    let (own, start) = (a.thread(a[last].thread), a[last].op.lap.start);
    let rounds = |period: usize| {
        let mut latest = a.events().iter().rev().take(period);
        match latest.any(|event| matches!(event.op.kind, Kind::Store(_))) {
            true => 2 * (a.len() - a.cone(last).iter().sum::<u32>() as usize) + 3,
            false => 2,
        }
    };
    let before = |&start: &u32| Some(a[own[(start as usize).checked_sub(1)?]].op.lap.start);
    let starts = std::iter::successors(Some(start), before)
        .skip(1)
        .take(MOST_PARTS);
    let mut periods = starts.map(|earlier| (start - earlier) as usize);
    periods.any(|period| repeats(a, period, rounds(period)))
}

/// Whether each of the last events, for so many rounds, is as the one `period` before it.
fn repeats(a: &Annotation, period: usize, rounds: usize) -> bool {
    let events = a.events();
    let Some(first) = events.len().checked_sub(period * (rounds + 1)) else {
        return false;
    };
    let pairs = events[first..]
        .iter()
        .rev()
        .skip(period)
        .zip(events.iter().rev());
    period > 0
        && pairs.into_iter().all(|(old, new)| {
            // A write of these rounds is made anew in each.
            let moved = |write: EventId| match write.index() + period {
                next if next >= first && a[write].thread == new.thread => EventId::new(next),
                _ => write,
            };
            old.thread == new.thread
                && new.op.repeats(&old.op)
                && (new.role, new.order, new.commits) == (old.role, old.order, old.commits)
                && new.source == old.source.map(moved)
        })
}
