//! Operations as threads ask for them, and events as an annotation holds them.

use super::{Condition, EventId, Lap, Location, Rule, Site, Source, ThreadId, Update};
use std::sync::atomic::Ordering;

/// The few kinds of operation that every shim lowers onto. `a` and `b` are the fields of [`Op`].
#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind {
    Load(Ordering),
    /// A non-atomic read of an atomic.
    Peek,
    /// Writes `a`.
    Store(Ordering),
    /// The read half of an update with operands `a` and `b`, with its success and failure orderings.
    Update(&'static Update, Ordering, Ordering),
    /// The write half of an update, writing `a`.
    Commit(Ordering),
    /// If `a` is not 0, it is there only because the update before it is `SeqCst`.
    Fence(Ordering),
    /// An operation on a primitive with argument `a`. If timed, `b` is its deadline.
    Apply(&'static Rule),
    /// A wait on a primitive, with `a` and `b` as for `Apply`.
    Await(&'static Condition),
    /// Starts thread `a`.
    Spawn,
    /// A thread's first event, which follows the first `b` events of thread `a`.
    Start,
    /// Happens after the first `b` events of thread `a`.
    Link,
    /// Happens after every other thread.
    JoinAll,
    /// Takes one of `a` values.
    Choice(Reason),
    /// A yield or a spin-loop hint.
    Hint,
}

/// Why a choice is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    Asked,
    EarlyTimeout,
    Spurious,
    /// Which state a look at a primitive sees. Zero is the newest.
    Stale,
}

impl Kind {
    /// Whether it works on an object.
    #[inline]
    pub fn is_located(self) -> bool {
        use Kind::*;
        matches!(
            self,
            Load(_) | Peek | Store(_) | Update(..) | Commit(_) | Apply(_) | Await(_)
        )
    }

    /// Whether both are one kind of operation, by the same rule if they have one.
    #[inline(always)]
    pub fn is(self, other: Self) -> bool {
        match (self, other) {
            (Kind::Update(ours, ..), Kind::Update(theirs, ..)) => std::ptr::eq(ours, theirs),
            (Kind::Apply(ours), Kind::Apply(theirs)) => std::ptr::eq(ours, theirs),
            _ => std::mem::discriminant(&self) == std::mem::discriminant(&other),
        }
    }

    /// Whether it has a choice of writes to observe.
    #[inline]
    pub fn is_read(self) -> bool {
        matches!(self, Kind::Load(_) | Kind::Peek | Kind::Update(..))
    }

    pub fn name(self) -> &'static str {
        match self {
            Kind::Load(_) => "load",
            Kind::Peek => "unsync_load",
            Kind::Store(_) | Kind::Commit(_) => "store",
            Kind::Update(update, ..) => update.name,
            Kind::Fence(_) => "fence",
            Kind::Apply(rule) => rule.name,
            Kind::Await(condition) => condition.name,
            Kind::Spawn => "spawn",
            Kind::Start => "start",
            Kind::Link => "synchronize",
            Kind::JoinAll => "end",
            Kind::Choice(Reason::Asked) => "choose",
            Kind::Choice(Reason::EarlyTimeout) => "time out early",
            Kind::Choice(Reason::Spurious) => "act spuriously",
            Kind::Choice(Reason::Stale) => "see an old state",
            Kind::Hint => "yield",
        }
    }
}

/// What a thread is about to do.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Op {
    pub kind: Kind,
    pub site: Site,
    pub a: u64,
    pub b: u64,
    /// The object's initial value.
    pub initial: u64,
    /// `None` for an object that no event has used yet, or for no object.
    pub location: Option<Location>,
    /// It may give up once nothing else can run.
    pub timed: bool,
    /// Its giving up is a lull: real time passes, and what was overwritten can be read no more.
    pub lulls: bool,
    /// The user asked not to explore alternatives here.
    pub fixed: bool,
    /// The thread made a non-atomic access since its previous event.
    pub after_plain: bool,
    /// Since its previous event, the thread may have changed something that is not on its stack.
    pub after_change: bool,
    /// It looks at an older state of a primitive, which is `b`.
    pub stale: bool,
    pub lap: Lap,
}

impl Op {
    #[inline]
    pub fn new(kind: Kind, site: Site, a: u64, b: u64) -> Self {
        Self {
            kind,
            site,
            a,
            b,
            initial: 0,
            location: None,
            timed: false,
            lulls: false,
            fixed: false,
            after_plain: false,
            after_change: false,
            stale: false,
            lap: Lap::default(),
        }
    }

    /// Whether both are one kind of operation from one place in the source. Hints count as alike
    /// wherever they are, since a loop that backs off moves from one to another.
    #[inline]
    pub fn is_like(&self, other: &Self) -> bool {
        let same_place = || {
            std::ptr::eq(self.site, other.site)
                || (self.site.line(), self.site.column())
                    == (other.site.line(), other.site.column())
        };
        std::mem::discriminant(&self.kind) == std::mem::discriminant(&other.kind)
            && match (self.kind, other.kind) {
                (Kind::Hint, _) => true,
                (Kind::Apply(ours), Kind::Apply(theirs)) => {
                    (std::ptr::eq(ours, theirs) || ours.name == theirs.name) && same_place()
                }
                _ => same_place(),
            }
    }

    /// Whether both are alike and on one object.
    #[inline]
    pub fn repeats(&self, other: &Self) -> bool {
        self.location == other.location && self.is_like(other)
    }
}

/// How an operation turns out, where the annotation leaves that open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pick {
    /// There is one way only.
    Forced,
    Observe(Source),
    Value(u64),
    TimeOut,
}

/// What an event does to its location.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Read,
    Write,
    Share,
    Set,
    TimedOut,
    None,
}

/// Sums over an event and all that are stored before it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Totals {
    /// Names the set of events with what they observe, whatever their order.
    pub hash: u64,
    pub locations: u32,
    /// The latest timeout.
    pub timeout: Option<EventId>,
    /// The number of `SeqCst` events, counted up to 255.
    pub seq_cst: u8,
    /// Some event is one on which Rust's model and SC may differ.
    pub weak: bool,
    /// The stored order is not known to be a witness.
    pub shuffled: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Event {
    pub op: Op,
    pub thread: ThreadId,
    /// Its place in its thread.
    pub index: u32,
    pub role: Role,
    pub source: Source,
    /// The value read or chosen.
    pub seen: u64,
    /// The value written, by this event or by its write half; a primitive's summed state.
    pub value: u64,
    /// Names the event with its whole cone.
    pub hash: u64,
    /// The ordering in effect.
    pub order: Ordering,
    /// It is the read half of an update that succeeds.
    pub commits: bool,
    /// Every write stored before this one is before it in every witness.
    pub top: bool,
    /// For a write or set, see `Annotation::rank`.
    pub rank: u32,
    /// How many reads observe this write.
    pub readers: u32,
    /// The first write half whose update observed this write.
    pub taker: Option<EventId>,
    /// For a write: the store that it is or that its chain of updates began at, or `None` for the initial
    /// value. Each update directly follows what it took, so a stem's writes stay together in any witness.
    pub stem: Source,
    /// The thread's previous access to this location.
    pub previous_access: Option<EventId>,
    /// The thread's latest write to this location, up to and including this event.
    pub own_write: Source,
    /// The thread's latest release fence and `SeqCst` fence, likewise.
    pub release_fence: Option<EventId>,
    pub seq_cst_fence: Option<EventId>,
    pub totals: Totals,
}

impl Event {
    #[inline]
    pub fn is_in(&self, clock: &[u32]) -> bool {
        clock
            .get(self.thread.index())
            .is_some_and(|&count| self.index < count)
    }

    /// The location of an event that has one.
    #[inline]
    pub fn location(&self) -> Location {
        self.op
            .location
            .expect("only events on objects are asked for a location")
    }

    #[inline]
    pub fn is_commit(&self) -> bool {
        matches!(self.op.kind, Kind::Commit(_))
    }

    #[inline]
    pub fn is_hint(&self) -> bool {
        matches!(self.op.kind, Kind::Hint)
    }

    #[inline]
    pub fn is_seq_cst(&self) -> bool {
        self.order == Ordering::SeqCst
    }

    /// Whether its outcome depends on other threads.
    #[inline]
    pub fn observes(&self) -> bool {
        matches!(self.role, Role::Read | Role::Share | Role::Set)
    }

    /// Whether it writes an atomic or sets a primitive.
    #[inline]
    pub fn writes(&self) -> bool {
        matches!(self.role, Role::Write | Role::Set)
    }

    /// The write half of this update.
    #[inline]
    pub fn commit(&self) -> Op {
        let kind = Kind::Commit(self.order);
        Op {
            kind,
            a: self.value,
            b: 0,
            after_plain: false,
            after_change: false,
            ..self.op
        }
    }
}
