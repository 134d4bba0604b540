//! Random programs of timed waits and pollers, and how they run on the shims.

use crate::program::SplitMix;
use crate::support::Pause;
use dcdpor::sync::atomic::{AtomicBool, Ordering::SeqCst};
use dcdpor::sync::{mpsc, Condvar, Mutex, RwLock};
use dcdpor::{hint, thread};
use std::time::Duration;

const MOST_THREADS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flag {
    Atomic,
    Mutex,
    RwLock,
}

/// A thread has a token and a channel of its own. All share one condvar.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wait {
    Park,
    Receive,
    Condvar,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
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

pub type Program = Vec<Vec<Step>>;
/// What each thread saw, or `None` for a hang.
pub type Outcome = Option<Vec<Vec<bool>>>;

pub fn random(seed: u64) -> Program {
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

pub fn run(program: &Program) -> Outcome {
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
