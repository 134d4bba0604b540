//! Vector clocks, kept as the rows of one flat table. Every length is a multiple of four, so that
//! four counts are worked on at once.

type Lanes = [u32; 4];

#[inline(always)]
fn max(ours: Lanes, theirs: Lanes) -> Lanes {
    // Counts stay far below 2^31, and baseline x86-64 has only a signed vector comparison.
    std::array::from_fn(|i| (ours[i] as i32).max(theirs[i] as i32) as u32)
}

/// Raises `clock` to `other`.
#[inline(always)]
pub(crate) fn join(clock: &mut [u32], other: &[u32]) {
    for (ours, theirs) in clock.as_chunks_mut().0.iter_mut().zip(other.as_chunks().0) {
        *ours = max(*ours, *theirs);
    }
}

/// For how many threads `clock` is past `other`.
#[inline(always)]
pub(crate) fn ahead(clock: &[u32], other: &[u32]) -> u32 {
    let mut counts: Lanes = [0; 4];
    let chunks = clock.as_chunks::<4>().0.iter();
    for (ours, theirs) in chunks.zip(other.as_chunks::<4>().0) {
        counts = std::array::from_fn(|i| counts[i] + u32::from(ours[i] as i32 > theirs[i] as i32));
    }
    counts.iter().sum()
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Clocks {
    /// The length of a row, in `Lanes`. It is 1 for most models, which gets the shortest code.
    span: usize,
    counts: Vec<Lanes>,
}

impl Clocks {
    pub fn new(width: usize) -> Self {
        Self {
            span: width / 4,
            counts: Vec::new(),
        }
    }

    #[inline]
    pub fn width(&self) -> usize {
        4 * self.span
    }

    /// Becomes `rows` clocks of zeros.
    pub fn reset(&mut self, width: usize, rows: usize) {
        self.span = width / 4;
        self.counts.clear();
        self.counts.resize(self.span * rows, [0; 4]);
    }

    /// Makes sure that `rows` rows exist, whatever they hold.
    #[inline]
    pub fn reserve(&mut self, rows: usize) {
        if self.counts.len() < rows * self.span {
            self.counts.resize(rows * self.span, [0; 4]);
        }
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[u32] {
        self.counts[row * self.span..][..self.span].as_flattened()
    }

    #[inline]
    pub fn row_mut(&mut self, row: usize) -> &mut [u32] {
        self.counts[row * self.span..][..self.span].as_flattened_mut()
    }

    #[inline(always)]
    fn combine(&mut self, to: usize, from: usize, with: impl Fn(Lanes, Lanes) -> Lanes) {
        if self.span == 1 {
            self.counts[to] = with(self.counts[to], self.counts[from]);
        } else {
            self.combine_wide(to, from, with);
        }
    }

    #[inline(never)]
    fn combine_wide(&mut self, to: usize, from: usize, with: impl Fn(Lanes, Lanes) -> Lanes) {
        let cells = std::cell::Cell::from_mut(&mut self.counts[..]).as_slice_of_cells();
        let row = |row: usize| &cells[row * self.span..][..self.span];
        for (ours, theirs) in row(to).iter().zip(row(from)) {
            ours.set(with(ours.get(), theirs.get()));
        }
    }

    #[inline(always)]
    pub fn join(&mut self, to: usize, from: usize) {
        self.combine(to, from, max);
    }

    #[inline(always)]
    pub fn copy(&mut self, to: usize, from: usize) {
        self.combine(to, from, |_, theirs| theirs);
    }

    #[inline(always)]
    pub fn clear(&mut self, row: usize) {
        self.combine(row, row, |_, _| [0; 4]);
    }

    /// Makes a row a copy of another, but with `count` for one thread.
    #[inline(always)]
    pub fn follow(&mut self, to: usize, from: usize, thread: usize, count: u32) {
        if self.span == 1 {
            // Writing the one count by itself would stall the next read of the whole row.
            let own = std::array::from_fn(|i| if i == thread { count } else { 0 });
            self.counts[to] = max(self.counts[from], own);
        } else {
            self.copy(to, from);
            self.row_mut(to)[thread] = count;
        }
    }

    #[inline(always)]
    pub fn are_equal(&self, first: usize, second: usize) -> bool {
        let lanes = |row: usize, index: usize| self.counts[row * self.span + index];
        (0..self.span).all(|index| lanes(first, index) == lanes(second, index))
    }
}
