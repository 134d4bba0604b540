//! What the workers of a bounded search remember together, as tables of hashes. They take at most
//! 17 MB. When one forgets an entry, or claims a mark that it was not given, there are only more runs.

use super::Budget;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

const MARK_WORDS: usize = 1 << 17;
const BUCKET: usize = 4;
const FIRST_BUCKETS: usize = 1 << 7;
const MOST_BUCKETS: usize = 1 << 19;
/// Workers count one insertion in so many, so that they seldom write to the counter.
const SAMPLED: u64 = 16;

/// Words that are all zero. Asking for them so leaves their pages untouched.
fn zeroed(len: usize) -> Box<[AtomicU64]> {
    // SAFETY: all-zero bytes are a valid `AtomicU64`.
    unsafe { Box::new_zeroed_slice(len).assume_init() }
}

pub(crate) struct Memo {
    /// The points at which a preemption is worth trying, as a Bloom filter.
    marks: Box<[AtomicU64]>,
    /// The states whose subtrees are done. An entry is a hash whose lowest byte is replaced by the
    /// budget that was left. Only the first `buckets` are in use.
    states: Box<[AtomicU64]>,
    buckets: AtomicUsize,
    inserted: AtomicUsize,
}

impl Default for Memo {
    fn default() -> Self {
        Self {
            marks: zeroed(MARK_WORDS),
            states: zeroed(BUCKET * MOST_BUCKETS),
            buckets: AtomicUsize::new(FIRST_BUCKETS),
            inserted: AtomicUsize::new(0),
        }
    }
}

/// A budget in four bits. Large ones are rounded down to 14, and 15 is no limit.
fn nibble(count: u32) -> u64 {
    match count {
        Budget::NO_LIMIT => 15,
        _ => count.min(14).into(),
    }
}

impl Memo {
    #[inline]
    fn mark_of(&self, hash: u64) -> (&AtomicU64, u64) {
        let bits = 1 << (hash >> 58) | 1 << (hash >> 52 & 63) | 1 << (hash >> 46 & 63);
        (&self.marks[hash as usize % MARK_WORDS], bits)
    }

    #[inline]
    pub(super) fn is_marked(&self, hash: u64) -> bool {
        let (word, bits) = self.mark_of(hash);
        word.load(Relaxed) & bits == bits
    }

    #[inline]
    pub(super) fn mark(&self, hash: u64) {
        if !self.is_marked(hash) {
            let (word, bits) = self.mark_of(hash);
            word.fetch_or(bits, Relaxed);
        }
    }

    #[inline]
    fn bucket(&self, state: u64) -> &[AtomicU64] {
        let index = (state >> 32) as usize & (self.buckets.load(Relaxed) - 1);
        &self.states[BUCKET * index..][..BUCKET]
    }

    /// Whether the state's subtree is done, with at least this budget. If so, its marks are made.
    #[inline]
    pub(super) fn covers(&self, state: u64, budget: Budget) -> bool {
        let is_enough = |had: u64, wanted: u32| had == 15 || had >= wanted.into();
        self.bucket(state).iter().any(|entry| {
            let entry = entry.load(Acquire);
            entry ^ state <= 0xff
                && is_enough(entry >> 4 & 15, budget.preemptions)
                && is_enough(entry & 15, budget.stale_reads)
        })
    }

    /// Puts the state first in its bucket, dropping the oldest.
    #[inline]
    pub(super) fn insert(&self, state: u64, budget: Budget) {
        let mut entry =
            state & !0xff | nibble(budget.preemptions) << 4 | nibble(budget.stale_reads);
        for slot in self.bucket(state) {
            let old = slot.load(Acquire);
            slot.store(entry, Release);
            entry = old;
        }
        if (state >> 8).is_multiple_of(SAMPLED) {
            self.grow();
        }
    }

    /// Doubles the buckets in use, if they are filling up. An entry that another worker inserts
    /// meanwhile may be lost.
    fn grow(&self) {
        let buckets = self.buckets.load(Relaxed);
        let inserted = self.inserted.fetch_add(SAMPLED as usize, Relaxed);
        if inserted != buckets || buckets == MOST_BUCKETS {
            return;
        }
        let (low, high) = self.states[..2 * BUCKET * buckets].split_at(BUCKET * buckets);
        for (low, high) in low.chunks(BUCKET).zip(high.chunks(BUCKET)) {
            let (mut stay, mut leave) = (low.iter(), high.iter());
            for slot in low {
                let entry = slot.load(Acquire);
                slot.store(0, Relaxed);
                let moves = (entry >> 32) as usize & buckets != 0;
                let place = if moves { leave.next() } else { stay.next() };
                place.inspect(|place| place.store(entry, Release));
            }
        }
        self.buckets.store(2 * buckets, Relaxed);
    }
}
