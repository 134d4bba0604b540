//! Running classes drawn from all over a search that could never finish.
//!
//! Each run offers its alternatives. The next run is one of those, the earlier the likelier, as
//! more lies beneath an early one; or else one that some earlier run offered, picked at random.

use super::shards::Seed;
use super::worker::Worker;
use super::Stop;
use crate::annotation::mix;
use crate::report::Cut;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::Ordering::Relaxed;

/// The most events that the stacks of the offers kept may hold together.
const MOST_KEPT: usize = 400_000;

/// Goes on from the first run until `count` classes have run.
pub(super) fn explore(lead: &mut Worker, count: usize) -> Result<(), Stop> {
    let seed = lead
        .model
        .settings
        .seed
        .unwrap_or_else(|| RandomState::new().hash_one(0));
    lead.model.cut(Cut::Sample { seed });
    let mut draws = 0;
    let mut below = |bound: usize| {
        draws += 1;
        mix(mix(seed, draws), draws) as usize % bound
    };
    let room = (MOST_KEPT / lead.search().position().size().max(1)).max(64);
    let first = Seed::all_of(lead.search());
    let (mut offers, mut kept, mut forgot) = (first.clone(), Vec::<Seed>::new(), false);
    // Runs that are no class are bounded too, so that sampling always ends.
    while lead.classes < count as u64
        && lead.model.runs.load(Relaxed) < (count as u64).saturating_mul(20)
    {
        offers.sort_by_key(|offer| offer.len);
        let chosen = (0..offers.len())
            .find(|_| below(2) == 0)
            .filter(|_| below(16) != 0);
        let next = chosen.map(|index| offers.swap_remove(index));
        kept.append(&mut offers);
        while kept.len() > room {
            kept.swap_remove(below(kept.len()));
            forgot = true;
        }
        if kept.is_empty() && std::mem::take(&mut forgot) {
            kept.clone_from(&first);
        }
        let Some(next) =
            next.or_else(|| (!kept.is_empty()).then(|| kept.swap_remove(below(kept.len()))))
        else {
            break;
        };
        lead.jobs = Some((lead.classes as usize, count));
        if next.plant(lead.search()) {
            lead.run()?;
            offers = Seed::all_of(lead.search());
        }
    }
    Ok(())
}
