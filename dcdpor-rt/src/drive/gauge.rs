//! Adding up the workers' guesses at the runs left, and showing the progress of the whole search.

use crate::explore::Sizes;
use crate::report::{Progress, Status};
use std::time::Duration;

pub(super) struct Gauge {
    progress: Option<Progress>,
    /// By worker: the runs left on its stack, or `None` if it cannot say.
    stacks: Vec<Option<f64>>,
    /// The length of each seed that no worker has begun, the next one last.
    pub seeds: Vec<usize>,
    beneath_seeds: f64,
    /// The size of the sample, if the search is one.
    goal: Option<u64>,
}

impl Gauge {
    pub fn new(progress: Option<Progress>, workers: usize, goal: Option<usize>) -> Self {
        Self {
            progress,
            stacks: vec![Some(0.0); workers],
            seeds: Vec::new(),
            beneath_seeds: 0.0,
            goal: goal.map(|goal| goal as u64),
        }
    }

    pub fn guess(&mut self, worker: usize, left: Option<f64>, sizes: &Sizes) {
        self.stacks[worker] = left;
        let seeds = self.seeds.iter();
        self.beneath_seeds = seeds.map(|&len| sizes.of(len)).sum();
    }

    /// The worker has emptied its stack.
    pub fn rest(&mut self, worker: usize) {
        self.stacks[worker] = Some(0.0);
    }

    pub fn runs_left(&self, runs: u64) -> Option<f64> {
        match self.goal {
            Some(goal) => Some(goal.saturating_sub(runs) as f64),
            None => Some(self.stacks.iter().copied().sum::<Option<f64>>()? + self.beneath_seeds),
        }
    }

    pub fn show(&mut self, runs: u64, resumed: u64, elapsed: Duration) {
        let left = self.runs_left(runs).filter(|&left| left > 0.0);
        if let Some(progress) = &mut self.progress {
            progress.show(&Status {
                runs,
                resumed,
                elapsed,
                left,
            });
        }
    }

    /// Makes way for other output.
    pub fn clear(&mut self) {
        self.progress.iter_mut().for_each(Progress::finish);
    }
}
