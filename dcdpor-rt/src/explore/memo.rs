//! The search's tables of hashes. None grows past a fixed size, and when one forgets or confuses
//! entries, the search only does more runs.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A map whose keys are hashes already.
pub(super) type Table<V> = HashMap<u64, V, BuildHasherDefault<Unchanged>>;

#[derive(Default)]
pub(super) struct Unchanged(u64);

impl Hasher for Unchanged {
    fn write(&mut self, _: &[u8]) {
        unreachable!("the keys are `u64`");
    }

    fn write_u64(&mut self, hash: u64) {
        self.0 = hash;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// The points at which a switch is worth trying. Workers share them.
#[derive(Default)]
pub(crate) struct Marks {
    /// Before an event that races.
    pub(super) racing: Filter<{ 1 << 18 }>,
    /// Before a round of a waiting loop. These are few, and a false one would lift the bound.
    pub(super) free: Filter<{ 1 << 15 }>,
}

/// A set of hashes that may claim to hold more than it was given.
pub(super) struct Filter<const WORDS: usize>(Box<[AtomicU64]>);

impl<const WORDS: usize> Default for Filter<WORDS> {
    fn default() -> Self {
        // SAFETY: all-zero bytes are a valid `AtomicU64`. Asking for them leaves the pages untouched.
        Self(unsafe { Box::new_zeroed_slice(WORDS).assume_init() })
    }
}

impl<const WORDS: usize> Filter<WORDS> {
    fn place(&self, hash: u64) -> (&AtomicU64, u64) {
        (
            &self.0[hash as usize % WORDS],
            1 << (hash >> 58) | 1 << (hash >> 52 & 63) | 1 << (hash >> 46 & 63),
        )
    }

    pub(super) fn contains(&self, hash: u64) -> bool {
        let (word, bits) = self.place(hash);
        word.load(Relaxed) & bits == bits
    }

    pub(super) fn insert(&self, hash: u64) {
        if !self.contains(hash) {
            let (word, bits) = self.place(hash);
            word.fetch_or(bits, Relaxed);
        }
    }
}

/// The states whose subtrees are done, each with the most preemptions that it had left. An entry is
/// a hash whose lowest bits are replaced by that number.
pub(super) struct States {
    buckets: Vec<[u64; 4]>,
    inserted: usize,
}

impl States {
    const BUDGET: u64 = 15;
    const MOST_BUCKETS: usize = 1 << 19;

    pub fn new() -> Self {
        Self {
            buckets: vec![[0; 4]; 64],
            inserted: 0,
        }
    }

    fn bucket(&self, state: u64) -> usize {
        (state >> 32) as usize & (self.buckets.len() - 1)
    }

    pub fn covers(&self, state: u64, budget: usize) -> bool {
        let covers =
            |&entry: &u64| entry ^ state <= Self::BUDGET && entry & Self::BUDGET >= budget as u64;
        self.buckets[self.bucket(state)].iter().any(covers)
    }

    pub fn insert(&mut self, state: u64, budget: usize) {
        self.inserted += 1;
        if self.inserted > self.buckets.len() && self.buckets.len() < Self::MOST_BUCKETS {
            let larger = vec![[0; 4]; 2 * self.buckets.len()];
            let old = std::mem::replace(&mut self.buckets, larger);
            old.iter()
                .flat_map(|bucket| bucket.iter().rev())
                .filter(|&&entry| entry != 0)
                .for_each(|&entry| self.put(entry));
        }
        self.put(state & !Self::BUDGET | Self::BUDGET.min(budget as u64));
    }

    /// Puts the entry first in its bucket, dropping the oldest.
    fn put(&mut self, entry: u64) {
        let index = self.bucket(entry);
        self.buckets[index].rotate_right(1);
        self.buckets[index][0] = entry;
    }
}
