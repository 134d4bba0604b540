//! A dependency without std, and with a bug.
#![no_std]

use core::sync::atomic::{AtomicBool, Ordering::Acquire};

static mut CALLS: u32 = 0;

pub fn count_call() {
    unsafe { CALLS += 1 }
}

pub fn wait_for(flag: &AtomicBool) {
    while !flag.load(Acquire) {
        core::hint::spin_loop();
    }
}
