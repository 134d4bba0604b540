//! Call stacks of the guest, found by its frame pointers and kept once each.

use super::gate::{FRAME, GUEST_SP};
use super::image::image;
use super::peek;
use super::slots::Slot;
use crate::global::{map, mix, state, Map, State};

const DEEPEST: usize = 32;

/// A call stack. Its number holds for one process, and its hash for all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Trail(u32);

struct Trails {
    by_hash: Map<u64, Trail>,
    /// Each one's hash and return addresses, innermost first.
    known: Vec<(u64, Box<[usize]>)>,
}

static TRAILS: State<Trails> = state(Trails {
    by_hash: map(),
    known: Vec::new(),
});

/// The stacks of a model on shims, which are in no slot.
pub static OTHER_STACKS: State<Vec<std::ops::Range<usize>>> = state(Vec::new());

impl Trail {
    /// The trail of nothing in particular.
    pub const NONE: Trail = Trail(0);

    /// The guest's, in the hook that is running.
    pub fn here() -> Trail {
        let frame = GUEST_SP.get() + FRAME;
        Trail::from(peek(frame + 8, 8) as usize, peek(frame, 8) as usize, frame)
    }

    /// The trail that begins at `address`, where the frame pointer is `frame` and the stack pointer `sp`.
    pub fn from(mut address: usize, mut frame: usize, mut sp: usize) -> Trail {
        let slot = Slot::owning(sp).filter(|slot| slot.is_stack(sp));
        let other = || {
            OTHER_STACKS
                .borrow()
                .iter()
                .find(|stack| stack.contains(&sp))
                .map_or(0, |stack| stack.end)
        };
        let (top, code) = (slot.map_or_else(other, Slot::stack_top), &image().code);
        let (mut addresses, mut len, mut hash) = ([0; DEEPEST], 0, 0u64);
        loop {
            if code.contains(&address) {
                addresses[len] = address;
                hash = hash.rotate_left(23).wrapping_mul(5) ^ address as u64;
                len += 1;
            }
            if len == DEEPEST || frame <= sp || frame > top.saturating_sub(16) {
                break;
            }
            (sp, address) = (frame, peek(frame + 8, 8) as usize);
            frame = peek(frame, 8) as usize;
        }
        let Trails { by_hash, known } = &mut *TRAILS.borrow_mut();
        *by_hash.entry(hash).or_insert_with(|| {
            known.push((mix(hash, 0), addresses[..len].into()));
            Trail(known.len() as u32)
        })
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }

    fn with<R: Default>(self, f: impl FnOnce(&(u64, Box<[usize]>)) -> R) -> R {
        let trails = TRAILS.borrow();
        let known = self.index().checked_sub(1);
        known.map_or_else(R::default, |index| f(&trails.known[index]))
    }

    pub fn hash(self) -> u64 {
        self.with(|known| known.0)
    }

    pub fn addresses(self) -> Box<[usize]> {
        self.with(|known| known.1.clone())
    }
}
