//! The allocation behind an `Arc`, and its counts.
//!
//! The header lies directly before the value, so a pointer to the value is all that an `Arc` holds.
//! The run's counts decide what each operation returns. A real copy decides when memory is freed
//! and who may borrow it mutably, which keeps both sound outside a run and after a failure.

use crate::raw::{plumbing, rule, stateless};
use dcdpor_rt::Effect::{Set, Share};
use dcdpor_rt::View::{Countdown, Settled, Summed};
use dcdpor_rt::{Class, Edge, Handle, Mark, Object, Rule, Site};
use std::alloc::{self, Layout};
use std::cell::{Cell, RefCell};
use std::panic::Location;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};

/// The state is the weak count above the strong count.
const WEAK: u64 = 1 << 32;

pub(super) fn strong(state: u64) -> u64 {
    state % WEAK
}

pub(super) fn weak(state: u64) -> u64 {
    state / WEAK
}

fn acquire_if(sole_owner: bool) -> Edge {
    if sole_owner {
        Edge::Acquire
    } else {
        Edge::None
    }
}

// It shows no counts, since a clone or a drop sees only part of them.
static ARC: Class = Class {
    holds_data: true,
    must_drop: true,
    ..plumbing("Arc")
};

static VALUE: Class = stateless("Arc value");

pub(super) static CLONE: Rule = rule("clone", Settled, |_, _| Share(1, Edge::None));
pub(super) static DROP: Rule = rule("drop", Countdown, |state, _| match strong(state) {
    1 => Set(state - 1, Edge::AcqRel),
    _ => Share(-1, Edge::Release),
});
/// In the run of a version 1 token, a sole owner acquires.
pub(super) static STRONG_COUNT: Rule = rule("strong_count", Summed, |state, version_1| {
    match (version_1, strong(state)) {
        (1, 1) => Set(state, Edge::Acquire),
        _ => Set(state, Edge::Fenced),
    }
});
pub(super) static COUNTS: Rule = rule("count", Summed, |state, _| Set(state, Edge::Fenced));
pub(super) static GET_MUT: Rule = rule("get_mut", Summed, |state, _| {
    Set(state, acquire_if(state == 1))
});
pub(super) static TRY_UNWRAP: Rule = rule("try_unwrap", Summed, |state, _| match strong(state) {
    1 => Set(state - 1, Edge::Acquire),
    _ => Set(state, Edge::None),
});
/// A sole owner keeps the value if there are no weak pointers, and otherwise takes it from them.
pub(super) static MAKE_MUT: Rule = rule("make_mut", Summed, |state, _| match strong(state) {
    1 if weak(state) > 0 => Set(state - 1, Edge::Acquire),
    count => Set(state, acquire_if(count == 1)),
});
pub(super) static ADD_WEAK: Rule = rule("new Weak", Settled, |_, _| Share(WEAK as i64, Edge::None));
pub(super) static DROP_WEAK: Rule = rule("drop Weak", Settled, |_, _| {
    Share(-(WEAK as i64), Edge::Release)
});
pub(super) static UPGRADE: Rule = rule("upgrade", Summed, |state, _| {
    Set(state + u64::from(strong(state) > 0), Edge::None)
});
pub(super) static BEGIN_CYCLIC: Rule = rule("new_cyclic", Summed, |_, _| Set(WEAK, Edge::None));
pub(super) static END_CYCLIC: Rule = rule("end of new_cyclic", Summed, |state, _| {
    Set(state + 1, Edge::None)
});

pub(super) struct Header {
    handle: Handle,
    /// The value, which dies with the last strong pointer.
    value: Handle,
    /// A raw pointer has been made, so a borrow of the value may have no count behind it.
    pub(super) exposed: AtomicBool,
    /// Where the `Arc` was made. It stands for the line of each drop, which has none of its own.
    pub(super) site: Site,
    pub(super) strong: AtomicUsize,
    /// The weak pointers, and one more for all the strong ones.
    pub(super) weak: AtomicUsize,
    /// The end of `new_cyclic`, which an upgrade of one of its weak pointers must follow.
    pub(super) built: Cell<Option<Mark>>,
    block: Block,
}

#[derive(Clone, Copy)]
struct Block {
    start: NonNull<u8>,
    layout: Layout,
}

impl Block {
    /// # Safety
    ///
    /// Nothing may use the block again.
    unsafe fn free(self) {
        // SAFETY: it was allocated with this layout.
        unsafe { alloc::dealloc(self.start.as_ptr(), self.layout) }
    }
}

/// Dead allocations, kept until the run ends so that a use after free finds its header intact.
#[derive(Default)]
struct Graveyard(RefCell<Vec<Block>>);

impl Drop for Graveyard {
    fn drop(&mut self) {
        for block in self.0.get_mut().drain(..) {
            // SAFETY: a block is buried once, when no pointer to it is left.
            unsafe { block.free() }
        }
    }
}

impl Header {
    /// Allocates a header with one strong owner, and returns the uninitialised room after it.
    #[track_caller]
    pub(super) fn allocate(value: Layout) -> NonNull<u8> {
        let handle = Handle::created(&ARC);
        let (layout, offset) = Layout::new::<Header>()
            .extend(value)
            .expect("the value is too large for an `Arc`");
        // SAFETY: the header gives the layout a size.
        let start = NonNull::new(unsafe { alloc::alloc(layout) })
            .unwrap_or_else(|| alloc::handle_alloc_error(layout));
        let header = Header {
            handle,
            value: Handle::lazy(),
            exposed: AtomicBool::new(false),
            site: Location::caller(),
            strong: AtomicUsize::new(1),
            weak: AtomicUsize::new(1),
            built: Cell::new(None),
            block: Block { start, layout },
        };
        // SAFETY: the offset is the header's size, or that rounded up to a greater alignment. So
        // an aligned header fits directly before it.
        unsafe {
            let room = start.add(offset);
            room.cast::<Header>().sub(1).write(header);
            room
        }
    }

    /// # Safety
    ///
    /// `value` must come from `allocate`, and the allocation must last for `'a`.
    #[inline]
    pub(super) unsafe fn of<'a, T: ?Sized>(value: NonNull<T>) -> &'a Header {
        // SAFETY: the caller's promise.
        unsafe { value.cast::<Header>().sub(1).as_ref() }
    }

    #[inline]
    pub(super) fn object(&self) -> Object<'_> {
        Object {
            handle: &self.handle,
            class: &ARC,
            initial: 1,
        }
    }

    /// Checks a borrow of the value, unless a count is sure to be behind it.
    #[inline]
    pub(super) fn check_borrow(&self, site: Site) {
        if self.exposed.load(Relaxed) && dcdpor_rt::in_run() {
            let (handle, class, initial) = (&self.value, &VALUE, 0);
            dcdpor_rt::cell_access(
                Object {
                    handle,
                    class,
                    initial,
                },
                false,
                site,
            );
        }
    }

    /// The last strong pointer has gone.
    pub(super) fn end_value(&self) {
        if self.exposed.load(Relaxed) {
            dcdpor_rt::destroy(&self.value, &VALUE);
        }
    }

    /// Whether there is really just one strong pointer. The others may have left on any OS thread.
    pub(super) fn has_one_owner(&self) -> bool {
        self.strong.load(Acquire) == 1
    }

    /// Whether there really are weak pointers. The caller must hold a strong one.
    pub(super) fn has_weak(&self) -> bool {
        self.weak.load(Acquire) > 1
    }

    /// Applies a rule, and returns the state that it saw.
    #[inline]
    pub(super) fn apply(&self, rule: &'static Rule, site: Site) -> u64 {
        dcdpor_rt::apply(self.object(), rule, 0, site).seen
    }

    /// Applies a rule that a stale state may refuse, and returns the state that it saw.
    pub(super) fn attempt(&self, rule: &'static Rule, site: Site) -> u64 {
        dcdpor_rt::look(self.object(), rule, 0, |_| 0, site).seen
    }

    /// Takes a count from a state that may be stale.
    pub(super) fn count(&self, rule: &'static Rule, count: fn(u64) -> u64, site: Site) -> usize {
        let version_1 = dcdpor_rt::replays_version_1().into();
        count(dcdpor_rt::look(self.object(), rule, version_1, count, site).seen) as usize
    }
}

/// One unit of the real weak count. Dropping the last frees the allocation.
pub(super) struct Keep(NonNull<u8>);

impl Keep {
    /// # Safety
    ///
    /// `value` must come from `Header::allocate`, and the caller must give up a unit of its count.
    pub(super) unsafe fn adopt<T: ?Sized>(value: NonNull<T>) -> Keep {
        Keep(value.cast())
    }
}

impl Drop for Keep {
    fn drop(&mut self) {
        // SAFETY: this unit keeps the allocation.
        let header = unsafe { Header::of(self.0) };
        if header.weak.fetch_sub(1, AcqRel) != 1 {
            return;
        }
        dcdpor_rt::destroy(&header.handle, &ARC);
        let block = header.block;
        if dcdpor_rt::in_run() {
            let graveyard = dcdpor_rt::run_slot::<Graveyard>();
            graveyard.0.borrow_mut().push(block);
        } else {
            // SAFETY: that was the last pointer.
            unsafe { block.free() }
        }
    }
}
