//! Adding up the workers' guesses at the runs left, and showing the progress of the whole search.

use crate::explore::Sizes;
use crate::report::{Progress, Status};
use std::time::Duration;

/// A guess has settled if all since half of the runs so far agree with it to within this factor.
const AGREEMENT: f64 = 1.25;

pub(super) struct Gauge {
    progress: Option<Progress>,
    /// By worker: the runs left on its stack, or `None` if it cannot say.
    stacks: Vec<Option<f64>>,
    /// The length of each seed that no worker has begun, the next one last.
    pub seeds: Vec<usize>,
    beneath_seeds: f64,
    /// The runs made and the runs expected in all, at each time that progress could have been shown.
    totals: Vec<(u64, f64)>,
    /// The preemptions and stale reads that a bounded search is covering.
    pub budgets: Option<[Option<usize>; 2]>,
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
            totals: Vec::new(),
            budgets: None,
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

    /// Takes a guess down, and says whether it has settled.
    fn has_settled(&mut self, runs: u64, left: f64) -> bool {
        let total = runs as f64 + left;
        if self
            .totals
            .last()
            .is_none_or(|last| runs > last.0 + last.0 / 64)
        {
            self.totals.push((runs, total));
        }
        let half = self.totals.iter().rposition(|&(then, _)| then <= runs / 2);
        let agrees = |&(_, then): &(u64, f64)| then.max(total) <= AGREEMENT * then.min(total);
        self.goal.is_some() || half.is_some_and(|half| self.totals[half..].iter().all(agrees))
    }

    pub fn show(&mut self, runs: u64, resumed: u64, elapsed: Duration) {
        let left = self
            .runs_left(runs)
            .filter(|&left| left > 0.0 && self.has_settled(runs, left));
        if let Some(progress) = &mut self.progress {
            progress.show(&Status {
                runs,
                resumed,
                elapsed,
                left,
                budgets: self.budgets,
            });
        }
    }

    /// Makes way for other output.
    pub fn clear(&mut self) {
        self.progress.iter_mut().for_each(Progress::finish);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_guess_settles_once_it_has_held_for_half_of_the_runs() {
        let mut gauge = Gauge::new(None, 1, None);
        let guesses = [
            (100, 10.0),
            (200, 10.0),
            (400, 2000.0),
            (600, 1900.0),
            (800, 1500.0),
            (900, 9000.0),
        ];
        let settled = guesses.map(|(runs, left)| gauge.has_settled(runs, left));
        assert_eq!(settled, [false, false, false, false, true, false]);
    }
}
