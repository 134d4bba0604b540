//! The search: which annotation to run next, and how to extend it while it runs. Depends on
//! `annotation` and `realize`, and knows nothing of coroutines.
//!
//! A run first replays `Search::annotation`. From there on it calls `extend` with what each thread
//! is about to do. When it ends, `advance` turns the annotation into the next one to run.
//!
//! - `extend` picks a thread and adds its event; `stack` keeps the alternatives for later.
//! - `mutation` and `primitives` are the `exact` explorer's rules; `paper` is Algorithm 2.
//! - `bounded` searches schedules under a preemption bound, with the tables of `memo`; `habits` and
//!   `retries` spare it the tries that loops waste.
//! - `loops` tells waiting from counting, by a `probe` and at times an `errand`;
//!   `quiescence` and `shake` decide what a standstill means.
//! - `script` follows a replay token; `estimate` guesses at the runs left.

mod bounded;
mod errand;
mod estimate;
mod extend;
mod habits;
mod loops;
mod memo;
mod mutation;
mod paper;
mod primitives;
mod probe;
mod quiescence;
mod retries;
mod script;
mod shake;
mod stack;

pub(crate) use estimate::Sizes;
pub(crate) use memo::Marks;
pub(crate) use script::{record, Step};
pub(crate) use stack::Turn;

use crate::annotation::{Annotation, Event, EventId, Op, Site, Source, ThreadId};
use crate::realize::Realize;
use crate::settings::{Explorer, Settings};
use std::sync::Arc;

/// What each thread is about to do, by thread id. `None` if it has ended or does not exist.
pub(crate) type Pending<'a> = &'a [Option<Op>];

/// What a run is to do once it has executed every event of the annotation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Next {
    /// There are new events.
    Extended,
    /// Repeat the round that ends with this event on the same values, unrecorded, at most this many
    /// times; then call `end_fold`.
    Fold(EventId, usize),
    /// Executed events were taken back. Those that are left count as executed.
    Rewound,
    Done,
    Deadlock,
    Livelock,
    /// The replay token does not fit the program.
    Misfit,
}

enum Strategy {
    Exact,
    Bounded(Box<bounded::Bounded>),
    Paper(paper::Paper),
    Script(script::Script),
}

/// Where a search stands. It is all that another worker needs to go on from here.
#[derive(Clone)]
pub(crate) struct Position {
    pub annotation: Annotation,
    frames: Vec<stack::Frame>,
    alternatives: Vec<stack::Alternative>,
    undo: Vec<mutation::Undo>,
    /// The events that mutations removed or moved.
    saved: Vec<Event>,
    /// Events with lower stamps are not mutated.
    floor: u32,
    /// How many events have already been executed in just this order.
    verified: usize,
    /// The preemptions left.
    budget: usize,
    /// The thread that must go next.
    switch_to: Option<ThreadId>,
}

/// Ways in which the search has left something out.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Omissions {
    pub by_bound: bool,
    pub retries: bool,
    pub loop_at: Option<Site>,
    pub diverged_at: Option<Site>,
}

/// What is forgotten when a run ends.
#[derive(Default)]
struct Run {
    /// Where the run stopped being of use. It is finished only so that its threads return.
    finishing: Option<usize>,
    /// Where a probe that was taken back may have changed state that we cannot see.
    tainted: Option<usize>,
    /// The operations that were blocked when it was cut short.
    blocked: Vec<(ThreadId, Op)>,
    probe: Option<probe::Probe>,
    /// The events after which a thread was stopped with no probe, as the run was being finished.
    suspects: Vec<EventId>,
    /// The end of a wasted try that is explored all the same.
    spared: Option<EventId>,
    waiters: quiescence::Waiters,
    shake: Option<Box<shake::Shake>>,
}

pub(crate) struct Search {
    at: Position,
    strategy: Strategy,
    run: Run,
    loops: loops::Loops,
    errand: errand::Errand,
    realize: Realize,
    scratch: mutation::Scratch,
    sources: Vec<Source>,
    estimate: estimate::Estimate,
    pub omissions: Omissions,
}

impl Search {
    /// `marks` is needed, and shared by all workers, under a preemption bound.
    pub fn new(settings: &Settings, marks: Option<Arc<Marks>>) -> Self {
        let strategy = match (marks, settings.explorer) {
            (Some(marks), _) => Strategy::Bounded(Box::new(bounded::Bounded::new(marks, settings))),
            (None, Explorer::Paper) => Strategy::Paper(paper::Paper::default()),
            (None, Explorer::Exact) => Strategy::Exact,
        };
        let at = Position {
            annotation: Annotation::new(settings.memory_model),
            frames: Vec::new(),
            alternatives: Vec::new(),
            undo: Vec::new(),
            saved: Vec::new(),
            floor: 0,
            verified: 0,
            budget: settings.preemption_bound.unwrap_or(0),
            switch_to: None,
        };
        Self {
            at,
            strategy,
            run: Run::default(),
            loops: loops::Loops::new(settings.spin_limit),
            errand: errand::Errand::None,
            realize: Realize::default(),
            scratch: mutation::Scratch::default(),
            sources: Vec::new(),
            estimate: estimate::Estimate::default(),
            omissions: Omissions::default(),
        }
    }

    /// A search of the one run that takes these steps.
    pub fn following(settings: &Settings, steps: Vec<Step>) -> Self {
        let script = script::Script {
            steps: steps.into_iter(),
            threads: vec![ThreadId::MAIN],
        };
        Self {
            strategy: Strategy::Script(script),
            ..Self::new(settings, None)
        }
    }

    #[inline]
    pub fn annotation(&self) -> &Annotation {
        &self.at.annotation
    }

    /// See [`Annotation::child`].
    pub fn child(&mut self, parent: ThreadId, index: usize) -> ThreadId {
        self.at.annotation.child(parent, index)
    }

    /// Whether the code that leads to this event has run before under the same schedule.
    pub fn has_verified(&self, id: EventId) -> bool {
        id.index() <= self.at.verified
    }

    /// Whether the run is only finding out if a loop ends, or is past being of use.
    #[inline]
    pub fn is_aside(&self) -> bool {
        self.run.probe.is_some() || self.run.finishing.is_some()
    }

    /// Explores nothing after the first `len` events of this run.
    pub fn abandon(&mut self, len: usize) {
        self.at.annotation.truncate(len);
        self.at.switch_to = None;
        self.strategy = Strategy::Exact;
        (self.run.probe, self.run.shake) = (None, None);
        self.run.waiters.shaken = false;
        self.finish();
    }

    fn finish(&mut self) {
        self.run.finishing.get_or_insert(self.at.annotation.len());
    }

    /// Closes a run that passed, and says whether it was a class not counted before.
    pub fn end_run(&mut self) -> bool {
        let Run {
            finishing,
            tainted,
            blocked,
            suspects,
            ..
        } = std::mem::take(&mut self.run);
        let a = &mut self.at.annotation;
        a.truncate(finishing.unwrap_or(a.len()));
        for id in suspects {
            if id.index() < a.len() {
                a[id].verdict = None;
            }
        }
        self.at.verified = a.len().min(tainted.unwrap_or(usize::MAX));
        self.estimate.runs += 1;
        let class = a
            .events()
            .last()
            .filter(|_| finishing.is_none())
            .map(|last| last.totals.hash);
        match &mut self.strategy {
            Strategy::Paper(paper) => paper.enter(a, &blocked, class),
            Strategy::Bounded(bounded) => class.is_some_and(|class| bounded.is_new_class(class)),
            Strategy::Exact | Strategy::Script(_) => {
                self.end_errand();
                class.is_some()
            }
        }
    }

    /// Moves on to the next annotation to run. Returns false if there is none.
    pub fn advance(&mut self) -> bool {
        self.set_guided(false);
        match &mut self.strategy {
            Strategy::Paper(paper) => {
                self.at.verified = 0;
                paper.advance(&mut self.at.annotation, &mut self.realize)
            }
            _ => self.begin_errand() || self.backtrack(),
        }
    }
}
