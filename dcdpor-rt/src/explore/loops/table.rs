//! What a search has seen of each loop, by running it.

use crate::annotation::LoopId;
use std::collections::BTreeMap;

/// How often a scout may be interrupted by news before its loop goes without one.
const MOST_SCOUTS: u8 = 3;
/// How many runs the later tries of short loops may take, before fewer tries are explored.
const BUDGET_OF_TRIES: u32 = 20_000;

/// Which of a loop's rounds are explored, unless it is proved to wait.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// All of them, for it has not been seen to last long.
    #[default]
    Open,
    /// The first and the last. It changes nothing, and left alone it ends after so many.
    GivesUp(u32),
    /// The first. It changes nothing, and left alone it outlasts `spin_limit`.
    Endless,
    /// The first. It changes something each time, and does not end soon.
    Busy,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Known {
    pub verdict: Verdict,
    /// It ended after its thread's state had repeated, so that proves nothing.
    pub hides: bool,
    /// In how many runs its thread was stopped.
    pub stops: u32,
    scouts: u8,
}

impl Known {
    pub fn wants_scout(&self) -> bool {
        self.scouts < MOST_SCOUTS
    }

    /// A scout did not see the loop end. It was sent because the loop is `long`, or to check a proof.
    pub fn outlasts(&mut self, long: bool) {
        self.scouts = MOST_SCOUTS;
        self.is_interrupted(long);
    }

    /// A scout could not go on with the same values.
    pub fn is_interrupted(&mut self, long: bool) {
        self.scouts = self.scouts.saturating_add(1);
        if long {
            self.verdict = Verdict::Endless;
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Table {
    loops: BTreeMap<LoopId, Known>,
    /// The runs that had a try which the end of the budget in hand would leave out.
    pub(super) runs_on_tries: u32,
}

impl Table {
    pub(super) fn entry(&mut self, id: LoopId) -> &mut Known {
        self.loops.entry(id).or_default()
    }

    pub(super) fn verdict(&self, id: LoopId) -> Verdict {
        self.loops
            .get(&id)
            .map_or(Verdict::Open, |known| known.verdict)
    }

    #[inline]
    pub(super) fn budgets_spent(&self) -> u32 {
        self.runs_on_tries / BUDGET_OF_TRIES
    }

    /// Never lets the loop run long, as a real clock would end it.
    pub fn keep_short(&mut self, id: LoopId) {
        self.entry(id).outlasts(true);
    }

    /// The table as numbers, for a checkpoint: the runs on tries, then three for each loop.
    pub fn to_numbers(&self) -> Vec<u32> {
        let row = |(id, known): (&LoopId, &Known)| {
            let verdict = match known.verdict {
                Verdict::Open => 0,
                Verdict::Endless => 1,
                Verdict::Busy => 2,
                Verdict::GivesUp(tries) => tries,
            };
            [
                id.0,
                verdict,
                2 * u32::from(known.scouts) + u32::from(known.hides),
            ]
        };
        let rows = self.loops.iter().flat_map(row);
        std::iter::once(self.runs_on_tries).chain(rows).collect()
    }

    pub fn from_numbers(numbers: &[u32]) -> Self {
        let (&runs_on_tries, rows) = numbers.split_first().unwrap_or((&0, &[]));
        let row = |&[id, verdict, scouts]: &[u32; 3]| {
            let known = Known {
                verdict: match verdict {
                    0 => Verdict::Open,
                    1 => Verdict::Endless,
                    2 => Verdict::Busy,
                    tries => Verdict::GivesUp(tries),
                },
                hides: scouts % 2 == 1,
                stops: 1,
                scouts: (scouts / 2) as u8,
            };
            (LoopId(id), known)
        };
        Self {
            loops: rows.as_chunks().0.iter().map(row).collect(),
            runs_on_tries,
        }
    }
}
