//! Reports the start and end of each access to a cell, and rejects accesses that overlap.

use crate::raw::stateless;
use dcdpor_rt::{Class, Handle, Object, Site};
use std::cell::{Cell, OnceCell};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;

static CELL: Class = Class {
    holds_data: true,
    ..stateless("UnsafeCell")
};

#[inline]
fn object(handle: &Handle) -> Object<'_> {
    Object {
        handle,
        class: &CELL,
        initial: 0,
    }
}

/// The accesses under way: a count of reads, or -1 for a write.
#[derive(Default)]
struct Open(Cell<i32>);

impl Open {
    #[inline]
    fn add(&self, write: bool, sign: i32) {
        self.0.set(self.0.get() + if write { -sign } else { sign });
    }

    #[inline]
    fn admits(&self, write: bool) -> bool {
        self.0.get() == 0 || !write && self.0.get() > 0
    }
}

/// What pointer guards share with their cell. They have no lifetime, so it may move or end first.
struct Loans {
    open: Open,
    /// A copy of the cell's handle.
    handle: Handle,
    alive: Cell<bool>,
}

/// The part of a cell that does not depend on its type.
pub(super) struct Tracker {
    handle: Handle,
    /// The accesses by closures.
    open: Open,
    loans: OnceCell<Rc<Loans>>,
}

// SAFETY: the `Rc` is shared only with guards of the same run, whose threads share an OS thread.
unsafe impl Send for Tracker {}
impl UnwindSafe for Tracker {}

impl Tracker {
    #[track_caller]
    pub(super) const fn lazy() -> Tracker {
        Tracker::with_handle(Handle::lazy())
    }

    #[cfg(not(feature = "const-new"))]
    #[track_caller]
    pub(super) fn created() -> Tracker {
        Tracker::with_handle(Handle::created(&CELL))
    }

    const fn with_handle(handle: Handle) -> Tracker {
        Tracker {
            handle,
            open: Open(Cell::new(0)),
            loans: OnceCell::new(),
        }
    }

    /// Checks only that the cell is alive and belongs to this run.
    pub(super) fn touch(&self, site: Site) {
        dcdpor_rt::touch(object(&self.handle), site);
    }

    /// Checks an access that takes no time.
    #[inline]
    pub(super) fn check(&self, write: bool, site: Site) {
        dcdpor_rt::cell_access(object(&self.handle), write, site);
        let lent = self.loans.get();
        if !self.open.admits(write) || lent.is_some_and(|loans| !loans.open.admits(write)) {
            overlap(write, site);
        }
    }

    #[inline]
    fn finish(handle: &Handle, write: bool, site: Site) {
        if dcdpor_rt::in_run() {
            dcdpor_rt::cell_release(object(handle), write, site);
        }
    }

    /// Starts an access that ends within a borrow of the cell.
    #[inline]
    pub(super) fn begin(&self, write: bool, site: Site) -> Access<'_> {
        self.check(write, site);
        self.open.add(write, 1);
        Access {
            tracker: self,
            write,
            site,
        }
    }

    /// Starts an access that may outlast the cell.
    pub(super) fn lend(&self, write: bool, site: Site) -> Loan {
        self.check(write, site);
        let loans = self.loans.get_or_init(|| {
            Rc::new(Loans {
                open: Open::default(),
                // SAFETY: a handle owns nothing, and the check above has registered this one.
                handle: unsafe { std::ptr::read(&self.handle) },
                alive: Cell::new(true),
            })
        });
        loans.open.add(write, 1);
        let loans = loans.clone();
        Loan { loans, write, site }
    }
}

#[cold]
fn overlap(write: bool, site: Site) {
    let text = match write {
        true => "a cell is written while another access to it is still open",
        false => "a cell is read while a write to it is still open",
    };
    dcdpor_rt::misuse(text.to_owned(), site);
}

impl Drop for Tracker {
    fn drop(&mut self) {
        // Taken, so that an access to the dropped cell finds no dangling pointer here.
        if let Some(loans) = self.loans.take() {
            loans.alive.set(false);
        }
        dcdpor_rt::destroy(&self.handle);
    }
}

/// An access by a closure.
pub(super) struct Access<'a> {
    tracker: &'a Tracker,
    write: bool,
    site: Site,
}

impl Drop for Access<'_> {
    #[inline]
    fn drop(&mut self) {
        Tracker::finish(&self.tracker.handle, self.write, self.site);
        self.tracker.open.add(self.write, -1);
    }
}

/// An access by a pointer guard.
pub(super) struct Loan {
    loans: Rc<Loans>,
    write: bool,
    site: Site,
}

impl UnwindSafe for Loan {}
impl RefUnwindSafe for Loan {}

impl Loan {
    /// Fails the model if the cell is gone.
    pub(super) fn check_alive(&self, site: Site) {
        if !self.loans.alive.get() {
            dcdpor_rt::touch(object(&self.loans.handle), site);
        }
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        if self.loans.alive.get() {
            Tracker::finish(&self.loans.handle, self.write, self.site);
        }
        self.loans.open.add(self.write, -1);
    }
}
