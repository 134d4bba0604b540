//! Plain reads and writes. They are no steps: in a run with no race they have no choice of what to see.

use super::shadow::{Access, Conflict, Kind, SHADOW};
use super::{faults, frames, objects, private, spinning};
use crate::engine::is_past;
use crate::global::{value, Value};
use crate::guest::gate::hook;
use crate::guest::peek;
use crate::guest::slots::Slot;
use crate::guest::trails::Trail;
use crate::model::step::{self, Phase, CURRENT, NOW, PHASE};

/// Whether each access keeps its trail, which is slow.
pub static TRAILING: Value<bool> = value(false);
/// Whether a volatile read has raced with a write in this run.
pub static VOLATILE_RACE: Value<bool> = value(false);
/// Whether a read or a look of this run has seen another value than the one last written.
pub static OLD_VALUE: Value<bool> = value(false);

/// The start and length of the part of the current thread's stack whose accesses are not looked at.
/// In a long run that is what no other thread has used so far, which is most of all accesses.
pub static UNWATCHED: Value<[usize; 2]> = value([0, 0]);

#[inline(always)]
pub fn is_unwatched(at: usize) -> bool {
    let [start, len] = UNWATCHED.get();
    at.wrapping_sub(start) < len
}

pub fn reset() {
    VOLATILE_RACE.set(false);
    OLD_VALUE.set(false);
}

/// Whether this run may be no real execution. A volatile read sees the value last written, which an
/// older value of an atomic beside it may contradict.
pub fn may_be_inconsistent() -> bool {
    VOLATILE_RACE.get() && OLD_VALUE.get()
}

/// An access by the current thread, now.
#[inline(always)]
pub fn now(kind: Kind) -> Access {
    let trail = match TRAILING.get() {
        true => Trail::here(),
        false => Trail::NONE,
    };
    let epoch = NOW.get();
    Access { kind, epoch, trail }
}

/// Checks and records a plain access that the guest is about to make.
#[inline(always)]
pub fn check(at: usize, len: usize, kind: Kind) {
    let phase = PHASE.get();
    if phase == Phase::Outside {
        return check_outside(at, len, kind);
    }
    // What comes before the first spawn happens before all else.
    let (span, record) = (at..at.saturating_add(len), phase == Phase::Together);
    if !kind.writes() && record {
        spinning::note_read(at);
    } else if kind.writes() && !CURRENT.get().is_stack(at) {
        private::note_write(span.clone());
    }
    let access = match record {
        true => now(kind),
        false => Access {
            kind,
            epoch: NOW.get(),
            trail: Trail::NONE,
        },
    };
    if record {
        frames::note_use(at, access);
    }
    let mut shadow = SHADOW.borrow_mut();
    let conflict = shadow.access(span, access, record, is_past);
    if conflict.is_some() || !shadow.met.is_empty() {
        drop(shadow);
        follow_up(conflict, kind);
    }
}

#[inline(never)]
fn check_outside(at: usize, len: usize, kind: Kind) {
    match crate::library::IS_ON.get() {
        true => crate::library::check(at, len, kind),
        false => crate::harness::boot::saw(at, kind),
    }
}

#[inline(never)]
fn follow_up(conflict: Option<(Conflict, usize)>, kind: Kind) {
    let met = std::mem::take(&mut SHADOW.borrow_mut().met);
    match conflict {
        Some((conflict, at)) => report(conflict, at, step::access(kind)),
        None => met.iter().for_each(|&object| objects::settle(object)),
    }
    let mut shadow = SHADOW.borrow_mut();
    shadow.met = met;
    shadow.met.clear();
}

/// Deals with what an access of the current thread ran into.
#[cold]
pub fn report(conflict: Conflict, at: usize, access: Access) {
    match conflict {
        Conflict::Freed => faults::use_after_free(at, access),
        Conflict::Race(first) => faults::race(at, first, access),
        Conflict::Volatile => {
            VOLATILE_RACE.set(true);
            crate::search::HAS_UNSEEN_ORDER.set(true);
        }
    }
}

// Hooks with no result return zero, so that nothing of ours stays in the guest's registers.

extern "C" fn read<const LEN: usize>(at: usize) -> u64 {
    check(at, LEN, Kind::Read);
    0
}

extern "C" fn volatile_read<const LEN: usize>(at: usize) -> u64 {
    volatile_read_span(at, LEN)
}

extern "C" fn volatile_read_span(at: usize, len: usize) -> u64 {
    check_span(at, len, Kind::VolatileRead);
    0
}

extern "C" fn write<const LEN: usize>(at: usize) -> u64 {
    check(at, LEN, Kind::Write);
    0
}

/// As [`check`], for any length.
#[inline(never)]
pub fn check_span(at: usize, len: usize, kind: Kind) {
    if len > 0 && !is_unwatched(at.wrapping_add(len - 1)) {
        // A wild span must crash before it takes a page of shadow for each of its own.
        if len > 1 << 16 {
            std::hint::black_box(peek(at.wrapping_add(len - 1), 1));
        }
        check(at, len, kind);
    }
}

extern "C" fn copy(to: usize, from: usize, len: usize) -> usize {
    check_span(from, len, Kind::Read);
    check_span(to, len, Kind::Write);
    // SAFETY: the guest asked for it.
    unsafe { libc::memmove(to as _, from as _, len) as usize }
}

extern "C" fn fill(to: usize, byte: i32, len: usize) -> usize {
    check_span(to, len, Kind::Write);
    // SAFETY: the guest asked for it.
    unsafe { libc::memset(to as _, byte, len) as usize }
}

/// Checks what code that is not instrumented reads through the C library, as `String::clone` and
/// `==` on slices do. Its writes are left out, as they may be under a lock that we do not see.
fn check_foreign_read(at: usize, len: usize) {
    if PHASE.get() != Phase::Outside && Slot::owning(at).is_some_and(|slot| slot != Slot::EARLY) {
        check_span(at, len, Kind::Read);
    }
}

extern "C" fn foreign_copy(to: usize, from: usize, len: usize) -> usize {
    check_foreign_read(from, len);
    // SAFETY: the guest asked for it.
    unsafe { libc::memmove(to as _, from as _, len) as usize }
}

extern "C" fn compare(left: usize, right: usize, len: usize) -> i64 {
    check_foreign_read(left, len);
    check_foreign_read(right, len);
    // SAFETY: the guest asked for it.
    unsafe { libc::memcmp(left as _, right as _, len) }.into()
}

extern "C" fn nothing() -> u64 {
    0
}

/// As `hook!`, for a function that has nothing to do if its first argument [`is_unwatched`].
macro_rules! access_hook {
    ($name:expr, $function:expr) => {
        hook!(
            $name,
            $function,
            "mov rax, rdi; sub rax, [rip + {unwatched}]; cmp rax, [rip + {unwatched} + 8]",
            "jae 2f; ret; 2:";
            unwatched = UNWATCHED
        );
    };
}

macro_rules! sizes {
    ($($len:literal)*) => {$(
        sizes!($len, "");
        sizes!($len, "unaligned_");
    )*};
    ($len:literal, $how:literal) => {
        access_hook!(concat!("__tsan_", $how, "read", $len), read::<$len>);
        access_hook!(concat!("__tsan_", $how, "write", $len), write::<$len>);
        hook!(concat!("__tsan_", $how, "volatile_read", $len), volatile_read::<$len>);
        hook!(concat!("__tsan_", $how, "volatile_write", $len), write::<$len>);
    };
}

sizes!(1 2 4 8 16);
hook!("dcdpor_volatile_read", volatile_read_span);
hook!("__tsan_memcpy", copy);
hook!("__tsan_memmove", copy);
hook!("__tsan_memset", fill);
hook!("__wrap_memcpy", foreign_copy);
hook!("__wrap_memmove", foreign_copy);
hook!("__wrap_memcmp", compare);
hook!("__wrap_bcmp", compare);
hook!("__tsan_init", nothing);
