//! Long runs. The runtime keeps every step of a run, which a stress test of many millions cannot
//! afford. These runs keep none, and so can only be sampled.
//!
//! Threads switch at random, and each read observes the latest write. Happens-before still follows
//! the orderings, so races, memory errors and deadlocks are found as ever. A run's seed is its token.
//!
//! - This file schedules threads, `steps` carries out their operations, and `report` fails a run.

pub mod report;
pub mod steps;

use crate::global::{mix, state, value, State, Value};
use crate::guest::gate;
use crate::memory::objects::Object;
use crate::model::{clock, threads};
use crate::vector_clock::{join, Clock};
use dcdpor_rt::host::{Epoch, TIMER_SLACK};
use dcdpor_rt::Site;
use std::arch::naked_asm;

/// If no thread has changed anything for so many steps, they are all waiting.
const IDLE: u64 = 10_000;
/// A thread that changes nothing for so many steps lets another run.
const SPIN: u64 = 6;
/// The most steps that a thread takes in a row, for run after run. The first suits most tests, as
/// few switches spare locks, and many spare loops that wait without saying so.
const QUANTA: [u64; 4] = [256, 4, 32, 2048];
/// Sleepers are looked at once in so many steps.
const ROUND: u64 = 256;
/// A run whose seed has this bit hurries the clock: after so many steps, by so many nanoseconds a step.
pub const HURRIES: u64 = 1 << 63;
const UNHURRIED_STEPS: u64 = 200_000;
const HURRIED_STEP: u64 = 16_000;

/// Whether a long run is under way.
pub static IS_ON: Value<bool> = value(false);

#[derive(Clone, Copy)]
struct Wait {
    object: *const Object,
    operation: &'static str,
    deadline: Option<u64>,
    site: Site,
}

#[derive(Default)]
struct Thread {
    body: Option<Box<dyn FnOnce()>>,
    /// Its stack pointer, while another thread runs.
    sp: usize,
    clock: Clock,
    /// Its clock at its latest release fence, and what an acquire fence would add to it.
    fenced: Clock,
    pending: Clock,
    wait: Option<Wait>,
    timed_out: bool,
}

struct World {
    threads: Vec<Thread>,
    current: usize,
    /// Those that can run, but for the current one.
    ready: Vec<usize>,
    seed: u64,
    draws: u64,
    /// A thread keeps running for up to so many steps, and this is the step at which it next stops.
    quantum: u64,
    switch_at: u64,
    /// The step at which it began to run.
    switched: u64,
    steps: u64,
    /// The step at which some thread last changed something.
    progress: u64,
}

static WORLD: State<World> = state(World::new(0, 1));
/// The tops of the stacks on which hooks run, by thread.
static STACKS: State<Vec<usize>> = state(Vec::new());

impl World {
    const fn new(seed: u64, quantum: u64) -> World {
        World {
            threads: Vec::new(),
            current: 0,
            ready: Vec::new(),
            seed,
            draws: 0,
            quantum,
            switch_at: 0,
            switched: 0,
            steps: 0,
            progress: 0,
        }
    }

    #[inline]
    fn me(&mut self) -> &mut Thread {
        &mut self.threads[self.current]
    }

    fn below(&mut self, bound: u64) -> u64 {
        self.draws += 1;
        mix(mix(self.seed, self.draws), 0) % bound
    }

    /// Lets the waits with the earliest deadline give up, if that is no later than `by`.
    fn time_out(&mut self, by: u64) -> bool {
        let deadline = |thread: &Thread| thread.wait?.deadline;
        let first = self.threads.iter().filter_map(deadline).min();
        let Some(first) = first.filter(|&first| first <= by) else {
            return false;
        };
        clock::skip(first.saturating_sub(clock::after(self.steps)));
        for (index, thread) in self.threads.iter_mut().enumerate() {
            if deadline(thread).is_some_and(|deadline| deadline - first <= TIMER_SLACK) {
                (thread.wait, thread.timed_out) = (None, true);
                self.ready.push(index);
            }
        }
        self.progress = self.steps;
        true
    }

    /// Lets the threads that wait on the object try again.
    fn wake(&mut self, object: &Object) {
        for (index, thread) in self.threads.iter_mut().enumerate() {
            if thread
                .wait
                .take_if(|wait| std::ptr::eq(wait.object, object))
                .is_some()
            {
                self.ready.push(index);
            }
        }
    }
}

/// Saves the callee-saved registers and the stack pointer, and goes on from `to`.
///
/// # Safety
/// `from` must be writable, and `to` a stack pointer that this has saved, or one laid out alike.
#[unsafe(naked)]
unsafe extern "C" fn switch(from: *mut usize, to: usize) {
    naked_asm!(
        "push rbp; push rbx; push r12; push r13; push r14; push r15",
        "mov [rdi], rsp",
        "mov rsp, rsi",
        "pop r15; pop r14; pop r13; pop r12; pop rbx; pop rbp",
        "ret",
    )
}

/// Hands over to another thread. The current one is resumed later if it `stays_ready`, or is woken.
#[inline(never)]
fn hand_over(stays_ready: bool) {
    let mut world = WORLD.borrow_mut();
    if world.ready.is_empty() && !stays_ready && !world.time_out(u64::MAX) {
        drop(world);
        report::deadlock();
    }
    let quantum = world.quantum;
    world.switched = world.steps;
    world.switch_at = world.steps + 1 + world.below(quantum);
    let (count, old) = (world.ready.len() as u64, world.current);
    if count == 0 {
        return;
    }
    let place = world.below(count) as usize;
    let new = world.ready.swap_remove(place);
    world.ready.extend(stays_ready.then_some(old));
    world.current = new;
    let (from, to) = (&raw mut world.threads[old].sp, world.threads[new].sp);
    drop(world);
    if new != old {
        // SAFETY: `to` was saved by this function or made by `spawn`, and `from` is written at once.
        unsafe { switch(from, to) };
    }
}

/// Called before each step.
#[inline]
fn take_turn() {
    let mut world = WORLD.borrow_mut();
    world.steps += 1;
    if world.steps.is_multiple_of(ROUND) {
        if world.seed & HURRIES != 0 && world.steps > UNHURRIED_STEPS {
            clock::hurry(ROUND * HURRIED_STEP);
        }
        let is_idle = world.steps - world.progress > IDLE;
        let by = if is_idle {
            u64::MAX
        } else {
            clock::after(world.steps)
        };
        world.time_out(by);
    }
    if world.steps >= world.switch_at || world.steps - world.progress.max(world.switched) > SPIN {
        drop(world);
        hand_over(true);
    }
}

extern "C" fn start() -> ! {
    let body = WORLD.borrow_mut().me().body.take();
    body.expect("a thread starts once")();
    hand_over(false);
    unreachable!("a thread that has ended is never ready")
}

pub(super) fn spawn(body: Box<dyn FnOnce()>, replaces: Option<u16>, site: Site) -> u16 {
    steps::spawn(site);
    let (mut world, mut stacks) = (WORLD.borrow_mut(), STACKS.borrow_mut());
    let index = replaces.map_or(world.threads.len(), usize::from);
    if replaces.is_none() {
        world.threads.push(Thread::default());
    }
    while stacks.len() <= index {
        stacks.push(gate::new_stack(threads::HOST_STACK));
    }
    // Six registers for `switch` to pop, its return address, and a word for the alignment.
    let sp = stacks[index] - 64;
    // SAFETY: it is within the stack, whose earlier threads are never resumed.
    unsafe { (sp as *mut usize).add(6).write(start as *const () as usize) };
    let (body, mut clock) = (Some(body), world.me().clock.clone());
    clock.resize(world.threads.len(), 0);
    join(&mut clock, &world.threads[index].clock);
    world.threads[index] = Thread {
        body,
        sp,
        clock,
        ..Thread::default()
    };
    world.ready.push(index);
    index as u16
}

/// Makes the run that has this seed. Its low bits say how often threads switch.
pub fn run(seed: u64, body: fn()) {
    let mut world = World::new(seed, QUANTA[seed as usize % QUANTA.len()]);
    let clock = vec![0];
    world.threads.push(Thread {
        clock,
        ..Thread::default()
    });
    WORLD.replace(world);
    IS_ON.set(true);
    body();
    IS_ON.set(false);
    crate::run::step_outside();
}

/// The seed of a search's run with this number.
pub fn seed(search: u64, run: u64) -> u64 {
    (mix(search, run) >> 8) * QUANTA.len() as u64 + run % QUANTA.len() as u64
}

pub(super) fn choose(count: u64) -> u64 {
    WORLD.borrow_mut().below(count)
}

#[inline]
pub(super) fn note_progress(changed: bool) {
    if changed {
        let mut world = WORLD.borrow_mut();
        world.progress = world.steps;
    }
}

#[inline]
pub(super) fn epoch() -> Epoch {
    let world = WORLD.borrow();
    Epoch {
        thread: world.current as u16,
        after: world.threads[world.current].clock[world.current],
    }
}

pub(super) fn is_past(epoch: Epoch) -> bool {
    let known = WORLD
        .borrow_mut()
        .me()
        .clock
        .get(usize::from(epoch.thread))
        .copied();
    known.unwrap_or(0) > epoch.after
}

pub(super) fn steps_taken() -> u64 {
    WORLD.borrow().steps
}
