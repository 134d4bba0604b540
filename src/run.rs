//! The life of one run, as the main thread sees it.

use crate::{statics, thread};
use std::panic::Location;

/// Calls the user's closure, lets every thread end, and drops what belonged to the run.
pub(crate) fn body(f: &dyn Fn()) {
    f();
    loop {
        thread::destroy_locals();
        dcdpor_rt::wait_for_all_threads(Location::caller());
        // A static's destructor may start threads and fill thread-locals of its own.
        if !statics::destroy_all() {
            break;
        }
    }
}
