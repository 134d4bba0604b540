//! Random programs of timed waits and pollers, against brute force under sequential consistency.
//!
//! A search may reach whatever timeouts at any moment allow. It must reach what they allow at a
//! standstill, and at the start of a wait while the thread has early timeouts left.

use crate::program::SplitMix;
use crate::support::*;
use dcdpor::model::{Cut, FailureKind, MemoryModel};
use dcdpor::sync::atomic::{AtomicBool, Ordering::SeqCst};
use dcdpor::sync::{mpsc, Condvar, Mutex, RwLock};
use dcdpor::{hint, thread};
use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

const MOST_THREADS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Flag {
    Atomic,
    Mutex,
    RwLock,
}

/// A thread has a token and a channel of its own. All share one condvar.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Wait {
    Park,
    Receive,
    Condvar,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Set(Flag, bool),
    Look(Flag),
    /// Ends this thread's wait, or on the condvar everyone's.
    Wake(Wait, usize),
    /// Sees whether it was woken, unless it parks.
    Wait(Wait),
    /// Until the flag is raised, with this wait between its tries, or else a hint.
    Poll(Flag, Option<Wait>),
    /// Until a message comes: asleep, or with a hint between its tries.
    Receive {
        spins: bool,
    },
}

type Program = Vec<Vec<Step>>;
/// What each thread saw, or `None` for a hang.
type Outcome = Option<Vec<Vec<bool>>>;

fn random(seed: u64) -> Program {
    let mut dice = SplitMix(seed);
    let (threads, first_flag) = (2 + dice.below(MOST_THREADS - 1), dice.below(3));
    let mut program = vec![Vec::new(); threads];
    for turn in 0..4 + dice.below(4) {
        let flag = [Flag::Atomic, Flag::Mutex, Flag::RwLock][(first_flag + dice.below(3) / 2) % 3];
        let wait = [Wait::Park, Wait::Receive, Wait::Condvar][dice.below(3)];
        let (me, other) = (
            turn % threads,
            (turn + 1 + dice.below(threads - 1)) % threads,
        );
        let step = match dice.below(11) {
            0 => Step::Set(flag, dice.below(3) > 0),
            1 | 2 => Step::Look(flag),
            3 | 4 => Step::Wake(wait, other),
            5..=7 => Step::Wait(wait),
            8 => {
                program[other].push(Step::Wake(Wait::Receive, me));
                let spins = dice.below(2) == 0;
                Step::Receive { spins }
            }
            _ => {
                program[other].push(Step::Set(flag, true));
                Step::Poll(flag, Some(wait).filter(|_| dice.below(3) > 0))
            }
        };
        program[me].push(step);
    }
    program
}

fn run(program: &Program) -> Outcome {
    let (atomic, mutex, rw_lock) = (
        AtomicBool::new(false),
        Mutex::new(false),
        RwLock::new(false),
    );
    let (bed, condvar) = (Mutex::new(()), Condvar::new());
    let channels: Vec<_> = program.iter().map(|_| mpsc::channel()).collect();
    let look = |flag| match flag {
        Flag::Atomic => atomic.load(SeqCst),
        Flag::Mutex => *mutex.lock().unwrap(),
        Flag::RwLock => *rw_lock.read().unwrap(),
    };
    let wait = |wait, me: usize| {
        // Any number of a thread's waits end before one of the next thread's.
        let time = Duration::from_millis(10_000_u64.pow(me as u32));
        match wait {
            Wait::Park => {
                thread::park_timeout(time);
                None
            }
            Wait::Receive => Some(channels[me].1.recv_timeout(time).is_ok()),
            Wait::Condvar => {
                let (_guard, end) = condvar.wait_timeout(bed.lock().unwrap(), time).unwrap();
                Some(!end.timed_out())
            }
        }
    };
    let threads = std::sync::OnceLock::<Vec<thread::Thread>>::new();
    let steps = |me: usize| {
        let mut seen = Vec::new();
        for &step in &program[me] {
            match step {
                Step::Set(Flag::Atomic, value) => atomic.store(value, SeqCst),
                Step::Set(Flag::Mutex, value) => *mutex.lock().unwrap() = value,
                Step::Set(Flag::RwLock, value) => *rw_lock.write().unwrap() = value,
                Step::Look(flag) => seen.push(look(flag)),
                Step::Wake(Wait::Park, other) => threads.get().unwrap()[other].unpark(),
                Step::Wake(Wait::Receive, other) => channels[other].0.send(()).unwrap(),
                Step::Wake(Wait::Condvar, _) => condvar.notify_all(),
                Step::Wait(kind) => seen.extend(wait(kind, me)),
                Step::Receive { spins: false } => channels[me].1.recv().unwrap(),
                Step::Receive { .. } => Pause::Spin.until(|| channels[me].1.try_recv().is_ok()),
                Step::Poll(flag, pause) => {
                    while !look(flag) {
                        match pause {
                            Some(kind) => _ = wait(kind, me),
                            None => hint::spin_loop(),
                        }
                    }
                }
            }
        }
        seen
    };
    // No thread starts until all can be unparked.
    let gate = RwLock::new(());
    thread::scope(|scope| {
        let (closed, gate, steps) = (gate.write().unwrap(), &gate, &steps);
        let spawn = |me| {
            scope.spawn(move || {
                drop(gate.read());
                steps(me)
            })
        };
        let handles: Vec<_> = (0..program.len()).map(spawn).collect();
        threads.get_or_init(|| handles.iter().map(|it| it.thread().clone()).collect());
        drop(closed);
        Some(handles.into_iter().map(|it| it.join().unwrap()).collect())
    })
}

#[derive(Clone, Default, Hash, PartialEq, Eq)]
struct Thread {
    next: usize,
    seen: Vec<bool>,
    is_waiting: bool,
    /// For each kind of wait, how many would end at once.
    wake_ups: [u8; 3],
    early_timeouts: usize,
}

#[derive(Clone, Default, Hash, PartialEq, Eq)]
struct State {
    threads: Vec<Thread>,
    flags: [bool; 3],
    running: Option<usize>,
    preemptions_left: Option<usize>,
}

impl State {
    fn new(program: &Program, early_timeouts: usize, bound: Option<usize>) -> State {
        let thread = Thread {
            early_timeouts,
            ..Thread::default()
        };
        State {
            threads: vec![thread; program.len()],
            preemptions_left: bound,
            ..State::default()
        }
    }

    fn step(&self, program: &Program, me: usize) -> Option<Step> {
        program[me].get(self.threads[me].next).copied()
    }

    /// The state after the thread's next step, unless it must wait. A spinner waits for its flag.
    fn go_on(&self, program: &Program, me: usize) -> Option<State> {
        let (step, mut state) = (self.step(program, me)?, self.clone());
        let thread = &mut state.threads[me];
        match step {
            Step::Wait(wait) | Step::Poll(_, Some(wait)) if thread.is_waiting => {
                let left = &mut thread.wake_ups[wait as usize];
                *left = left.checked_sub(1)?;
                return Some(state.end_wait(program, me, true));
            }
            Step::Poll(flag, _) if self.flags[flag as usize] => {}
            Step::Poll(_, None) => return None,
            Step::Wait(_) | Step::Poll(..) => {
                (thread.is_waiting, thread.wake_ups[Wait::Condvar as usize]) = (true, 0);
                return Some(state);
            }
            Step::Receive { .. } => {
                let left = &mut thread.wake_ups[Wait::Receive as usize];
                *left = left.checked_sub(1)?;
            }
            Step::Set(flag, value) => state.flags[flag as usize] = value,
            Step::Look(flag) => thread.seen.push(self.flags[flag as usize]),
            Step::Wake(Wait::Receive, other) => {
                state.threads[other].wake_ups[Wait::Receive as usize] += 1
            }
            Step::Wake(Wait::Park, other) => state.threads[other].wake_ups[Wait::Park as usize] = 1,
            Step::Wake(Wait::Condvar, _) => {
                (state.threads.iter_mut()).for_each(|it| it.wake_ups[Wait::Condvar as usize] = 1)
            }
        }
        state.threads[me].next += 1;
        Some(state)
    }

    fn end_wait(mut self, program: &Program, me: usize, was_woken: bool) -> State {
        let (step, thread) = (self.step(program, me), &mut self.threads[me]);
        thread.is_waiting = false;
        if let Some(Step::Wait(wait)) = step {
            thread
                .seen
                .extend((wait != Wait::Park).then_some(was_woken));
            thread.next += 1;
        }
        self
    }

    fn time_out(&self, program: &Program, me: usize) -> Option<State> {
        let is_blocked = self.threads[me].is_waiting && self.go_on(program, me).is_none();
        is_blocked.then(|| self.clone().end_wait(program, me, false))
    }

    fn time_out_early(&self, program: &Program, me: usize) -> Option<State> {
        let begun = self.go_on(program, me)?;
        let mut state = begun.time_out(program, me)?;
        state.threads[me].early_timeouts = self.threads[me].early_timeouts.checked_sub(1)?;
        Some(state)
    }

    /// The waits that may end at a standstill, soonest first. None only sends a poller round again.
    fn due(&self, program: &Program) -> Vec<usize> {
        let is_due = |&me: &usize| match self.step(program, me) {
            Some(Step::Poll(flag, _)) => self.flags[flag as usize],
            step => matches!(step, Some(Step::Wait(_))),
        };
        (0..program.len()).filter(is_due).collect()
    }

    /// Makes `next` a state in which the thread is running, if the bound allows that.
    fn switch(&self, program: &Program, me: usize, mut next: State) -> Option<State> {
        if let Some(left) = self.preemptions_left {
            let preempts = |other| other != me && self.go_on(program, other).is_some();
            let cost = self.running.is_some_and(preempts);
            (next.running, next.preemptions_left) =
                (Some(me), Some(left.checked_sub(cost.into())?));
        }
        Some(next)
    }

    fn outcome(&self, program: &Program) -> Outcome {
        let has_ended = (0..program.len()).all(|me| self.step(program, me).is_none());
        has_ended.then(|| self.threads.iter().map(|it| it.seen.clone()).collect())
    }
}

type TimeOut = fn(&State, &Program, usize) -> Option<State>;

/// The outcomes of every schedule that has timeouts at a standstill, and these others.
fn outcomes(program: &Program, start: State, time_out: TimeOut) -> BTreeSet<Outcome> {
    let (mut todo, mut visited, mut outcomes) = (vec![start], HashSet::new(), BTreeSet::new());
    while let Some(state) = todo.pop() {
        let moves = |step: TimeOut| {
            let moves = (0..program.len()).map(|me| Some((me, step(&state, program, me)?)));
            Vec::from_iter(moves.flatten())
        };
        let mut next = moves(State::go_on);
        if next.is_empty() {
            let polls = |&me: &usize| matches!(state.step(program, me), Some(Step::Poll(..)));
            match &state.due(program)[..] {
                [] => _ = outcomes.insert(state.outcome(program)),
                // Idle rounds take no time, so nothing is promised of when a poller's wait ends.
                [_, later @ ..] if later.iter().any(polls) => {}
                &[me, ..] => next.push((me, state.time_out(program, me).unwrap())),
            }
        }
        next.extend(moves(time_out));
        let next = (next.into_iter()).filter_map(|(me, next)| state.switch(program, me, next));
        todo.extend(next.filter(|it| visited.insert(it.clone())));
    }
    outcomes
}

fn check(seed: u64, bound: Option<usize>) {
    let (program, early_timeouts) = (random(seed), seed as usize % 2);
    let mut builder = bounded(bound);
    (builder.early_timeouts, builder.spin_limit) = (early_timeouts, 100);
    builder.memory_model = [MemoryModel::Sc, MemoryModel::Rust][seed as usize / 2 % 2];
    let case = format!("seed {seed}, bound {bound:?}, {early_timeouts} early: {program:?}");
    let most = outcomes(&program, State::new(&program, 0, None), State::time_out);
    let start = State::new(&program, early_timeouts, bound);
    let least = outcomes(&program, start, State::time_out_early);
    // A run that the explorer gives up is still taken to its end, but then chooses 0.
    let (runs, report) = match try_search(&builder, || (run(&program), dcdpor::choose(0..2))) {
        Ok(found) => found,
        Err(failure) => {
            let hung = [FailureKind::Deadlock, FailureKind::Livelock].contains(&failure.kind());
            return assert!(hung && most.contains(&None), "{case}\n{failure}");
        }
    };
    let explored = runs.into_iter().filter(|&(_, choice)| choice == 1);
    let reached = explored.map(|(outcome, _)| outcome).collect();
    // Others can tell that a poller has waited on the condvar, so its rounds may count.
    let polls_on_condvar = |step: &_| matches!(step, Step::Poll(_, Some(Wait::Condvar)));
    let is_cut = (report.cuts.iter()).any(|cut| matches!(cut, Cut::BusyLoop(_)));
    let is_excused = is_cut && program.iter().flatten().any(polls_on_condvar);
    let least = if is_excused { BTreeSet::new() } else { least };
    // In Rust's model a notification or a timeout orders nothing, which the judge does not know.
    let most = match builder.memory_model {
        MemoryModel::Sc => &most,
        _ => &reached,
    };
    assert_within(&reached, &least, most, &format!("{case}\n{report}"));
}

#[test]
fn timed_waits_reach_every_outcome_and_hang() {
    seeds(150).for_each(|seed| check(seed, None));
}

#[test]
fn a_bound_reaches_what_so_many_preemptions_reach_beside_timeouts() {
    seeds(150).for_each(|seed| check(seed, Some(seed as usize % 3)));
}
