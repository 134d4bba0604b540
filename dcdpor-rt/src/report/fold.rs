//! Chooses which steps of a trace to show.

use std::collections::BTreeSet;
use std::ops::Range;

use super::names::{count, subject};
use super::{Observed, Step, Trace};

/// Folding fewer steps than this saves the reader nothing.
const SHORTEST_FOLD: usize = 6;
/// The longest loop body that is recognised, in steps.
const LONGEST_ROUND: usize = 12;
/// A trace this short is shown whole.
const SHORT_TRACE: usize = 24;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Row {
    Step(usize),
    Folded(Range<usize>, Reason),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reason {
    Unshared,
    Repeated,
    Length,
}

impl Reason {
    pub fn describe(self, steps: &Range<usize>) -> String {
        let why = match self {
            Reason::Unshared => " on objects that only one thread uses",
            Reason::Repeated => " that repeat the same operations",
            Reason::Length => "",
        };
        format!("{}{why}", count(steps.len() as u64, "step", "steps"))
    }
}

/// Shows at most `budget` steps, and besides them the culprits and the writes that they observed.
pub(super) fn fold(trace: &Trace, culprits: &[usize], budget: usize) -> Vec<Row> {
    let steps = &trace.steps;
    let mut hidden = vec![None; steps.len()];
    if steps.len() > SHORT_TRACE {
        hide_unshared(trace, &mut hidden);
        hide_repeats(steps, &mut hidden);
    }
    let shown: Vec<usize> = (0..steps.len())
        .filter(|&step| hidden[step].is_none())
        .collect();
    if shown.len() >= budget + SHORTEST_FOLD {
        // The end of a run is nearer to its fault than the start.
        let head = budget / 4;
        hidden[shown[head]..shown[shown.len() - (budget - head)]].fill(Some(Reason::Length));
    }
    for step in culprits.iter().copied().chain(steps.len().checked_sub(1)) {
        hidden[step] = None;
        if let Some(Observed::Step(write)) = steps[step].observed {
            hidden[write] = None;
        }
    }

    let mut rows = Vec::new();
    let mut start = 0;
    for stretch in hidden.chunk_by(|a, b| a.is_some() == b.is_some()) {
        let range = start..start + stretch.len();
        start = range.end;
        match stretch[0] {
            Some(reason) if stretch.len() > 2 => {
                let alike = stretch.iter().all(|other| *other == Some(reason));
                rows.push(Row::Folded(
                    range,
                    if alike { reason } else { Reason::Length },
                ));
            }
            _ => rows.extend(range.map(Row::Step)),
        }
    }
    rows
}

/// The steps that `rows` shows.
pub(super) fn shown(rows: &[Row]) -> impl Iterator<Item = usize> + '_ {
    rows.iter().filter_map(|row| match row {
        Row::Step(step) => Some(*step),
        Row::Folded(..) => None,
    })
}

/// The objects that the shown steps use, in the order made.
pub(super) fn shown_objects(trace: &Trace, rows: &[Row]) -> BTreeSet<usize> {
    shown(rows)
        .filter_map(|step| subject(&trace.steps[step]))
        .collect()
}

fn hide_unshared(trace: &Trace, hidden: &mut [Option<Reason>]) {
    let mut first_user = vec![None; trace.objects.len()];
    let mut shared = vec![false; trace.objects.len()];
    for step in &trace.steps {
        if let Some(object) = step.object {
            shared[object] |= *first_user[object].get_or_insert(step.thread) != step.thread;
        }
    }
    let unshared = |step: &Step| step.object.is_some_and(|object| !shared[object]);
    let mut start = 0;
    for stretch in trace.steps.chunk_by(|a, b| unshared(a) && unshared(b)) {
        if stretch.len() >= SHORTEST_FOLD {
            hidden[start..start + stretch.len()].fill(Some(Reason::Unshared));
        }
        start += stretch.len();
    }
}

/// Leaves the first and the last round of each loop.
fn hide_repeats(steps: &[Step], hidden: &mut [Option<Reason>]) {
    let same = |(a, b): &(&Step, &Step)| {
        a.thread == b.thread && a.operation == b.operation && a.site == b.site
    };
    let mut start = 0;
    while start < steps.len() {
        let rest = &steps[start..];
        let middle = (1..=LONGEST_ROUND.min(rest.len()))
            .map(|round| round..rest.iter().zip(&rest[round..]).take_while(same).count())
            .find(|middle| middle.len() >= SHORTEST_FOLD.max(2 * middle.start));
        match middle {
            Some(middle) => {
                for reason in &mut hidden[start + middle.start..start + middle.end] {
                    reason.get_or_insert(Reason::Repeated);
                }
                start += middle.end;
            }
            None => start += 1,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::samples::{self, Random};

    fn trace_of(steps: impl Iterator<Item = Step>) -> Trace {
        Trace {
            steps: steps.collect(),
            ..samples::trace()
        }
    }

    #[test]
    fn a_loop_keeps_its_first_and_last_round() {
        let trace = trace_of((0..100).map(|step| samples::step(step % 2, "load", 0)));
        let folded = Row::Folded(2..98, Reason::Repeated);
        assert_eq!(
            fold(&trace, &[], 80),
            [
                Row::Step(0),
                Row::Step(1),
                folded,
                Row::Step(98),
                Row::Step(99)
            ]
        );
    }

    #[test]
    fn work_on_an_unshared_object_is_folded() {
        let trace = trace_of((0..30).map(|_| samples::step(0, "store", 0)));
        assert_eq!(
            fold(&trace, &[], 80),
            [Row::Folded(0..29, Reason::Unshared), Row::Step(29)]
        );
    }

    #[test]
    fn a_long_trace_is_bounded_and_keeps_its_culprits() {
        let mut random = Random(1);
        let mut trace = trace_of((0..50_000).map(|_| samples::step(random.below(3), "load", 0)));
        trace.steps[20_000].observed = Some(Observed::Step(9_000));
        let rows = fold(&trace, &[20_000], 80);
        assert!(rows.len() < 120, "{} rows", rows.len());
        assert!(rows.contains(&Row::Step(20_000)) && rows.contains(&Row::Step(9_000)));
        let covered = rows.iter().flat_map(|row| match row {
            Row::Step(step) => *step..step + 1,
            Row::Folded(steps, _) => steps.clone(),
        });
        assert!(covered.eq(0..50_000));
    }
}
