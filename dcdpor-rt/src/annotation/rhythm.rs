//! Noticing, in constant time an event, that a thread goes round a loop and learns nothing.
//!
//! This only describes the events. Whether such a loop waits or counts is for `explore::loops`.

use super::{Annotation, Effect, Event, EventId, Kind, Role, Source, ThreadId};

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

    /// The looks that a thread made just before its last event, a hint, back to the hint before.
    pub fn last_try(&self, thread: ThreadId) -> &[EventId] {
        let Some((_, own)) = self.thread(thread).split_last() else {
            return &[];
        };
        let is_part = |&&id: &&EventId| self.is_look(id) && !self[id].is_hint();
        let len = own
            .iter()
            .rev()
            .take(LONGEST_ROUND as usize)
            .take_while(is_part)
            .count();
        &own[own.len() - len..]
    }

    /// Whether the event changes nothing that another thread could notice.
    pub fn is_look(&self, id: EventId) -> bool {
        let event = &self[id];
        match event.op.kind {
            Kind::Load(_) | Kind::Peek | Kind::Fence(_) | Kind::Hint => true,
            Kind::Update(..) => !event.commits || event.value == event.seen,
            Kind::Commit(_) => event.value == self.value_of(event.source, &event.op),
            Kind::Apply(_) if event.role == Role::Set => event.value == event.seen,
            Kind::Apply(rule) => matches!((rule.step)(event.seen, event.op.a), Effect::Share(0, _)),
            _ => false,
        }
    }

    #[inline]
    pub fn news(&self, source: Source) -> Source {
        self[source?].rhythm.news
    }

    /// Computes the rhythm of the last event from that of the one before it in its thread.
    #[inline]
    pub(super) fn keep_time(&mut self, id: EventId, prior: Rhythm) {
        let event = &self[id];
        if prior.period == 0
            && event.previous_access.is_none()
            && !event.is_hint()
            && event.role != Role::TimedOut
        {
            self[id].rhythm = Rhythm {
                fresh: true,
                news: Some(id),
                after_hint: prior.after_hint,
                ..Rhythm::default()
            };
            return;
        }
        let own = self.thread(event.thread);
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
            rhythm.fresh = self.is_fresh(event, earlier);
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
        if self[id].is_hint() && prior.after_hint > 0 {
            self.align_to_hints(id, self[id].index + 1 - prior.after_hint);
        }
    }

    /// A longer pattern that happened to fit can hide the start of a loop. So if all that lies between
    /// two hints repeats what came before the first, that is a whole round.
    fn align_to_hints(&mut self, hint: EventId, period: u32) {
        let (own, rhythm) = (self.thread(self[hint].thread), self[hint].rhythm);
        let is_known =
            rhythm.quiet >= period || u32::from(rhythm.period) == period && rhythm.streak >= period;
        if is_known || period > LONGEST_ROUND || own.len() < 2 * period as usize {
            return;
        }
        let (before, round) = own[own.len() - 2 * period as usize..].split_at(period as usize);
        let pairs = || {
            round
                .iter()
                .zip(before)
                .map(|(&new, &old)| (&self[new], &self[old]))
        };
        if pairs().all(|(new, old)| new.op.repeats(&old.op)) {
            let is_quiet =
                |&(new, old): &_| Self::has_same_values(new, old) && !self.is_fresh(new, old);
            let quiet = pairs().rev().take_while(is_quiet).count() as u32;
            let rhythm = &mut self[hint].rhythm;
            (rhythm.period, rhythm.streak, rhythm.quiet, rhythm.fresh) =
                (period as u16, period, quiet, false);
        }
    }

    /// Whether the event observes news from another thread that `earlier` did not.
    #[inline]
    fn is_fresh(&self, event: &Event, earlier: &Event) -> bool {
        let news = self.news(event.source);
        event.observes()
            && news != self.news(earlier.source)
            && news.is_none_or(|news| self[news].thread != event.thread)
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
            _ if event.role == Role::TimedOut => {
                let earlier = own.iter().rev().skip(1).take(LONGEST_ROUND as usize);
                earlier.copied().find(|&id| event.op.repeats(&self[id].op))
            }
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
