//! Running the user's closure along an annotation, on green threads. Depends on `explore`, which it
//! asks for each event past the replayed prefix, and fills in `report`'s traces.
//!
//! - `api` is what shims call. Each call borrows the `current` [`Run`] and ends in `step`, or in
//!   `retrace` while it only repeats an earlier run.
//! - `green` has the coroutines; `objects` names objects across runs; `races` checks plain accesses.
//! - `drops` ends objects, and `blocks` the memory of `dcdpor::alloc`. `doubts` notices a drop that
//!   may come too early, and `trial` is the run that finds out.
//! - `gate` lets a thread's state be compared; `time` is the virtual clock.
//! - `const_new` lets a `const fn` find the run.
//! - `queued_writers` warns of reads that a real `RwLock` could hold back.
//! - `fail`, `panics` and `panic_count` end a run that went wrong; `trace` and `reading` describe it.
//! - `interrupt` serves signal handlers, and `sharing` notices a model that shows us nothing.
//! - `host` and `guest` are what `cargo dcdpor` needs beyond `api`.

pub(crate) mod api;
mod blocks;
#[cfg(feature = "const-new")]
mod const_new;
mod current;
mod doubts;
mod drops;
mod fail;
mod gate;
mod green;
pub mod guest;
pub mod host;
#[cfg_attr(not(unix), allow(dead_code))]
mod interrupt;
mod objects;
mod panic_count;
mod panics;
mod queued_writers;
mod races;
mod reading;
mod retrace;
mod sharing;
mod step;
mod time;
mod trace;
mod trial;

pub(crate) use fail::Failed;
pub(crate) use sharing::Sharing;
pub(crate) use trial::Trial;
#[cfg(unix)]
pub(crate) use {
    interrupt::{Interrupted, Pulse},
    panics::install_hook,
};

use crate::annotation::{EventId, Kind, Op, Site, ThreadId};
use crate::explore::{Search, Step};
use crate::settings::Settings;
use current::with;
use objects::{ObjectId, Objects};
use std::any::{Any, TypeId};
use std::cell::RefCell;
use std::rc::Rc;

/// Storage that a shim keeps in a thread or a run, by its type.
type Slot = (TypeId, Rc<dyn Any>);

/// One green thread's state in a run.
#[derive(Default)]
struct Thread {
    body: Option<Box<dyn FnOnce()>>,
    name: Option<String>,
    spawned: Option<Site>,
    stack_bytes: usize,
    /// The addresses of its stack, down to where that is nearly used up.
    stack: std::ops::Range<usize>,
    /// The depth of its stack, if a host keeps that elsewhere.
    hosted_depth: Option<usize>,
    /// Its latest event executed, and how many it has done.
    last: Option<EventId>,
    done: u32,
    /// The object of its pending operation.
    object: Option<ObjectId>,
    spawns: usize,
    /// How many non-atomic accesses it has made.
    accesses: u32,
    /// Its hints since its last other operation, and the place of the latest.
    hints: Option<(u32, Site)>,
    after_plain: bool,
    after_change: bool,
    early_timeouts: usize,
    spurious: usize,
    clock: time::Clock,
    unwinding: panics::Unwinding,
    slots: Vec<Slot>,
}

/// The state of the run in progress. Its buffers serve run after run.
struct Run {
    search: Search,
    settings: Settings,
    /// How many of the annotation's events have been executed.
    cursor: usize,
    /// How many of them come from earlier runs.
    replayed: usize,
    /// The events counted against `max_branches`.
    branches: usize,
    current: ThreadId,
    /// These two are indexed by thread id.
    threads: Vec<Thread>,
    pending: Vec<Option<Op>>,
    /// In the order spawned.
    spawned: Vec<ThreadId>,
    objects: Objects,
    blocks: blocks::Blocks,
    doubts: doubts::Doubts,
    trial: Option<Box<Trial>>,
    slots: Vec<Slot>,
    exploring: api::Exploring,
    /// The depth of `unrecorded` calls.
    unrecorded: usize,
    logging: bool,
    /// See `api::replays_version_1`.
    version_1: bool,
    /// See `api::look_for_queued_writers`.
    lock_steps: Option<api::LockSteps>,
    aftermath: fail::Aftermath,
    /// See `Crash::Stuck`.
    stuck_for: Option<u32>,
    notes: Notes,
}

/// What runs have found that is no failure.
#[derive(Default)]
pub(crate) struct Notes {
    pub warnings: Vec<(Site, String)>,
    /// The model asked for something not to be explored.
    pub unexplored: bool,
    pub sharing: Sharing,
}

impl Run {
    #[inline]
    const fn me(&mut self) -> &mut Thread {
        &mut self.threads.as_mut_slice()[self.current.index()]
    }

    /// Warns the user, once for each place in a model.
    fn warn(&mut self, text: &str, site: Site) {
        if self.notes.warnings.iter().all(|&(known, _)| known != site) {
            self.notes.warnings.push((site, text.into()));
        }
    }

    /// Makes a thread whose first operation is `start`.
    fn add_thread(&mut self, id: ThreadId, thread: Thread, start: Op) {
        if self.threads.len() <= id.index() {
            self.threads.resize_with(id.index() + 1, Thread::default);
            self.pending.resize(id.index() + 1, None);
        }
        let old = std::mem::replace(&mut self.threads[id.index()], thread);
        self.threads[id.index()].slots = old.slots;
        self.pending[id.index()] = Some(start);
        self.spawned.push(id);
    }

    fn begin(&mut self, body: Box<dyn FnOnce()>, model: Site, logging: bool) {
        (self.cursor, self.branches, self.unrecorded, self.logging) = (0, 0, 0, logging);
        self.search.begin_run();
        self.replayed = self.search.annotation().len();
        self.current = ThreadId::MAIN;
        self.spawned.clear();
        self.objects.begin_run();
        self.blocks.begin_run(self.trial.is_some());
        self.doubts.begin_run();
        self.exploring = api::Exploring::at_start(&self.settings);
        self.aftermath = fail::Aftermath::default();
        let main = Thread {
            body: Some(body),
            stack_bytes: self.settings.stack_size,
            ..Thread::default()
        };
        self.add_thread(ThreadId::MAIN, main, Op::new(Kind::Start, model, 0, 0));
    }
}

/// Runs a model's closure, over and over, as its search directs.
pub(crate) struct Executor<'a> {
    run: RefCell<Run>,
    stacks: green::Stacks,
    model: Site,
    body: &'a dyn Fn(),
}

impl<'a> Executor<'a> {
    pub fn new(search: Search, settings: &Settings, model: Site, body: &'a dyn Fn()) -> Self {
        panics::install_hook();
        let run = Run {
            search,
            settings: settings.clone(),
            cursor: 0,
            replayed: 0,
            branches: 0,
            current: ThreadId::MAIN,
            threads: Vec::new(),
            pending: Vec::new(),
            spawned: Vec::new(),
            objects: Objects::default(),
            blocks: blocks::Blocks::default(),
            doubts: doubts::Doubts::default(),
            trial: None,
            slots: Vec::new(),
            exploring: api::Exploring::at_start(settings),
            unrecorded: 0,
            logging: false,
            version_1: false,
            lock_steps: None,
            aftermath: fail::Aftermath::default(),
            stuck_for: None,
            notes: Notes::default(),
        };
        Self {
            run: RefCell::new(run),
            stacks: green::Stacks::default(),
            model,
            body,
        }
    }

    pub fn search(&mut self) -> &mut Search {
        &mut self.run.get_mut().search
    }

    /// Has the shims make the events that a version 1 token lists.
    pub fn use_version_1_events(&mut self) {
        self.run.get_mut().version_1 = true;
    }

    pub fn notes(&mut self) -> &mut Notes {
        &mut self.run.get_mut().notes
    }

    /// Takes the steps of the trials that its runs have called for.
    #[inline]
    pub fn take_trials(&mut self) -> Option<Vec<Vec<Step>>> {
        let trials = &mut self.run.get_mut().doubts.trials;
        (!trials.is_empty()).then(|| std::mem::take(trials))
    }

    /// Makes its one run a trial.
    pub fn put_on_trial(&mut self, trial: Trial) {
        self.run.get_mut().trial = Some(Box::new(trial));
    }

    /// Calls the closure once. After a failure the executor must not run again.
    pub fn run(&mut self, logging: bool) -> Result<(), Box<Failed>> {
        let body: Box<dyn FnOnce() + 'a> = Box::new(self.body);
        // SAFETY: only the lifetime changes. The closure runs while this function resumes its
        // coroutine. One that has not returned by the end is leaked and never resumed, here or,
        // if this function panics, when the executor is dropped within `'a`. The leak also skips
        // any destructor that would have ended a borrow, such as the join in `std::thread::scope`.
        // Only a `'static` closure would rule that out.
        let body: Box<dyn FnOnce()> = unsafe { std::mem::transmute(body) };
        self.run.get_mut().begin(body, self.model, logging);
        #[cfg(feature = "const-new")]
        const_new::check_platform(self.run.get_mut(), self.model);
        guest::tell(guest::News::Run);
        let crash = current::enter(&self.run, || self.stacks.dispatch(&self.run));
        guest::tell(guest::News::Ran);
        let run = self.run.get_mut();
        let result = run.end(crash);
        if result.is_ok() && !self.stacks.all_finished() {
            host::abandoning(|| current::enter(&self.run, || self.stacks.abandon(&self.run)));
        }
        let run = self.run.get_mut();
        if result.is_ok() {
            assert!(self.stacks.all_finished(), "a run ended before its threads");
            if let Some(describe) = run.lock_steps.take() {
                run.warn_of_queued_writers(describe);
            }
            run.note_sharing();
            run.slots.clear();
            run.spawned
                .iter()
                .for_each(|thread| run.threads[thread.index()].slots.clear());
        } else {
            self.stacks.leak_unfinished();
            if !run.aftermath.began_panicking {
                panic_count::forget_all();
            }
        }
        result
    }
}

impl Drop for Executor<'_> {
    /// Leaks what a failed run has left, as its destructors would call back into the run.
    fn drop(&mut self) {
        let run = self.run.get_mut();
        run.slots.drain(..).for_each(std::mem::forget);
        for thread in &mut run.threads {
            std::mem::forget(thread.body.take());
            thread.slots.drain(..).for_each(std::mem::forget);
        }
    }
}
