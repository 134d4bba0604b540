//! The operations of a long run, with the happens-before edges that the runtime would give them.

use super::report::note;
use super::{hand_over, take_turn, Thread, Wait, World, WORLD};
use crate::memory::objects::Object;
use crate::vector_clock::{join, Clock};
use dcdpor_rt::{Edge, Effect, Rule, Site, Update, View};
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Release, SeqCst};

/// What a long run knows of an object.
#[derive(Default)]
pub struct Flow {
    /// Its value or state, and that without what has been shared since it was last set.
    state: u64,
    settled: u64,
    /// What acquiring it brings, and what the shares since it was last set would add.
    released: Clock,
    shared: Clock,
    has_waiters: bool,
}

impl Flow {
    pub fn reset(&mut self, initial: u64) {
        (self.state, self.settled, self.has_waiters) = (initial, initial, false);
        self.released.clear();
        self.shared.clear();
    }
}

fn acquires(order: Ordering) -> bool {
    matches!(order, Acquire | AcqRel | SeqCst)
}

fn releases(order: Ordering) -> bool {
    matches!(order, Release | AcqRel | SeqCst)
}

impl World {
    /// Counts a step of the current thread, which `changes` something or not.
    #[inline]
    fn count(&mut self, changes: bool) -> &mut Thread {
        if changes {
            self.progress = self.steps;
        }
        let own = self.current;
        self.me().clock[own] += 1;
        self.me()
    }
}

impl Thread {
    #[inline]
    fn read(&mut self, flow: &Flow, order: Ordering) {
        let clock = if acquires(order) {
            &mut self.clock
        } else {
            &mut self.pending
        };
        join(clock, &flow.released);
    }

    #[inline]
    fn write(&self, flow: &mut Flow, value: u64, order: Ordering) {
        join(
            &mut flow.released,
            if releases(order) {
                &self.clock
            } else {
                &self.fenced
            },
        );
        flow.state = value;
    }
}

pub fn load(object: &Object, order: Ordering, site: Site) -> u64 {
    take_turn();
    let flow = object.flow.borrow();
    WORLD.borrow_mut().count(false).read(&flow, order);
    note("load", Some(order), Some((object, flow.state)), site);
    flow.state
}

pub fn store(object: &Object, value: u64, order: Ordering, site: Site) {
    take_turn();
    let mut flow = object.flow.borrow_mut();
    flow.released.clear();
    WORLD
        .borrow_mut()
        .count(value != flow.state)
        .write(&mut flow, value, order);
    note("store", Some(order), Some((object, value)), site);
}

pub fn update(
    object: &Object,
    how: &Update,
    [a, b]: [u64; 2],
    [success, failure]: [Ordering; 2],
    site: Site,
) -> u64 {
    take_turn();
    let mut flow = object.flow.borrow_mut();
    let (old, new) = (flow.state, (how.apply)(flow.state, a, b));
    let order = new.map_or(failure, |_| success);
    let mut world = WORLD.borrow_mut();
    let thread = world.count(new.is_some_and(|new| new != old));
    thread.read(&flow, order);
    new.inspect(|&new| thread.write(&mut flow, new, order));
    drop(world);
    note(how.name, Some(order), Some((object, flow.state)), site);
    old
}

pub fn fence(order: Ordering, site: Site) {
    take_turn();
    note("fence", Some(order), None, site);
    let mut world = WORLD.borrow_mut();
    let thread = world.count(false);
    if acquires(order) {
        join(&mut thread.clock, &thread.pending);
    }
    if releases(order) {
        thread.fenced.clone_from(&thread.clock);
    }
}

pub fn hint(site: Site) {
    take_turn();
    note("yield", None, None, site);
    hand_over(true);
}

pub(super) fn spawn(site: Site) {
    take_turn();
    note("spawn", None, None, site);
    WORLD.borrow_mut().count(true);
}

/// Returns the state that the rule saw, or `None` if it gave up.
pub fn apply(
    object: &Object,
    rule: &'static Rule,
    argument: u64,
    deadline: Option<u64>,
    site: Site,
) -> Option<u64> {
    take_turn();
    loop {
        let (mut guard, mut world) = (object.flow.borrow_mut(), WORLD.borrow_mut());
        let flow = &mut *guard;
        let seen = if rule.view == View::Settled {
            flow.settled
        } else {
            flow.state
        };
        let (new, edge, is_set) = match (rule.step)(seen, argument) {
            Effect::Set(new, edge) => (new, edge, true),
            Effect::Share(delta, edge) => (flow.state.wrapping_add_signed(delta), edge, false),
            Effect::Block if std::mem::take(&mut world.me().timed_out) => return None,
            Effect::Block => {
                let operation = rule.name;
                world.me().wait = Some(Wait {
                    object,
                    operation,
                    deadline,
                    site,
                });
                flow.has_waiters = true;
                drop((guard, world));
                hand_over(false);
                continue;
            }
        };
        if new != flow.state && std::mem::take(&mut flow.has_waiters) {
            world.wake(object);
        }
        let thread = world.count(new != flow.state);
        (flow.state, thread.timed_out) = (new, false);
        if is_set {
            join(&mut flow.released, &flow.shared);
            flow.shared.clear();
            flow.settled = new;
        }
        if matches!(edge, Edge::Acquire | Edge::AcqRel) {
            join(&mut thread.clock, &flow.released);
        } else if edge == Edge::Fenced {
            join(&mut thread.pending, &flow.released);
        }
        if matches!(edge, Edge::Release | Edge::AcqRel) {
            join(
                if is_set {
                    &mut flow.released
                } else {
                    &mut flow.shared
                },
                &thread.clock,
            );
        }
        drop(world);
        note(rule.name, None, Some((object, new)), site);
        return Some(seen);
    }
}
