//! Dividing a search among processes that never communicate.
//!
//! Every shard makes the same first runs, expanding subtrees that look large, until there are many
//! small ones. These are dealt out in turn. No one sign of size suits every program, so there are three:
//!
//! - The shorter an annotation is, the more is left to decide beneath it.
//! - A long one with a short parent may be one step from a mutation that makes it short again.
//! - In a deep and narrow search, the bulk lies at the end of the longest way down.
//!
//! Under a preemption bound, a search skips the states that it has seen, and shards cannot tell each
//! other of theirs. So they split as little as will do, going by the preemptions left, and each takes
//! blocks of neighbouring subtrees, which have the most states in common.

use super::sweep::{Job, Start};
use super::worker::Worker;
use super::Stop;
use crate::explore::{Position, Search, Turn};
use crate::report::Cut;
use std::sync::Arc;

/// How many runs all shards make, for every two shards that there are. Eight shards then repeat
/// 980 runs, which is under 5% of a search of 20,000.
const COMMON_RUNS: usize = 35;
/// Under a bound: the common runs, and the blocks dealt, for each shard.
const BOUNDED_COMMON_RUNS: usize = 2;
const BLOCKS: usize = 8;
/// The most events that the common runs' stacks may hold together.
const MOST_KEPT: usize = 100_000;

/// An annotation that has not been run, as a way from a run that has.
#[derive(Clone)]
pub(super) struct Seed {
    parent: Arc<Position>,
    path: Vec<Turn>,
    /// The number of its events.
    pub len: usize,
    /// The length of its parent's annotation when that was ready to run.
    pub parent_len: usize,
    /// The preemptions that it has left.
    budget: u32,
}

impl Seed {
    /// The alternatives of the run that has just ended, which must be all that the stack holds.
    /// That run began with `parent_len` events.
    pub fn all_of(search: &mut Search, parent_len: usize) -> Vec<Self> {
        search.set_apart();
        let parent = Arc::new(search.position());
        search.unmeasured(|search| {
            let next = || {
                search.advance().then(|| Self {
                    parent: parent.clone(),
                    path: search.path(),
                    len: search.annotation().len(),
                    parent_len,
                    budget: search.preemptions_left(),
                })
            };
            std::iter::from_fn(next).collect()
        })
    }

    /// Makes this annotation's subtree the whole search. Returns false if it is now known to be left out.
    pub fn plant(&self, search: &mut Search) -> bool {
        search.go_to(&self.parent);
        let ready = self
            .path
            .iter()
            .try_fold(false, |_, &turn| search.turn(turn));
        search.uproot();
        ready == Some(true)
    }
}

/// A seed, with what is known of the way to it.
struct Candidate {
    seed: Seed,
    /// How many were found before it. This breaks ties.
    number: usize,
    /// How many common runs lie on the way.
    depth: usize,
}

/// A sign of a subtree's size.
#[derive(Clone, Copy)]
enum Sign {
    Length,
    ParentLength,
    Depth,
    Budget,
}

impl Candidate {
    /// The lower, the larger its subtree looks.
    fn rank(&self, sign: Sign) -> (isize, usize, usize) {
        let seed = &self.seed;
        let (first, second) = match sign {
            Sign::Length => (seed.len as isize, 0),
            Sign::ParentLength => (seed.parent_len as isize, self.depth),
            Sign::Depth => (-(self.depth as isize), seed.len),
            Sign::Budget => (-(seed.budget as isize), seed.len),
        };
        (first, second, self.number)
    }
}

/// Makes the common runs after the first, and returns what they leave, in the order to deal it.
fn split(lead: &mut Worker, of: usize, bounded: bool) -> Result<Vec<Seed>, Stop> {
    let common = if bounded {
        BOUNDED_COMMON_RUNS.saturating_mul(of)
    } else {
        COMMON_RUNS.saturating_mul(of) / 2
    };
    let (mut candidates, mut numbers, mut kept) = (Vec::new(), 0.., 0);
    let mut ran = Some((0, 0));
    for run in 1.. {
        if let Some((len, depth)) = ran {
            kept += lead.search().size();
            let seeds = Seed::all_of(lead.search(), len)
                .into_iter()
                .zip(&mut numbers);
            candidates.extend(seeds.map(|(seed, number)| Candidate {
                number,
                depth,
                seed,
            }));
        }
        if run >= common || kept > MOST_KEPT {
            break;
        }
        let sign = match run % 3 {
            _ if bounded => Sign::Budget,
            0 => Sign::Length,
            1 => Sign::Depth,
            _ => Sign::ParentLength,
        };
        let ranks = candidates.iter().map(|next| next.rank(sign));
        let Some((_, index)) = ranks.zip(0..).min() else {
            break;
        };
        let Candidate { seed, depth, .. } = candidates.swap_remove(index);
        ran = seed.plant(lead.search()).then_some((seed.len, depth + 1));
        if ran.is_some() {
            lead.run()?;
        }
    }
    if bounded {
        candidates.sort_by_key(|next| next.number);
    } else {
        candidates.sort_by_key(|next| next.rank(Sign::Length));
    }
    Ok(candidates.into_iter().map(|next| next.seed).collect())
}

/// Returns the jobs that are left of this process's share after the first run.
pub(super) fn plan(lead: &mut Worker) -> Result<Vec<Job>, Stop> {
    let Some((share, of @ 2..)) = lead.model.settings.shard else {
        return Ok(vec![Job {
            origin: 0,
            start: Start::GoOn,
        }]);
    };
    lead.model.cut(Cut::Shard(share, of));
    let bounded = lead.budget.is_some();
    let seeds = split(lead, of, bounded);
    if share != 1 {
        lead.classes = 0;
    }
    // Until the seeds are dealt, nobody can say how large a share is.
    let seeds = seeds.inspect_err(|Stop| lead.model.findings.lock().at_limit = false)?;
    let block = if bounded {
        (seeds.len() / BLOCKS.saturating_mul(of)).max(1)
    } else {
        1
    };
    // Dealing back and forth keeps the first share from getting the largest of every round.
    let owner = |index: usize| {
        if (index / of).is_multiple_of(2) {
            index % of + 1
        } else {
            of - index % of
        }
    };
    let own = seeds.into_iter().enumerate();
    let own: Vec<_> = own
        .filter_map(|(index, seed)| (owner(index / block) == share).then_some(seed))
        .collect();
    let sizes = own.iter().rev().map(|seed| seed.len);
    lead.model.gauge.lock().seeds = sizes.collect();
    let starts = own.into_iter().map(Start::Seed);
    Ok((0..)
        .zip(starts)
        .map(|(origin, start)| Job { origin, start })
        .collect())
}
