//! One OS thread's part in a search.

use super::{budgets, other_order, Model, Stop};
use crate::execute::Executor;
use crate::explore::{Budget, Search};
use crate::report::{notice, Cut, QUIET};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// A tick reads the clock and touches what workers share. It comes about this often, or once in
/// so many runs if that is sooner.
const TICK: Duration = Duration::from_millis(20);
const MOST_RUNS_A_TICK: u64 = 256;
/// The time between guesses at the runs left is at least this, and so many times what one takes.
const GUESS_INTERVAL: Duration = Duration::from_millis(200);
const GUESS_THRIFT: u32 = 200;

pub(super) struct Worker<'a> {
    pub model: &'a Model<'a>,
    pub index: usize,
    executor: Executor<'a>,
    /// What its search began with, if that is bounded.
    pub budget: Option<Budget>,
    /// The events of its runs.
    pub events: u64,
    /// The classes that it has run and not yet added to the model's findings.
    pub classes: u64,
    /// Whether `max_permutations` and `max_duration` apply to its next runs.
    pub limited: bool,
    /// Its runs since the last tick, and those of them that the model's count lacks.
    since_tick: u64,
    unreported: u64,
    runs_a_tick: u64,
    /// These two count from the start of the search.
    last_tick: Duration,
    next_guess: Duration,
}

impl<'a> Worker<'a> {
    pub fn new(model: &'a Model<'a>, index: usize, budget: Option<Budget>) -> Self {
        let mut search = Search::new(model.settings, model.plan(budget));
        for &id in &model.clocked {
            search.loops_mut().table.keep_short(id);
        }
        Self {
            model,
            index,
            budget,
            events: 0,
            executor: Executor::new(search, model.settings, model.site, model.body),
            classes: 0,
            limited: true,
            since_tick: 0,
            unreported: 0,
            runs_a_tick: 1,
            last_tick: Duration::ZERO,
            next_guess: QUIET - GUESS_INTERVAL,
        }
    }

    pub fn search(&mut self) -> &mut Search {
        self.executor.search()
    }

    /// Begins the search again with another budget, and makes its first run.
    pub fn start_with(&mut self, budget: Budget) -> Result<(), Stop> {
        let plan = self.model.plan(Some(budget));
        self.search().start(plan);
        self.budget = Some(budget);
        // A checkpoint can name no place before the first run.
        self.limited = self.model.settings.checkpoint_file.is_none();
        self.run()
    }

    /// Whether the search is so cheap, so far, that it may be made again with a larger budget.
    pub fn is_cheap(&self) -> bool {
        self.events < budgets::CHEAP && budgets::may_rise(self.model.settings)
    }

    /// The runs of the whole search, but for the latest few of other workers.
    pub fn runs(&self) -> u64 {
        self.model.runs.load(Relaxed) + self.unreported
    }

    /// Carries on the counts of an earlier process.
    pub fn resume_counts(&mut self, runs: u64, classes: u64, events: u64) {
        (self.unreported, self.classes, self.events) = (0, classes, events);
        self.model.runs.store(runs, Relaxed);
        self.model.resumed.store(runs, Relaxed);
    }

    /// Runs the current annotation, unless the search has reached a limit.
    pub fn run(&mut self) -> Result<(), Stop> {
        loop {
            let number = self.admit().inspect_err(|Stop| self.guess_at_stop())?;
            let class = self.run_uncounted(number)?;
            self.since_tick += 1;
            let Some(class) = class else { continue };
            self.classes += u64::from(class);
            self.events += self.search().annotation().len() as u64;
            if let Some(trials) = self.executor.take_trials() {
                self.report_runs();
                other_order::try_all(self.model, trials, self.executor.notes())?;
            }
            if self.since_tick >= self.runs_a_tick {
                self.tick();
            }
            return Ok(());
        }
    }

    /// Counts the next run and returns its number, if it may be made.
    fn admit(&mut self) -> Result<u64, Stop> {
        let (model, settings) = (self.model, self.model.settings);
        if model.stop.load(Relaxed) {
            return Err(Stop);
        }
        // Only these two settings need every run to have a number of its own.
        let exact = settings.max_permutations.is_some() || settings.log_all_runs;
        let number = if exact {
            model.runs.fetch_add(1, Relaxed) + 1
        } else {
            self.unreported += 1;
            self.runs()
        };
        let own = number - model.resumed.load(Relaxed);
        let too_many = settings.max_permutations.filter(|&most| own > most as u64);
        let too_long = settings
            .max_duration
            .filter(|&most| own > 1 && model.started.elapsed() >= most);
        let spent = settings.experiment.as_ref().filter(|it| it.is_spent());
        let cut = too_many
            .map(Cut::MaxPermutations)
            .or(too_long.map(Cut::MaxDuration))
            .or(spent.map(|_| Cut::AdviceBudget));
        let Some(cut) = cut.filter(|_| self.limited) else {
            return Ok(number);
        };
        if exact {
            model.runs.fetch_sub(1, Relaxed);
        } else {
            self.unreported -= 1;
        }
        model.cut(cut);
        Err(model.halt(|findings| findings.at_limit = true))
    }

    /// Runs the current annotation, and says what [`Search::end_run`] does.
    pub fn run_uncounted(&mut self, number: u64) -> Result<Option<bool>, Stop> {
        let model = self.model;
        match model.run(&mut self.executor, number, model.settings.log_all_runs) {
            Ok(()) => Ok(self.search().end_run()),
            Err(failed) => {
                Err(model.halt(|findings| _ = findings.failed.get_or_insert((failed, number))))
            }
        }
    }

    pub fn report_runs(&mut self) {
        let runs = std::mem::take(&mut self.unreported);
        self.model.runs.fetch_add(runs, Relaxed);
    }

    #[cold]
    fn tick(&mut self) {
        self.report_runs();
        let (model, now) = (self.model, self.model.started.elapsed());
        self.runs_a_tick = if now - self.last_tick < TICK {
            (2 * self.runs_a_tick).min(MOST_RUNS_A_TICK)
        } else {
            self.runs_a_tick.div_ceil(2)
        };
        (self.since_tick, self.last_tick) = (0, now);
        if !model.settings.progress {
            return;
        }
        if now >= self.next_guess {
            self.guess(false);
            let cost = model.started.elapsed() - now;
            self.next_guess = now + GUESS_INTERVAL.max(cost * GUESS_THRIFT);
        }
        if now >= QUIET {
            let resumed = model.resumed.load(Relaxed);
            let mut gauge = model.gauge.lock();
            gauge.budgets = self.budget.map(budgets::limits);
            gauge.show(self.runs(), resumed, now);
        }
    }

    /// Gives the gauge its guess. `ready` says that the current annotation has yet to run.
    fn guess(&mut self, ready: bool) {
        let (model, index, search) = (self.model, self.index, self.search());
        let sizes = search.sizes();
        let current = ready.then(|| sizes.of(search.annotation().len()));
        let left = search.runs_left(&sizes, model.settings);
        let left = left.map(|left| left + current.unwrap_or(0.0));
        model.gauge.lock().guess(index, left, &sizes);
    }

    /// The report of a search that a limit stopped says how far it got.
    #[cold]
    fn guess_at_stop(&mut self) {
        if self.model.findings.lock().at_limit {
            self.guess(true);
        }
    }

    /// Its job is done.
    pub fn rest(&self) {
        self.model.gauge.lock().rest(self.index);
    }

    /// Whether anything was left out so far, other than by a setting's say.
    pub fn has_gaps(&mut self) -> bool {
        let omissions = self.search().omissions();
        omissions.loop_at.is_some()
            || omissions.diverged_at.is_some()
            || self.executor.notes().unexplored
    }
}

impl Drop for Worker<'_> {
    fn drop(&mut self) {
        self.report_runs();
        self.model.gauge.lock().clear();
        let (model, omissions, notes) = (
            self.model,
            self.search().omissions(),
            std::mem::take(self.executor.notes()),
        );
        // Where stale reads ran out, a preemption might have done in place of one.
        let cut = self
            .budget
            .filter(|_| omissions.preemptions || omissions.stale_reads);
        let [preemptions, stale_reads] = cut.map(budgets::limits).unwrap_or_default();
        let stale_reads = stale_reads.filter(|_| omissions.stale_reads);
        let unexplored = notes.unexplored.then_some(Cut::NotExplored);
        let cuts = [
            preemptions.map(Cut::PreemptionBound),
            stale_reads.map(Cut::StaleBound),
            omissions.loop_at.map(Cut::BusyLoop),
            omissions.diverged_at.map(Cut::Diverged),
            unexplored,
        ];
        cuts.into_iter().flatten().for_each(|cut| model.cut(cut));
        let mut findings = model.findings.lock();
        findings.classes += self.classes;
        findings.sharing = findings.sharing.max(notes.sharing);
        for (site, text) in notes.warnings {
            if findings.warnings.iter().all(|&(known, _)| known != site) {
                notice(&format!("warning: {text} (at {site})"));
                findings.warnings.push((site, text));
            }
        }
    }
}
