//! The budgets of a bounded search. Unless the user sets the one for stale reads, it starts at 1, and
//! the search is made again with one more for as long as that is cheap. Cost is counted in events, so
//! a verdict is the same on every machine.

use crate::explore::Budget;
use crate::settings::Settings;

/// A search that has executed fewer events than this is cheap.
pub(super) const CHEAP: u64 = 50_000;

fn narrow(limit: usize) -> u32 {
    limit.try_into().unwrap_or(Budget::NO_LIMIT)
}

/// The limit on stale reads that the settings ask for, if they do.
fn asked(settings: &Settings) -> Option<usize> {
    let all = settings.explored_retries == usize::MAX || settings.sample.is_some();
    settings.stale_bound.or(all.then_some(usize::MAX))
}

/// The budget to begin with, or `None` if the search has no bounds.
pub(super) fn first(settings: &Settings) -> Option<Budget> {
    let budget = Budget {
        preemptions: narrow(settings.preemption_bound.unwrap_or(usize::MAX)),
        stale_reads: narrow(asked(settings).unwrap_or(1)),
    };
    let limits_stale_reads = settings
        .stale_bound
        .is_some_and(|bound| bound != usize::MAX);
    (settings.preemption_bound.is_some() || limits_stale_reads).then_some(budget)
}

/// Whether the search is one whose budget may be raised.
pub(super) fn may_rise(settings: &Settings) -> bool {
    settings.preemption_bound.is_some() && asked(settings).is_none()
}

pub(super) fn raised(budget: Budget) -> Budget {
    Budget {
        stale_reads: budget.stale_reads + 1,
        ..budget
    }
}

/// The limits on preemptions and on stale reads, where there are any.
pub(super) fn limits(budget: Budget) -> [Option<usize>; 2] {
    [budget.preemptions, budget.stale_reads]
        .map(|count| (count != Budget::NO_LIMIT).then_some(count as usize))
}
