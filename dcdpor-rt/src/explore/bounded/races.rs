//! What a schedule settles beyond its annotation, and where another order would matter.

use super::{Bounded, Budget};
use crate::annotation::{mix, Annotation, EventId, Kind, Op, Role, Source, ThreadId};
use crate::explore::board::Board;
use crate::realize::seq_cst_floors;
use crate::settings::MemoryModel;
use std::cell::LazyCell;
use std::sync::atomic::Ordering::SeqCst;

/// What the schedule has settled up to an event.
#[derive(Clone, Copy, Default)]
pub(super) struct Settled {
    /// A hash of the order of unordered writes, and of fences among `SeqCst` writes and fences.
    pub order: u64,
    /// A hash of the set of `SeqCst` writes and fences.
    seq_cst: u64,
    /// The event was slipped in where a switch cost no preemption, and one after it costs none either.
    pub silent: bool,
}

impl Settled {
    #[inline]
    pub fn after(mut self, a: &Annotation, id: EventId) -> Self {
        let event = &a[id];
        if event.role == Role::Write && !event.top {
            let previous = a.ranked(event.location(), event.rank as usize - 1);
            self.order ^= mix(event.hash, previous.map_or(0, |write| a[write].hash));
        }
        if event.is_seq_cst() && event.role != Role::Read && a.model == MemoryModel::Rust {
            if event.role == Role::None {
                self.order ^= mix(event.hash, self.seq_cst);
            }
            self.seq_cst ^= event.hash;
        }
        self.silent = false;
        self
    }
}

impl Bounded {
    /// Marks the point before the event, or before its whole update, as worth a preemption.
    #[inline]
    pub(super) fn mark(&self, a: &Annotation, id: EventId) {
        let id = a[id]
            .previous_access
            .filter(|_| a[id].is_commit())
            .unwrap_or(id);
        self.memo
            .mark(a.predecessor(id).map_or(0, |before| a[before].hash));
    }

    /// Marks the events that a new one races with.
    #[inline]
    pub(super) fn mark_races(&self, board: &mut Board, id: EventId) {
        let (a, event) = (&board.a, &board.a[id]);
        let Some(before) = a.predecessor(id).filter(|_| event.op.location.is_some()) else {
            return;
        };
        // A plain load need not go before a write to miss it, unless stale reads are limited.
        let may_be_stale =
            matches!(event.op.kind, Kind::Load(_) | Kind::Peek) && a.model == MemoryModel::Rust;
        let writes = match (event.op.kind, event.role) {
            _ if may_be_stale && self.budget.stale_reads == Budget::NO_LIMIT => return,
            // An update's read half speaks for its write half.
            (Kind::Commit(_), _) => return,
            // Finishing is a free switch in place of the joiner's blocking.
            (Kind::Await(condition), _) if condition.join => return,
            (_, Role::Write | Role::Set | Role::TimedOut) => true,
            _ => event.commits,
        };
        let races = self.mark_rivals(a, before, &event.op, writes);
        board.omissions.preemptions |= races && !may_be_stale && self.budget.preemptions == 0;
    }

    /// Marks the accesses that race with `op`, which follows `before`: all of them if it `writes`,
    /// and otherwise those that write. Returns whether there are any.
    #[inline]
    pub(super) fn mark_rivals(
        &self,
        a: &Annotation,
        before: EventId,
        op: &Op,
        writes: bool,
    ) -> bool {
        let (past, mut races) = (a.cone(before), false);
        // The order of two stores matters only to a read, which marks them in `mark_unordered`.
        let is_store = matches!(op.kind, Kind::Store(_));
        if is_store
            && op
                .location
                .is_some_and(|location| a.history(location).reads.is_empty())
        {
            return false;
        }
        let rival = |access: Source| if writes { access } else { a[access?].own_write };
        let heads = op.location.map_or(&[][..], |location| a.heads(location));
        for &head in heads
            .iter()
            .flatten()
            .filter(|&&head| a[head].thread != a[before].thread)
        {
            let rivals =
                std::iter::successors(rival(Some(head)), |&id| rival(a[id].previous_access));
            for other in rivals.take_while(|&other| !a[other].is_in(past)) {
                if !(writes && a[other].is_commit() || is_store && a[other].role == Role::Write) {
                    self.mark(a, other);
                    races = true;
                }
            }
        }
        races
    }

    /// Marks the listed sources that another schedule could make the last write.
    pub(super) fn mark_unordered(&self, board: &mut Board, op: &Op) {
        let Some(location) = op.location else { return };
        let (a, oldest) = (&board.a, board.sources.last().copied().flatten());
        let later = &a.history(location).writes[a.rank(oldest)..];
        let Some(&open) = later.iter().rfind(|&&write| !a[write].top) else {
            return;
        };
        for &source in board
            .sources
            .iter()
            .flatten()
            .filter(|&&source| source < open)
        {
            self.mark(a, source);
            board.omissions.preemptions |= self.budget.preemptions == 0;
        }
    }

    /// Moves to the back the listed sources that are needless or belong to other schedules, and returns
    /// how many are left.
    ///
    /// A schedule orders `SeqCst` events as it runs them, and gives each write to one update.
    pub(super) fn keep_to_schedule(&self, board: &mut Board, thread: ThreadId, op: &Op) -> usize {
        let Board {
            a,
            sources,
            omissions,
            ..
        } = board;
        let (Some(location), Some(after), Some(last)) = (op.location, a.last_of(thread), a.last())
        else {
            return sources.len();
        };
        if a.model == MemoryModel::Sc {
            return 1;
        }
        let (mut offered, totals) = (0, a[last].totals);
        // The latest write that the thread knows of. Finding it may pass every access.
        let known = LazyCell::new(|| {
            let frontier = a.frontier(location, a.past(after));
            frontier.filter_map(|id| a.write_at(id)).max()
        });
        for index in 0..sources.len() {
            // It `fits` if the stored order stays a witness.
            let (source, mut allowed, mut fits) = (sources[index], true, !totals.shuffled);
            let order = match op.kind {
                Kind::Update(update, success, failure) => {
                    let succeeds = (update.apply)(a.value_of(source, op), op.a, op.b).is_some();
                    allowed = !succeeds || a.taker(location, source).is_none();
                    Some(if succeeds { success } else { failure })
                }
                Kind::Load(order) => Some(order),
                _ => None,
            };
            let seq_cst = order == Some(SeqCst);
            if allowed && source != a.last_write(location) && totals.seq_cst > 0 {
                seq_cst_floors(a, after, location, seq_cst, |bound, floor| {
                    fits &= floor <= a.rank(source);
                    if floor > a.rank(source) && !a[bound].is_in(a.cone(after)) {
                        self.mark(a, bound);
                        omissions.preemptions |= self.budget.preemptions == 0 || totals.weak;
                        allowed = false;
                    }
                });
            }
            if !allowed {
                continue;
            }
            let newer = if fits && !seq_cst { offered } else { 0 };
            let needless = needless_beside(a, after, op, source, &sources[..newer]);
            if let Some(place) = needless.filter(|_| *known <= source) {
                sources.swap(place, index);
            } else {
                sources[offered..=index].rotate_right(1);
                offered += 1;
            }
        }
        offered
    }
}

/// The place of one of the `newer` sources that need not be offered if `source` is. The first costs
/// no stale read, so it goes only if `source` costs none either.
#[inline]
fn needless_beside(
    a: &Annotation,
    after: EventId,
    op: &Op,
    source: Source,
    newer: &[Source],
) -> Option<usize> {
    (0..newer.len()).rfind(|&place| {
        is_weaker(a, after, op, source, newer[place])
            && (place > 0 || holds_ever_since(a, op, source))
    })
}

/// Whether a read that follows `after` gets the same value from the older write as from the newer, and
/// is ordered after no more by it. Whatever can follow a read of the newer can then follow that too.
#[inline]
fn is_weaker(a: &Annotation, after: EventId, op: &Op, older: Source, newer: Source) -> bool {
    let Some(newer) = newer.filter(|&newer| a[newer].value == a.value_of(older, op)) else {
        return false;
    };
    let brings_no_more = |older| {
        let counts = a
            .brings(older)
            .iter()
            .zip(a.brings(newer))
            .zip(a.happens_before(after));
        counts
            .into_iter()
            .all(|((old, new), known)| old <= new.max(known))
    };
    let is_last = a[newer].top || a[newer].is_commit() && a[newer].source == older;
    // An update that succeeds takes its place in the order of writes from what it reads.
    let writes = matches!(op.kind, Kind::Update(update, ..) if (update.apply)(a[newer].value, op.a, op.b).is_some());
    is_last && !writes && older.is_none_or(brings_no_more)
}

/// Whether every write stored after `source` repeats its value.
fn holds_ever_since(a: &Annotation, op: &Op, source: Source) -> bool {
    let later = op.location.map_or(&[][..], |location| {
        &a.history(location).writes[a.rank(source)..]
    });
    later
        .iter()
        .all(|&write| a[write].value == a.value_of(source, op))
}

/// Whether the event read a value that was already overwritten, and wrote nothing.
pub(super) fn is_stale(a: &Annotation, id: EventId) -> bool {
    let event = &a[id];
    event.role == Role::Read && !event.commits && {
        let newer = a.history(event.location()).writes[a.rank(event.source)..].iter();
        newer
            .take_while(|&&write| write < id)
            .any(|&write| a[write].value != event.seen)
    }
}
