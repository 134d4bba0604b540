//! A whole search, from its settings to its report. Depends on `execute`, `explore` and `report`.
//!
//! - `worker` makes runs and enforces the limits; `pool` spreads jobs over OS threads.
//! - `sweep` explores subtrees to their ends.
//! - `shards`, `sample` and `resume` choose which part of the search to explore.
//! - `budgets` says how far a bounded search goes.
//! - `gauge` keeps track of how far the workers have come.
//! - `replay` makes the one run that a token names, and `other_order` those that put a drop first.
//! - `watch` reports a run that crashes or stands still.

mod budgets;
mod gauge;
mod other_order;
mod pool;
mod replay;
mod resume;
mod sample;
mod shards;
mod sweep;
#[cfg(unix)]
mod watch;
mod worker;

/// Without signals, nothing can look into a run from outside.
#[cfg(not(unix))]
mod watch {
    pub fn start() {}

    pub fn over<R>(_: &super::Model, _: u64, mut run: impl FnMut() -> R) -> R {
        run()
    }
}

use crate::annotation::{mix, LoopId, Site};
use crate::execute::{api, Executor, Failed, Sharing};
use crate::experiment::{in_trial, Experiment};
use crate::explore::{Budget, Memo, Plan, Search};
use crate::report::{self, Context, Cut, Failure, Progress, Replay, Report, NOTHING_SHARED};
use crate::settings::{Explorer, MemoryModel, Settings};
use gauge::Gauge;
use parking_lot::Mutex;
use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use worker::Worker;

pub(crate) use replay::{is_misfit, token_to_search};

/// A model being checked, as all its workers see it.
struct Model<'a> {
    settings: &'a Settings,
    site: Site,
    body: &'a (dyn Fn() + Sync),
    /// The name of its test.
    test: String,
    caller: report::Caller,
    /// A hash of that name and of its place among the test's models, which survives edits.
    id: u64,
    started: Instant,
    log: Option<tracing::Dispatch>,
    memo: OnceLock<Arc<Memo>>,
    seed: u64,
    /// The loops that have been found to end by a real clock.
    clocked: Vec<LoopId>,
    runs: AtomicU64,
    /// The runs made before the checkpoint that the search resumed from.
    resumed: AtomicU64,
    stop: AtomicBool,
    findings: Mutex<Findings>,
    gauge: Mutex<Gauge>,
}

#[derive(Default)]
struct Findings {
    classes: u64,
    cuts: Vec<Cut>,
    warnings: Vec<(Site, String)>,
    /// The first failing run, and its number.
    failed: Option<(Box<Failed>, u64)>,
    error: Option<String>,
    /// `max_permutations` or `max_duration` stopped the search.
    at_limit: bool,
    sharing: Sharing,
}

/// The search is to end here. The reason is among the model's findings.
struct Stop;

thread_local! {
    /// How many models this OS thread has begun to check.
    static MODELS: Cell<u64> = const { Cell::new(0) };
}

/// The `test` and `id` of this thread's model with so many before it.
fn identity(ordinal: u64) -> (String, u64) {
    let test = std::thread::current().name().unwrap_or("").to_owned();
    // A host's searches are all of one model.
    let (test, ordinal) =
        crate::host::installed().map_or((test, ordinal), |host| (host.test.clone(), 0));
    let id = test
        .bytes()
        .fold(ordinal, |hash, byte| mix(hash, byte.into()));
    (test, id)
}

impl<'a> Model<'a> {
    fn new(
        settings: &'a Settings,
        site: Site,
        body: &'a (dyn Fn() + Sync),
        ordinal: u64,
    ) -> Result<Self, String> {
        if api::in_run() {
            return Err(format!(
                "the model at {site} is nested inside another. Models cannot nest: move it out of the outer closure"
            ));
        }
        // The harness of `cargo dcdpor` watches its processes itself, which have one OS thread each.
        if crate::host::installed().is_none() && !crate::guest::IS_GUEST {
            watch::start();
        }
        let (test, id) = identity(ordinal);
        let progress = settings.progress.then(|| Progress::new(&test));
        Ok(Self {
            settings,
            site,
            body,
            test,
            caller: report::Caller::current(),
            id,
            started: Instant::now(),
            log: report::dispatch(settings.log_filter.as_deref())?,
            memo: OnceLock::new(),
            seed: settings
                .seed
                .unwrap_or_else(|| RandomState::new().hash_one(0)),
            clocked: Vec::new(),
            runs: AtomicU64::new(0),
            resumed: AtomicU64::new(0),
            stop: AtomicBool::new(false),
            findings: Mutex::default(),
            gauge: Mutex::new(Gauge::new(
                progress,
                settings.jobs,
                settings.sample.or(settings.random_runs),
            )),
        })
    }

    fn cut(&self, cut: Cut) {
        let cuts = &mut self.findings.lock().cuts;
        if !cuts
            .iter()
            .any(|known| std::mem::discriminant(known) == std::mem::discriminant(&cut))
        {
            cuts.push(cut);
        }
    }

    /// Ends the search for every worker.
    fn halt(&self, reason: impl FnOnce(&mut Findings)) -> Stop {
        reason(&mut self.findings.lock());
        self.stop.store(true, Relaxed);
        Stop
    }

    fn error(&self, text: String) -> Stop {
        self.halt(|findings| findings.error = Some(text))
    }

    /// Makes one run, inside the log's spans if `logged`.
    fn run(&self, executor: &mut Executor, number: u64, logged: bool) -> Result<(), Box<Failed>> {
        let result = watch::over(self, number, || {
            match self.log.as_ref().filter(|_| logged) {
                Some(log) => tracing::dispatcher::with_default(log, || {
                    tracing::info_span!(target: "dcdpor", "run", number)
                        .in_scope(|| executor.run(true))
                }),
                None => executor.run(false),
            }
        });
        if let Some(experiment) = &self.settings.experiment {
            experiment.end_run(executor.search().annotation().len());
        }
        result
    }

    /// The explorer for a search with this budget, or with none.
    fn plan(&self, budget: Option<Budget>) -> Plan {
        match (budget, self.settings.explorer) {
            _ if self.settings.random_runs.is_some() => {
                Plan::Random(self.seed, self.settings.stale_bound != Some(0))
            }
            (Some(budget), _) => Plan::Bounded(budget, self.memo.get_or_init(Arc::default).clone()),
            (None, Explorer::Paper) => Plan::Paper,
            (None, Explorer::Exact) => Plan::Exact,
        }
    }

    fn search(&self) -> Result<(), Stop> {
        let mut lead = Worker::new(self, 0, budgets::first(self.settings));
        lead.run()?;
        if let Some(count) = self.settings.random_runs {
            self.cut(Cut::Sample { seed: self.seed });
            while lead.runs() < count as u64 && lead.search().advance() {
                lead.run()?;
            }
            return Ok(());
        } else if let Some(count) = self.settings.sample {
            return sample::explore(&mut lead, count);
        }
        let path = self.settings.checkpoint_file.as_deref();
        let mut file = path
            .map(|path| resume::File::open(&mut lead, path))
            .transpose()?;
        let mut next = file.as_ref().and_then(|file| file.budget(lead.budget));
        loop {
            if let Some(budget) = next {
                lead.start_with(budget)?;
            }
            let jobs = match &mut file {
                Some(file) => file.plan(&mut lead)?,
                None => shards::plan(&mut lead)?,
            };
            sweep::explore(&mut lead, jobs, file.as_ref())?;
            if !lead.is_cheap() || !lead.search().omissions().stale_reads {
                file.into_iter().for_each(resume::File::remove);
                return Ok(());
            }
            next = lead.budget.map(budgets::raised);
        }
    }

    fn conclude(&self, replayed: bool) -> Result<Report, Failure> {
        let Findings {
            classes,
            cuts,
            mut warnings,
            failed,
            error,
            at_limit,
            sharing,
        } = std::mem::take(&mut *self.findings.lock());
        let sees_std = crate::host::installed().is_some();
        if sharing == Sharing::Nothing && !sees_std && failed.is_none() && error.is_none() {
            report::notice(&format!("warning: {NOTHING_SHARED} (at {})", self.site));
            warnings.push((self.site, NOTHING_SHARED.into()));
        }
        let warnings = warnings
            .into_iter()
            .map(|(site, text)| format!("{text} (at {site})"))
            .collect();
        if let Some(text) = error {
            return Err(Failure::setting(text));
        }
        if let Some((failed, run)) = failed {
            if self.log.is_some() && !self.settings.log_all_runs && !replayed {
                replay::log(self, failed.steps.clone(), run);
            }
            return Err(self.failure(*failed, run));
        }
        let runs = self.runs.load(Relaxed);
        let mut report = Report::new(runs, classes, self.started.elapsed(), cuts, warnings);
        let left = self.gauge.lock().runs_left(runs).filter(|_| at_limit);
        report.share_done = left.map(|left| runs as f64 / (runs as f64 + left));
        if self.settings.require_complete
            && report
                .cuts
                .iter()
                .any(|cut| !matches!(cut, Cut::Shard(..) | Cut::Replay))
        {
            return Err(Failure::incomplete(&report));
        }
        crate::guest::tell_of_pass(&report);
        report.announce(&self.test);
        Ok(report)
    }

    fn failure(&self, failed: Failed, run: u64) -> Failure {
        let Failed {
            fault,
            steps,
            shape,
            early_timeout,
            spurious,
            payload,
            ..
        } = failed;
        let Some((fault, trace)) = fault else {
            return Failure::setting(replay::MISFIT.into());
        };
        let narrow = |count: usize| count.try_into().unwrap_or(u32::MAX);
        let experiment = self.settings.experiment.as_deref();
        let replay = Replay {
            version: Replay::VERSION,
            model: self.id as u32,
            shape,
            sc: self.settings.memory_model == MemoryModel::Sc,
            early_timeouts: narrow(self.settings.early_timeouts),
            spurious: narrow(self.settings.spurious),
            steps,
            changes: experiment.map_or(Vec::new(), |it| it.changes.clone()),
        };
        let context = Context {
            test: self.test.clone(),
            caller: self.caller.clone(),
            model: self.site,
            run,
            token: replay.encode(),
            early_timeout,
            spurious,
            changed: experiment.map_or(Vec::new(), Experiment::changed),
            payload,
        };
        Failure::of_run(fault, trace, context)
    }
}

/// Calls `body` once for each observation class, or as far as the settings allow. They must be valid.
pub fn check(settings: &Settings, site: Site, body: &(dyn Fn() + Sync)) -> Result<Report, Failure> {
    crate::guest::tell_of_search();
    // A trial checks the latest model again.
    MODELS.set(MODELS.get() + u64::from(!in_trial()));
    let ordinal = MODELS.get().saturating_sub(1);
    let fresh = || Model::new(settings, site, body, ordinal).map_err(Failure::setting);
    let mut model = fresh()?;
    let token = settings
        .replay
        .as_deref()
        .map(Replay::decode)
        .transpose()
        .map_err(Failure::setting)?;
    if let Some(token) = token.filter(|token| token.model == model.id as u32) {
        match replay::check(fresh()?, token) {
            Err(failure) if replay::is_for_a_namesake(&model, &failure) => {}
            verdict => return verdict,
        }
    }
    _ = model.search();
    let mut last = None;
    // The failure came of running a loop on past a real deadline. Start again, and keep that one short.
    while let Some((id, site)) = replay::clocked_loop(&model, last) {
        model.clocked.push(id);
        (last, model.memo) = (Some((id, site)), OnceLock::new());
        (*model.findings.get_mut(), *model.stop.get_mut()) = Default::default();
        model.cut(Cut::RealClock(site));
        _ = model.search();
    }
    model.conclude(false)
}

/// The time that `runs` replays of the model's first run take, with no search at all.
#[doc(hidden)]
pub fn floor(settings: &Settings, site: Site, body: &(dyn Fn() + Sync), runs: u64) -> Duration {
    let mut executor = Executor::new(Search::new(settings, Plan::Exact), settings, site, body);
    let started = Instant::now();
    assert!(
        (0..runs).all(|_| executor.run(false).is_ok()),
        "the floor is measured on a model that passes"
    );
    started.elapsed()
}
