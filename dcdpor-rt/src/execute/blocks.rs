//! Memory from `dcdpor::alloc`. Objects in it may be made by zeroing and ended by freeing, with no
//! constructor or destructor to tell us, so here alone an address says something about an object.

use super::objects::ObjectId;
use super::races::Plain;
use super::Run;
use crate::annotation::Site;
use std::collections::BTreeMap;
use std::ops::Range;

struct Block {
    end: usize,
    /// The write that zeroed it.
    zeroing: Option<Plain>,
    /// The objects that have been used in it.
    residents: Vec<ObjectId>,
}

#[derive(Default)]
pub(super) struct Blocks {
    /// Whether this run needs to know where its objects are.
    pub locates: bool,
    /// By their first address.
    live: BTreeMap<usize, Block>,
    freed: Vec<(Range<usize>, Plain)>,
}

impl Blocks {
    #[inline]
    pub fn begin_run(&mut self, on_trial: bool) {
        if std::mem::replace(&mut self.locates, on_trial) {
            self.live.clear();
            self.freed.clear();
        }
    }

    fn around(&mut self, address: usize) -> Option<&mut Block> {
        let (_, block) = self.live.range_mut(..=address).next_back()?;
        (address < block.end).then_some(block)
    }

    /// The write that made a zeroed object at this address.
    pub fn zeroing(&mut self, address: usize) -> Option<Plain> {
        self.around(address)?.zeroing
    }

    /// The latest free of this address.
    pub fn freed(&self, address: usize) -> Option<Plain> {
        let (_, free) = self.freed.iter().rfind(|(at, _)| at.contains(&address))?;
        Some(*free)
    }
}

impl Run {
    pub(super) fn allocate(&mut self, at: Range<usize>, zeroed: bool, site: Site) {
        let is_write = zeroed && self.unrecorded == 0;
        let block = Block {
            end: at.end,
            zeroing: is_write.then(|| self.plain("alloc_zeroed", true, site)),
            residents: Vec::new(),
        };
        self.blocks.locates = true;
        self.blocks.live.insert(at.start, block);
    }

    /// Notes that the object is being used at this address.
    #[inline(never)]
    pub(super) fn locate(&mut self, id: ObjectId, address: usize) {
        self.note_address(id, address);
        if std::mem::replace(&mut self.objects[id].address, address) != address {
            if let Some(block) = self.blocks.around(address) {
                block.residents.push(id);
            }
        }
    }

    /// Frees a block. What was used in it may have been moved out since, and so lives on, unless a
    /// thread is in the middle of an operation on it.
    pub(super) fn deallocate(&mut self, start: usize, site: Site) {
        let Some(Block { end, residents, .. }) = self.blocks.live.remove(&start) else {
            return;
        };
        let free = self.ending("dealloc", site);
        self.blocks.freed.push((start..end, free));
        for id in residents {
            let record = &mut self.objects[id];
            if record.dropped_by.is_some() || !(start..end).contains(&record.address) {
                continue;
            }
            let mut waiting = self.threads.iter().zip(&self.pending);
            if waiting.any(|(thread, op)| op.is_some() && thread.object == Some(id)) {
                record.dropped_by = Some(free);
            }
            self.check_uses(id, Some(free));
        }
    }
}
