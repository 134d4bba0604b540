//! Virtual time. What a thread reads is the sum of all the time spent in its causal past, so it
//! never goes backwards along a chain of causes, and it does not depend on the order of replay.

use super::Run;
use std::time::Duration;

/// The time that one thread has spent.
#[derive(Default)]
pub(super) struct Clock {
    /// The total so far, after each number of the thread's events at which it grew.
    totals: Vec<(u32, Duration)>,
    /// How often in a row it was read in one loop, and after how many events the last time.
    readings: (u32, u32),
}

impl Clock {
    /// The time spent before the thread's event number `count`.
    fn before(&self, count: u32) -> Duration {
        let known = self.totals.partition_point(|&(after, _)| after < count);
        self.totals[..known]
            .last()
            .map_or(Duration::ZERO, |&(_, total)| total)
    }
}

impl Run {
    pub(super) fn spend(&mut self, duration: Duration) {
        let thread = self.me();
        let total = thread.clock.before(u32::MAX).saturating_add(duration);
        thread
            .clock
            .totals
            .pop_if(|(after, _)| *after == thread.done);
        thread.clock.totals.push((thread.done, total));
    }

    pub(super) fn time(&self) -> Duration {
        let cone = self.threads[self.current.index()]
            .last
            .map(|last| self.search.annotation().cone(last));
        let spent = self.spawned.iter().map(|&thread| {
            let known = if thread == self.current {
                u32::MAX
            } else {
                cone.map_or(0, |cone| cone[thread.index()])
            };
            self.threads[thread.index()].clock.before(known)
        });
        spent.fold(Duration::ZERO, Duration::saturating_add)
    }

    /// Reading the clock takes a microsecond, and ever longer in a loop, so that a loop that waits
    /// for a deadline reaches it.
    pub(super) fn read_clock(&mut self) -> Duration {
        let looping = self.is_looping();
        let thread = self.me();
        let (count, after) = thread.clock.readings;
        let count = if looping || after == thread.done {
            count.saturating_add(1)
        } else {
            0
        };
        (thread.clock.readings, thread.after_change) = ((count, thread.done), true);
        self.spend(Duration::from_micros(1 << count.saturating_sub(8).min(36)));
        self.time()
    }

    /// Whether the current thread's last event repeated an earlier call.
    #[inline]
    pub(super) fn is_looping(&self) -> bool {
        self.threads[self.current.index()]
            .last
            .is_some_and(|last| self.search.annotation()[last].op.lap.again)
    }
}
