//! The settings of a search, and the calls that start one.

use std::panic::Location;
use std::path::PathBuf;
use std::time::Duration;

use dcdpor_rt::{advice, Settings};

use super::{environment, syntax, validate, Explorer, Failure, MemoryModel, Report};

/// Configures and runs a model.
///
/// [`Builder::new`] takes each field from its environment variable, if that is set. What you then
/// assign to a field wins. Loom's `LOOM_*` variables apply where the `DCDPOR_*` one is unset.
///
/// # Examples
///
/// ```
/// use dcdpor::model::{Builder, MemoryModel};
/// use dcdpor::sync::atomic::{AtomicBool, Ordering::SeqCst};
/// use dcdpor::{sync::Arc, thread};
///
/// let mut builder = Builder::new();
/// builder.memory_model = MemoryModel::Sc;
/// let report = builder.try_check(|| {
///     let flag = Arc::new(AtomicBool::new(false));
///     let theirs = flag.clone();
///     let setter = thread::spawn(move || theirs.store(true, SeqCst));
///     flag.load(SeqCst);
///     setter.join().unwrap();
/// })?;
/// assert_eq!((report.classes, report.complete), (2, true));
/// # Ok::<(), dcdpor::model::Failure>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Builder {
    /// Which executions count as possible. `DCDPOR_MEMORY_MODEL`; Rust's model by default.
    pub memory_model: MemoryModel,
    /// Which search picks the runs. `DCDPOR_EXPLORER`; the exact one by default.
    pub explorer: Explorer,
    /// A run with more threads than this, the main one included, fails. `DCDPOR_MAX_THREADS`;
    /// 1,024 by default.
    pub max_threads: usize,
    /// A run with more events than this fails. `DCDPOR_MAX_BRANCHES`; 1,000,000 by default.
    pub max_branches: usize,
    /// Stops the search, incomplete, after this many runs. `DCDPOR_MAX_PERMUTATIONS`.
    pub max_permutations: Option<usize>,
    /// Stops the search, incomplete, after this long. `DCDPOR_MAX_DURATION`, as `90` or `4m`.
    /// A run that has by then made no step for some seconds fails as stuck.
    pub max_duration: Option<Duration>,
    /// Covers only the classes that a schedule with at most this many preemptions reaches, and
    /// perhaps some more. `DCDPOR_MAX_PREEMPTIONS`.
    pub preemption_bound: Option<usize>,
    /// Covers only the classes that need at most this many stale reads; `usize::MAX` for no limit.
    /// `DCDPOR_STALE_BOUND`, which also takes `all`. By default there is no limit, but under a
    /// `preemption_bound` it starts at 1 and is raised while that is cheap.
    pub stale_bound: Option<usize>,
    /// Saves the search in this file, and resumes from it if it exists. `DCDPOR_CHECKPOINT_FILE`.
    pub checkpoint_file: Option<PathBuf>,
    /// The number of runs between checkpoints. `DCDPOR_CHECKPOINT_INTERVAL`; 20,000 by default.
    pub checkpoint_interval: usize,
    /// Explores nothing until the model calls [`explore`](crate::explore). Off by default.
    pub expect_explicit_explore: bool,
    /// Has no effect, since reports always give source lines. It is here for code written for loom.
    pub location: bool,
    /// Logs steps with the filter `debug`, if there is no `log_filter`. Off by default.
    pub log: bool,
    /// Logs the failing run through this `tracing-subscriber` filter. `DCDPOR_LOG`.
    pub log_filter: Option<String>,
    /// Logs every run, and not just the failing one. `DCDPOR_LOG_ALL_RUNS`; off by default.
    pub log_all_runs: bool,
    /// How many rounds a loop must go on without ending before it is taken to be endless.
    /// `DCDPOR_SPIN_LIMIT`; 10,000 by default.
    pub spin_limit: usize,
    /// How many of a long or costly loop's first rounds are explored. `DCDPOR_LOOP_ROUNDS`; 2 by
    /// default.
    pub loop_rounds: usize,
    /// `usize::MAX` lifts the limit on stale reads, unless `stale_bound` is set. Other values have
    /// no effect. `DCDPOR_EXPLORED_RETRIES`, where that is `all`.
    pub explored_retries: usize,
    /// How often each thread's timeouts may fire while other threads could still go on.
    /// `DCDPOR_EARLY_TIMEOUTS`; 1 by default.
    pub early_timeouts: usize,
    /// How many liberties each thread's primitives may take: a spurious wake-up or
    /// `compare_exchange_weak` failure, a wait that uses up the park token, a writer that holds back
    /// readers, or a hang-up that orders nothing. `DCDPOR_SPURIOUS`; 0 by default.
    pub spurious: usize,
    /// The bytes of stack for each thread, touched only as needed. `DCDPOR_STACK_SIZE`; 2 MiB by
    /// default.
    pub stack_size: usize,
    /// How many OS threads share the search. `DCDPOR_JOBS`; 1 by default, because with more the
    /// closure runs in parallel with itself, and so must keep no state in std statics.
    pub jobs: usize,
    /// Explores only share `i` of `n`, with `i` from 1 to `n`. `DCDPOR_SHARD`, as `i/n`.
    pub shard: Option<(usize, usize)>,
    /// Runs this many classes, drawn from all over the search. `DCDPOR_SAMPLE`.
    pub sample: Option<usize>,
    /// Makes this many runs with random schedules, in place of a search. `DCDPOR_RANDOM_RUNS`.
    pub random_runs: Option<usize>,
    /// The seed of the sample or of the random runs. `DCDPOR_SEED`; a fresh one by default, which is printed.
    pub seed: Option<u64>,
    /// Makes an incomplete search a failure. `DCDPOR_REQUIRE_COMPLETE`; off by default.
    pub require_complete: bool,
    /// A token from a failure report. The model that it came from makes that one run, and other
    /// models ignore it. `DCDPOR_REPLAY`.
    pub replay: Option<String>,
    /// Shows progress once a search has taken a few seconds. `DCDPOR_PROGRESS`; on by default.
    pub progress: bool,
    /// After a failure, [`check`](Builder::check) looks for orderings that mend it, and prints them.
    /// `DCDPOR_ADVICE`; on by default.
    pub advice: bool,
    /// The events that looking for a fix may execute, and so may each search of an audit.
    /// `DCDPOR_ADVICE_BUDGET`; 10,000,000 by default.
    pub advice_budget: usize,
    /// After a pass, weakens each ordering in turn, and prints which of them the model needs.
    /// `DCDPOR_AUDIT`; off by default.
    pub audit: bool,
    /// The complaint about a bad variable, kept so that `try_check` can return it.
    bad_variable: Option<String>,
}

/// Writes the conversions to and from the runtime's settings, whose fields have the same names.
macro_rules! mirror {
    ($($field:ident)*) => {
        impl Builder {
            fn from_settings(settings: Settings, bad_variable: Option<String>) -> Builder {
                Builder { $($field: settings.$field,)* location: true, log: false, bad_variable }
            }

            fn to_settings(&self) -> Settings {
                Settings { $($field: self.$field.clone(),)* experiment: None }
            }
        }
    };
}

mirror! {
    memory_model explorer max_threads max_branches max_permutations max_duration preemption_bound
    checkpoint_file checkpoint_interval expect_explicit_explore log_filter log_all_runs spin_limit
    explored_retries early_timeouts spurious stack_size jobs shard sample seed require_complete replay
    progress stale_bound loop_rounds random_runs advice advice_budget audit
}

impl Builder {
    /// The default settings, as changed by the environment.
    ///
    /// A bad value in a variable is reported when the model is checked.
    pub fn new() -> Builder {
        let mut settings = Settings::default();
        let bad_variable = environment::read(&mut settings).err();
        Builder::from_settings(settings, bad_variable)
    }

    /// Sets the field of the same name.
    pub fn checkpoint_file(&mut self, file: &str) -> &mut Self {
        self.checkpoint_file = Some(file.into());
        self
    }

    /// Checks every behaviour of `f`.
    ///
    /// # Panics
    ///
    /// Where [`try_check`](Builder::try_check) returns an error, with the failure's report.
    /// [Advice](Builder::advice) is printed after it, and is no part of the panic.
    #[track_caller]
    pub fn check<F>(&self, f: F)
    where
        F: Fn() + Sync,
    {
        let (settings, body) = match self.settings() {
            Ok(settings) => (settings, || crate::run::body(&f)),
            Err(failure) => failure.raise(),
        };
        if let Err(failure) = search(&settings, &body) {
            advice::raise(failure, &settings, Location::caller(), &body);
        }
    }

    /// Checks every behaviour of `f`, and says how the search went.
    ///
    /// # Errors
    ///
    /// If a run fails, if the settings cannot work, or if the search was incomplete and
    /// `require_complete` is set.
    ///
    /// # Examples
    ///
    /// ```
    /// use dcdpor::model::{Builder, FailureKind};
    ///
    /// let failure = Builder::new().try_check(dcdpor::thread::park).unwrap_err();
    /// assert_eq!(failure.kind(), FailureKind::Deadlock);
    /// assert!(failure.replay_token().is_some());
    /// ```
    #[track_caller]
    pub fn try_check<F>(&self, f: F) -> Result<Report, Failure>
    where
        F: Fn() + Sync,
    {
        search(&self.settings()?, &|| crate::run::body(&f))
    }

    /// For benchmarks: how long it takes to replay the first run of `f` so many times, with no search.
    #[doc(hidden)]
    #[track_caller]
    pub fn floor<F>(&self, runs: u64, f: F) -> Result<Duration, Failure>
    where
        F: Fn() + Sync,
    {
        Ok(dcdpor_rt::floor(
            &self.settings()?,
            Location::caller(),
            &|| crate::run::body(&f),
            runs,
        ))
    }

    fn settings(&self) -> Result<Settings, Failure> {
        if let Some(complaint) = &self.bad_variable {
            return Err(Failure::setting(complaint.clone()));
        }
        let mut settings = self.to_settings();
        if self.log || self.log_all_runs {
            settings
                .log_filter
                .get_or_insert_with(|| syntax::EVERY_STEP.into());
        }
        validate::validate(&settings).map_err(Failure::setting)?;
        Ok(settings)
    }
}

/// Checks the model, and audits it if it passes.
#[track_caller]
fn search(settings: &Settings, body: &(dyn Fn() + Sync)) -> Result<Report, Failure> {
    let report = dcdpor_rt::check(settings, Location::caller(), body)?;
    advice::report_audit(settings, Location::caller(), body);
    Ok(report)
}

impl Default for Builder {
    fn default() -> Self {
        Self::new()
    }
}
