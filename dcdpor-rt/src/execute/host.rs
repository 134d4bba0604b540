//! What a *host* needs besides the shims' calls. A host, such as `cargo dcdpor`, runs one test in a
//! process of its own, on stacks and a heap of its own, and checks plain memory itself.

use super::api::{Applied, Object};
use super::current::inside as with;
use super::panics::Began;
use super::races::Plain;
use super::step::{checked, perform};
use super::trace::Use;
use super::Run;
use crate::annotation::{Kind, Op, Role, Rule, Site, ThreadId};
use crate::report::{FailureKind, Fault};
use std::sync::atomic::{AtomicBool, Ordering, Ordering::Relaxed};
use std::sync::OnceLock;

pub use super::api::stale::look_stale;
pub use crate::explore::TIMER_SLACK;
pub use crate::report::{count, quote};

/// The remedy for a data race, where std's types are seen.
pub const RACE_ADVICE: &str =
    "Neither access happens before the other. Order them with a lock, a join, or a Release\n\
    store that an Acquire load observes.";

/// The host of this process.
pub struct Host {
    /// The name of its test.
    pub test: String,
    /// Makes the shell command that replays a token.
    pub replay_command: fn(&str) -> String,
    /// The place in the source that one of the host's sites stands for.
    pub resolve: fn(Site) -> Site,
    /// The place of the call that gives a site's atomic operation its ordering. `None` if the user
    /// cannot change that, as in std. It must not call the runtime.
    pub call_site: fn(Site) -> Option<Site>,
    /// Hashes the current thread's stack and registers. It must not call the runtime.
    pub state: fn() -> u64,
    /// Takes a thread out of the runtime's frames, to the end of its body. See [`end_other_threads`].
    pub leave: fn(ThreadId) -> !,
}

static HOST: OnceLock<Host> = OnceLock::new();
static ABANDONING: AtomicBool = AtomicBool::new(false);
static WAS_COUNTING: AtomicBool = AtomicBool::new(false);

/// Names the process's host. Only the first call counts.
pub fn install(host: Host) {
    _ = HOST.set(host);
}

pub(crate) fn installed() -> Option<&'static Host> {
    HOST.get()
}

/// Ends the run without the other threads. Those that have started leave by
/// [`Host::leave`], once the caller has returned from its body.
pub fn end_other_threads() {
    with(|run| run.pending.fill(None));
}

pub(super) fn abandoning(resume_all: impl FnOnce()) {
    if installed().is_some() {
        ABANDONING.store(true, Relaxed);
        resume_all();
        ABANDONING.store(false, Relaxed);
    }
}

#[inline]
pub(super) fn leave_if_abandoned() {
    if ABANDONING.load(Relaxed) {
        if let Some(host) = installed() {
            (host.leave)(with(|run| run.current));
        }
    }
}

/// A point in a thread's history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Epoch {
    /// The thread, as [`ThreadId::to_bits`] numbers it.
    pub thread: u16,
    /// How many of its events come before.
    pub after: u32,
}

impl Run {
    pub(super) fn epoch(&mut self) -> Epoch {
        Epoch {
            thread: self.current.index() as u16,
            after: self.me().done,
        }
    }
}

/// Where the current thread is.
pub fn epoch() -> Epoch {
    with(Run::epoch)
}

/// Whether what another thread did at this epoch happens before what the current one does next.
pub fn is_past(epoch: Epoch) -> bool {
    with(|run| run.events_known(ThreadId::new(epoch.thread.into())) > epoch.after)
}

/// How many events of all threads happen before what the current one does next.
pub fn events_past() -> u64 {
    with(|run| {
        let known = run.spawned.iter().map(|&id| run.events_known(id));
        known.map(u64::from).sum()
    })
}

/// Applies a rule, waiting while it blocks. Once nothing else can run, the wait with the earliest
/// deadline gives up, which is a lull.
pub fn apply_until(
    object: Object,
    rule: &'static Rule,
    arg: u64,
    deadline: Option<u64>,
    site: Site,
) -> Option<Applied> {
    let mut op = Op::new(Kind::Apply(rule), site, arg, deadline.unwrap_or(0));
    (op.timed, op.lulls) = (deadline.is_some(), true);
    let done = perform(Some(&object), op);
    (done.role != Role::TimedOut).then(|| done.into())
}

/// The fence that x86 makes of the `SeqCst` update just done. It is no call of its own: an experiment
/// that weakens the update takes it away, as an edit would.
pub fn fence_of_update(site: Site) {
    perform(None, Op::new(Kind::Fence(Ordering::SeqCst), site, 1, 0));
}

/// Whether the timeout that the current thread has just had, in no replay, came while another thread
/// was held back in a loop that does more than wait. In real time that one would have got further.
pub fn was_hasty() -> bool {
    with(|run| {
        let (a, loops) = (run.search.annotation(), run.search.loops());
        let is_held = |&thread: &ThreadId| {
            let op = run.pending.get(thread.index()).and_then(Option::as_ref);
            op.is_some_and(|op| op.lap.spins && !a.blocks(op))
                && !loops.is_proved(thread)
                && a.last_of(thread)
                    .is_some_and(|last| a[last].role != Role::TimedOut)
        };
        run.cursor == a.len() && run.spawned.iter().any(is_held)
    })
}

pub(super) fn note_livelock(run: &Run) {
    let (a, loops) = (run.search.annotation(), run.search.loops());
    let counts = |&thread: &ThreadId| {
        let op = run.pending.get(thread.index()).and_then(Option::as_ref);
        op.is_some_and(|op| op.lap.spins && (op.timed || !a.blocks(op))) && !loops.is_proved(thread)
    };
    WAS_COUNTING.store(run.spawned.iter().any(counts), Relaxed);
}

/// Whether the latest livelock has a loop that was not proved to wait, and so may just be long.
pub fn was_counting() -> bool {
    WAS_COUNTING.load(Relaxed)
}

/// Tells of the current thread before its next operation: how many bytes its stack has, and whether
/// it has `changed` anything else since its last one.
#[inline]
pub fn depart(depth: usize, changed: bool) {
    with(|run| {
        let thread = run.me();
        thread.hosted_depth = Some(depth);
        thread.after_change |= changed;
    });
}

/// Says that the current thread begins to panic here. If a panic with this message escapes from its
/// body, the report ends here.
pub fn panicked(message: String, place: Option<String>) {
    with(|run| {
        let (cursor, before) = (run.cursor, None);
        run.me().unwinding.began = Some(Box::new(Began {
            message,
            place,
            cursor,
            before,
        }));
    });
}

/// Something that a thread did between its events, for a report to show as a step.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Deed {
    /// Who did it, and when.
    pub epoch: Epoch,
    /// Its name in the table of steps, such as `write`.
    pub operation: &'static str,
    /// Its name in a sentence, such as `wrote it`.
    pub did: &'static str,
    /// Whether it changed memory.
    pub write: bool,
    /// Where.
    pub site: Site,
}

impl Deed {
    fn to_use(self) -> Use {
        Use::Plain(Plain {
            thread: ThreadId::new(self.epoch.thread.into()),
            after: self.epoch.after,
            number: None,
            operation: self.operation,
            write: self.write,
            site: self.site,
        })
    }
}

/// Fails the run with a data race on an object. The second deed is the current thread's.
pub fn race(object: Object, first: Deed, second: Deed) {
    checked(|run| {
        let id = run.find(&object, second.site);
        run.race(id, first.to_use(), second.to_use());
    });
}

/// Fails the run. The last deed ends the story.
pub fn fail(kind: FailureKind, headline: String, deeds: &[Deed], advice: &'static str) {
    let uses: Vec<_> = deeds.iter().map(|deed| (deed.to_use(), None)).collect();
    checked(|run| {
        run.fail_here(&uses, |tracer, _| {
            let access = |(index, deed): (usize, &Deed)| (tracer.access(index), deed.did);
            Fault::Told {
                kind,
                headline,
                accesses: deeds.iter().enumerate().map(access).collect(),
                advice,
            }
        });
    });
}
