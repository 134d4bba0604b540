//! Repeating the events of earlier runs. Replay takes values from the current run, and checks only
//! each event's kind, object and place in the source.

use super::objects::Object;
use super::step::{is_branch, Done};
use super::{green, Run};
use crate::annotation::{EventId, Kind, Op, Role};
use crate::explore::Loops;

impl Run {
    /// Does an operation that is just what the next recorded event says, as most are. Whatever is in
    /// any way unusual is left to `arrive`.
    #[inline(always)]
    pub(super) fn retrace(&mut self, object: Option<&Object>, op: &Op) -> Option<Done> {
        // An update's write half is recorded together with its read half.
        let is_half =
            matches!(op.kind, Kind::Commit(_)) && self.trial.is_none() && !self.has_failed();
        let recorded = if is_half {
            self.search.annotation().len()
        } else {
            self.replayed
        };
        if self.cursor >= recorded || self.logging || self.unrecorded > 0 {
            return None;
        }
        let (a, id) = (self.search.annotation(), EventId::new(self.cursor));
        let (event, thread) = (&a[id], &self.threads[self.current.index()]);
        let is_same = event.thread == self.current
            && std::ptr::eq(event.op.site, op.site)
            && event.op.kind.is(op.kind)
            && (event.op.a, event.op.b) == (op.a, op.b)
            && !Loops::compares(&event.op.lap, event.index as usize)
            && green::stack_pointer() >= thread.stack.start;
        if !is_same {
            return None;
        }
        let (done, is_branch) = (Done::of(event), is_branch(op.kind, event));
        if let Some(object) = object {
            let object_id = self.objects.of_this_run(object.handle)?;
            let (record, location) = (&self.objects[object_id], event.op.location?);
            let is_first_use = record.location.is_none() && self.objects.owner(location).is_none();
            let fits = (record.location == Some(location) || is_first_use)
                && record.dropped_by.is_none()
                && record.initial.unwrap_or(object.initial) == event.op.initial
                && (!op.kind.is_read() || a.value_of(event.source, &event.op) == event.seen)
                && self
                    .racing_plain(object_id, event.role == Role::Write)
                    .is_none();
            if !fits {
                return None;
            }
            if is_first_use {
                self.find(object, op.site);
                self.bind(object_id, Some(location));
            }
        }
        self.branches += usize::from(is_branch);
        self.cursor += 1;
        let thread = &mut self.threads[self.current.index()];
        (thread.last, thread.done) = (Some(id), thread.done + 1);
        if !matches!(op.kind, Kind::Hint) {
            thread.hints = None;
        }
        (thread.after_plain, thread.after_change) = (false, false);
        Some(done)
    }

    /// Checks the pending operation against a recorded event, and gives the event this run's values.
    #[inline]
    pub(super) fn replay(&mut self, id: EventId) -> bool {
        let a = self.search.annotation();
        let (event, Some(op)) = (&a[id], &self.pending[self.current.index()]) else {
            return false;
        };
        let same_object = op.location == event.op.location
            || op.location.is_none()
                && event
                    .op
                    .location
                    .is_some_and(|location| self.objects.owner(location).is_none());
        if !same_object || !op.is_like(&event.op) {
            self.mismatch(false);
            return false;
        }
        let (mut seen, mut value) = (event.seen, event.value);
        let fits = match op.kind {
            Kind::Load(_) | Kind::Peek => {
                seen = a.value_of(event.source, op);
                true
            }
            Kind::Update(update, ..) => {
                seen = a.value_of(event.source, op);
                let written = (update.apply)(seen, op.a, op.b);
                value = written.unwrap_or(0);
                written.is_some() == event.commits
            }
            Kind::Store(_) | Kind::Commit(_) => {
                value = op.a;
                true
            }
            Kind::Apply(_) | Kind::Await(_) => op.a == event.op.a && op.initial == event.op.initial,
            Kind::Choice(_) | Kind::Spawn => op.a == event.op.a,
            _ => return true,
        };
        if !fits {
            // Reuse of an address can turn a comparison of pointers, even under one schedule.
            self.mismatch(matches!(op.kind, Kind::Update(..)));
        } else if (seen, value, op.a, op.b, op.initial)
            != (
                event.seen,
                event.value,
                event.op.a,
                event.op.b,
                event.op.initial,
            )
        {
            self.search.refresh(id, op, seen, value);
        }
        fits
    }
}
