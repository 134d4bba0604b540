//! Saving a search as it goes, and going on from a saved one.
//!
//! A checkpoint holds no events, only the turns that lead to each worker's next run. Resuming takes
//! them again, which costs one run for each. All workers stand still while their places are taken down.

use super::pool::Pool;
use super::sweep::{Job, Start};
use super::worker::Worker;
use super::{shards, Model, Stop};
use crate::annotation::{mix, Event};
use crate::explore::{Budget, Claim, Position, Search, Shape, Table, Turn};
use crate::report::{notice, Checkpoint, Cut, Saved, Task};
use parking_lot::Mutex;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

/// A checkpoint file, and what it held when the search began.
pub(super) struct File<'a> {
    path: &'a Path,
    fingerprint: u64,
    saved: Option<Checkpoint>,
    /// The part searched by earlier processes left something out.
    gaps: bool,
    /// The number of jobs that the search began with, and its budget for stale reads.
    origins: u32,
    stale_reads: u32,
    /// By worker.
    standings: Mutex<Vec<Standing>>,
}

/// What a worker last said of itself.
#[derive(Default)]
struct Standing {
    classes: u64,
    events: u64,
    gaps: bool,
    stale_cut: bool,
    /// Its next run, if it has one, and its part in the frames that it shares.
    place: Option<(Task, Vec<Claim>)>,
}

/// A saved task whose turns have been taken.
pub(super) struct Resumed {
    task: Task,
    position: Position,
    ready: bool,
}

impl Resumed {
    /// Says whether an annotation is then ready to run.
    pub fn take(&self, search: &mut Search) -> bool {
        search.go_to(&self.position);
        search.loops_mut().table = Table::from_numbers(&self.task.loops);
        self.ready
    }
}

/// Names the model, by its test and some events of its first run, with the settings that shape its
/// search. Version 1 took all the events, and lacked the last settings.
fn fingerprint(lead: &Worker, events: &[Event], version: usize) -> u64 {
    let (settings, id) = (lead.model.settings, lead.model.id);
    let (share, of) = settings.shard.unwrap_or((1, 1));
    let number = |bound: Option<usize>| bound.map_or(0, |bound| bound.saturating_add(1));
    let parts = [
        settings.memory_model as usize,
        number(settings.preemption_bound),
        share,
        of,
        settings.early_timeouts,
        settings.spurious,
        settings.spin_limit,
        settings.expect_explicit_explore.into(),
    ];
    let later = [
        settings.loop_rounds,
        number(settings.stale_bound),
        (settings.explored_retries == usize::MAX).into(),
    ];
    let parts = parts
        .into_iter()
        .chain(later.into_iter().filter(|_| version > 1));
    let first = mix(id, Shape::of(events).to_bits().into());
    parts.fold(first, |hash, part| mix(hash, part as u64))
}

impl<'a> File<'a> {
    /// Reads the file, after the model's first run.
    pub fn open(lead: &mut Worker, path: &'a Path) -> Result<Self, Stop> {
        let (model, events) = (lead.model, lead.search().annotation().events().to_vec());
        // How many rounds it takes to prove that a loop waits can differ from process to process.
        let straight = events
            .iter()
            .take_while(|event| !event.op.lap.spins && !event.is_hint())
            .count();
        let ours = fingerprint(lead, &events[..straight], 2);
        let old = (straight == events.len()).then(|| fingerprint(lead, &events, 1));
        let (test, file) = (&model.test, path.display());
        let saved = match Checkpoint::load(path, ours, old).map_err(|text| model.error(text))? {
            Saved::Nothing => None,
            Saved::Current(saved) => Some(saved),
            Saved::Version1 => {
                notice(&format!("{test}: the checkpoint file {file} is from a release that could miss what loops do, so the search starts again"));
                None
            }
        };
        Ok(Self {
            path,
            fingerprint: ours,
            gaps: saved.as_ref().is_some_and(|saved| saved.gaps),
            saved,
            origins: 0,
            stale_reads: 0,
            standings: Mutex::default(),
        })
    }

    /// The budget that the saved search had come to, if it is not `first`.
    pub fn budget(&self, first: Option<Budget>) -> Option<Budget> {
        let stale_reads = self.saved.as_ref()?.stale_reads;
        let budget = Budget {
            stale_reads,
            ..first?
        };
        (Some(budget) != first).then_some(budget)
    }

    /// The search has ended, so the next one is to check everything again.
    pub fn remove(self) {
        Checkpoint::remove(self.path, self.fingerprint);
    }

    /// Takes down what the worker has done, and its next run, which is in the job with this `origin`.
    pub fn note(&self, worker: &mut Worker, origin: Option<u32>) {
        worker.report_runs();
        let search = worker.search();
        let place = origin.map(|origin| {
            let turn = |turn: Turn| [turn.depth, turn.number, turn.check];
            let task = Task {
                origin,
                loops: search.loops().table.to_numbers(),
                path: search.path().into_iter().map(turn).collect(),
                closed: Vec::new(),
            };
            (task, search.claims())
        });
        self.standings.lock()[worker.index] = Standing {
            stale_cut: search.omissions().stale_reads,
            classes: worker.classes,
            events: worker.events,
            gaps: worker.has_gaps(),
            place,
        };
    }

    /// Makes the worker's next run, and first saves the search if that is due.
    pub fn run(
        &self,
        worker: &mut Worker,
        origin: u32,
        pool: &Pool<Job>,
        unsaved: &mut usize,
    ) -> Result<(), Stop> {
        let (model, settings) = (worker.model, worker.model.settings);
        if *unsaved >= settings.checkpoint_interval || pool.is_pausing() {
            *unsaved = 0;
            self.note(worker, Some(origin));
            if let Some(checkpoint) = pool.pause(|left| self.checkpoint(model, left)) {
                checkpoint
                    .save(self.path)
                    .map_err(|text| model.error(text))?;
            }
        }
        *unsaved += settings.jobs;
        let result = worker.run();
        result.inspect_err(|Stop| self.note(worker, Some(origin)))
    }

    /// Saves a search that a limit or a failure has stopped, with these jobs `left`.
    pub fn save_at_stop(&self, model: &Model, left: &[Job]) {
        let failed = model.findings.lock().failed.is_some();
        let mut checkpoint = self.checkpoint(model, left);
        // The failing run is to be made again.
        checkpoint.runs -= u64::from(failed);
        // A file that cannot be written must not hide the failure that stopped the search.
        if let Some(text) = checkpoint.save(self.path).err().filter(|_| !failed) {
            model.error(text);
        }
    }

    /// Where the search stands, while no worker moves.
    fn checkpoint(&self, model: &Model, left: &[Job]) -> Checkpoint {
        let standings = self.standings.lock();
        let (mut tasks, mut next, mut owned) = (Vec::new(), self.origins, Default::default());
        let places = standings.iter().filter_map(|it| it.place.as_ref());
        for (task, claims) in places {
            let closed = claims.iter().filter(|claim| !claim.owns(&mut owned));
            tasks.push(Task {
                closed: closed.map(|claim| claim.depth).collect(),
                ..task.clone()
            });
        }
        for job in left.iter().rev() {
            match &job.start {
                Start::GoOn | Start::Seed(_) => next = next.min(job.origin),
                Start::Resumed(resumed) => tasks.push(resumed.task.clone()),
                // Whoever shared it has all its alternatives too.
                Start::Shared(_) => {}
            }
        }
        Checkpoint {
            model: self.fingerprint,
            runs: model.runs.load(Relaxed),
            classes: standings.iter().map(|it| it.classes).sum(),
            events: standings.iter().map(|it| it.events).sum(),
            gaps: self.gaps || standings.iter().any(|it| it.gaps),
            stale_reads: self.stale_reads,
            stale_cut: standings.iter().any(|it| it.stale_cut),
            next,
            tasks,
        }
    }

    fn misfit(&self, lead: &Worker) -> Stop {
        lead.model.error(format!(
            "the checkpoint file {} does not fit this model: the code has changed since it was \
             saved. It was left as it is. Delete it to start afresh.",
            self.path.display()
        ))
    }

    /// Takes a saved task's turns, from an annotation that is `ready` to run or has run.
    fn follow(&self, lead: &mut Worker, mut ready: bool, task: Task) -> Result<Resumed, Stop> {
        // The first run was made before anything was known of loops, as it was the first time.
        lead.search().loops_mut().table = Table::from_numbers(&task.loops);
        let mut known = 0;
        for &[depth, number, check] in &task.path {
            if std::mem::take(&mut ready) {
                while lead.run_uncounted(0)?.is_none() {}
            }
            (ready, known) = match lead.search().turn(Turn {
                depth,
                number,
                check,
            }) {
                Some(ready) => (ready, depth + 1),
                // Some loop went round another number of times. All beneath the last turn is left.
                None if task.loops.len() > 1 => break,
                None => return Err(self.misfit(lead)),
            };
        }
        let closed = task.closed.iter().filter(|&&depth| depth < known);
        closed.for_each(|&depth| lead.search().close(depth));
        Ok(Resumed {
            position: lead.search().position(),
            task,
            ready,
        })
    }

    /// The jobs that are left after the first run, by what the file says.
    pub fn plan(&mut self, lead: &mut Worker) -> Result<Vec<Job>, Stop> {
        let model = lead.model;
        // No checkpoint can name a place among the common runs, so a limit must not stop them.
        lead.limited = false;
        let mut jobs = shards::plan(lead)?;
        lead.limited = true;
        self.origins = jobs.len() as u32;
        self.stale_reads = lead.budget.map_or(0, |budget| budget.stale_reads);
        let standings = std::iter::repeat_with(Standing::default);
        *self.standings.get_mut() = standings.take(model.settings.jobs).collect();
        let Some(saved) = self.saved.take() else {
            return Ok(jobs);
        };
        if saved.next > self.origins {
            return Err(self.misfit(lead));
        }
        let unbegun = jobs.split_off(saved.next as usize);
        model.gauge.lock().seeds.truncate(unbegun.len());
        // All turns are taken before anything is explored, which would change what a run passes.
        let (root, mut resumed) = (lead.search().position(), Vec::new());
        for task in saved.tasks {
            let origin = task.origin;
            let ready = match jobs.get(origin as usize).map(|job| &job.start) {
                Some(Start::Seed(seed)) => seed.plant(lead.search()),
                Some(_) => {
                    lead.search().go_to(&root);
                    false
                }
                None => return Err(self.misfit(lead)),
            };
            let start = Start::Resumed(Box::new(self.follow(lead, ready, task)?));
            resumed.push(Job { origin, start });
        }
        lead.resume_counts(saved.runs, saved.classes, saved.events);
        lead.search().carry_over(saved.stale_cut);
        self.gaps.then(|| model.cut(Cut::BeforeCheckpoint));
        Ok(resumed.into_iter().chain(unbegun).collect())
    }
}
