//! The heap of a model on shims. It is the C library's, as blocks may outlive a run.

use super::{access, order, RUNNING};
use crate::global::{state, State};
use crate::guest::trails::Trail;
use crate::memory::faults;
use crate::memory::heap::Block;
use crate::memory::shadow::{Access, Kind, SHADOW};
use std::collections::BTreeMap;

/// The blocks that the run's threads have allocated or freed, by their starts.
static BLOCKS: State<BTreeMap<usize, Block>> = state(BTreeMap::new());
static QUARANTINE: State<Vec<usize>> = state(Vec::new());

pub(super) fn release() {
    BLOCKS.take();
    for start in QUARANTINE.borrow_mut().drain(..) {
        // SAFETY: the guest has freed it, once.
        unsafe { libc::free(start as _) };
    }
}

pub fn block_at(at: usize) -> Option<Block> {
    let blocks = BLOCKS.borrow();
    let block = blocks.range(..=at).next_back()?.1;
    (at < block.span().end.next_multiple_of(8)).then_some(*block)
}

pub fn allocate(size: usize, alignment: usize) -> usize {
    // SAFETY: the alignment is a power of two.
    let start = unsafe { libc::memalign(alignment, size) } as usize;
    if let Some(made) = access(Kind::Write).filter(|_| start != 0) {
        let freed = None;
        BLOCKS.borrow_mut().insert(
            start,
            Block {
                start,
                size,
                made,
                freed,
            },
        );
    }
    start
}

/// The size of a block of the C library's.
pub fn size_of(start: usize) -> usize {
    let known = BLOCKS.borrow().get(&start).map(|block| block.size);
    // SAFETY: the guest is giving the block back, and none is really freed during a run.
    known.unwrap_or_else(|| unsafe { libc::malloc_usable_size(start as _) })
}

/// Frees a block of the C library's.
pub fn free(start: usize) {
    if RUNNING.get().is_none() || start == 0 {
        // SAFETY: the guest's own call.
        return unsafe { libc::free(start as _) };
    }
    let Some(free) = access(Kind::Write) else {
        return QUARANTINE.borrow_mut().push(start);
    };
    let made = Access {
        trail: Trail::NONE,
        ..free
    };
    let (size, freed) = (size_of(start), None);
    let mut blocks = BLOCKS.borrow_mut();
    let entry = blocks.entry(start).or_insert(Block {
        start,
        size,
        made,
        freed,
    });
    let block = *entry;
    entry.freed.get_or_insert(free);
    drop(blocks);
    if block.freed.is_some() {
        return faults::bad_free(Some(block), free);
    }
    QUARANTINE.borrow_mut().push(start);
    let race = SHADOW.borrow_mut().free(block.span(), free, order::is_past);
    if let Some((used, _)) = race {
        faults::unordered_free(block, used, free);
    }
}
