use super::{Condvar, Mutex};
use std::fmt;

pub struct Barrier {
    /// How many arrivals there have ever been.
    arrivals: Mutex<usize>,
    opened: Condvar,
    size: usize,
}

#[derive(Debug)]
pub struct BarrierWaitResult {
    is_leader: bool,
}

impl BarrierWaitResult {
    pub fn is_leader(&self) -> bool {
        self.is_leader
    }
}

impl Barrier {
    pub const fn new(size: usize) -> Barrier {
        Barrier {
            arrivals: Mutex::new(0),
            opened: Condvar::new(),
            size,
        }
    }

    pub fn wait(&self) -> BarrierWaitResult {
        let mut arrivals = self.arrivals.lock().unwrap();
        *arrivals += 1;
        let is_leader = *arrivals % self.size.max(1) == 0;
        if is_leader {
            self.opened.notify_all();
        } else {
            // A checked condvar never wakes for no reason.
            drop(self.opened.wait(arrivals));
        }
        BarrierWaitResult { is_leader }
    }
}

impl fmt::Debug for Barrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Barrier").finish_non_exhaustive()
    }
}
