//! Locks, channels and other state machines, and the edges that they draw by hand.

use super::{LockSteps, Object};
use crate::annotation::{Condition, EventId, Kind, Op, Role, Rule, Site, ThreadId};
use crate::execute::current::inside;
use crate::execute::step::{perform, step, Done};
use crate::execute::{gate, with};
use std::time::Duration;

/// What an operation on a primitive found and did.
#[derive(Clone, Copy, Debug)]
pub struct Applied {
    /// The state that the rule saw. For a share, the state of the last `Set`.
    pub seen: u64,
    /// Whether the effect was a `Set`.
    pub exclusive: bool,
}

impl From<Done> for Applied {
    fn from(done: Done) -> Self {
        Self {
            seen: done.seen,
            exclusive: done.role == Role::Set,
        }
    }
}

/// Applies a rule, waiting while it blocks.
pub fn apply(object: Object, rule: &'static Rule, arg: u64, site: Site) -> Applied {
    let done = gate::enter(|caller| {
        let op = || Op::new(Kind::Apply(rule), site, arg, 0);
        step(caller, Some(&object), op)
    });
    done.into()
}

/// As [`apply`], but gives up when nothing else can run.
pub fn apply_timed(
    object: Object,
    rule: &'static Rule,
    arg: u64,
    timeout: Duration,
    site: Site,
) -> Option<Applied> {
    wait(
        object,
        Op::new(Kind::Apply(rule), site, arg, 0),
        Some(timeout),
    )
    .map(Applied::from)
}

/// Waits for a condition, which costs no runs, and returns the first state that met it. Returns
/// `None` on a timeout.
pub fn wait_for(
    object: Object,
    condition: &'static Condition,
    arg: u64,
    timeout: Option<Duration>,
    site: Site,
) -> Option<u64> {
    wait(
        object,
        Op::new(Kind::Await(condition), site, arg, 0),
        timeout,
    )
    .map(|done| done.seen)
}

fn wait(object: Object, op: Op, timeout: Option<Duration>) -> Option<Done> {
    gate::enter(|caller| {
        let mut op = op;
        if let Some(timeout) = timeout {
            let deadline = inside(|run| run.time()).saturating_add(timeout);
            (op.timed, op.b) = (true, deadline.as_nanos().try_into().unwrap_or(u64::MAX));
        }
        let done =
            Some(step(caller, Some(&object), || op)).filter(|done| done.role != Role::TimedOut);
        if let (None, Some(timeout)) = (done, timeout) {
            inside(|run| run.spend(timeout));
        }
        done
    })
}

/// Whether the current thread's latest operation, a wait, may have found nothing there at first.
pub fn may_have_slept() -> bool {
    with(|run| {
        let (last, a) = (run.me().last, run.search.annotation());
        let before = last.and_then(|last| a.predecessor(last));
        last.zip(before).is_some_and(|(last, before)| {
            let is_news = |set: EventId| !a[set].is_in(a.cone(before));
            a[last].role == Role::TimedOut || a[last].source.is_some_and(is_news)
        })
    })
}

/// Has the run searched, when it ends, for reads that a waiting writer could hold back for good.
pub fn look_for_queued_writers(describe: LockSteps) {
    with(|run| run.lock_steps = Some(describe));
}

/// A point in a thread's history.
#[derive(Clone, Copy, Debug)]
pub struct Mark {
    thread: ThreadId,
    events: u32,
}

/// Marks all that the current thread did, up to and including its latest operation.
pub fn mark() -> Mark {
    with(|run| Mark {
        thread: run.current,
        events: run.me().done,
    })
}

/// Makes a mark in the current thread's causal past happen before what it does next.
pub fn acquire(mark: Mark, site: Site) {
    perform(
        None,
        Op::new(Kind::Link, site, mark.thread.to_bits(), mark.events.into()),
    );
}

/// Whether the mark happens before what the current thread does next.
pub fn happened_before(mark: Mark) -> bool {
    with(|run| mark.thread == run.current || run.events_known(mark.thread) >= mark.events)
}
