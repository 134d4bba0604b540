//! Finds the atomic operations that could have ordered the two sides of a race, and did not.

use super::{Observed, Step};
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Release, SeqCst};

/// Describes the last read between two racing steps by which the second's thread heard from the
/// first's, if that read or its write was too weak.
pub(super) fn weak_link(steps: &[Step], first: usize, second: usize) -> Option<String> {
    let (from, to) = (steps[first].thread, steps[second].thread);
    let (write, read) = (first..second).rev().find_map(|read| {
        let Observed::Step(write) = steps[read].observed? else {
            return None;
        };
        let is_link = (steps[write].thread, steps[read].thread) == (from, to);
        (is_link && write > first && steps[read].ordering.is_some()).then_some((write, read))
    })?;
    let releases = is_ordered(&steps[write], &steps[first..write], Release);
    let acquires = is_ordered(&steps[read], &steps[read..second], Acquire);
    let weakness = match (releases, acquires) {
        (true, true) => return None,
        (true, false) => "the read does not acquire",
        (false, true) => "the write does not release",
        (false, false) => "the write does not release and the read does not acquire",
    };
    let (write, read) = (write + 1, read + 1);
    Some(format!(
        "  in between, step {read} reads what step {write} wrote, but {weakness}"
    ))
}

/// Whether the access has at least this ordering, or a fence of its thread among `beside` has.
fn is_ordered(access: &Step, beside: &[Step], least: Ordering) -> bool {
    let is_fence = |step: &&Step| step.operation == "fence" && step.thread == access.thread;
    let steps = beside.iter().filter(is_fence).chain([access]);
    steps
        .filter_map(|step| step.ordering)
        .any(|ordering| [least, AcqRel, SeqCst].contains(&ordering))
}
