//! A run on the side, only to probe a loop. A loop of updates cannot be repeated on the same values
//! once another thread's update has taken its last write. But the loop's own cone has no such update.

use super::probe::Probe;
use super::Search;
use crate::annotation::{Annotation, EventId};

#[derive(Default)]
pub(super) enum Errand {
    #[default]
    None,
    /// The cone to run.
    Planned(Box<Annotation>),
    /// What the search was at, and how much of that was verified.
    Running(Box<Annotation>, usize),
}

impl Search {
    /// Plans to probe the round that ends with `id`, once this run is over.
    pub(super) fn plan_errand(&mut self, id: EventId) {
        let a = &self.at.annotation;
        let mut cone = Annotation::new(a.model);
        cone.copy_from(a, |event| event.is_in(a.cone(id)));
        self.errand = Errand::Planned(Box::new(cone));
    }

    /// Makes the planned errand the next run, if there is one.
    pub(super) fn begin_errand(&mut self) -> bool {
        let Errand::Planned(mut other) = std::mem::take(&mut self.errand) else {
            return false;
        };
        // A process that lists alternatives for others must find only those.
        let Some(last) = other
            .last()
            .filter(|_| !self.at.frames.last().is_some_and(|frame| frame.blind))
        else {
            return false;
        };
        std::mem::swap(&mut self.at.annotation, &mut other);
        self.errand = Errand::Running(other, std::mem::take(&mut self.at.verified));
        self.finish();
        self.run.probe = Some(Probe::new(&self.at.annotation, last, false));
        true
    }

    pub(super) fn is_on_errand(&self) -> bool {
        matches!(self.errand, Errand::Running(..))
    }

    /// Goes back to the search, if the run that has ended was an errand.
    pub(super) fn end_errand(&mut self) {
        match std::mem::take(&mut self.errand) {
            Errand::Running(annotation, verified) => {
                (self.at.annotation, self.at.verified) = (*annotation, verified)
            }
            other => self.errand = other,
        }
    }
}
