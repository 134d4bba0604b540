//! How many runs lie beneath an annotation, for the progress display. It steers nothing.
//!
//! The shorter an annotation is when it is run, the more is left to decide beneath it. So the search
//! keeps the mean size of its finished subtrees by the length of their first annotation, which is a
//! few additions a run.

/// A length to nine significant bits, as an index.
#[inline]
fn stratum(len: usize) -> usize {
    let shift = (len | 256).ilog2() as usize - 8;
    (len >> shift) + 256 * shift
}

/// A subtree that is being explored.
struct Open {
    /// The number of frames beneath its own.
    base: usize,
    stratum: usize,
    runs_before: u64,
}

#[derive(Default)]
pub(super) struct Subtrees {
    pub runs: u64,
    open: Vec<Open>,
    /// By stratum: how many are finished, and their runs together.
    finished: Vec<(u64, u64)>,
}

impl Subtrees {
    /// Starts to measure the subtree of an annotation of `len` events, above so many frames.
    #[inline]
    pub fn open(&mut self, base: usize, len: usize) {
        self.open.push(Open {
            base,
            stratum: stratum(len),
            runs_before: self.runs,
        });
    }

    /// Stops measuring the open subtrees, since this worker will not see all of their runs.
    pub fn forget_open(&mut self) {
        self.open.clear();
    }

    /// The search is back at the last of this many frames, which ends the subtrees above it.
    #[inline]
    pub fn close(&mut self, frames: usize) {
        while let Some(open) = self.open.pop_if(|open| open.base >= frames) {
            if self.finished.len() <= open.stratum {
                self.finished.resize(open.stratum + 1, (0, 0));
            }
            let (count, runs) = &mut self.finished[open.stratum];
            *count += 1;
            *runs += (self.runs - open.runs_before).max(1);
        }
    }

    pub fn sizes(&self) -> Sizes {
        Sizes::fit(&self.finished)
    }
}

/// The logarithm of the mean size at each length that has one, and the slope of a line through them.
pub(crate) struct Sizes {
    points: Vec<(f64, f64)>,
    slope: f64,
}

impl Sizes {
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

    /// The runs from an annotation of `len` events on. It follows the slope from the nearest known length.
    pub fn of(&self, len: usize) -> f64 {
        let length = stratum(len);
        let distance = |point: &(f64, f64)| (point.0 - length as f64).abs();
        let after = self.points.partition_point(|point| point.0 < length as f64);
        let around = self.points.iter().skip(after.saturating_sub(1)).take(2);
        let nearest = around.min_by(|a, b| distance(a).total_cmp(&distance(b)));
        nearest.map_or(1.0, |(x, y)| {
            (y + self.slope * (length as f64 - x)).exp().max(1.0)
        })
    }
}
