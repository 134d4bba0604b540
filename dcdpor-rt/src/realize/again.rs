//! Two shortcuts for the rounds of a long loop, each of which would cost a solver all the run's events.
//!
//! Say that a thread reads an atomic directly after its last access there, and keeps to one chain of
//! updates. Then the read fits just before the write that follows its source, and so does its write
//! half. It adds no `SeqCst` edge that the last access lacks, if that was `SeqCst` too.
//!
//! Or say that the annotation ends with rounds of one thread, all observing the same writes or those
//! of their own round before. Between two of them, all that they observe is current, so another such
//! round fits there too. A plain store observes nothing, and needs two rounds with nothing else between.
//! There are such if the rounds outnumber the events that are not in the thread's past.

use super::rust::runs_on_from;
use crate::annotation::{Annotation, EventId, Kind};

/// How many of its thread's accesses to an atomic are searched for the same one, a round ago.
const ACCESSES_SEARCHED: usize = 16;
/// A loop that has not gone round this often is left to the solvers.
const FEWEST_ROUNDS: u32 = 3;

/// Whether the last event only continues such rounds.
#[inline]
pub(super) fn goes_round(a: &Annotation, last: EventId) -> bool {
    let lap = &a[last].op.lap;
    keeps_to_chain(a, last) || lap.tries.max(lap.busy) >= FEWEST_ROUNDS && has_period(a, last)
}

fn keeps_to_chain(a: &Annotation, last: EventId) -> bool {
    let half = a[last].previous_access.filter(|_| a[last].is_commit());
    let read = &a[half.unwrap_or(last)];
    runs_on_from(a, read).is_some_and(|before| {
        (a[before].is_seq_cst() || !read.is_seq_cst())
            && a.leads_to(a.write_at(before), read.source)
    })
}

/// The events, last first, without bare hints, of which a back-off makes any number.
fn work(a: &Annotation) -> impl Iterator<Item = EventId> + '_ {
    let is_bare_hint = |id: EventId| a[id].is_hint() && !a[id].op.after_plain;
    a.ids().rev().filter(move |&id| !is_bare_hint(id))
}

fn has_period(a: &Annotation, last: EventId) -> bool {
    let rounds = |period: usize| {
        let mut latest = work(a).take(period);
        match latest.any(|id| matches!(a[id].op.kind, Kind::Store(_))) {
            true => 2 * (a.len() - a.cone(last).iter().sum::<u32>() as usize) + 3,
            false => 2,
        }
    };
    let earlier = std::iter::successors(a[last].previous_access, |&id| a[id].previous_access);
    let (event, source) = (&a[last], a[last].source);
    let is_own = source.is_some_and(|write| a[write].thread == event.thread);
    let is_same = |&id: &EventId| (is_own || a[id].source == source) && event.op.repeats(&a[id].op);
    let same = earlier.take(ACCESSES_SEARCHED).filter(is_same);
    let mut periods = same.map_while(|start| {
        let mut since = work(a).take_while(|&id| id > start);
        since.try_fold(0, |count, id| {
            (a[id].thread == event.thread).then_some(count + 1)
        })
    });
    periods.any(|period| repeats(a, period, rounds(period)))
}

/// Whether each of the last events, for so many rounds, is as the one `period` before it.
fn repeats(a: &Annotation, period: usize, rounds: usize) -> bool {
    let (thread, needed) = (a.running(), period * (rounds + 1));
    if work(a).take(needed).any(|id| a[id].thread != thread) {
        return false;
    }
    let ids: Vec<_> = work(a).take(needed + period).collect();
    ids.len() >= needed
        && (0..period * rounds).all(|place| {
            let (new, old) = (&a[ids[place]], &a[ids[place + period]]);
            // A write of these rounds is made anew in each.
            let moved = |write: EventId| match ids.binary_search_by(|id| write.cmp(id)) {
                Ok(place) if a[write].thread == thread => ids[place - period],
                _ => write,
            };
            new.op.repeats(&old.op)
                && new.op.after_plain == old.op.after_plain
                && (new.role, new.order, new.commits) == (old.role, old.order, old.commits)
                && new.source == old.source.map(moved)
        })
}
