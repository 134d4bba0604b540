//! Whether a model's threads share anything that we see. If not, they likely share std's types.

use super::Run;
use crate::annotation::{Keeper, Kind, Location, View};

/// The most that the runs so far have shown, in rising order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Sharing {
    #[default]
    OneThread,
    Nothing,
    Something,
}

impl Run {
    /// Looks at the events of a run that has passed. Cells have none, and speak for themselves.
    #[inline]
    pub(super) fn note_sharing(&mut self) {
        if self.notes.sharing == Sharing::Something || self.spawned.len() == 1 {
            return;
        }
        let a = self.search.annotation();
        let is_shared = |location: Location| {
            let history = a.history(location);
            let looks_at_counts =
                |&id| matches!(a[id].op.kind, Kind::Apply(rule) if rule.view == View::Summed);
            let owner = self.objects.owner(location);
            a.heads(location).iter().flatten().count() > 1
                && (owner.is_none_or(|id| self.objects[id].class.keeper != Keeper::Plumbing)
                    || history.writes.iter().any(looks_at_counts))
        };
        self.notes.sharing = match (0..a.locations()).map(Location::new).any(is_shared) {
            true => Sharing::Something,
            false => Sharing::Nothing,
        };
    }
}
