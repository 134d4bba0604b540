//! Under a bound, leaving out the tries that a retry loop wastes.
//!
//! A try that reads a stale value, changes nothing and starts again ends up where reading the newest
//! value would have led at once. Stale reads are free, so each such try would multiply the runs. The
//! first `explored_retries` are explored like anything else. Each later one gets at most one
//! run, and none if it can be foreseen.

use super::memo::Table;
use super::{Pending, Search, Strategy};
use crate::annotation::{mix, Annotation, EventId, Kind, Op, Role, ThreadId};

/// How far back a thread's tries are looked for.
const WINDOW: usize = 32;
const MOST_ENTRIES: usize = 1 << 17;

pub(super) struct Retries {
    /// How many more are explored in full.
    allowance: usize,
    /// The run is on a path that another process chose, and must make every frame that it might need.
    pub guided: bool,
    /// The compare-exchanges that were tried again, by place; and the reads that a loop made again,
    /// by their place and that of the loop's hint.
    repeated: Table<()>,
    /// By their places, the pairs of reads of one location that a loop went back to though they agreed.
    counted: Table<()>,
    /// By `waste_key`, the stale reads whose try was left out.
    wasted: Table<Waste>,
}

/// What it takes for a stale read to waste its try.
struct Waste {
    /// A compare-exchange that expects the value read must fail.
    exchange: bool,
    /// The rest of the try must see these values. An earlier event of the thread names each location.
    looks: Vec<(u32, u64)>,
}

impl Retries {
    pub fn new(allowance: usize) -> Self {
        Self {
            allowance,
            guided: false,
            repeated: Table::default(),
            counted: Table::default(),
            wasted: Table::default(),
        }
    }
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

fn is_failure(a: &Annotation, id: EventId) -> bool {
    matches!(a[id].op.kind, Kind::Update(..)) && !a[id].commits
}

/// The thread's latest events that no other thread can notice, newest first. Among them are stores
/// to what only it has touched, such as a node that it is about to publish.
fn unnoticed(a: &Annotation, thread: ThreadId) -> impl Iterator<Item = EventId> + Clone + '_ {
    let is_private = move |id: EventId| {
        matches!(a[id].op.kind, Kind::Store(_))
            && a.heads(a[id].location()).iter().flatten().count() == 1
    };
    let recent = a.thread(thread).iter().rev().take(WINDOW).copied();
    recent.take_while(move |&id| a.is_look(id) || is_private(id))
}

/// The stale read that made this compare-exchange fail: the one that it took its expected value
/// from, or else itself.
fn stale_cause(a: &Annotation, failure: EventId) -> Option<EventId> {
    let feeds = |&read: &EventId| {
        a[read].seen == a[failure].op.a
            && is_stale(a, read)
            && unnoticed(a, a[failure].thread).any(|id| id == read)
    };
    (a[failure].previous_access.filter(feeds)).or(is_stale(a, failure).then_some(failure))
}

/// A stale read in a round that takes a spin lock and gives it back, with nothing else written.
fn stale_under_lock(a: &Annotation, round: &[EventId]) -> Option<EventId> {
    let mut writes = round
        .iter()
        .filter(|&&id| a[id].role != Role::Read && !a.is_look(id));
    let (&lock, &unlock, None) = (writes.next()?, writes.next()?, writes.next()) else {
        return None;
    };
    let restores = a[lock].is_commit()
        && a[unlock].op.location == a[lock].op.location
        && a[unlock].value == a.value_of(a[lock].source, &a[lock].op);
    let mut inside = round
        .iter()
        .copied()
        .filter(|&id| restores && lock < id && id < unlock);
    inside.rfind(|&id| is_stale(a, id))
}

impl Search {
    fn retries(&mut self) -> Option<(&mut Retries, &Annotation)> {
        match &mut self.strategy {
            Strategy::Bounded(bounded) => Some((&mut bounded.retries, &self.at.annotation)),
            _ => None,
        }
    }

    pub(super) fn set_guided(&mut self, guided: bool) {
        if let Some((retries, _)) = self.retries() {
            retries.guided = guided;
        }
    }

    /// Whether one more wasted try is left out, rather than explored.
    pub(super) fn leaves_retry_out(&mut self) -> bool {
        let Some((retries, _)) = self.retries().filter(|(retries, _)| !retries.guided) else {
            return false;
        };
        let spent = retries.allowance == 0;
        retries.allowance = retries.allowance.saturating_sub(1);
        self.omissions.retries |= spent;
        spent
    }

    /// Learns which failures are retried, from a compare-exchange that is about to be added.
    pub(super) fn note_exchange(&mut self, thread: ThreadId, op: &Op) {
        let Some((retries, a)) = self.retries() else {
            return;
        };
        let Some(location) = op.location else { return };
        let latest = a.heads(location)[thread.index()].filter(|&id| a[id].seen == op.a);
        let Some(latest) = latest.filter(|&id| a[id].role == Role::Read) else {
            return;
        };
        let failed = [Some(latest), a[latest].previous_access]
            .into_iter()
            .flatten();
        let mut failed =
            failed.filter(|&id| is_failure(a, id) && a[id].op.is_like(op) && a[id].op.a != op.a);
        if failed.any(|failure| unnoticed(a, thread).any(|id| id == failure)) {
            retries.repeated.insert(op.place(), ());
        }
    }

    /// Ends the run if the thread is going back to a load that was stale, as a second look has shown.
    pub(super) fn cut_failed_validation(&mut self, thread: ThreadId, op: &Op) {
        let Some((retries, a)) = self.retries() else {
            return;
        };
        let Some(first) = unnoticed(a, thread).find(|&id| a[id].op.is_like(op)) else {
            return;
        };
        let Some(second) = a.heads(a[first].location())[thread.index()]
            .filter(|&id| id != first && a[id].role == Role::Read)
        else {
            return;
        };
        let key = mix(op.place(), a[second].op.place());
        if a[second].seen == a[first].seen {
            retries.counted.insert(key, ());
        } else if is_stale(a, first)
            && !retries.counted.contains_key(&key)
            && self.leaves_retry_out()
        {
            self.finish();
        }
    }

    /// Ends the run if its last event ends a try that a stale read wasted.
    pub(super) fn cut_wasted_try(&mut self, pending: Pending) {
        let (a, Strategy::Bounded(bounded)) = (&self.at.annotation, &mut self.strategy) else {
            return;
        };
        let (retries, Some(last)) = (&mut bounded.retries, a.last()) else {
            return;
        };
        let thread = a[last].thread;
        let (cause, failure) = if a[last].is_hint() {
            let key = |read: EventId| mix(a[read].op.place(), a[last].op.place());
            let is_read = |&id: &EventId| a[id].role == Role::Read;
            let earlier = unnoticed(a, thread).skip(1);
            let this_try = earlier
                .clone()
                .take_while(|&id| !a[id].is_hint())
                .filter(is_read);
            let try_before = earlier.skip_while(|&id| !a[id].is_hint()).skip(1);
            for read in try_before
                .take_while(|&id| !a[id].is_hint())
                .filter(is_read)
            {
                if this_try
                    .clone()
                    .any(|again| a[again].op.location == a[read].op.location)
                {
                    retries.repeated.insert(key(read), ());
                }
            }
            let wasted =
                |&read: &EventId| is_stale(a, read) && retries.repeated.contains_key(&key(read));
            // A loop that has just given up goes on to something else.
            let goes_on = pending[thread.index()].is_some_and(|op| {
                matches!(
                    op.kind,
                    Kind::Load(_) | Kind::Update(..) | Kind::Fence(_) | Kind::Apply(_)
                )
            });
            let locked = || stale_under_lock(a, bounded.habits.waiting_round(a, thread)?);
            (
                this_try
                    .clone()
                    .find(wasted)
                    .or_else(locked)
                    .filter(|_| goes_on),
                None,
            )
        } else if is_failure(a, last) && retries.repeated.contains_key(&a[last].op.place()) {
            (stale_cause(a, last), Some(last))
        } else {
            return;
        };
        let Some(cause) = cause else {
            return;
        };
        if self.leaves_retry_out() {
            let foreseen = self.foresee(cause, failure.filter(|&failure| failure != cause));
            self.finish();
            let key = self.waste_key(cause);
            if let (Some(waste), Some((retries, _))) = (foreseen, self.retries()) {
                if retries.wasted.len() == MOST_ENTRIES {
                    retries.wasted.clear();
                }
                retries.wasted.insert(key, waste);
            }
        }
    }

    /// Names a read by its thread's way through the code, and the value that it saw.
    fn waste_key(&self, read: EventId) -> u64 {
        let (a, Strategy::Bounded(bounded)) = (&self.at.annotation, &self.strategy) else {
            return 0;
        };
        mix(
            mix(bounded.path_before(a, read), a[read].op.place()),
            a[read].seen,
        )
    }

    /// When the stale read would waste the try again, if the rest of the try is simple enough to say.
    fn foresee(&self, cause: EventId, failure: Option<EventId>) -> Option<Waste> {
        let a = &self.at.annotation;
        let mut waste = Waste {
            exchange: failure.is_some(),
            looks: Vec::new(),
        };
        let later = &a.thread(a[cause].thread)[a[cause].index as usize + 1..];
        for &look in later
            .iter()
            .filter(|&&id| a[id].observes() && Some(id) != failure)
        {
            if a[look].role != Role::Read || self.has_frame(look) {
                return None;
            }
            // What lies behind a pointer on the way to a doomed exchange makes no difference.
            if !waste.exchange {
                let mut earlier = std::iter::successors(Some(look), |&id| a[id].previous_access);
                let known = earlier.find(|&id| id <= cause)?;
                waste.looks.push((a[known].index, a[look].seen));
            }
        }
        Some(waste)
    }

    /// Whether the last event, a read, is known to waste its thread's try.
    pub(super) fn wastes_try(&mut self, read: EventId) -> bool {
        let key = self.waste_key(read);
        let Some((retries, a)) = self.retries().filter(|(retries, _)| retries.allowance == 0)
        else {
            return false;
        };
        let (event, location) = (&a[read], a[read].location());
        let cannot_succeed = || {
            let mut ranks = a.rank(event.source)..=a.history(location).writes.len();
            ranks.all(|rank| {
                let write = a.ranked(location, rank);
                a.value_of(write, &event.op) != event.seen || a.taker(location, write).is_some()
            })
        };
        let is_same = |&(index, seen): &(u32, u64)| {
            let op = a
                .thread(event.thread)
                .get(index as usize)
                .map(|&id| &a[id].op);
            op.and_then(|op| Some(a.value_of(a.last_write(op.location?), op))) == Some(seen)
        };
        let wasted = is_stale(a, read)
            && match retries.wasted.get(&key) {
                Some(waste) => {
                    waste.looks.iter().all(is_same) && (!waste.exchange || cannot_succeed())
                }
                None => is_failure(a, read) && retries.repeated.contains_key(&event.op.place()),
            };
        wasted && self.leaves_retry_out()
    }
}
