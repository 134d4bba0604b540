//! The end of a function is the free of its locals, which another thread's uses must happen before.
//! So is the end of a thread, of its thread-locals.
//!
//! A return has no hook. It is noticed at the thread's next step, when the frame's return address
//! is no longer in its place. A frame that the same call has made anew by then goes unnoticed.

use super::shadow::{Access, Kind, SHADOW};
use super::{faults, plain};
use crate::engine::{is_past, long};
use crate::global::{entry, state, State};
use crate::guest::gate::FRAME;
use crate::guest::image::image;
use crate::guest::peek;
use crate::guest::slots::Slot;
use crate::model::step::{self, CURRENT};

/// Only so many of the innermost frames are looked at in a step.
const WATCHED: usize = 32;

#[derive(Default)]
struct Stack {
    /// Its frame pointers and return addresses at its latest step, outermost first.
    frames: Vec<(usize, usize)>,
    /// The latest return from each height, highest first.
    returns: Vec<(usize, Access)>,
    /// No other thread has used a live local below this.
    lowest_shared: usize,
    shares_thread_locals: bool,
    end: Option<Access>,
}

/// By slot.
static STACKS: State<Vec<Stack>> = state(Vec::new());

/// Called for each thread before it starts.
pub fn reset(slot: Slot) {
    let mut stacks = STACKS.borrow_mut();
    let stack = entry(&mut stacks, slot.index());
    stack.frames.clear();
    stack.returns.clear();
    stack.lowest_shared = usize::MAX;
    (stack.shares_thread_locals, stack.end) = (false, None);
}

impl Stack {
    /// Brings the frames up to date, and returns the top of those that have gone.
    fn update(&mut self, sp: usize, top: usize) -> Option<usize> {
        let frames = &mut self.frames;
        let above = frames.partition_point(|&(frame, _)| frame > sp);
        let is_gone = |&index: &usize| peek(frames[index].0 + 8, 8) as usize != frames[index].1;
        let kept = (above.saturating_sub(WATCHED)..above).find(is_gone);
        let kept = kept.unwrap_or(above);
        let gone = frames.get(kept).map(|&(frame, _)| frame);
        frames.truncate(kept);
        let (end, code) = (frames.last().map_or(top - 15, |last| last.0), &image().code);
        let (mut below, mut frame) = (sp, peek(sp + FRAME, 8) as usize);
        while below < frame && frame < end && code.contains(&(peek(frame + 8, 8) as usize)) {
            frames.push((frame, peek(frame + 8, 8) as usize));
            (below, frame) = (frame, peek(frame, 8) as usize);
        }
        frames[kept..].reverse();
        gone
    }
}

/// Called before each step of the thread in this slot.
#[inline]
pub fn note_step(slot: Slot, sp: usize) {
    let mut stacks = STACKS.borrow_mut();
    let stack = &mut stacks[slot.index()];
    if long::IS_ON.get() && stack.lowest_shared == usize::MAX {
        return;
    }
    let Some(height) = stack.update(sp, slot.stack_top()) else {
        return;
    };
    while stack.returns.pop_if(|lower| lower.0 <= height).is_some() {}
    let left = plain::now(Kind::Write);
    stack.returns.push((height, left));
    if stack.lowest_shared < height {
        let locals = std::mem::replace(&mut stack.lowest_shared, height)..height;
        drop(stacks);
        let used = SHADOW.borrow_mut().unordered(locals, left, is_past);
        if let Some(used) = used {
            faults::use_after_return(used, step::access(Kind::Write), false);
        }
    }
}

/// Called when the thread in this slot goes on after a step.
#[inline]
pub fn note_resumed(slot: Slot) {
    if long::IS_ON.get() {
        let (stack, shared) = (slot.stack(), STACKS.borrow()[slot.index()].lowest_shared);
        // An access that begins below the shared part may reach into it.
        let end = stack.end.min(shared - 16);
        plain::UNWATCHED.set([stack.start, end.saturating_sub(stack.start)]);
    }
}

/// Called when the thread in this slot has run all of the guest's code.
pub fn note_end(slot: Slot) {
    let (mut stacks, end) = (STACKS.borrow_mut(), step::access(Kind::Write));
    let stack = &mut stacks[slot.index()];
    stack.end = Some(end);
    if stack.shares_thread_locals {
        drop(stacks);
        let used = SHADOW
            .borrow_mut()
            .unordered(slot.guest_locals(), end, is_past);
        if let Some(used) = used {
            faults::use_after_thread(used, end, false);
        }
    }
}

/// Checks an access of the current thread, which may be to another's stack or thread-locals.
#[inline(always)]
pub fn note_use(at: usize, access: Access) {
    if let Some(owner) = Slot::owning(at).filter(|&slot| slot != CURRENT.get() && slot.is_local(at))
    {
        note_shared(owner, at, access);
    }
}

#[inline(never)]
fn note_shared(owner: Slot, at: usize, access: Access) {
    let mut stacks = STACKS.borrow_mut();
    let Some(stack) = stacks.get_mut(owner.index()) else {
        return;
    };
    if let Some(end) = stack.end {
        drop(stacks);
        let trail = step::access(access.kind).trail;
        return faults::use_after_thread(Access { trail, ..access }, end, true);
    }
    if !owner.is_stack(at) {
        stack.shares_thread_locals = true;
        return;
    }
    stack.lowest_shared = stack.lowest_shared.min(at);
    let left = stack.returns.iter().rfind(|known| known.0 > at).copied();
    drop(stacks);
    if let Some((_, left)) = left.filter(|known| !is_past(known.1.epoch)) {
        let trail = step::access(access.kind).trail;
        faults::use_after_return(Access { trail, ..access }, left, true);
    }
}
