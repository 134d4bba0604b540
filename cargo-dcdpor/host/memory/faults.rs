//! Reports of memory errors. Each function fails the run and so does not return, unless the error
//! is suppressed.

use super::heap::{self, Block};
use super::objects::{class, Object};
use super::shadow::{Access, Kind};
use super::{leaks, suppress};
use crate::engine;
use crate::guest::image::image;
use crate::guest::places;
use crate::guest::slots::Slot;
use crate::guest::trails::Trail;
use crate::library;
use crate::model::step;
use dcdpor_rt::host::{self, Deed};
use dcdpor_rt::{Class, FailureKind};

static BLOCK: Class = class("heap block", |_| String::new());
static STACK: Class = class("stack variable", |_| String::new());
static STATIC: Class = class("static", |_| String::new());
static OTHER: Class = class("memory", |_| String::new());

const KEEP_ALIVE: &str =
    "Keep the block until every thread that can reach it has finished with it, and order\n\
    those uses before the free, as a Release decrement and an Acquire fence do.";

fn deed(access: Access, operation: &'static str, did: &'static str) -> Deed {
    Deed {
        epoch: access.epoch,
        operation,
        did,
        write: access.kind.writes(),
        site: step::site(access.trail),
    }
}

fn used(access: Access) -> Deed {
    let (operation, did) = match access.kind {
        Kind::Read | Kind::VolatileRead => ("read", "read it"),
        Kind::Write => ("write", "wrote it"),
        Kind::AtomicRead => ("atomic read", "used it"),
        Kind::AtomicWrite => ("atomic write", "wrote it"),
    };
    deed(access, operation, did)
}

/// Whether a fault in these accesses goes unreported. The shims' own are kept in order by their one
/// OS thread.
fn is_excused(trails: &[Trail]) -> bool {
    library::IS_ON.get() && trails.iter().any(|&trail| places::is_in_library(trail))
        || suppress::covers(trails)
}

/// Fails the run over a block, beginning with its allocation if that is known.
fn fail(
    kind: FailureKind,
    headline: String,
    block: Option<Block>,
    deeds: &[Deed],
    advice: &'static str,
) {
    let made = block
        .map(|block| block.made)
        .filter(|made| made.trail != Trail::NONE);
    let made = made.map(|made| deed(made, "allocate", "allocated it"));
    let deeds: Vec<_> = made.into_iter().chain(deeds.iter().copied()).collect();
    match library::IS_ON.get() {
        true => library::fail(kind == FailureKind::DataRace, &headline, &deeds, advice),
        false => engine::fail(kind, headline, &deeds, advice),
    }
}

fn freed(access: Access) -> Deed {
    deed(access, "free", "freed it")
}

pub fn race(at: usize, first: Access, second: Access) {
    if is_excused(&[first.trail, second.trail]) {
        return;
    }
    if library::IS_ON.get() || engine::long::IS_ON.get() {
        let (headline, deeds) = (
            "data race on plain memory".into(),
            [used(first), used(second)],
        );
        let advice = host::RACE_ADVICE;
        return fail(
            FailureKind::DataRace,
            headline,
            heap::block_at(at),
            &deeds,
            advice,
        );
    }
    let class = match Slot::owning(at) {
        Some(slot) if slot.heap().contains(&at) => &BLOCK,
        Some(slot) if slot.is_stack(at) => &STACK,
        None if image().is_static(at) => &STATIC,
        _ => &OTHER,
    };
    let object = Object::new(class, heap::birthplace(at));
    host::race(object.lend(), used(first), used(second));
}

pub fn use_after_free(at: usize, access: Access) {
    let Some((block, free)) = heap::block_at(at).and_then(|block| Some((block, block.freed?)))
    else {
        return;
    };
    if !is_excused(&[access.trail]) && !suppress::covers(&[free.trail]) {
        let (offset, size) = (at - block.start, block.size);
        let headline = format!("use after free, at byte {offset} of a block of {size}");
        let deeds = [freed(free), used(access)];
        fail(
            FailureKind::UseAfterFree,
            headline,
            Some(block),
            &deeds,
            KEEP_ALIVE,
        );
    }
}

/// A use and a free that nothing orders are a bug in either order.
pub fn unordered_free(block: Block, access: Access, free: Access) {
    if !is_excused(&[access.trail, free.trail]) {
        let headline = format!(
            "use after free: nothing orders a use of a block of {} bytes before its free",
            block.size
        );
        let deeds = [used(access), freed(free)];
        fail(
            FailureKind::UseAfterFree,
            headline,
            Some(block),
            &deeds,
            KEEP_ALIVE,
        );
    }
}

/// A use of another thread's local that nothing orders before the end of its function.
pub fn use_after_return(access: Access, left: Access, is_later: bool) {
    let headline =
        "use after free: nothing orders a use of a stack variable before its function returns";
    let end = deed(left, "return", "had returned by its step");
    use_of_local(headline, access, (end, left.trail), is_later);
}

/// Likewise before the end of its thread.
pub fn use_after_thread(access: Access, end: Access, is_later: bool) {
    let headline =
        "use after free: nothing orders a use of a thread's own variable before that thread ends";
    use_of_local(
        headline,
        access,
        (deed(end, "end", "ended"), end.trail),
        is_later,
    );
}

fn use_of_local(headline: &str, access: Access, (end, trail): (Deed, Trail), is_later: bool) {
    if !is_excused(&[access.trail, trail]) {
        let mut deeds = [used(access), end];
        if is_later {
            deeds.reverse();
        }
        let advice =
            "Have its owner wait for the other thread, as thread::scope does, or move the value\n\
            to the heap.";
        fail(
            FailureKind::UseAfterFree,
            headline.into(),
            None,
            &deeds,
            advice,
        );
    }
}

/// `block` is the one at the address, which has been freed.
pub fn bad_free(block: Option<Block>, free: Access) {
    let Some((block, first)) = block.and_then(|block| Some((block, block.freed?))) else {
        let headline = "free of an address that the allocator did not give out".into();
        let advice = "Free only what was allocated, by the very pointer that was returned.";
        return fail(
            FailureKind::UseAfterFree,
            headline,
            None,
            &[freed(free)],
            advice,
        );
    };
    if !suppress::covers(&[first.trail, free.trail]) {
        let headline = format!("double free of a block of {} bytes", block.size);
        let deeds = [freed(first), deed(free, "free", "freed it again")];
        let advice =
            "Two owners each took the block for their own. Hand it over with a swap or a\n\
            compare-exchange, so that only one can get it.";
        fail(
            FailureKind::UseAfterFree,
            headline,
            Some(block),
            &deeds,
            advice,
        );
    }
}

pub fn leak(block: Block) {
    if !suppress::covers(&[block.made.trail]) {
        leaks::SUSPECT.set(Some(block.made.trail.hash()));
        let headline = format!(
            "leak: a block of {} bytes is lost in this run, and freed in others",
            block.size
        );
        let advice =
            "Nothing points to it at the end. Look for a store that overwrote its only pointer,\n\
            or for two threads that each left it to the other.";
        let end = Deed {
            site: crate::model::threads::current().origin(),
            ..deed(block.made, "LEAKS", "ended the test")
        };
        let epoch = step::NOW.get();
        fail(
            FailureKind::Leak,
            headline,
            Some(block),
            &[Deed { epoch, ..end }],
            advice,
        );
    }
}
