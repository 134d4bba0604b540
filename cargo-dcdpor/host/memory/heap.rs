//! The guest's `malloc`, which std's allocator and `System` both call.
//!
//! Each thread takes blocks from its own slot, in order, so an address does not depend on the
//! schedule. No address is used twice in a run, so a use after free is always seen.

use super::shadow::{Access, Kind, SHADOW};
use super::{faults, plain};
use crate::engine::is_past;
use crate::global::{entry, state, value, State, Value};
use crate::guest::gate::hook;
use crate::guest::slots::{self, Slot};
use crate::guest::trails::Trail;
use crate::library;
use crate::model::step::{self, Phase, CURRENT, NOW, PHASE};
use dcdpor_rt::Site;
use std::ops::Range;

const ALIGNMENT: usize = 16;
/// From this size on, a block gives its memory back when freed, and being zeroed is no access.
const LARGE: usize = 1 << 20;
/// The most that a run may keep in freed blocks.
const MOST_IN_QUARANTINE: usize = 2 << 30;

#[derive(Clone, Copy)]
pub struct Block {
    pub start: usize,
    pub size: usize,
    pub made: Access,
    pub freed: Option<Access>,
}

impl Block {
    pub fn span(&self) -> Range<usize> {
        self.start..self.start + self.size
    }
}

#[derive(Default)]
struct Arena {
    is_mapped: bool,
    /// In the order of their addresses.
    blocks: Vec<Block>,
}

pub struct Heap {
    /// By slot.
    arenas: Vec<Arena>,
    /// The slots that have blocks in this run.
    used: Vec<Slot>,
}

pub static HEAP: State<Heap> = state(Heap {
    arenas: Vec::new(),
    used: Vec::new(),
});
static IN_QUARANTINE: Value<usize> = value(0);

impl Heap {
    /// The blocks of this run.
    pub fn blocks(&self) -> impl Iterator<Item = &Block> {
        let blocks = |slot: &Slot| &self.arenas[slot.index()].blocks;
        self.used.iter().flat_map(blocks)
    }

    /// The block that has this address, or ends at it.
    fn find(&mut self, at: usize) -> Option<&mut Block> {
        let blocks = &mut self.arenas.get_mut(Slot::owning(at)?.index())?.blocks;
        let index = blocks.partition_point(|block| block.start <= at);
        let block = &mut blocks[index.checked_sub(1)?];
        (at <= block.span().end.next_multiple_of(8)).then_some(block)
    }

    fn span(&self, slot: Slot) -> Range<usize> {
        let last = self
            .arenas
            .get(slot.index())
            .and_then(|arena| arena.blocks.last());
        slot.heap().start..last.map_or(slot.heap().start, |last| last.span().end)
    }

    fn add(&mut self, slot: Slot, size: usize, alignment: usize, made: Access) -> Option<usize> {
        // The gap keeps a pointer to one block's end from pointing to the next.
        let start = (self.span(slot).end + ALIGNMENT).checked_next_multiple_of(alignment)?;
        let arena = entry(&mut self.arenas, slot.index());
        arena.is_mapped = arena.is_mapped || slot.map_heap();
        if !arena.is_mapped {
            crate::run::give_up(crate::run::NO_ADDRESS_SPACE);
        }
        if size >= slot.heap().len() {
            return None;
        }
        if start + size > slot.heap().end {
            crate::run::give_up("one of its threads allocates over 14 GB in all");
        }
        if arena.blocks.is_empty() && slot != Slot::EARLY {
            self.used.push(slot);
        }
        let freed = None;
        arena.blocks.push(Block {
            start,
            size,
            made,
            freed,
        });
        Some(start)
    }
}

pub fn reset() {
    let heap = &mut *HEAP.borrow_mut();
    while let Some(slot) = heap.used.pop() {
        slots::zero(heap.span(slot));
        heap.arenas[slot.index()].blocks.clear();
    }
    IN_QUARANTINE.set(0);
}

/// What the guest allocated before its tests started.
pub fn early_span() -> Range<usize> {
    HEAP.borrow().span(Slot::EARLY)
}

/// The block of this run that has this address.
pub fn block_at(at: usize) -> Option<Block> {
    let block = HEAP.borrow_mut().find(at).copied();
    let block = block.filter(|_| Slot::owning(at) != Some(Slot::EARLY));
    block.or_else(|| library::heap::block_at(at))
}

/// Where the block that has this address was allocated.
pub fn birthplace(at: usize) -> Option<Site> {
    block_at(at).map(|block| step::site(block.made.trail))
}

fn allocate(size: usize, alignment: usize) -> usize {
    let alignment = alignment.max(ALIGNMENT);
    let (slot, trail) = match PHASE.get() {
        _ if library::IS_ON.get() => return library::heap::allocate(size, alignment),
        Phase::Outside => (Slot::EARLY, Trail::NONE),
        _ => (CURRENT.get(), step::trail()),
    };
    let (kind, epoch) = (Kind::Write, NOW.get());
    let made = Access { kind, epoch, trail };
    let start = HEAP.borrow_mut().add(slot, size, alignment, made);
    start.unwrap_or(0)
}

extern "C" fn malloc(size: usize) -> usize {
    allocate(size, ALIGNMENT)
}

extern "C" fn calloc(count: usize, size: usize) -> usize {
    let size = count.saturating_mul(size);
    let start = malloc(size);
    // A slot's heap is zero until it is used.
    if start != 0 && Slot::owning(start).is_none() {
        // SAFETY: the block is new, and has that many bytes.
        unsafe { (start as *mut u8).write_bytes(0, size) };
    }
    if start != 0 && size < LARGE {
        plain::check_span(start, size, Kind::Write);
    }
    start
}

extern "C" fn posix_memalign(out: &mut usize, alignment: usize, size: usize) -> i32 {
    *out = allocate(size, alignment);
    if *out == 0 {
        libc::ENOMEM
    } else {
        0
    }
}

extern "C" fn realloc(old: usize, size: usize) -> usize {
    let kept = size.min(match Slot::owning(old) {
        Some(_) => HEAP.borrow_mut().find(old).map_or(0, |block| block.size),
        None => library::heap::size_of(old),
    });
    let new = malloc(size);
    if new != 0 && old != 0 {
        plain::check_span(old, kept, Kind::Read);
        plain::check_span(new, kept, Kind::Write);
        // SAFETY: both blocks have that many bytes.
        unsafe { (new as *mut u8).copy_from_nonoverlapping(old as *const u8, kept) };
        free(old);
    }
    new
}

extern "C" fn free(start: usize) -> u64 {
    match (Slot::owning(start), PHASE.get()) {
        // The C library gives out blocks of its own, as for a path.
        (None, _) if !crate::guest::image::image().is_static(start) => library::heap::free(start),
        // The next run has these again.
        (Some(Slot::EARLY), _) | (_, Phase::Outside) => {}
        _ => release(start),
    }
    0
}

fn release(start: usize) {
    let access = plain::now(Kind::Write);
    let mut heap = HEAP.borrow_mut();
    let block = match heap.find(start).filter(|block| block.start == start) {
        Some(block) if block.freed.is_none() => {
            block.freed = Some(access);
            *block
        }
        block => {
            let block = block.copied();
            drop(heap);
            return faults::bad_free(block, step::access(Kind::Write));
        }
    };
    drop(heap);
    let race = SHADOW.borrow_mut().free(block.span(), access, is_past);
    if let Some((used, _)) = race {
        faults::unordered_free(block, used, step::access(Kind::Write));
    }
    if block.size >= LARGE {
        return slots::zero(block.span());
    }
    IN_QUARANTINE.set(IN_QUARANTINE.get() + block.size + size_of::<Block>());
    if IN_QUARANTINE.get() > MOST_IN_QUARANTINE {
        crate::run::give_up("one run frees over 2 GB, which is more than can be watched");
    }
}

hook!("__wrap_malloc", malloc);
hook!("__wrap_calloc", calloc);
hook!("__wrap_posix_memalign", posix_memalign);
hook!("__wrap_realloc", realloc);
hook!("__wrap_free", free);
