//! Vector clocks, kept as the rows of one flat table.

/// Raises `clock` to `other`. Both lengths are multiples of four, which lets this use SIMD.
#[inline(always)]
pub(crate) fn join(clock: &mut [u32], other: &[u32]) {
    for (ours, theirs) in clock
        .as_chunks_mut::<4>()
        .0
        .iter_mut()
        .zip(other.as_chunks::<4>().0)
    {
        // Counts stay far below 2^31, and baseline x86-64 has only a signed vector comparison.
        *ours = std::array::from_fn(|i| (ours[i] as i32).max(theirs[i] as i32) as u32);
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Clocks {
    width: usize,
    counts: Vec<u32>,
}

impl Clocks {
    pub fn new(width: usize) -> Self {
        Self {
            width,
            counts: Vec::new(),
        }
    }

    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// Becomes `rows` clocks of zeros.
    pub fn reset(&mut self, width: usize, rows: usize) {
        self.width = width;
        self.counts.clear();
        self.counts.resize(width * rows, 0);
    }

    /// Makes sure that `rows` rows exist, whatever they hold.
    #[inline]
    pub fn reserve(&mut self, rows: usize) {
        if self.counts.len() < rows * self.width {
            self.counts.resize(rows * self.width, 0);
        }
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[u32] {
        &self.counts[row * self.width..][..self.width]
    }

    #[inline]
    pub fn row_mut(&mut self, row: usize) -> &mut [u32] {
        &mut self.counts[row * self.width..][..self.width]
    }

    #[inline]
    fn combine(&mut self, to: usize, from: usize, with: impl Fn(&mut [u32], &[u32])) {
        let width = self.width;
        let (low, high) = self.counts.split_at_mut(to.max(from) * width);
        match (to.cmp(&from), width) {
            // The usual case, with a length that the compiler knows.
            (std::cmp::Ordering::Greater, 4) => with(&mut high[..4], &low[from * 4..][..4]),
            (std::cmp::Ordering::Greater, _) => {
                with(&mut high[..width], &low[from * width..][..width])
            }
            (std::cmp::Ordering::Less, _) => with(&mut low[to * width..][..width], &high[..width]),
            (std::cmp::Ordering::Equal, _) => {}
        }
    }

    #[inline]
    pub fn join(&mut self, to: usize, from: usize) {
        self.combine(to, from, join);
    }

    #[inline]
    pub fn copy(&mut self, to: usize, from: usize) {
        self.combine(to, from, <[u32]>::copy_from_slice);
    }

    #[inline]
    pub fn clear(&mut self, row: usize) {
        match self.row_mut(row) {
            [a, b, c, d] => [*a, *b, *c, *d] = [0; 4],
            wide => wide.fill(0),
        }
    }
}
