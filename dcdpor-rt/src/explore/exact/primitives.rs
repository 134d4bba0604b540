//! The `exact` explorer's rules for locks and other primitives.
//!
//! An operation is added after all that the primitive has seen so far. Its alternatives are the
//! earlier places where it could go. It gets there by displacing the first operation that it then
//! precedes: that one is removed like a mutated read, and its thread tries again. Shares commute,
//! so a place is a set together with a causally closed part of the shares made on it.

use super::mutation::Kept;
use super::order::Order;
use super::{Alternative, Branch, Exact};
use crate::annotation::{join, parts, Annotation, Effect, EventId, Kind, Location, Op, Pick, Role};
use crate::annotation::{Rule, Source, ThreadId, View};
use crate::explore::board::Board;

/// The ways for one operation to go directly after one set.
struct Places<'a> {
    a: &'a Annotation,
    order: &'a Order,
    op: &'a Op,
    rule: &'a Rule,
    location: Location,
    out: &'a mut Vec<Alternative>,
}

impl Places<'_> {
    fn after(&mut self, set: Source, next_set: Source, past: &[u32]) {
        let (a, step) = (self.a, |state| (self.rule.step)(state, self.op.a));
        let (settled, shares) = (a.value_of(set, self.op), a.shares(self.location, set));
        let summed = shares.last().map_or(settled, |&last| a[last].value);
        let effect = match self.rule.view {
            View::Settled => Some(step(settled)),
            View::Countdown => Some(step(summed)),
            View::Summed => None,
        };
        if effect == Some(Effect::Block) || next_set.is_none() && shares.is_empty() {
            return;
        }
        let mut cone: Box<[u32]> = past.into();
        set.inspect(|&set| join(&mut cone, a.cone(set)));
        if shares.is_empty() && step(settled) == Effect::Block {
            return;
        }
        if shares.is_empty() || matches!(effect, Some(Effect::Share(..))) {
            return self
                .out
                .extend(next_set.map(|victim| Alternative::Displace(victim, cone)));
        }
        if self.rule.view == View::Countdown {
            self.hand_on(shares, &mut cone);
        }
        parts(a, shares, &cone, &mut |part| {
            let enabled = effect.is_some() || step(settled.wrapping_add(part.sum)) != Effect::Block;
            let victim = part.first_left_out.or(next_set).filter(|_| enabled);
            self.out
                .extend(victim.map(|victim| Alternative::Displace(victim, part.cone.into())));
        });
    }

    /// The operation would finish the count. Instead it can leave that to the latest one that is
    /// free to wait, which then does the same in its turn: one run for each that can be last.
    /// Adds to `cone` all that whoever finishes must follow.
    fn hand_on(&mut self, shares: &[EventId], cone: &mut Box<[u32]>) {
        let (mut kept, mut handed_on) = (cone.clone(), false);
        for &share in shares.iter().rev() {
            let (event, pinned) = (&self.a[share], self.order[share].pinned);
            let counts = matches!(event.op.kind, Kind::Apply(rule) if rule.view == View::Countdown);
            if counts && !handed_on && !pinned && !event.is_in(&kept) {
                self.out.push(Alternative::Displace(share, kept.clone()));
                handed_on = true;
            }
            if counts {
                join(cone, self.a.cone(share));
            }
            if counts || pinned {
                join(&mut kept, self.a.cone(share));
            }
        }
    }
}

impl Exact {
    /// Notes that a new operation is ordered after one that it did not depend on.
    pub(super) fn offer_displacements(&mut self, a: &Annotation, id: EventId) {
        let event = &a[id];
        let Some(past) = a.predecessor(id).map(|before| a.cone(before)) else {
            return;
        };
        let races = |other: &EventId| *other != id && !a[*other].is_in(past);
        let racing = match event.role {
            Role::Share => event.source.iter().any(races),
            _ => a.heads(event.location()).iter().flatten().any(races),
        };
        if racing {
            self.stack
                .push(a, id.index(), Branch::apply(event.thread, &event.op));
        }
    }

    pub(super) fn list_displacements(&mut self, a: &Annotation, thread: ThreadId, op: &Op) {
        let (Kind::Apply(rule), Some(location), Some(before)) =
            (op.kind, op.location, a.last_of(thread))
        else {
            return;
        };
        let mut places = Places {
            a,
            order: &self.order,
            op,
            rule,
            location,
            out: &mut self.stack.alternatives,
        };
        let (mut next_set, past) = (None, a.cone(before));
        for rank in (0..=a.history(location).writes.len()).rev() {
            let set = a.ranked(location, rank);
            places.after(set, next_set, past);
            if set.is_some_and(|set| self.order[set].pinned || a[set].is_in(past)) {
                break;
            }
            next_set = set;
        }
    }

    /// Puts the thread's operation in the place of `victim`, if this annotation is the one to do so,
    /// and says whether the result needs a run.
    pub(super) fn displace(
        &mut self,
        board: &mut Board,
        victim: EventId,
        cone: &[u32],
        thread: ThreadId,
        op: &Op,
    ) -> bool {
        let kept = Kept {
            stamp: self.order[victim].stamp,
            cone,
            write: None,
        };
        if !self.remove(board, victim, kept) {
            return false;
        }
        let id = board.a.push(thread, op, Pick::Forced);
        self.order.add(id);
        self.order.pin(id);
        self.commit_all(board)
    }
}
