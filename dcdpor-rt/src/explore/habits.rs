//! What the bounded search learns of waiting loops, to skip schedules that only go round once more.
//!
//! A habit names a loop by its places and values, not by its whole cone as a verdict does. It only
//! ever drops an alternative or shortens a probe, so it never changes which frames a run makes.

use super::memo::Table;
use super::{Search, Strategy};
use crate::annotation::{mix, Annotation, Event, EventId, Role, ThreadId};

/// A loop is taken to wait once it has done so, and never given up, in this many different cones.
const PROBES_TO_TRUST: u32 = 2;
const MOST_ENTRIES: usize = 1 << 16;

#[derive(Default)]
pub(super) struct Habits {
    /// By round: how often it was found to wait.
    waits: Table<u32>,
    /// The lengths of the rounds that are trusted to wait.
    periods: Vec<usize>,
    /// By `name`.
    loops: Table<Record>,
}

/// How a loop's probes have ended.
#[derive(Default)]
struct Record {
    has_waited: bool,
    /// The most steps after which it was left, if it ever was.
    longest: Option<usize>,
}

/// Names a loop, wherever its rounds are taken to begin.
fn name(a: &Annotation, round: &[EventId]) -> u64 {
    round
        .iter()
        .fold(0, |sum, &id| sum.wrapping_add(a[id].op.place()))
}

fn place(event: &Event) -> u64 {
    mix(event.op.place(), event.thread.to_bits())
}

fn signature(a: &Annotation, round: &[EventId]) -> u64 {
    let events = round.iter().map(|&id| &a[id]);
    events
        .filter(|event| event.observes())
        .fold(round.len() as u64, |hash, event| {
            mix(mix(hash, place(event)), event.seen)
        })
}

impl Habits {
    /// Notes after how many steps, if at all, the loop was `left` on the values of the round that ends
    /// with `id`.
    pub fn learn(&mut self, a: &Annotation, id: EventId, left: Option<usize>) {
        let round = a.round(id);
        let record = self.loops.entry(name(a, round)).or_default();
        if record.has_waited && record.longest.is_none() && left.is_some() {
            self.waits.clear();
        }
        record.has_waited |= left.is_none();
        record.longest = record.longest.max(left);
        // The values of a round that takes a lock say nothing of the data behind it.
        let is_plain = |&id: &EventId| a.is_look(id) || a[id].role != Role::Set;
        if record.longest.is_none() && self.waits.len() < MOST_ENTRIES && round.iter().all(is_plain)
        {
            let count = self.waits.entry(signature(a, round)).or_default();
            *count += 1;
            if *count >= PROBES_TO_TRUST && !self.periods.contains(&round.len()) {
                self.periods.push(round.len());
            }
        }
    }

    /// If the loop has outlasted a probe before, the most steps after which it has been left.
    pub fn longest_if_it_waits(&self, a: &Annotation, id: EventId) -> Option<usize> {
        let record = self.loops.get(&name(a, a.round(id)))?;
        record.has_waited.then_some(record.longest.unwrap_or(0))
    }

    /// The thread's latest events, if they are a round of a loop that has only ever waited.
    pub fn waiting_round<'a>(&self, a: &'a Annotation, thread: ThreadId) -> Option<&'a [EventId]> {
        self.rounds(a, thread).find(|round| {
            let record = self.loops.get(&name(a, round));
            record.is_some_and(|record| record.has_waited && record.longest.is_none())
        })
    }

    /// The thread's latest events, in each length that a waiting round has had.
    fn rounds<'a>(
        &self,
        a: &'a Annotation,
        thread: ThreadId,
    ) -> impl Iterator<Item = &'a [EventId]> + use<'a, '_> {
        let own = a.thread(thread);
        self.periods
            .iter()
            .filter_map(|&period| Some(&own[own.len().checked_sub(period)?..]))
    }

    /// Whether this round is trusted to repeat for ever on the same values.
    pub fn waits(&self, a: &Annotation, round: &[EventId]) -> bool {
        let count = || self.waits.get(&signature(a, round));
        self.periods.contains(&round.len()) && count().is_some_and(|&n| n >= PROBES_TO_TRUST)
    }
}

/// Whether doing these events again could only turn out the same.
pub(super) fn have_no_news(a: &Annotation, events: &[EventId]) -> bool {
    events.iter().all(|&id| {
        let event = &a[id];
        let is_latest = |known| a.news(known) == a.news(a.last_write(event.location()));
        match event.role {
            // What the thread wrote there afterwards is news, unless it put the value back.
            Role::Read => {
                let own =
                    a.heads(event.location())[event.thread.index()].and_then(|own| a.write_at(own));
                is_latest(own) && a.value_of(own, &event.op) == event.seen
            }
            Role::Write => true,
            Role::Share | Role::Set => a.is_look(id) && a.state_is_as_after(id),
            _ => a.is_look(id),
        }
    })
}

impl Search {
    pub(super) fn habits(&self) -> Option<&Habits> {
        match &self.strategy {
            Strategy::Bounded(bounded) => Some(&bounded.habits),
            _ => None,
        }
    }

    pub(super) fn learn_habit(&mut self, id: EventId, left: Option<usize>) {
        if let Strategy::Bounded(bounded) = &mut self.strategy {
            bounded.habits.learn(&self.at.annotation, id, left);
        }
    }

    /// Whether the thread has just yielded in a waiting loop, and has no news to see.
    pub(super) fn would_idle(&self, thread: ThreadId) -> bool {
        let (a, Some(habits)) = (&self.at.annotation, self.habits()) else {
            return false;
        };
        a.last_of(thread).is_some_and(|last| a[last].is_hint())
            && habits
                .rounds(a, thread)
                .any(|round| have_no_news(a, round) && habits.waits(a, round))
    }

    /// Whether a new read can only make its thread go round a waiting loop once more.
    pub(super) fn only_goes_round(&self, read: EventId) -> bool {
        let (a, Some(habits)) = (&self.at.annotation, self.habits()) else {
            return false;
        };
        let (event, period) = (&a[read], a[read].rhythm.period as usize);
        if event.rhythm.quiet == 0 || event.commits {
            return false;
        }
        let done = (event.rhythm.streak as usize - 1) % period + 1;
        let before = &a.thread(event.thread)[event.index as usize + 1 - done - period..][..period];
        event.rhythm.quiet as usize >= done
            && have_no_news(a, &before[done..])
            && habits.waits(a, before)
    }
}
