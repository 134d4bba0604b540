//! Running classes drawn from all over a search that could never finish.
//!
//! Each run offers its alternatives. The next run is one of those, the earlier the likelier, as
//! more lies beneath an early one; or else one that some earlier run offered. For that, some are
//! drawn at random and the one that looks largest wins, by the signs that `shards` goes by.
//!
//! Only so many offers are kept. If they run out after some were dropped, drawing starts over. Once
//! that mostly repeats itself, the search is hardly larger than the sample, and is swept in order.
//! Each worker keeps offers of its own, and gives half of them to one that has none.

use super::pool::Pool;
use super::shards::Seed;
use super::worker::Worker;
use super::Stop;
use crate::annotation::mix;
use crate::report::Cut;
use parking_lot::Mutex;
use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// The most events that the stacks of the offers kept may hold together.
const MOST_KEPT: usize = 400_000;
/// How many of the offers kept compete to start a descent.
const RIVALS: usize = 64;
/// The most classes that are remembered.
const MOST_SEEN: usize = 400_000;
/// The sets that they are spread over, so that workers seldom want the same one.
const SEEN_SETS: usize = 64;

struct Dice(u64, u64);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.1 += 1;
        mix(mix(self.0, self.1), self.1) as usize % bound
    }

    fn take_large(&mut self, kept: &mut Vec<Seed>) -> Option<Seed> {
        let by_parent = self.below(2) == 0;
        let size = |seed: &Seed| if by_parent { seed.parent_len } else { seed.len };
        let rivals = (0..RIVALS.min(kept.len())).map(|_| self.below(kept.len()));
        let winner = rivals.min_by_key(|&index| size(&kept[index]))?;
        Some(kept.swap_remove(winner))
    }
}

struct Sample {
    count: u64,
    /// The classes run, and one for each run that is being made.
    classes: AtomicU64,
    /// The classes run. One can come again only after drawing has started over.
    seen: [Mutex<HashSet<u64>>; SEEN_SETS],
    /// How many offers a worker may keep, and whether any were dropped since drawing last started.
    room: usize,
    dropped: AtomicBool,
}

impl Sample {
    /// Runs that are no class are bounded too, so that sampling always ends.
    fn is_full(&self, worker: &Worker, classes: u64) -> bool {
        classes >= self.count || worker.runs() >= self.count.saturating_mul(20)
    }

    /// Notes the class of the run that has just ended, and says whether it is new.
    fn note_class(&self, worker: &mut Worker) -> bool {
        let class = worker.search().annotation().hash();
        let mut seen = self.seen[class as usize % SEEN_SETS].lock();
        match seen.len() < MOST_SEEN / SEEN_SETS {
            true => seen.insert(class),
            false => !seen.contains(&class),
        }
    }

    /// Runs the current annotation, or returns false if the sample is full.
    fn run(&self, worker: &mut Worker) -> Result<bool, Stop> {
        let before = worker.classes;
        let has_room = !self.is_full(worker, self.classes.fetch_add(1, Relaxed));
        if has_room {
            worker.run()?;
        }
        if worker.classes == before || !self.note_class(worker) {
            worker.classes = before;
            self.classes.fetch_sub(1, Relaxed);
        }
        Ok(has_room)
    }

    /// Draws from beneath `offers` until none is left, or the sample is full.
    fn draw(
        &self,
        worker: &mut Worker,
        dice: &mut Dice,
        mut offers: Vec<Seed>,
        pool: &Pool<Vec<Seed>>,
    ) -> Result<(), Stop> {
        let (mut kept, mut dropped) = (Vec::new(), false);
        loop {
            offers.sort_by_key(|offer| offer.len);
            let chosen = (0..offers.len()).find(|_| dice.below(2) == 0);
            let chosen = chosen.filter(|_| dice.below(8) != 0);
            let next = chosen.map(|index| offers.swap_remove(index));
            kept.append(&mut offers);
            while kept.len() > self.room {
                kept.swap_remove(dice.below(kept.len()));
                dropped = true;
            }
            if kept.len() > 1 && pool.is_hungry() {
                pool.give(kept.split_off(kept.len() / 2));
            }
            let Some(next) = next.or_else(|| dice.take_large(&mut kept)) else {
                break;
            };
            if next.plant(worker.search()) {
                if !self.run(worker)? {
                    dropped = true;
                    break;
                }
                offers = Seed::all_of(worker.search(), next.len);
            }
        }
        self.dropped.fetch_or(dropped, Relaxed);
        Ok(())
    }

    fn sweep(&self, lead: &mut Worker, seeds: Vec<Seed>) -> Result<(), Stop> {
        let pool = Pool::new(seeds);
        pool.staff(lead, |worker, hire| {
            hire();
            while let Some(seed) = pool.take() {
                let mut ready = seed.plant(worker.search());
                while (std::mem::take(&mut ready) || worker.search().advance())
                    && self.run(worker)?
                {}
            }
            Ok(())
        })
    }
}

/// Goes on from the first run until `count` classes have run, or all that there are.
pub(super) fn explore(lead: &mut Worker, count: usize) -> Result<(), Stop> {
    let (seed, jobs) = (lead.model.seed, lead.model.settings.jobs);
    lead.model.cut(Cut::Sample { seed });
    let sample = Sample {
        count: count as u64,
        classes: AtomicU64::new(lead.classes),
        seen: std::array::from_fn(|_| Mutex::default()),
        room: (MOST_KEPT / jobs / lead.search().size().max(1)).max(64),
        dropped: AtomicBool::new(false),
    };
    sample.note_class(lead);
    let first = Seed::all_of(lead.search(), 0);
    let mut most_new = 0;
    loop {
        let (before, pool) = (sample.classes.load(Relaxed), Pool::new(vec![first.clone()]));
        pool.staff(lead, |worker, hire| {
            hire();
            let mut dice = Dice(mix(mix(seed, before), worker.index as u64), 0);
            while let Some(offers) = pool.take() {
                sample.draw(worker, &mut dice, offers, &pool)?;
            }
            Ok(())
        })?;
        let classes = sample.classes.load(Relaxed);
        if !sample.dropped.swap(false, Relaxed) || sample.is_full(lead, classes) {
            return Ok(());
        }
        if 2 * (classes - before) <= most_new {
            return sample.sweep(lead, first);
        }
        most_new = most_new.max(classes - before);
    }
}
