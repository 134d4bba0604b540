//! Naming objects within a run and across runs.
//!
//! Addresses name nothing, since objects move and statics are shared with other tests. An object
//! carries a word that is unique in the process. It gets its location on first use in each run,
//! from the replayed event if there is one.

use super::drops::Remains;
use super::races::Plain;
use super::{with, Run};
use crate::annotation::{Class, Keeper, Kind, Location, Site};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A word is a run's serial number, a flag for a recorded creation, and an index into that run's records.
const INDEX_BITS: u32 = 24;
const CREATED: u64 = 1 << INDEX_BITS;
const SERIAL_SHIFT: u32 = INDEX_BITS + 1;
/// Its top bit is set, unlike that of the pointers that an allocator leaves in freed memory.
const FIRST_SERIAL: u64 = 1 << (63 - SERIAL_SHIFT);
/// The word of a lazy handle that no run has named. Freed memory is unlikely to hold it by chance.
const FRESH: u64 = 0x4652_4553_4821_7e01;
const ERASED: u64 = 1;

/// Serial numbers are taken in blocks, so that workers seldom touch the counter that they share.
const SERIALS_A_BLOCK: u64 = 256;

static UNKNOWN: Class = Class {
    name: "object",
    holds_data: false,
    must_drop: false,
    keeper: Keeper::User,
    part_of: None,
    show: |_| String::new(),
};

static SERIALS: AtomicU64 = AtomicU64::new(FIRST_SERIAL);

/// The identity of an atomic, a cell or a primitive. For an atomic or a cell, all-zero bytes
/// are a valid lazy handle.
#[derive(Debug)]
pub struct Handle {
    word: AtomicU64,
    made: Option<Site>,
}

impl Handle {
    /// A handle that a run learns of when it is first used.
    #[track_caller]
    pub const fn lazy() -> Self {
        Self {
            word: AtomicU64::new(FRESH),
            made: Some(std::panic::Location::caller()),
        }
    }

    /// As `lazy`, for an object that was made elsewhere, or nobody knows where.
    #[doc(hidden)]
    pub const fn made_at(made: Option<Site>) -> Self {
        let word = AtomicU64::new(FRESH);
        Self { word, made }
    }

    /// A handle whose creation is a write, which every use must happen after.
    #[track_caller]
    pub fn created(class: &'static Class) -> Self {
        let made = std::panic::Location::caller();
        Self {
            word: AtomicU64::new(with(|run| run.create(class, made))),
            made: Some(made),
        }
    }

    /// As [`created`](Self::created) within a run, but that the object may outlive it. Anywhere
    /// else, as [`lazy`](Self::lazy).
    #[cfg(feature = "const-new")]
    #[track_caller]
    pub const fn created_in_const(class: &'static Class) -> Self {
        let made = std::panic::Location::caller();
        let word = match super::const_new::find_run() {
            Some(run) => {
                // SAFETY: the run is alive, and `find_run` has seen that it is not borrowed.
                let run = unsafe { &mut *run };
                let id = run.objects.fill_spare(class, Some(made));
                run.note_creation(id, made)
            }
            None => FRESH,
        };
        Self {
            word: AtomicU64::new(word),
            made: Some(made),
        }
    }

    #[inline]
    pub(super) fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    pub(super) fn erase(&self) {
        self.word.store(ERASED, Relaxed);
    }
}

/// What a handle's word says.
#[derive(Clone, Copy)]
pub(super) enum Name {
    Own(ObjectId),
    /// An earlier run or another model named it.
    Foreign(u64),
    Fresh,
    Zeroed,
    /// No live handle has such a word.
    Overwritten,
}

/// An object, as a shim presents it to an operation.
#[derive(Clone, Copy, Debug)]
pub struct Object<'a> {
    /// Its identity.
    pub handle: &'a Handle,
    /// Its type.
    pub class: &'static Class,
    /// Its value or state until the run's first event on it.
    pub initial: u64,
}

/// An index into a run's records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ObjectId(u32);

impl ObjectId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a run knows of one object.
pub(super) struct Record {
    pub class: &'static Class,
    pub made: Option<Site>,
    pub location: Option<Location>,
    /// How often it has been looked up for an operation, counted up to 255.
    finds: u8,
    /// Its initial value, if unrecorded operations changed it.
    pub initial: Option<u64>,
    pub dropped_by: Option<Plain>,
    /// Where it was dropped, or where `locate` last saw it.
    pub address: usize,
    /// The last non-atomic write, and each thread's last non-atomic read since.
    pub write: Option<Plain>,
    pub reads: Vec<Plain>,
}

#[derive(Default)]
pub(super) struct Objects {
    serial: u64,
    /// Those from `len` on are kept for their buffers.
    records: Vec<Record>,
    len: usize,
    /// The objects that an earlier run or another model named.
    statics: BTreeMap<u64, ObjectId>,
    /// By location.
    owners: Vec<Option<ObjectId>>,
}

impl std::ops::Index<ObjectId> for Objects {
    type Output = Record;

    #[inline]
    fn index(&self, id: ObjectId) -> &Record {
        &self.records[id.index()]
    }
}

impl std::ops::IndexMut<ObjectId> for Objects {
    #[inline]
    fn index_mut(&mut self, id: ObjectId) -> &mut Record {
        &mut self.records[id.index()]
    }
}

impl Objects {
    pub fn begin_run(&mut self) {
        self.serial += 1;
        if self.serial < FIRST_SERIAL || self.serial.is_multiple_of(SERIALS_A_BLOCK) {
            self.serial = SERIALS.fetch_add(SERIALS_A_BLOCK, Relaxed);
        }
        self.records[..self.len]
            .iter_mut()
            .for_each(|record| record.reads.clear());
        self.len = 0;
        self.statics.clear();
        self.owners.clear();
    }

    pub fn all(&self) -> &[Record] {
        &self.records[..self.len]
    }

    #[inline]
    pub fn owner(&self, location: Location) -> Option<ObjectId> {
        *self.owners.get(location.index())?
    }

    #[inline]
    fn add(&mut self, class: &'static Class, made: Option<Site>) -> ObjectId {
        self.keep_spare();
        self.fill_spare(class, made)
    }

    /// Makes sure of a record past those in use.
    #[inline]
    pub fn keep_spare(&mut self) {
        if self.records.len() == self.len {
            self.records.push(Record {
                class: &UNKNOWN,
                made: None,
                location: None,
                finds: 0,
                initial: None,
                dropped_by: None,
                address: 0,
                write: None,
                reads: Vec::new(),
            });
        }
    }

    #[inline]
    const fn fill_spare(&mut self, class: &'static Class, made: Option<Site>) -> ObjectId {
        assert!(
            self.len < 1 << INDEX_BITS,
            "one run made over 16 million dcdpor objects; make the model smaller"
        );
        let record = &mut self.records.as_mut_slice()[self.len];
        (record.class, record.made, record.location, record.initial) = (class, made, None, None);
        (record.dropped_by, record.address, record.write) = (None, 0, None);
        record.finds = 0;
        self.len += 1;
        ObjectId(self.len as u32 - 1)
    }

    const fn word(&self, id: ObjectId) -> u64 {
        self.serial << SERIAL_SHIFT | id.0 as u64
    }

    /// The record of an object that this run has named.
    #[inline]
    pub fn of_this_run(&self, handle: &Handle) -> Option<ObjectId> {
        self.own(handle.word.load(Relaxed))
    }

    #[inline]
    pub fn name(&self, handle: &Handle) -> Name {
        let word = handle.word.load(Relaxed);
        let is_named = || (FIRST_SERIAL..SERIALS.load(Relaxed)).contains(&(word >> SERIAL_SHIFT));
        match (self.own(word), word) {
            (Some(id), _) => Name::Own(id),
            (_, FRESH) => Name::Fresh,
            (_, 0) => Name::Zeroed,
            _ if is_named() => Name::Foreign(word),
            _ => Name::Overwritten,
        }
    }

    /// Names a fresh handle that no other OS thread can reach.
    #[inline]
    pub fn enrol(&mut self, handle: &Handle, class: &'static Class) -> ObjectId {
        let id = self.add(class, handle.made);
        handle.word.store(self.word(id), Relaxed);
        id
    }

    /// The record of an object with a foreign word, if this run has used it.
    pub fn visitor(&self, word: u64) -> Option<ObjectId> {
        self.statics.get(&word).copied()
    }

    /// The latest object to have been dropped within so many bytes of this address.
    pub fn buried_near(&self, address: usize, bytes: usize) -> Option<ObjectId> {
        let is_there = |record: &Record| {
            record.dropped_by.is_some() && record.address.abs_diff(address) <= bytes
        };
        let index = self.all().iter().rposition(is_there)?;
        Some(ObjectId(index as u32))
    }

    /// The record that this run gave the word.
    #[inline]
    fn own(&self, word: u64) -> Option<ObjectId> {
        let index = word % CREATED;
        (word >> SERIAL_SHIFT == self.serial && index < self.len as u64)
            .then_some(ObjectId(index as u32))
    }
}

impl Run {
    #[inline]
    fn create(&mut self, class: &'static Class, made: Site) -> u64 {
        let id = self.objects.add(class, Some(made));
        self.note_creation(id, made) | CREATED
    }

    /// Makes the creation a write, and returns the object's word.
    #[inline]
    const fn note_creation(&mut self, id: ObjectId, made: Site) -> u64 {
        if self.unrecorded == 0 {
            let write = Some(self.plain("new", true, made));
            self.objects.records.as_mut_slice()[id.0 as usize].write = write;
        }
        self.objects.word(id)
    }

    /// The object's record. If using it is an error, this fails the run and makes one up.
    #[inline]
    pub(super) fn find(&mut self, object: &Object, site: Site) -> ObjectId {
        let own = self.objects.of_this_run(object.handle);
        let id = own.unwrap_or_else(|| self.adopt(*object, site));
        let record = &mut self.objects[id];
        record.finds = record.finds.saturating_add(1);
        if record.dropped_by.is_some() {
            self.dead(Remains::Of(id), Some(site));
        } else if self.blocks.locates {
            self.locate(id, object.handle.address());
        }
        id
    }

    fn adopt(&mut self, Object { handle, class, .. }: Object, site: Site) -> ObjectId {
        // A primitive keeps its class in its own memory, so zeroes there are no primitive.
        let is_primitive = || {
            let op = self.pending[self.current.index()];
            op.is_some_and(|op| matches!(op.kind, Kind::Apply(_) | Kind::Await(_)))
        };
        let (unnamed, made, write) = match self.objects.name(handle) {
            Name::Own(id) => return id,
            Name::Foreign(word) => return self.welcome(word, class, handle.made, site),
            Name::Fresh => (FRESH, handle.made, None),
            Name::Zeroed if !is_primitive() => {
                let zeroing = self.blocks.zeroing(handle.address());
                (0, zeroing.map(|write| write.site), zeroing)
            }
            Name::Zeroed | Name::Overwritten => {
                self.dead(Remains::At(handle.address()), Some(site));
                return self.objects.add(&UNKNOWN, None);
            }
        };
        let id = self.objects.add(class, made);
        self.objects[id].write = write;
        let word = self.objects.word(id);
        match (handle.word).compare_exchange(unnamed, word, Relaxed, Relaxed) {
            Ok(_) => id,
            Err(theirs) => self.welcome(theirs, class, made, site),
        }
    }

    /// The record of an object that an earlier run or another model named.
    fn welcome(
        &mut self,
        word: u64,
        class: &'static Class,
        made: Option<Site>,
        site: Site,
    ) -> ObjectId {
        if let Some(known) = self.objects.visitor(word) {
            return known;
        }
        let id = self.objects.add(class, made);
        self.objects.statics.insert(word, id);
        if word & CREATED != 0 || class.holds_data {
            self.outlived(id, word & CREATED != 0, site);
        }
        id
    }

    /// Gives the object its location, or takes it away so that it starts again from its slot.
    pub(super) fn bind(&mut self, object: ObjectId, location: Option<Location>) {
        self.objects[object].location = location;
        if let Some(location) = location {
            let owners = &mut self.objects.owners;
            owners.resize(owners.len().max(location.index() + 1), None);
            owners[location.index()] = Some(object);
            // The one operation that has found it is the one that gives it the location.
            if self.objects[object].finds == 1 {
                return;
            }
        }
        let waiting = self.threads.iter().zip(&mut self.pending);
        for (_, op) in waiting.filter(|(thread, _)| thread.object == Some(object)) {
            op.iter_mut().for_each(|op| op.location = location);
        }
    }
}
