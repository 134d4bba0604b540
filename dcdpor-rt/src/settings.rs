//! The settings of one search, as plain data. The `dcdpor` package reads them from the environment.

use crate::experiment::Experiment;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// Which executions count as possible.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum MemoryModel {
    /// Rust's: RC11 with C++20's release sequences.
    #[default]
    Rust,
    /// Sequential consistency: every atomic operation is `SeqCst`.
    Sc,
}

/// Which search picks the runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Explorer {
    /// One run per observation class.
    #[default]
    Exact,
    /// Algorithm 2 of the paper, which takes several runs per class and needs [`MemoryModel::Sc`].
    Paper,
}

/// Everything that steers a search. `dcdpor::model::Builder` documents the fields.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct Settings {
    pub memory_model: MemoryModel,
    pub explorer: Explorer,
    pub max_threads: usize,
    pub max_branches: usize,
    pub max_permutations: Option<usize>,
    pub max_duration: Option<Duration>,
    pub preemption_bound: Option<usize>,
    pub stale_bound: Option<usize>,
    pub checkpoint_file: Option<PathBuf>,
    pub checkpoint_interval: usize,
    pub expect_explicit_explore: bool,
    pub spin_limit: usize,
    pub loop_rounds: usize,
    pub explored_retries: usize,
    pub early_timeouts: usize,
    pub spurious: usize,
    /// Bytes.
    pub stack_size: usize,
    pub jobs: usize,
    /// Share `i` of `n`, counted from 1.
    pub shard: Option<(usize, usize)>,
    pub sample: Option<usize>,
    pub random_runs: Option<usize>,
    pub seed: Option<u64>,
    pub require_complete: bool,
    pub replay: Option<String>,
    /// A `tracing-subscriber` filter.
    pub log_filter: Option<String>,
    pub log_all_runs: bool,
    pub progress: bool,
    pub advice: bool,
    /// Events.
    pub advice_budget: usize,
    pub audit: bool,
    /// No setting of the user's: the orderings that advice or a replay token has changed.
    pub experiment: Option<Arc<Experiment>>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            memory_model: MemoryModel::Rust,
            explorer: Explorer::Exact,
            max_threads: 1024,
            max_branches: 1_000_000,
            max_permutations: None,
            max_duration: None,
            preemption_bound: None,
            stale_bound: None,
            checkpoint_file: None,
            checkpoint_interval: 20_000,
            expect_explicit_explore: false,
            spin_limit: 10_000,
            loop_rounds: 2,
            explored_retries: 100,
            early_timeouts: 1,
            spurious: 0,
            stack_size: 2 << 20,
            jobs: 1,
            shard: None,
            sample: None,
            random_runs: None,
            seed: None,
            require_complete: false,
            replay: None,
            log_filter: None,
            log_all_runs: false,
            progress: true,
            advice: true,
            advice_budget: 10_000_000,
            audit: false,
            experiment: None,
        }
    }
}
