//! A failing run as plain data, ready to be written as text or drawn.

use std::backtrace::Backtrace;
use std::sync::Arc;

use crate::annotation::Site;

/// The steps of one run, in the order to show them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Trace {
    /// In the order spawned; the first runs the model's closure.
    pub threads: Vec<ThreadInfo>,
    pub objects: Vec<ObjectInfo>,
    pub steps: Vec<Step>,
    /// The stack of the thread at fault, if `RUST_BACKTRACE` asks for one and no panic has shown it.
    pub stack: Option<Arc<Backtrace>>,
}

#[derive(Clone, Debug)]
pub(crate) struct ThreadInfo {
    pub name: Option<String>,
    pub spawned: Option<Site>,
}

#[derive(Clone, Debug)]
pub(crate) struct ObjectInfo {
    pub class: &'static str,
    pub made: Option<Site>,
}

/// Threads, objects and steps are named by their index in the [`Trace`].
#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub thread: usize,
    /// Such as `load`, `fetch_add`, `lock` or `spawn`.
    pub operation: &'static str,
    pub ordering: Option<std::sync::atomic::Ordering>,
    pub object: Option<usize>,
    /// The thread that a spawn starts or a join waits for.
    pub peer: Option<usize>,
    pub read: Option<String>,
    pub wrote: Option<String>,
    pub observed: Option<Observed>,
    /// A write to the object, newer than the one observed, is shown before this read.
    pub stale: bool,
    /// It is a compare-exchange that wrote nothing.
    pub failed: bool,
    pub site: Site,
}

impl Step {
    /// What a wait that gave up has in `read`.
    pub const TIMED_OUT: &'static str = "timed out";
}

/// The write behind a read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Observed {
    Initial,
    Step(usize),
}

/// One side of a race, or a use of a dropped object. It is also a step of the trace.
#[derive(Clone, Debug)]
pub(crate) struct Access {
    pub step: usize,
    pub write: bool,
    /// The write is the object's creation.
    pub creation: bool,
}

/// A thread that cannot go on.
#[derive(Clone, Debug)]
pub(crate) struct Blocked {
    pub thread: usize,
    pub operation: &'static str,
    pub object: Option<usize>,
    pub site: Site,
    /// The thread that it is joining.
    pub joins: Option<usize>,
    /// The steps in which the object's current holders took it.
    pub held_by: Vec<usize>,
}

/// A thread in a loop that nothing will end.
#[derive(Clone, Debug)]
pub(crate) struct Spinner {
    pub thread: usize,
    /// The reads of one round.
    pub reads: Vec<usize>,
}

/// What a thread did last, before it crashed or got stuck in the user's code.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LastStep {
    pub thread: usize,
    pub operation: &'static str,
    pub site: Site,
}

/// What went wrong.
#[derive(Clone, Debug)]
pub(crate) enum Fault {
    /// `place` is `file:line:column`, if the panic hook saw it.
    Panic {
        thread: usize,
        message: String,
        place: Option<String>,
        /// The operation at which the thread was left, if it could not finish unwinding.
        stuck: Option<(&'static str, Site)>,
    },
    Deadlock {
        blocked: Vec<Blocked>,
    },
    Livelock {
        spinners: Vec<Spinner>,
        blocked: Vec<Blocked>,
    },
    DataRace {
        object: usize,
        first: Access,
        second: Access,
    },
    /// `object` is `None` if its memory no longer says what it was.
    UseAfterFree {
        object: Option<usize>,
        used: Access,
        dropped: Option<Access>,
        /// The use is another drop.
        twice: bool,
    },
    Leak {
        objects: Vec<usize>,
    },
    /// The closure did `found` where, under the same schedule, it once did `expected`.
    Nondeterminism {
        thread: usize,
        expected: String,
        found: String,
    },
    TooManyBranches {
        thread: usize,
        limit: usize,
        site: Site,
    },
    TooManyThreads {
        thread: usize,
        limit: usize,
        site: Site,
    },
    StackOverflow {
        thread: usize,
        bytes: usize,
    },
    Stuck {
        thread: usize,
        seconds: u32,
        last: Option<LastStep>,
    },
    /// The process is about to die, perhaps of these `panics`.
    Crash {
        thread: usize,
        signal: &'static str,
        /// A dropped object at the address that could not be reached.
        dead: Option<usize>,
        last: Option<LastStep>,
        panics: Vec<String>,
    },
    /// An object made by `new` in another run or model.
    KeptObject {
        thread: usize,
        class: &'static str,
        site: Site,
    },
    /// A lock or cell whose data outlives a run, as in a `static`.
    OutlivingData {
        thread: usize,
        class: &'static str,
        made: Option<Site>,
        site: Site,
    },
    /// Something that a host found. Each access comes with what to say that it did.
    Told {
        kind: super::FailureKind,
        headline: String,
        accesses: Vec<(Access, &'static str)>,
        advice: &'static str,
    },
    /// Other misuse within a run. The text names the cause and the remedy.
    Misuse {
        thread: usize,
        text: String,
        site: Site,
    },
}
