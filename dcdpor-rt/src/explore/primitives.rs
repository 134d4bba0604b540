//! The `exact` explorer's rules for locks and other primitives.
//!
//! An operation is added after all that the primitive has seen so far. Its alternatives are the
//! earlier places where it could go. It gets there by displacing the first operation that it then
//! precedes: that one is removed like a mutated read, and its thread tries again. Shares commute,
//! so a place is a set together with a causally closed part of the shares made on it.

use super::mutation::Kept;
use super::stack::{Alternative, Branch};
use super::Search;
use crate::annotation::{join, Annotation, Effect, EventId, Kind, Location, Op, Pick, Role, Rule};
use crate::annotation::{Source, ThreadId, View};

/// A part of the shares on one set.
pub(super) struct Part<'a> {
    /// The cone that the part was to extend, with the cones of its members.
    pub cone: &'a [u32],
    pub sum: u64,
    pub first_left_out: Option<EventId>,
}

/// Calls `found` with each causally closed part of `shares` that has all those in `cone`.
pub(super) fn parts(
    a: &Annotation,
    shares: &[EventId],
    cone: &[u32],
    found: &mut impl FnMut(Part),
) {
    // Each entry: the next share to decide, the cone and sum so far, and the shares left out.
    let mut todo = vec![(0, cone.to_vec(), 0u64, Vec::<EventId>::new())];
    while let Some((next, mut cone, mut sum, mut left_out)) = todo.pop() {
        for (index, &share) in shares.iter().enumerate().skip(next) {
            if left_out.iter().any(|&out| a[out].is_in(a.cone(share))) {
                continue;
            }
            if !a[share].is_in(&cone) {
                left_out.push(share);
                todo.push((index + 1, cone.clone(), sum, left_out.clone()));
                left_out.pop();
            }
            let before = index
                .checked_sub(1)
                .map_or(a[share].seen, |index| a[shares[index]].value);
            sum = sum.wrapping_add(a[share].value.wrapping_sub(before));
            join(&mut cone, a.cone(share));
        }
        found(Part {
            cone: &cone,
            sum,
            first_left_out: left_out.first().copied(),
        });
    }
}

/// The ways for one operation to go directly after one set.
struct Places<'a> {
    a: &'a Annotation,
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
            let event = &self.a[share];
            let counts = matches!(event.op.kind, Kind::Apply(rule) if rule.view == View::Countdown);
            if counts && !handed_on && !event.pinned && !event.is_in(&kept) {
                self.out.push(Alternative::Displace(share, kept.clone()));
                handed_on = true;
            }
            if counts {
                join(cone, self.a.cone(share));
            }
            if counts || event.pinned {
                join(&mut kept, self.a.cone(share));
            }
        }
    }
}

impl Search {
    /// Notes that a new operation is ordered after one that it did not depend on.
    pub(super) fn offer_displacements(&mut self, id: EventId) {
        let (a, event) = (&self.at.annotation, &self.at.annotation[id]);
        let Some(past) = a.predecessor(id).map(|before| a.cone(before)) else {
            return;
        };
        let races = |other: &EventId| *other != id && !a[*other].is_in(past);
        let racing = match event.role {
            Role::Share => event.source.iter().any(races),
            _ => a.heads(event.location()).iter().flatten().any(races),
        };
        if racing {
            self.push_frame(Branch::Apply(event.thread, event.op), id.index(), []);
        }
    }

    pub(super) fn list_displacements(&mut self, thread: ThreadId, op: &Op) {
        let a = &self.at.annotation;
        let (Kind::Apply(rule), Some(location), Some(before)) =
            (op.kind, op.location, a.last_of(thread))
        else {
            return;
        };
        let mut places = Places {
            a,
            op,
            rule,
            location,
            out: &mut self.at.alternatives,
        };
        let (mut next_set, past) = (None, a.cone(before));
        for rank in (0..=a.history(location).writes.len()).rev() {
            let set = a.ranked(location, rank);
            places.after(set, next_set, past);
            if set.is_some_and(|set| a[set].pinned || a[set].is_in(past)) {
                break;
            }
            next_set = set;
        }
    }

    /// Puts the thread's operation in the place of `victim`, if this annotation is the one to do so,
    /// and says whether the result needs a run.
    pub(super) fn displace(
        &mut self,
        victim: EventId,
        cone: &[u32],
        thread: ThreadId,
        op: &Op,
    ) -> bool {
        if !self.remove(
            victim,
            Kept {
                stamp: self.at.annotation[victim].stamp,
                cone,
                write: None,
            },
        ) {
            return false;
        }
        let id = self.at.annotation.push(thread, op, Pick::Forced);
        self.at.annotation[id].pinned = true;
        self.commit_all()
    }
}
