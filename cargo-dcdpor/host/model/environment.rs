//! Environment variables. A test may change them while it has no other thread, and the next run
//! finds them as they were.

use super::step::{Phase, PHASE};
use super::{system, threads};
use crate::global::{state, State};
use crate::memory::private;
use std::env;
use std::ffi::{c_char, CStr, OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

/// Each change of this run, with the value before it.
static CHANGES: State<Vec<(OsString, Option<OsString>)>> = state(Vec::new());

pub fn reset() {
    for (name, value) in CHANGES.take().into_iter().rev() {
        match value {
            Some(value) => env::set_var(name, value),
            None => env::remove_var(name),
        }
    }
}

/// Called before the variable is set or removed.
pub fn note_change(name: *const c_char) {
    if PHASE.get() == Phase::Outside || name.is_null() {
        return;
    }
    if !threads::others_have_ended() {
        system::reach("changes its environment while they run");
    }
    // SAFETY: the guest passes a C string.
    let name = unsafe { CStr::from_ptr(name) }.to_bytes();
    // The C library refuses any other.
    if !name.is_empty() && !name.contains(&b'=') {
        let name = OsStr::from_bytes(name);
        private::note_change();
        CHANGES.borrow_mut().push((name.into(), env::var_os(name)));
    }
}
