//! Atomics and cells.

use super::{Handle, Object};
use crate::annotation::{Class, Kind, Op, Site, Update};
use crate::execute::current::{try_inside, try_with};
use crate::execute::drops::Remains;
use crate::execute::gate;
use crate::execute::objects::Name;
use crate::execute::step::{checked, perform, resume, step};
use std::sync::atomic::Ordering;

/// An atomic load.
pub fn load(object: Object, order: Ordering, site: Site) -> u64 {
    gate::enter(|caller| {
        step(caller, Some(&object), || {
            Op::new(Kind::Load(order), site, 0, 0)
        })
        .seen
    })
}

/// An atomic store.
pub fn store(object: Object, value: u64, order: Ordering, site: Site) {
    gate::enter(|caller| {
        step(caller, Some(&object), || {
            Op::new(Kind::Store(order), site, value, 0)
        });
    });
}

/// An atomic update. Returns the old value, as an error if nothing was written.
pub fn update(
    object: Object,
    update: &'static Update,
    a: u64,
    b: u64,
    success: Ordering,
    failure: Ordering,
    site: Site,
) -> Result<u64, u64> {
    gate::enter(|caller| {
        let read = || Op::new(Kind::Update(update, success, failure), site, a, b);
        let seen = step(caller, Some(&object), read).seen;
        let value = (update.apply)(seen, a, b).ok_or(seen)?;
        step(caller, Some(&object), || {
            Op::new(Kind::Commit(success), site, value, 0)
        });
        Ok(seen)
    })
}

/// An atomic fence.
pub fn fence(order: Ordering, site: Site) {
    perform(None, Op::new(Kind::Fence(order), site, 0, 0));
}

fn peek(object: Object, operation: &'static str, write: bool, site: Site) -> u64 {
    let value = perform(Some(&object), Op::new(Kind::Peek, site, 0, 0)).seen;
    checked(|run| {
        let id = run.find(&object, site);
        run.access(id, operation, write, site);
        if write {
            run.me().after_change = true;
            run.bind(id, None);
            run.objects[id].initial = None;
        }
    });
    value
}

/// A non-atomic read of an atomic.
pub fn unsync_load(object: Object, site: Site) -> u64 {
    peek(object, "unsync_load", false, site)
}

/// A non-atomic write of an atomic. Returns its value, which the shim must keep: the next operation
/// starts from `initial` again.
pub fn take_exclusive(object: Object, site: Site) -> u64 {
    peek(object, "with_mut", true, site)
}

/// Checks a read or write of a cell for races.
pub fn cell_access(object: Object, write: bool, site: Site) {
    let is_held = checked(|run| {
        let id = run.find(&object, site);
        run.me().after_change |= write;
        if run.trial.is_some() && run.hold_before(id, site) {
            return true;
        }
        run.access(id, if write { "write" } else { "read" }, write, site);
        false
    });
    if is_held {
        resume();
        checked(|run| run.access_late(write, site));
    }
}

/// Ends an access that a guard kept open. It is taken to last up to the thread's latest operation,
/// but not past it, since that is often the very release that hands the cell on.
pub fn cell_release(object: Object, write: bool, site: Site) {
    checked(|run| {
        let id = run.find(&object, site);
        run.prolong(id, write, site);
    });
}

/// Checks only that the cell belongs to this run and has not been dropped.
pub fn cell_touch(object: Object, site: Site) {
    checked(|run| run.find(&object, site));
}

/// A use of a primitive that is no event. It is a read, which only the drop can race with.
pub fn touch(object: Object, site: Site) {
    checked(|run| {
        // Zeroes are no primitive.
        if matches!(run.objects.name(object.handle), Name::Zeroed) {
            run.dead(Remains::At(object.handle.address()), Some(site));
        }
    });
    cell_access(object, false, site);
}

/// Drops the object. It does not return if the object was dead. Outside a run it does nothing.
pub fn destroy(handle: &Handle, class: &'static Class) {
    if try_with(|run| run.borrow_mut().destroy(handle, class)) == Some(false) {
        checked(|_| ());
    }
}

/// Notes new memory. If it is `zeroed`, that is the write which makes the atomics and cells in it.
pub fn allocate(start: *const u8, len: usize, zeroed: bool, site: Site) {
    checked(|run| run.allocate(start.addr()..start.addr() + len, zeroed, site));
}

/// Notes that memory from [`allocate`] is about to be freed.
pub fn deallocate(start: *const u8, site: Site) {
    checked(|run| run.deallocate(start.addr(), site));
}

/// Notes that the thread may be changing memory that is not on its stack, so that this round of its
/// loop is not taken for idle. Outside a run it does nothing.
pub fn changed() {
    try_inside(|run| run.borrow_mut().me().after_change = true);
}
