//! Dividing a search among processes that never communicate.
//!
//! Every shard makes the same first runs, always expanding the subtree that looks largest, until
//! there are many small ones. These are dealt out in turn. The shorter an annotation is, the more
//! is left to decide beneath it, so length stands for size.

use super::pool::Job;
use super::worker::Worker;
use super::Stop;
use crate::explore::{Position, Search, Turn};
use crate::report::Cut;
use std::collections::BTreeMap;
use std::sync::Arc;

/// How many runs all shards make, for each shard that there is.
const COMMON_RUNS: usize = 48;
/// The most events that the common runs' stacks may hold together.
const MOST_KEPT: usize = 60_000;

/// An annotation that has not been run, as a way from a run that has.
#[derive(Clone)]
pub(super) struct Seed {
    parent: Arc<Position>,
    path: Vec<Turn>,
    /// The number of its events.
    pub len: usize,
}

impl Seed {
    /// The alternatives of the run that has just ended, which must be all that the stack holds.
    pub fn all_of(search: &mut Search) -> Vec<Self> {
        search.blindfold();
        let parent = Arc::new(search.position().clone());
        let next = || {
            search.advance().then(|| Self {
                parent: parent.clone(),
                path: search.path(),
                len: search.annotation().len(),
            })
        };
        std::iter::from_fn(next).collect()
    }

    /// Makes this annotation's subtree the whole search. Returns false if it is now known to be idle.
    pub fn plant(&self, search: &mut Search) -> bool {
        search.go_to(Position::clone(&self.parent));
        let ready = self
            .path
            .iter()
            .try_fold(false, |_, &turn| search.turn(turn));
        search.uproot();
        ready == Some(true)
    }
}

/// Makes the common runs, and returns the jobs of share `share` of `of`, largest first.
pub(super) fn plan(lead: &mut Worker, share: usize, of: usize) -> Result<Vec<Job>, Stop> {
    lead.model.cut(Cut::Shard(share, of));
    let (mut seeds, mut numbers, mut kept) = (BTreeMap::new(), 0.., 0);
    let mut ran = true;
    for run in 1.. {
        if ran {
            kept += lead.search().position().size();
            seeds.extend(
                Seed::all_of(lead.search())
                    .into_iter()
                    .zip(&mut numbers)
                    .map(|(seed, number)| ((seed.len, number), seed)),
            );
        }
        if run >= COMMON_RUNS.saturating_mul(of) || kept > MOST_KEPT {
            break;
        }
        let Some((_, seed)) = seeds.pop_first() else {
            break;
        };
        ran = seed.plant(lead.search());
        if ran {
            lead.run()?;
        }
    }
    if share != 1 {
        lead.classes = 0;
    }
    // Dealing back and forth keeps the first share from getting the largest of every round.
    let owner = |index: usize| {
        if (index / of).is_multiple_of(2) {
            index % of + 1
        } else {
            of - index % of
        }
    };
    let own = seeds
        .into_values()
        .enumerate()
        .filter(|&(index, _)| owner(index) == share);
    Ok(own.map(|(_, seed)| Job::Seed(seed)).collect())
}
