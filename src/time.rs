//! Virtual time. No call waits for a real clock.
//!
//! A timeout fires when no other thread can run, so a timed wait never deadlocks. It may also fire
//! ahead of whatever would have ended the wait, up to `Builder::early_timeouts` times per thread.
//! A timeout of zero never waits, and one too long for std's clock, such as
//! `Duration::MAX`, is no timeout at all.

use std::ops::{Add, AddAssign, Sub, SubAssign};
pub use std::time::Duration;

/// A reading of the run's clock, which sleeps and timeouts move forward.
///
/// ```
/// use dcdpor::time::{Duration, Instant};
///
/// dcdpor::model(|| {
///     let start = Instant::now();
///     dcdpor::thread::sleep(Duration::from_secs(3600));
///     assert!(start.elapsed() >= Duration::from_secs(3600));
/// });
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant(Duration);

/// The reading at the start of a run. It leaves room for instants in the past.
const START: Duration = Duration::from_secs(1 << 32);

impl Instant {
    /// Reads the clock, and moves it on a little.
    pub fn now() -> Instant {
        Instant(START.saturating_add(dcdpor_rt::now()))
    }

    /// The time from `earlier` to `self`, or zero if `earlier` is later.
    pub fn duration_since(&self, earlier: Instant) -> Duration {
        self.saturating_duration_since(earlier)
    }

    /// The time from `earlier` to `self`, or `None` if `earlier` is later.
    pub fn checked_duration_since(&self, earlier: Instant) -> Option<Duration> {
        self.0.checked_sub(earlier.0)
    }

    /// The time from `earlier` to `self`, or zero if `earlier` is later.
    pub fn saturating_duration_since(&self, earlier: Instant) -> Duration {
        self.0.saturating_sub(earlier.0)
    }

    /// The time from `self` to now.
    pub fn elapsed(&self) -> Duration {
        Instant::now() - *self
    }

    /// The instant `duration` later, or `None` on overflow.
    pub fn checked_add(&self, duration: Duration) -> Option<Instant> {
        self.0.checked_add(duration).map(Instant)
    }

    /// The instant `duration` earlier, or `None` on overflow.
    pub fn checked_sub(&self, duration: Duration) -> Option<Instant> {
        self.0.checked_sub(duration).map(Instant)
    }

    /// The timeout that ends at this deadline.
    pub(crate) fn remaining(self) -> Duration {
        self - Instant::now()
    }
}

impl Add<Duration> for Instant {
    type Output = Instant;

    #[track_caller]
    fn add(self, duration: Duration) -> Instant {
        self.checked_add(duration)
            .expect("overflow when adding duration to instant")
    }
}

impl Sub<Duration> for Instant {
    type Output = Instant;

    #[track_caller]
    fn sub(self, duration: Duration) -> Instant {
        self.checked_sub(duration)
            .expect("overflow when subtracting duration from instant")
    }
}

impl Sub for Instant {
    type Output = Duration;

    fn sub(self, earlier: Instant) -> Duration {
        self.duration_since(earlier)
    }
}

impl AddAssign<Duration> for Instant {
    #[track_caller]
    fn add_assign(&mut self, duration: Duration) {
        *self = *self + duration;
    }
}

impl SubAssign<Duration> for Instant {
    #[track_caller]
    fn sub_assign(&mut self, duration: Duration) {
        *self = *self - duration;
    }
}
