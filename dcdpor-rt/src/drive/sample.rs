//! Running classes drawn from all over a search that could never finish.
//!
//! Each run offers its alternatives. The next run is one of those, the earlier the likelier, as
//! more lies beneath an early one; or else one that some earlier run offered. For that, some are
//! drawn at random and the one that looks largest wins, by the signs that `shards` goes by.
//!
//! Only so many offers are kept. If they run out after some were dropped, drawing starts over. Once
//! that mostly repeats itself, the search is hardly larger than the sample, and is swept in order.

use super::shards::Seed;
use super::worker::Worker;
use super::Stop;
use crate::annotation::mix;
use crate::report::Cut;
use std::collections::HashSet;

/// The most events that the stacks of the offers kept may hold together.
const MOST_KEPT: usize = 400_000;
/// How many of the offers kept compete to start a descent.
const RIVALS: usize = 64;
/// The most classes that are remembered.
const MOST_SEEN: usize = 400_000;

struct Sample<'a, 'm> {
    lead: &'a mut Worker<'m>,
    count: u64,
    seed: u64,
    draws: u64,
    /// The classes run. One can come again only after drawing has started over.
    seen: HashSet<u64>,
}

impl Sample<'_, '_> {
    /// Runs that are no class are bounded too, so that sampling always ends.
    fn is_full(&self) -> bool {
        self.lead.classes >= self.count || self.lead.runs() >= self.count.saturating_mul(20)
    }

    fn below(&mut self, bound: usize) -> usize {
        self.draws += 1;
        mix(mix(self.seed, self.draws), self.draws) as usize % bound
    }

    /// Notes the class of the run that has just ended, and says whether it is new.
    fn note_class(&mut self) -> bool {
        let class = self.lead.search().annotation().hash();
        if self.seen.len() < MOST_SEEN {
            self.seen.insert(class)
        } else {
            !self.seen.contains(&class)
        }
    }

    fn run(&mut self) -> Result<(), Stop> {
        let before = self.lead.classes;
        self.lead.run()?;
        if self.lead.classes > before && !self.note_class() {
            self.lead.classes = before;
        }
        Ok(())
    }

    fn take_large(&mut self, kept: &mut Vec<Seed>) -> Option<Seed> {
        let by_parent = self.below(2) == 0;
        let size = |seed: &Seed| if by_parent { seed.parent_len } else { seed.len };
        let rivals = (0..RIVALS.min(kept.len())).map(|_| self.below(kept.len()));
        let winner = rivals.min_by_key(|&index| size(&kept[index]))?;
        Some(kept.swap_remove(winner))
    }

    /// Draws from beneath `offers` until none is left. Returns whether any had to be dropped.
    fn draw(&mut self, mut offers: Vec<Seed>, room: usize) -> Result<bool, Stop> {
        let (mut kept, mut dropped) = (Vec::new(), false);
        while !self.is_full() {
            offers.sort_by_key(|offer| offer.len);
            let chosen = (0..offers.len()).find(|_| self.below(2) == 0);
            let chosen = chosen.filter(|_| self.below(8) != 0);
            let next = chosen.map(|index| offers.swap_remove(index));
            kept.append(&mut offers);
            while kept.len() > room {
                kept.swap_remove(self.below(kept.len()));
                dropped = true;
            }
            let Some(next) = next.or_else(|| self.take_large(&mut kept)) else {
                break;
            };
            if next.plant(self.lead.search()) {
                self.run()?;
                offers = Seed::all_of(self.lead.search(), next.len);
            }
        }
        Ok(dropped)
    }

    fn sweep(&mut self, seeds: &[Seed]) -> Result<(), Stop> {
        for seed in seeds {
            let mut ready = seed.plant(self.lead.search());
            while !self.is_full() && (std::mem::take(&mut ready) || self.lead.search().advance()) {
                self.run()?;
            }
        }
        Ok(())
    }
}

/// Goes on from the first run until `count` classes have run, or all that there are.
pub(super) fn explore(lead: &mut Worker, count: usize) -> Result<(), Stop> {
    let seed = lead.model.seed;
    lead.model.cut(Cut::Sample { seed });
    let room = (MOST_KEPT / lead.search().size().max(1)).max(64);
    let mut sample = Sample {
        lead,
        count: count as u64,
        seed,
        draws: 0,
        seen: HashSet::new(),
    };
    sample.note_class();
    let first = Seed::all_of(sample.lead.search(), 0);
    let mut most_new = 0;
    loop {
        let before = sample.lead.classes;
        if !sample.draw(first.clone(), room)? || sample.is_full() {
            return Ok(());
        }
        let new = sample.lead.classes - before;
        if 2 * new <= most_new {
            return sample.sweep(&first);
        }
        most_new = most_new.max(new);
    }
}
