//! What the bounded search learns of loops, to skip schedules that only go round one more time.
//!
//! Both shortcuts name a loop by its places and values, not by its whole cone as a verdict does.
//! That makes the shape of the search depend on what it has seen, so they are not learnt where
//! another process must find the same shape: in shards and under checkpoints.

use super::{Search, Strategy};
use crate::annotation::{mix, Annotation, Event, EventId, Kind, Op, Role, Source, ThreadId};
use std::collections::{HashMap, HashSet};

/// A loop is taken to wait once it has done so, and never given up, in this many different cones.
const PROBES_TO_TRUST: u32 = 2;
/// How far back an operation is looked for, to tell that a thread is going round again.
const RETRY_WINDOW: usize = 12;
const MOST_ENTRIES: usize = 1 << 16;

#[derive(Default)]
pub(super) struct Habits {
    pub learning: bool,
    /// By round: how often it was found to wait.
    waits: HashMap<u64, u32>,
    /// The lengths of the rounds that are trusted to wait.
    periods: Vec<usize>,
    /// By the place of a round's last look: whether its loop has always been found to wait.
    always_waits: HashMap<u64, bool>,
    /// The failed compare-exchanges that were tried again.
    retried: HashSet<u64>,
}

fn place(event: &Event) -> u64 {
    mix(
        std::ptr::from_ref(event.op.site).addr() as u64,
        event.thread.to_bits(),
    )
}

fn signature(a: &Annotation, round: &[EventId]) -> u64 {
    let looks = round
        .iter()
        .map(|&id| &a[id])
        .filter(|event| event.observes());
    looks.fold(round.len() as u64, |hash, event| {
        mix(mix(hash, place(event)), event.seen)
    })
}

fn failure(event: &Event) -> u64 {
    mix(mix(place(event), event.op.a), event.seen)
}

/// Whether the event is a compare-exchange that failed on a value that was already overwritten.
fn failed_on_stale(a: &Annotation, id: EventId) -> bool {
    let event = &a[id];
    let newer = || a.history(event.location()).writes.get(a.rank(event.source));
    matches!(event.op.kind, Kind::Update(..))
        && !event.commits
        && newer().is_some_and(|&newer| newer < id)
}

impl Habits {
    /// Notes the verdict on the round that ends with `id`.
    pub fn learn(&mut self, a: &Annotation, id: EventId, waits: bool) {
        let round = a.round(id);
        let Some(look) = round
            .iter()
            .rfind(|&&id| a[id].observes())
            .filter(|_| self.learning)
        else {
            return;
        };
        let always = self.always_waits.entry(place(&a[*look])).or_insert(waits);
        if *always && !waits {
            *always = false;
            self.waits.clear();
        }
        if *always && self.waits.len() < MOST_ENTRIES {
            let count = self.waits.entry(signature(a, round)).or_default();
            *count += 1;
            if *count >= PROBES_TO_TRUST && !self.periods.contains(&round.len()) {
                self.periods.push(round.len());
            }
        }
    }

    /// Whether the loop with this last look has waited before, and never given up.
    pub fn has_waited(&self, look: &Event) -> bool {
        self.always_waits.get(&place(look)) == Some(&true)
    }

    /// Whether this round is trusted to repeat for ever on the same values.
    pub fn waits(&self, a: &Annotation, round: &[EventId]) -> bool {
        self.periods.contains(&round.len())
            && self
                .waits
                .get(&signature(a, round))
                .is_some_and(|&count| count >= PROBES_TO_TRUST)
    }
}

/// Whether doing these events again could only turn out the same.
fn have_no_news(a: &Annotation, events: &[EventId]) -> bool {
    events
        .iter()
        .map(|&id| &a[id])
        .all(|event| match event.role {
            Role::Read if event.commits => event.value == event.seen,
            Role::Read => event.source == a.last_write(event.location()),
            Role::Write => {
                a.heads(event.location())[event.thread.index()] == a.last_write(event.location())
                    && event.is_commit()
            }
            Role::None => matches!(event.op.kind, Kind::Hint | Kind::Fence(_)),
            _ => false,
        })
}

/// Whether the event is a hint after a round that saw nothing new. Switching there, and not at the
/// hint before, only changes how often the loop went round.
pub(super) fn ends_idle_round(a: &Annotation, id: EventId) -> bool {
    let (event, before) = (
        &a[id],
        a.predecessor(id)
            .map_or(0, |before| a[before].rhythm.after_hint),
    );
    event.is_hint()
        && before > 0
        && event.index > before
        && event.rhythm.quiet >= event.index - before
}

/// The write that the thread observed when it last did `op`, if it has yielded since.
pub(super) fn seen_before_yield(a: &Annotation, after: EventId, op: &Op) -> Option<Source> {
    let latest = a.heads(op.location?)[a[after].thread.index()];
    let mut earlier = std::iter::successors(latest, |&id| a[id].previous_access).take(RETRY_WINDOW);
    let again =
        earlier.find(|&id| a[id].index < a[after].rhythm.after_hint && op.is_like(&a[id].op))?;
    Some(a[again].source)
}

impl Search {
    pub(super) fn habits(&self) -> Option<&Habits> {
        match &self.strategy {
            Strategy::Bounded(bounded) => Some(&bounded.habits),
            _ => None,
        }
    }

    pub(super) fn learn_habit(&mut self, id: EventId, waits: bool) {
        if let Strategy::Bounded(bounded) = &mut self.strategy {
            bounded.habits.learn(&self.at.annotation, id, waits);
        }
    }

    /// Whether the thread has just yielded in a waiting loop, and has no news to see.
    #[inline]
    pub(super) fn would_idle(&self, thread: ThreadId) -> bool {
        let (a, Some(habits)) = (&self.at.annotation, self.habits()) else {
            return false;
        };
        let own = a.thread(thread);
        let mut rounds = habits
            .periods
            .iter()
            .filter_map(|&period| Some(&own[own.len().checked_sub(period)?..]));
        own.last().is_some_and(|&last| a[last].is_hint())
            && rounds.any(|round| have_no_news(a, round) && habits.waits(a, round))
    }

    /// Whether a new read can only make its thread go round a loop once more.
    pub(super) fn only_goes_round(&self, read: EventId) -> bool {
        let (a, Some(habits)) = (&self.at.annotation, self.habits()) else {
            return false;
        };
        let (event, period) = (&a[read], a[read].rhythm.period as usize);
        if failed_on_stale(a, read) && habits.retried.contains(&failure(event)) {
            return true;
        }
        if event.rhythm.quiet == 0 || event.commits {
            return false;
        }
        let done = (event.rhythm.streak as usize - 1) % period + 1;
        let before = &a.thread(event.thread)[event.index as usize + 1 - done - period..][..period];
        event.rhythm.quiet as usize >= done
            && have_no_news(a, &before[done..])
            && habits.waits(a, before)
    }

    /// Ends the run if the thread's compare-exchange failed on a stale value and it is now going
    /// round again. Failing on the newest value instead leads to the same, one round sooner.
    pub(super) fn cut_stale_retry(&mut self, thread: ThreadId, op: &Op) {
        let (a, Strategy::Bounded(bounded)) = (&self.at.annotation, &mut self.strategy) else {
            return;
        };
        let mut recent = a.thread(thread).iter().rev().take(RETRY_WINDOW);
        let Some(&last) = recent.clone().find(|&&id| !a[id].is_hint()) else {
            return;
        };
        if failed_on_stale(a, last)
            && op.location.is_some()
            && recent.any(|&id| op.repeats(&a[id].op))
        {
            if bounded.habits.learning && bounded.habits.retried.len() < MOST_ENTRIES {
                bounded.habits.retried.insert(failure(&a[last]));
            }
            self.omissions.by_bound = true;
            self.finish();
        }
    }
}
