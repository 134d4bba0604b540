//! Atomic operations and fences.

use super::objects::{class, Object};
use super::plain;
use super::shadow::{Kind, SHADOW};
use crate::abi::{MAXIMUM, SIGNED};
use crate::engine;
use crate::global::{value, Value};
use crate::guest::gate::{hook, FRAME, GUEST_SP};
use crate::guest::{peek, poke};
use crate::library;
use crate::memory::private;
use crate::model::step::{self, Phase, CURRENT, NOW, PHASE};
use dcdpor_rt::host::Epoch;
use dcdpor_rt::{Class, Update};
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

/// Its type is not known, so large values are shown as the pointers or flags that they mostly are.
static ATOMIC: Class = class("Atomic", |value| match value {
    0..0x1_0000 => value.to_string(),
    _ => format!("{value:#x}"),
});

/// Defines updates whose second operand is a mask of the atomic's bits.
macro_rules! updates {
    ($($update:ident $name:literal |$old:pat_param, $a:ident, $mask:ident| $new:expr;)*) => {$(
        static $update: Update = Update {
            name: $name,
            apply: |$old, $a, $mask| Some($new & $mask),
        };
    )*};
}

updates! {
    SWAP "swap" |_, a, mask| a;
    ADD "fetch_add" |old, a, mask| old.wrapping_add(a);
    SUB "fetch_sub" |old, a, mask| old.wrapping_sub(a);
    AND "fetch_and" |old, a, mask| old & a;
    OR "fetch_or" |old, a, mask| old | a;
    XOR "fetch_xor" |old, a, mask| old ^ a;
    NAND "fetch_nand" |old, a, mask| !(old & a);
    MAX "fetch_max" |old, a, mask| old.max(a);
    MIN "fetch_min" |old, a, mask| old.min(a);
    SIGNED_MAX "fetch_max" |old, a, mask| (old ^ sign(mask)).max(a ^ sign(mask)) ^ sign(mask);
    SIGNED_MIN "fetch_min" |old, a, mask| (old ^ sign(mask)).min(a ^ sign(mask)) ^ sign(mask);
}

static EXCHANGE: Update = Update {
    name: "compare_exchange",
    apply: |old, current, new| (old == current).then_some(new),
};

fn sign(mask: u64) -> u64 {
    (mask >> 1) + 1
}

fn mask(size: usize) -> u64 {
    u64::MAX >> (64 - 8 * size)
}

/// An ordering from its number in C.
fn ordering(number: u32) -> Ordering {
    match number {
        0 => Relaxed,
        1 | 2 => Acquire,
        3 => Release,
        4 => AcqRel,
        _ => SeqCst,
    }
}

/// The atomic's object, or `None` if this operation is no step.
#[inline]
fn find(at: usize, size: usize, kind: Kind, orders: &[Ordering]) -> Option<&'static Object> {
    if step::is_needed() {
        return Object::at(at, size, &ATOMIC);
    }
    plain::check_span(at, size, kind);
    let acquires = orders
        .iter()
        .any(|order| !matches!(order, Relaxed | Release));
    library::order::note(at, kind.writes(), acquires);
    None
}

/// Writes an atomic with no step.
fn write_directly(at: usize, size: usize, value: u64) {
    if peek(at, size) != value {
        private::note_change();
    }
    poke(at, size, value);
}

/// A load by the guest or on its behalf.
pub fn load(at: usize, size: usize, order: Ordering) -> u64 {
    let Some(object) = find(at, size, Kind::AtomicRead, &[order]) else {
        return peek(at, size);
    };
    let value = engine::load(object, order);
    object.gave(value);
    object.used(Kind::AtomicRead);
    value
}

extern "C" fn load_hook<const SIZE: usize>(at: usize, order: u32) -> u64 {
    load(at, SIZE, ordering(order))
}

extern "C" fn store<const SIZE: usize>(at: usize, value: u64, order: u32) -> u64 {
    let value = value & mask(SIZE);
    match find(at, SIZE, Kind::AtomicWrite, &[]) {
        Some(object) => {
            engine::store(object, value, ordering(order));
            object.wrote(value, true);
        }
        None => write_directly(at, SIZE, value),
    }
    0
}

#[inline(never)]
fn update(
    at: usize,
    size: usize,
    how: &'static Update,
    operands: [u64; 2],
    orders: [u32; 2],
) -> u64 {
    let ([a, b], [success, failure]) = (operands.map(|x| x & mask(size)), orders.map(ordering));
    let is_fence = success == SeqCst && is_dummy(at, std::ptr::eq(how, &EXCHANGE));
    let Some(object) = find(at, size, Kind::AtomicWrite, &[success, failure]) else {
        let old = peek(at, size);
        (how.apply)(old, a, b).inspect(|&new| write_directly(at, size, new));
        return old;
    };
    let old = engine::update(object, how, [a, b], [success, failure]);
    object.gave(old);
    match (how.apply)(old, a, b) {
        Some(new) => object.wrote(new, false),
        None => object.used(Kind::AtomicRead),
    }
    if is_fence {
        fence_of_update();
    } else if success == SeqCst {
        AFTER_SEQ_CST_UPDATE.set(Some(NOW.get()));
    }
    old
}

/// Whether the atomic is a local that no other thread can know of. A `SeqCst` update of one has no
/// use but as a fence, which it is on x86.
fn is_dummy(at: usize, is_exchange: bool) -> bool {
    if PHASE.get() != Phase::Together || !CURRENT.get().is_stack(at) {
        return false;
    }
    // The instrumentation skips the initialisation of a local that never leaves its frame.
    let frame = GUEST_SP.get()..peek(GUEST_SP.get() + FRAME, 8) as usize;
    is_exchange && frame.contains(&at)
        || plain::is_unwatched(at)
        || SHADOW.borrow_mut().is_just_written(at, NOW.get())
}

extern "C" fn exchange<const SIZE: usize>(
    at: usize,
    old: u64,
    new: u64,
    success: u32,
    failure: u32,
) -> u64 {
    update(at, SIZE, &EXCHANGE, [old, new], [success, failure])
}

extern "C" fn extreme(at: usize, size: usize, value: u64, flags: u32, order: u32) -> u64 {
    let how = match (flags & MAXIMUM != 0, flags & SIGNED != 0) {
        (true, true) => &SIGNED_MAX,
        (true, false) => &MAX,
        (false, true) => &SIGNED_MIN,
        (false, false) => &MIN,
    };
    update(at, size, how, [value, u64::MAX], [order, 0])
}

fn fence(order: Ordering) {
    if PHASE.get() == Phase::Together {
        engine::fence(order);
    }
    library::order::note_fence();
}

fn fence_of_update() {
    engine::fence_of_update();
    library::order::note_fence();
}

extern "C" fn fence_hook(order: u32) -> u64 {
    fence(ordering(order));
    0
}

/// Whether this run has asked about `membarrier`, which makes a full fence of each compiler fence in
/// other threads.
static IS_ASYMMETRIC: Value<bool> = value(false);
/// Where the latest `SeqCst` update left its thread. With a compiler fence there, it makes a full
/// fence on x86, and crossbeam-epoch pins a thread so.
static AFTER_SEQ_CST_UPDATE: Value<Option<Epoch>> = value(None);

pub fn reset() {
    IS_ASYMMETRIC.set(false);
    AFTER_SEQ_CST_UPDATE.set(None);
}

/// The system call. Taking every compiler fence for a full one orders more than it does, never less.
pub fn membarrier(command: i32) -> i64 {
    use libc::{MEMBARRIER_CMD_GLOBAL, MEMBARRIER_CMD_PRIVATE_EXPEDITED, MEMBARRIER_CMD_QUERY};
    const BARRIERS: i32 = MEMBARRIER_CMD_GLOBAL | MEMBARRIER_CMD_PRIVATE_EXPEDITED;
    IS_ASYMMETRIC.set(true);
    if command & BARRIERS != 0 {
        fence(SeqCst);
    }
    match command {
        MEMBARRIER_CMD_QUERY => (BARRIERS | libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED).into(),
        _ => 0,
    }
}

extern "C" fn compiler_fence(order: u32) -> u64 {
    let follows_update = AFTER_SEQ_CST_UPDATE.take() == Some(NOW.get());
    if IS_ASYMMETRIC.get() {
        fence(ordering(order));
    } else if follows_update && ordering(order) == SeqCst {
        fence_of_update();
    }
    0
}

extern "C" fn assembly_fence() -> u64 {
    fence(SeqCst);
    0
}

extern "C" fn assembly_atomic() -> u64 {
    if PHASE.get() == Phase::Together {
        crate::run::give_up("its threads use an atomic instruction in inline assembly");
    }
    0
}

extern "C" fn wide() -> ! {
    crate::run::give_up("it uses a 128-bit atomic instruction")
}

macro_rules! sizes {
    ($($bits:literal $size:literal,)*) => {$(
        hook!(concat!("__tsan_atomic", $bits, "_load"), load_hook::<$size>);
        hook!(concat!("__tsan_atomic", $bits, "_store"), store::<$size>);
        hook!(concat!("__tsan_atomic", $bits, "_compare_exchange_val"), exchange::<$size>);
        sizes!($bits $size: "exchange" SWAP, "fetch_add" ADD, "fetch_sub" SUB, "fetch_and" AND,
            "fetch_or" OR, "fetch_xor" XOR, "fetch_nand" NAND);
    )*};
    ($bits:literal $size:literal: $($name:literal $how:ident),*) => {$(
        const _: () = {
            extern "C" fn apply(at: usize, value: u64, order: u32) -> u64 {
                update(at, $size, &$how, [value, u64::MAX], [order, 0])
            }
            hook!(concat!("__tsan_atomic", $bits, "_", $name), apply);
        };
    )*};
}

sizes!(8 1, 16 2, 32 4, 64 8,);
hook!("__tsan_atomic128_compare_exchange_val", wide);
hook!("__tsan_atomic_thread_fence", fence_hook);
hook!("__tsan_atomic_signal_fence", compiler_fence);
hook!("dcdpor_extreme", extreme);
hook!("dcdpor_assembly_fence", assembly_fence);
hook!("dcdpor_assembly_atomic", assembly_atomic);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn updates_keep_to_the_atomics_width_and_sign() {
        let byte = |how: &Update, old, operand| (how.apply)(old, operand, 0xff);
        assert_eq!(byte(&ADD, 0xff, 2), Some(1));
        assert_eq!(byte(&NAND, 0x0f, 0x03), Some(0xfc));
        assert_eq!(byte(&MAX, 0xff, 1), Some(0xff));
        assert_eq!(byte(&SIGNED_MAX, 0xff, 1), Some(1));
        assert_eq!(byte(&SIGNED_MIN, 0x7f, 0x80), Some(0x80));
    }
}
