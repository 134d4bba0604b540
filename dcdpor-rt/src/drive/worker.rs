//! One OS thread's part in a search.

use super::pool::Job;
use super::{Model, Stop};
use crate::execute::Executor;
use crate::explore::Search;
use crate::report::{notice, Cut, Progress};
use std::sync::atomic::Ordering::Relaxed;

/// The clock is read for the progress display once in so many runs.
const RUNS_A_TICK: u64 = 256;

pub(super) struct Worker<'a> {
    pub model: &'a Model<'a>,
    executor: Executor<'a>,
    /// The classes that it has run and not yet added to the model's findings.
    pub classes: u64,
    own_runs: u64,
    /// One worker shows the progress of all.
    progress: Option<Progress>,
    /// The jobs begun and in all, where there are several.
    pub jobs: Option<(usize, usize)>,
}

impl<'a> Worker<'a> {
    pub fn new(model: &'a Model<'a>, lead: bool) -> Self {
        let search = Search::new(model.settings, model.marks.clone());
        let executor = Executor::new(search, model.settings, model.site, model.body);
        let progress = (lead && model.settings.progress).then(|| Progress::new(&model.test));
        Self {
            model,
            executor,
            classes: 0,
            own_runs: 0,
            progress,
            jobs: None,
        }
    }

    pub fn search(&mut self) -> &mut Search {
        self.executor.search()
    }

    /// Runs the current annotation, unless the search has reached a limit.
    pub fn run(&mut self) -> Result<(), Stop> {
        let (model, settings) = (self.model, self.model.settings);
        if model.stop.load(Relaxed) {
            return Err(Stop);
        }
        let number = model.runs.fetch_add(1, Relaxed) + 1;
        let too_many = settings
            .max_permutations
            .filter(|&most| number > most as u64)
            .map(Cut::MaxPermutations);
        let too_long = settings
            .max_duration
            .filter(|&most| model.started.elapsed() >= most)
            .map(Cut::MaxDuration);
        if let Some(cut) = too_many.or(too_long).filter(|_| number > 1) {
            model.runs.fetch_sub(1, Relaxed);
            model.cut(cut);
            return Err(model.halt(|_| {}));
        }
        let class = self.run_uncounted(number)?;
        self.classes += u64::from(class);
        self.own_runs += 1;
        if self.progress.is_some()
            && (self.own_runs.is_multiple_of(RUNS_A_TICK)
                || self.search().annotation().len() > 1000)
        {
            self.show_progress(number);
        }
        Ok(())
    }

    /// Runs the current annotation, and says whether it was a new class.
    pub fn run_uncounted(&mut self, number: u64) -> Result<bool, Stop> {
        let model = self.model;
        match model.run(&mut self.executor, number, model.settings.log_all_runs) {
            Ok(()) => Ok(self.search().end_run()),
            Err(failed) => {
                Err(model.halt(|findings| _ = findings.failed.get_or_insert((failed, number))))
            }
        }
    }

    fn show_progress(&mut self, runs: u64) {
        let share = match self.jobs {
            Some((begun, all)) => begun as f64 / all as f64,
            None => runs as f64 / (runs as f64 + self.search().runs_left()),
        };
        let elapsed = self.model.started.elapsed();
        self.progress
            .iter_mut()
            .for_each(|progress| progress.show(runs, elapsed, Some(share)));
    }

    /// Takes up a job, and says whether an annotation is then ready to run.
    pub fn begin(&mut self, job: Job) -> bool {
        match job {
            Job::GoOn => false,
            Job::Shared(position) => {
                self.search().go_to(*position);
                false
            }
            Job::Seed(seed) => seed.plant(self.search()),
        }
    }

    /// Whether anything was left out so far, other than by a setting's say.
    pub fn has_gaps(&mut self) -> bool {
        let omissions = self.search().omissions;
        omissions.loop_at.is_some()
            || omissions.diverged_at.is_some()
            || self.executor.notes().unexplored
    }
}

impl Drop for Worker<'_> {
    fn drop(&mut self) {
        self.progress.iter_mut().for_each(Progress::finish);
        let (model, omissions, notes) = (
            self.model,
            self.search().omissions,
            std::mem::take(self.executor.notes()),
        );
        let bound = model
            .settings
            .preemption_bound
            .filter(|_| omissions.by_bound)
            .map(Cut::PreemptionBound);
        let unexplored = notes.unexplored.then_some(Cut::NotExplored);
        let cuts = [
            bound,
            omissions
                .retries
                .then_some(Cut::Retries(model.settings.explored_retries)),
            omissions.loop_at.map(Cut::BusyLoop),
            omissions.diverged_at.map(Cut::Diverged),
            unexplored,
        ];
        cuts.into_iter().flatten().for_each(|cut| model.cut(cut));
        let mut findings = model.findings.lock();
        findings.classes += self.classes;
        for (site, text) in notes.warnings {
            if findings.warnings.iter().all(|&(known, _)| known != site) {
                notice(&format!("warning: {text} (at {site})"));
                findings.warnings.push((site, text));
            }
        }
    }
}
