//! The host's functions. Each is described where the host defines it.

#[path = "../abi.rs"]
mod abi;

pub use abi::*;

unsafe extern "C" {
    pub fn dcdpor_add_test(test: &Test);
    pub safe fn dcdpor_main() -> !;
    pub safe fn dcdpor_probe(on: bool);
    pub safe fn dcdpor_exempt(on: bool);
    pub safe fn dcdpor_try_allocator(block: *const u8);
    pub fn dcdpor_panicked(message: Text, place: Text);
    pub fn dcdpor_print_panic(message: Text, place: Text);
    pub fn dcdpor_fail(message: Text);

    pub fn dcdpor_extreme(at: *mut u8, size: usize, value: u64, flags: u32, order: u32) -> u64;
    pub fn dcdpor_volatile_read(at: *const u8, len: usize);
    pub safe fn dcdpor_assembly_fence();
    pub safe fn dcdpor_assembly_atomic();
    pub safe fn dcdpor_assembly_call();
    pub safe fn dcdpor_hint();

    pub fn dcdpor_spawn(body: Call, name: Text, stack_bytes: usize) -> u32;
    pub safe fn dcdpor_current() -> u32;
    pub fn dcdpor_name(thread: u32, name: *mut Text);
    pub safe fn dcdpor_join(thread: u32);
    pub safe fn dcdpor_is_finished(thread: u32) -> bool;
    pub safe fn dcdpor_park(nanos: u64);
    pub safe fn dcdpor_unpark(thread: u32);
    pub safe fn dcdpor_sleep(nanos: u64);
    pub safe fn dcdpor_pthread() -> !;
    pub safe fn dcdpor_cores() -> usize;

    pub fn dcdpor_apply(state: *mut u32, operation: Operation, argument: u32) -> u32;
    pub fn dcdpor_wait(condvar: usize, mutex: *mut u32, nanos: u64) -> bool;
    pub safe fn dcdpor_notify(condvar: usize, all: bool);
}

/// A timeout as the host takes it.
#[inline]
pub fn nanos(timeout: core::time::Duration) -> u64 {
    timeout.as_nanos().try_into().unwrap_or(FOR_EVER)
}
