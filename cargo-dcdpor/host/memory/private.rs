//! A thread's private state, by which the runtime proves that a loop only waits: a hash of its stack,
//! and whether it has changed anything else.
//!
//! A stack may hold atomics, and data that other threads write. When those writes are executed depends
//! on the order of a replay, so they must not show. The hash is a weighted sum of the stack's words,
//! and what each such write adds to it is taken off again.

use crate::global::{entry, map, mix, state, value, Map, State, Value};
use crate::guest::gate::GUEST_SP;
use crate::guest::image::image;
use crate::guest::peek;
use crate::guest::slots::Slot;
use crate::model::step::CURRENT;
use std::ops::Range;

/// The words off its stack that the thread has written since its last step, with their old values.
struct Written {
    words: [(usize, u64); 8],
    len: usize,
}

static WRITTEN: State<Written> = state(Written {
    words: [(0, 0); 8],
    len: 0,
});
/// It has written more than that, or changed something else.
static CHANGED: Value<bool> = value(false);
/// Likewise the words of other threads' stacks, however many.
static BORROWED: State<Map<usize, u64>> = state(map());
/// By slot, what the writes that must not show have added to the sum.
static HIDDEN: State<Vec<u64>> = state(Vec::new());

pub fn reset() {
    take_change();
    HIDDEN.borrow_mut().clear();
}

/// Each half has a weight of its own, so that no change is lost in the high bits.
#[inline]
fn weigh(word: usize, value: u64) -> u64 {
    let weight = mix(word as u64, 0);
    let low = (value & 0xffff_ffff).wrapping_mul(weight | 1);
    low.wrapping_add((value >> 32).wrapping_mul(weight.rotate_left(32) | 1))
}

/// The hash of the current thread's stack, with the registers that the gate has put on it.
pub fn hash() -> u64 {
    let (slot, sp) = (CURRENT.get(), GUEST_SP.get());
    let hidden = HIDDEN.borrow().get(slot.index()).copied().unwrap_or(0);
    let words = (sp..slot.stack_top()).step_by(8);
    let sum = words.fold(0, |sum: u64, word| {
        sum.wrapping_add(weigh(word, peek(word, 8)))
    });
    mix(sum.wrapping_sub(hidden), sp as u64)
}

/// Whether the current thread is on its own stack, and that is quick to hash.
pub fn is_shallow() -> bool {
    CURRENT.get().stack_top().wrapping_sub(GUEST_SP.get()) < 1 << 16
}

fn stack_of(at: usize) -> Option<Slot> {
    Slot::owning(at).filter(|slot| slot.is_stack(at))
}

/// Keeps out of its stack's hash the change of a word from its old value.
fn hide(slot: Slot, word: usize, old: u64) {
    let added = weigh(word, peek(word, 8)).wrapping_sub(weigh(word, old));
    let mut hidden = HIDDEN.borrow_mut();
    let sum = entry(&mut hidden, slot.index());
    *sum = sum.wrapping_add(added);
}

/// Makes a write to an object of the runtime's, which knows of it already.
#[inline]
pub fn write_object(at: usize, write: impl FnOnce()) {
    let before = stack_of(at).map(|slot| (slot, peek(at & !7, 8)));
    write();
    if let Some((slot, old)) = before {
        hide(slot, at & !7, old);
    }
}

/// Notes that the thread has changed state that is not in its memory.
pub fn note_change() {
    CHANGED.set(true);
}

/// Whether the thread has changed anything off its stack since the last call.
#[inline]
pub fn take_change() -> bool {
    let mut borrowed = BORROWED.borrow_mut();
    if !borrowed.is_empty() {
        for (word, old) in borrowed.drain() {
            stack_of(word).inspect(|&slot| hide(slot, word, old));
        }
    }
    let mut written = WRITTEN.borrow_mut();
    let len = std::mem::take(&mut written.len);
    let mut words = written.words[..len].iter();
    CHANGED.replace(false) || words.any(|&(word, old)| peek(word, 8) != old)
}

/// Notes a plain write that the thread is about to make off its own stack.
#[inline(never)]
pub fn note_write(span: Range<usize>) {
    let words = || (span.start & !7..span.end).step_by(8);
    if stack_of(span.start).is_some() {
        for (word, old) in words().map(|word| (word, peek(word, 8))) {
            BORROWED.borrow_mut().entry(word).or_insert(old);
        }
    }
    // Other memory might be unmapped before the next step.
    let is_lasting = || Slot::owning(span.start).is_some() || image().is_static(span.start);
    if CHANGED.get() || span.len() > 64 || !is_lasting() {
        return note_change();
    }
    for (word, old) in words().map(|word| (word, peek(word, 8))) {
        let Written { words, len } = &mut *WRITTEN.borrow_mut();
        if words[..*len].iter().all(|known| known.0 != word) {
            let Some(next) = words.get_mut(*len) else {
                return note_change();
            };
            (*next, *len) = ((word, old), *len + 1);
        }
    }
}
