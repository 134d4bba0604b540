//! Noticing, in constant time an event, that a thread goes round a loop and learns nothing.
//!
//! This only describes the events. Whether such a loop waits or counts is for `explore::loops`.

use super::{Annotation, Event, EventId, Kind, Role, Source};

/// How many earlier accesses to a location are tried as the start of the previous round.
const PERIODS_TRIED: usize = 4;
/// The most events in a round that is recognised.
const LONGEST_ROUND: u32 = 256;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rhythm {
    /// The number of events in a round, or 0 outside a loop.
    pub period: u16,
    /// The event neither repeats the round before nor follows only from its own thread's writes.
    pub fresh: bool,
    /// How many events in a row, up to this one, repeat the operation of one round before.
    pub streak: u32,
    /// How many of those, in a row, also changed nothing and saw nothing new.
    pub quiet: u32,
    /// For a write or set, the one whose news it carries: itself, unless it merely restores.
    pub news: Source,
    /// The index after the thread's latest hint, or 0.
    pub after_hint: u32,
}

impl Rhythm {
    /// Whether the event ends a second or later round.
    #[inline]
    pub fn ends_round(&self) -> bool {
        self.period > 0 && self.streak.is_multiple_of(self.period.into())
    }

    /// How many whole rounds in a row were quiet.
    #[inline]
    pub fn quiet_rounds(&self) -> u32 {
        self.quiet.checked_div(self.period.into()).unwrap_or(0)
    }
}

impl Annotation {
    /// The round that ends with `id`.
    pub fn round(&self, id: EventId) -> &[EventId] {
        let event = &self[id];
        let end = event.index as usize + 1;
        &self.thread(event.thread)[end - event.rhythm.period as usize..end]
    }

    /// Whether the round that ends with `id` has a hint.
    pub fn is_hinted(&self, id: EventId) -> bool {
        let Event { index, rhythm, .. } = &self[id];
        rhythm.after_hint + u32::from(rhythm.period) > index + 1
    }

    #[inline]
    pub fn news(&self, source: Source) -> Source {
        self[source?].rhythm.news
    }

    /// Computes the rhythm of the last event.
    #[inline]
    pub(super) fn keep_time(&mut self, id: EventId) {
        let event = &self[id];
        let own = self.thread(event.thread);
        let prior = self
            .predecessor(id)
            .map_or(Rhythm::default(), |id| self[id].rhythm);
        let back = |period: u16| &self[own[event.index as usize - period as usize]];
        let (period, streak, quiet) =
            if prior.period > 0 && event.op.repeats(&back(prior.period).op) {
                (prior.period, prior.streak + 1, prior.quiet)
            } else {
                let period = self.find_period(event, prior.after_hint);
                (period, u32::from(period > 0), 0)
            };
        let after_hint = if event.is_hint() {
            event.index + 1
        } else {
            prior.after_hint
        };
        let mut rhythm = Rhythm {
            period,
            fresh: true,
            streak,
            quiet: 0,
            news: Some(id),
            after_hint,
        };
        let restores = event.is_commit() && event.value == self.value_of(event.source, &event.op);
        if restores {
            rhythm.news = self.news(event.source);
        }
        if period > 0 {
            let earlier = back(period);
            let alike = Self::has_same_values(event, earlier);
            let news = self.news(event.source);
            rhythm.fresh = event.observes()
                && news != self.news(earlier.source)
                && news.is_none_or(|news| self[news].thread != event.thread);
            if alike && !rhythm.fresh {
                rhythm.quiet = quiet + 1;
            }
            // A write that echoes the round before is no news to others, or two spinning threads
            // would keep each other going for ever.
            if alike && (event.is_commit() || event.role == Role::Set) {
                rhythm.news = news;
            } else if alike
                && event.role == Role::Write
                && after_hint + u32::from(period) > event.index
            {
                rhythm.news = earlier.rhythm.news;
            }
        }
        self[id].rhythm = rhythm;
    }

    #[inline]
    fn has_same_values(event: &Event, earlier: &Event) -> bool {
        // A share's `value` sums over other threads' shares, which it does not see.
        let same_value = event.value == earlier.value || event.role == Role::Share;
        let same_target =
            !matches!(event.op.kind, Kind::Spawn | Kind::Await(_)) || event.op.a == earlier.op.a;
        same_value && same_target && event.seen == earlier.seen && !event.op.after_change
    }

    /// The distance to the earlier like event from which the thread's past agrees the longest.
    fn find_period(&self, event: &Event, after_hint: u32) -> u16 {
        let own = self.thread(event.thread);
        let mut candidate = match after_hint {
            1.. if event.is_hint() => Some(own[after_hint as usize - 1]),
            _ => event.previous_access,
        };
        let (mut best, mut longest) = (0, 0);
        for _ in 0..PERIODS_TRIED {
            let Some(earlier) = candidate.map(|id| &self[id]) else {
                break;
            };
            let period = event.index - earlier.index;
            if period > LONGEST_ROUND {
                break;
            }
            if event.op.repeats(&earlier.op) {
                let ours = own[..event.index as usize].iter().rev();
                let pairs = ours
                    .zip(own[..earlier.index as usize].iter().rev())
                    .take(period as usize - 1);
                let agreed = 1 + pairs
                    .take_while(|(&a, &b)| self[a].op.repeats(&self[b].op))
                    .count();
                if agreed > longest {
                    (best, longest) = (period as u16, agreed);
                }
            }
            candidate = earlier.previous_access;
        }
        best
    }
}
