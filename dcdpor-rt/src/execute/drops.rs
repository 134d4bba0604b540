//! The end of an object's life, and what finds it dead.
//!
//! A dead object's memory may hold anything. Only its word is looked at, as a number, and whoever
//! brought it is stopped for good, even in the middle of a panic. All else comes from the record.

use super::objects::{Handle, Name, ObjectId};
use super::races::Plain;
use super::trace::Use;
use super::Run;
use crate::annotation::{Class, Keeper, Site};
use crate::report::Fault;

/// The dead object that a thread has come upon, as far as it is known.
#[derive(Clone, Copy)]
pub(super) enum Remains {
    Of(ObjectId),
    /// Only its address, as its word has been overwritten.
    At(usize),
}

impl Run {
    /// Drops the object, and says whether its thread may go on. `class` is not followed unless the
    /// word shows that the object is alive.
    #[inline(always)]
    pub(super) fn destroy(&mut self, handle: &Handle, class: &'static Class) -> bool {
        match self.objects.name(handle) {
            Name::Own(id) if self.objects[id].dropped_by.is_none() => self.bury(id, handle),
            // No report would name it.
            Name::Fresh if class.keeper != Keeper::User => {
                handle.erase();
                true
            }
            name => self.destroy_rare(name, handle, class),
        }
    }

    #[inline(never)]
    fn destroy_rare(&mut self, name: Name, handle: &Handle, class: &'static Class) -> bool {
        let remains = match name {
            Name::Own(id) => Some(Remains::Of(id)),
            Name::Fresh => Some(Remains::Of(self.objects.enrol(handle, class))),
            Name::Foreign(word) => self.objects.visitor(word).map(Remains::Of),
            Name::Overwritten => Some(Remains::At(handle.address())),
            Name::Zeroed => {
                handle.erase();
                None
            }
        };
        match remains {
            Some(Remains::Of(id)) if self.objects[id].dropped_by.is_none() => self.bury(id, handle),
            Some(remains) => {
                self.dead(remains, None);
                false
            }
            None => true,
        }
    }

    #[inline(always)]
    fn bury(&mut self, id: ObjectId, handle: &Handle) -> bool {
        let site = self.objects[id].made.unwrap_or_else(|| self.latest_site());
        let (drop, record) = (self.ending("drop", site), &mut self.objects[id]);
        (record.address, record.dropped_by) = (handle.address(), Some(drop));
        if record.class.keeper != Keeper::User || self.is_alone() {
            return true;
        }
        self.check_uses(id, None);
        !self.is_frozen()
    }

    /// A drop or a free by the current thread, now.
    #[inline]
    pub(super) fn ending(&mut self, operation: &'static str, site: Site) -> Plain {
        Plain {
            thread: self.current,
            after: self.me().done,
            number: None,
            operation,
            write: true,
            site,
        }
    }

    /// Stands in for the line of a drop if not even the object's creation has one.
    #[cold]
    fn latest_site(&self) -> Site {
        let last = self.threads[self.current.index()].last;
        let a = self.search.annotation();
        last.map_or(std::panic::Location::caller(), |last| a[last].op.site)
    }

    /// The current thread uses a dead object at this site, or with none drops it again.
    #[cold]
    pub(super) fn dead(&mut self, remains: Remains, site: Option<Site>) {
        let (object, freed) = match remains {
            Remains::Of(id) => (Some(id), None),
            Remains::At(address) => (
                self.objects.buried_near(address, 0),
                self.blocks.freed(address),
            ),
        };
        let dropped = object.and_then(|id| self.objects[id].dropped_by).or(freed);
        let used = match site {
            Some(site) => self.plain("use", false, site),
            None => self.ending("drop", dropped.map_or(self.latest_site(), |drop| drop.site)),
        };
        let uses = dropped.into_iter().chain([used]);
        let uses: Vec<_> = uses.map(|plain| (Use::Plain(plain), object)).collect();
        self.fail_here(&uses, |tracer, _| Fault::UseAfterFree {
            object: object.map(|id| tracer.object(id)),
            used: tracer.access(uses.len() - 1),
            dropped: dropped.map(|_| tracer.access(0)),
            twice: site.is_none(),
        });
        self.freeze();
    }
}
