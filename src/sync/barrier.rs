//! `Barrier`. Its state is a generation above a count of the arrivals still to come.

use crate::raw::{rule, stateless, Primitive};
use dcdpor_rt::Effect::{Set, Share};
use dcdpor_rt::{Class, Condition, Edge, Rule, View};
use std::fmt;
use std::panic::Location;

const GENERATION: u64 = 1 << 32;

static BARRIER: Class = Class {
    show: |state| format!("round {}", state / GENERATION),
    ..stateless("Barrier")
};
static ARRIVE: Rule = rule("wait", View::Countdown, |state, size| {
    match state % GENERATION {
        1 => Set(state - 1 + GENERATION + size, Edge::AcqRel),
        _ => Share(-1, Edge::Release),
    }
});
static OPENED: Condition = Condition {
    name: "wait",
    acquire: true,
    join: false,
    holds: |state, generation| state / GENERATION > generation,
};

/// A checked [`std::sync::Barrier`]. Every arrival happens before every departure.
///
/// The order of arrivals costs runs only for who leads.
///
/// ```
/// dcdpor::model(|| {
///     let barrier = dcdpor::sync::Barrier::new(2);
///     dcdpor::thread::scope(|scope| {
///         let other = scope.spawn(|| barrier.wait().is_leader());
///         assert_ne!(barrier.wait().is_leader(), other.join().unwrap());
///     });
/// });
/// ```
pub struct Barrier {
    state: Primitive,
    size: u64,
}

/// Says whether a thread led its round at a [`Barrier`].
///
/// ```
/// dcdpor::model(|| assert!(dcdpor::sync::Barrier::new(1).wait().is_leader()));
/// ```
#[derive(Debug)]
pub struct BarrierWaitResult {
    is_leader: bool,
}

impl BarrierWaitResult {
    /// True for exactly one thread in each round.
    pub fn is_leader(&self) -> bool {
        self.is_leader
    }
}

impl Barrier {
    /// Makes a barrier that opens each time `n` threads have arrived.
    #[track_caller]
    pub const fn new(n: usize) -> Barrier {
        let size = match n as u64 {
            GENERATION.. => GENERATION - 1,
            size => size,
        };
        let state = Primitive::starting_at(&BARRIER, size);
        Barrier { state, size }
    }

    /// Waits for the rest of this round's threads.
    #[track_caller]
    pub fn wait(&self) -> BarrierWaitResult {
        let site = Location::caller();
        if self.size <= 1 {
            self.state.touch(site);
            return BarrierWaitResult { is_leader: true };
        }
        let arrival = self.state.apply(&ARRIVE, self.size, site);
        let is_leader = arrival.exclusive;
        if !is_leader {
            self.state
                .wait_for(&OPENED, arrival.seen / GENERATION, None, site);
        }
        BarrierWaitResult { is_leader }
    }
}

impl fmt::Debug for Barrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Barrier").finish_non_exhaustive()
    }
}
