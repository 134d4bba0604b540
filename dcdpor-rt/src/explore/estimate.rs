//! A guess at the runs still to come, for the progress display. It steers nothing.
//!
//! The shorter an annotation is when it is run, the more is left to decide beneath it. So the search
//! keeps the mean size of its finished subtrees by the length of their first annotation, which is a
//! few additions a run. A guess lists the annotations that wait on the stack, and sums those means.

use super::stack::Branch;
use super::{Search, Strategy};
use crate::settings::Settings;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::Arc;

/// Subtrees with this many preemptions left, or more, are counted together.
const MOST_BUDGET: usize = 3;
/// Listing what waits is given up once the annotations tried have this many events together.
const MOST_WORK: usize = 20_000_000;

/// The subtrees that are taken to be alike.
#[derive(Clone, Copy)]
struct Stratum {
    budget: usize,
    /// The length, to nine significant bits.
    length: usize,
}

impl Stratum {
    #[inline]
    fn new(len: usize, budget: usize) -> Self {
        let shift = (len | 256).ilog2() as usize - 8;
        Self {
            budget: budget.min(MOST_BUDGET),
            length: (len >> shift) + 256 * shift,
        }
    }
}

/// A subtree that is being explored.
struct Open {
    /// The number of frames beneath its own.
    base: usize,
    stratum: Stratum,
    runs_before: u64,
}

#[derive(Default)]
pub(super) struct Estimate {
    pub runs: u64,
    open: Vec<Open>,
    /// By budget and length: how many subtrees are finished, and their runs together.
    finished: [Vec<(u64, u64)>; MOST_BUDGET + 1],
}

impl Estimate {
    /// Stops measuring the open subtrees, since this worker will not see all of their runs.
    pub fn forget_open(&mut self) {
        self.open.clear();
    }

    /// The search is back at the last of this many frames, which ends the subtrees above it.
    #[inline]
    pub fn close(&mut self, frames: usize) {
        while let Some(open) = self.open.pop_if(|open| open.base >= frames) {
            let table = &mut self.finished[open.stratum.budget];
            if table.len() <= open.stratum.length {
                table.resize(open.stratum.length + 1, (0, 0));
            }
            let (count, runs) = &mut table[open.stratum.length];
            *count += 1;
            *runs += (self.runs - open.runs_before).max(1);
        }
    }
}

/// The logarithm of the mean size at each length that has one, and the slope of a line through them.
struct Curve {
    points: Vec<(f64, f64)>,
    slope: f64,
}

impl Curve {
    fn fit(table: &[(u64, u64)]) -> Self {
        let known = table.iter().enumerate().filter(|(_, sums)| sums.0 > 0);
        let points: Vec<_> = known
            .map(|(length, &(count, runs))| (length as f64, (runs as f64 / count as f64).ln()))
            .collect();
        let middle = points.iter().map(|point| point.0).sum::<f64>() / points.len() as f64;
        let rise: f64 = points.iter().map(|(x, y)| (x - middle) * y).sum();
        let spread: f64 = points.iter().map(|(x, _)| (x - middle).powi(2)).sum();
        let slope = if spread > 0.0 { rise / spread } else { 0.0 };
        Self {
            points,
            slope: slope.min(0.0),
        }
    }

    /// Follows the slope from the nearest known length.
    fn size(&self, length: usize) -> Option<f64> {
        let distance = |point: &(f64, f64)| (point.0 - length as f64).abs();
        let after = self.points.partition_point(|point| point.0 < length as f64);
        let around = self.points.iter().skip(after.saturating_sub(1)).take(2);
        let (x, y) = around.min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
        Some((y + self.slope * (length as f64 - x)).exp().max(1.0))
    }
}

/// The expected sizes of subtrees.
pub(crate) struct Sizes([Curve; MOST_BUDGET + 1]);

impl Sizes {
    /// The runs from an annotation of `len` events on, with `budget` preemptions left.
    pub fn of(&self, len: usize, budget: usize) -> f64 {
        let Stratum { budget, length } = Stratum::new(len, budget);
        let mut curves = self.0[..=budget].iter().rev();
        curves.find_map(|curve| curve.size(length)).unwrap_or(1.0)
    }
}

impl Search {
    /// Starts to measure the subtree of the annotation that is ready to run.
    #[inline]
    pub(super) fn open_subtree(&mut self) {
        self.estimate.open.push(Open {
            base: self.at.frames.len(),
            stratum: Stratum::new(self.at.annotation.len(), self.at.budget),
            runs_before: self.estimate.runs,
        });
    }

    /// Calls `list`, which advances without running, and so must teach the estimate nothing.
    pub fn unmeasured<R>(&mut self, list: impl FnOnce(&mut Self) -> R) -> R {
        let estimate = std::mem::take(&mut self.estimate);
        let listed = list(self);
        self.estimate = estimate;
        listed
    }

    /// The preemptions left to the current annotation.
    pub fn budget(&self) -> usize {
        self.at.budget
    }

    pub fn sizes(&self) -> Sizes {
        Sizes(self.estimate.finished.each_ref().map(|t| Curve::fit(t)))
    }

    /// The runs that this worker's stack still holds, between two runs. A frame that several
    /// workers hold is divided among them, so that their guesses add up.
    pub fn runs_left(&self, sizes: &Sizes, settings: &Settings) -> Option<f64> {
        let frames = self.at.frames.iter();
        let shares: Vec<_> = frames
            .map(|frame| match &frame.shared {
                Some(next) => (next.load(Relaxed), 1.0 / Arc::strong_count(next) as f64),
                None => (frame.taken, 1.0),
            })
            .collect();
        match self.strategy {
            Strategy::Exact => self.scout(&shares, sizes, settings),
            Strategy::Bounded(_) => Some(self.count_listed(&shares, sizes)),
            Strategy::Paper(_) | Strategy::Script(_) => None,
        }
    }

    /// Most mutations are refused, so a copy of the search tries them all, and runs none.
    fn scout(&self, shares: &[(u32, f64)], sizes: &Sizes, settings: &Settings) -> Option<f64> {
        let mut copy = Search::new(settings, None);
        copy.at = self.at.clone();
        for (frame, &(taken, _)) in copy.at.frames.iter_mut().zip(shares) {
            (frame.shared, frame.taken) = (None, taken);
        }
        let (mut left, mut work) = (0.0, 0);
        for (depth, &(_, part)) in shares.iter().enumerate().rev() {
            while copy.at.frames.len() > depth {
                match copy.take_next() {
                    Some(true) => left += part * sizes.of(copy.at.annotation.len(), 0),
                    Some(false) => {}
                    None => drop(copy.pop_frame()),
                }
                work += copy.at.annotation.len();
                if work > MOST_WORK {
                    return None;
                }
            }
        }
        Some(left)
    }

    /// Under a bound every alternative is listed, and trying one would leave marks.
    fn count_listed(&self, shares: &[(u32, f64)], sizes: &Sizes) -> f64 {
        let (mut left, mut end) = (0.0, self.at.alternatives.len());
        for (frame, &(taken, part)) in self.at.frames.iter().zip(shares).rev() {
            let listed = std::mem::replace(&mut end, frame.start) - frame.start;
            let (count, len, cost) = match frame.branch {
                Branch::Choice(others) => (others as usize, frame.at + 1, Some(0)),
                Branch::Switch(Some(point)) => (listed, frame.at, self.price(point, frame)),
                Branch::Switch(None) => (listed, frame.at, Some(0)),
                _ => (listed, frame.at + 1, Some(0)),
            };
            let cost = cost.filter(|_| !frame.dormant);
            let each = cost.map_or(0.0, |cost| sizes.of(len, frame.budget - cost));
            left += part * each * count.saturating_sub(taken as usize) as f64;
        }
        left
    }
}
