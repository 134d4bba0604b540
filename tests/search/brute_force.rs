//! Every schedule of a random program under sequential consistency, without dcdpor.

use crate::program::{value, Outcome, Program, Step, ATOMICS, LOCKS, REFUSED};
use std::collections::{BTreeSet, HashSet};

#[derive(Default)]
pub struct Truth {
    pub outcomes: BTreeSet<Outcome>,
    pub classes: u64,
    pub deadlocks: bool,
}

#[derive(Clone, Default, Hash, PartialEq, Eq)]
struct Thread {
    started: bool,
    next: usize,
    seen: Vec<u8>,
    /// The holder that each refused try met. The thread cannot tell, but it is part of the class.
    met: Vec<u8>,
    /// Each lock with whether it is shared.
    held: Vec<(usize, bool)>,
    at_barrier: bool,
}

#[derive(Clone, Copy, Default, Hash, PartialEq, Eq)]
struct Lock {
    last_holder: u8,
    taken: bool,
    readers: u8,
}

#[derive(Clone, Default, Hash, PartialEq, Eq)]
struct State {
    threads: Vec<Thread>,
    atomics: [u8; ATOMICS],
    locks: [Lock; LOCKS],
    owners: usize,
    arrivals_left: usize,
}

/// Keeps the tests quick.
const MOST_STATES: usize = 5_000;

/// What the schedules with at most `bound` preemptions reach, unless the program is too large.
pub fn explore(program: &Program, bound: Option<usize>) -> Option<Truth> {
    let mut start = State {
        threads: vec![Thread::default(); program.0.len()],
        owners: program.count(Step::DropArc),
        arrivals_left: program.count(Step::Barrier),
        ..State::default()
    };
    start.threads[0].started = true;
    let (mut truth, mut classes) = (Truth::default(), HashSet::new());
    let (mut todo, mut visited) = (vec![(start, 0, bound)], HashSet::new());
    while let Some((state, running, budget)) = todo.pop() {
        if bound.is_none() && visited.len() > MOST_STATES {
            return None;
        }
        let moves: Vec<_> = (0..program.0.len())
            .map(|me| state.after(program, me))
            .collect();
        if (0..program.0.len()).all(|me| state.has_ended(program, me)) {
            let seen = state.threads.iter().map(|thread| thread.seen.clone());
            truth.outcomes.insert(seen.collect());
            classes.insert(state.threads);
            continue;
        }
        truth.deadlocks |= moves.iter().all(Vec::is_empty);
        let could_go_on = !moves[running].is_empty();
        for (me, states) in moves.into_iter().enumerate() {
            let cost = usize::from(could_go_on && me != running);
            let (running, budget) = match budget {
                None => (0, None),
                Some(left) if left < cost => continue,
                Some(left) => (me, Some(left - cost)),
            };
            let nodes = states.into_iter().map(|state| (state, running, budget));
            todo.extend(nodes.filter(|node| visited.insert(node.clone())));
        }
    }
    truth.classes = classes.len() as u64;
    Some(truth)
}

impl State {
    fn has_ended(&self, program: &Program, me: usize) -> bool {
        let thread = &self.threads[me];
        thread.started && thread.next == program.0[me].len()
    }

    /// The states that the thread's next step can lead to.
    fn after(&self, program: &Program, me: usize) -> Vec<State> {
        if !self.threads[me].started || self.has_ended(program, me) {
            return Vec::new();
        }
        let mut state = self.clone();
        let thread = &mut state.threads[me];
        let (step, own) = (program.0[me][thread.next], value(me, thread.next));
        let last = thread.seen.last().copied().unwrap_or(0);
        thread.next += 1;
        match step {
            Step::Load(at, _) => thread.seen.push(self.atomics[at]),
            Step::Store(at, _) => state.atomics[at] = own,
            Step::Swap(at, _) | Step::Exchange(at, ..) => {
                thread.seen.push(self.atomics[at]);
                if matches!(step, Step::Swap(..)) || self.atomics[at] == last {
                    state.atomics[at] = own;
                }
            }
            Step::Fence(_) => {}
            Step::Lock {
                lock: index,
                shared,
                or_skip,
            } => {
                let lock = &mut state.locks[index];
                if lock.taken || !shared && lock.readers > 0 {
                    let Some(steps) = or_skip else {
                        return Vec::new();
                    };
                    thread.seen.push(REFUSED);
                    thread.met.push(lock.last_holder);
                    thread.next += steps;
                } else {
                    thread.seen.push(lock.last_holder);
                    thread.held.push((index, shared));
                    if shared {
                        lock.readers += 1;
                    } else {
                        (lock.taken, lock.last_holder) = (true, own);
                    }
                }
            }
            Step::Unlock => match thread.held.pop().unwrap() {
                (lock, true) => state.locks[lock].readers -= 1,
                (lock, false) => state.locks[lock].taken = false,
            },
            Step::DropArc => {
                state.owners -= 1;
                thread.seen.push((state.owners == 0).into());
            }
            Step::Barrier if thread.at_barrier && self.arrivals_left > 0 => return Vec::new(),
            Step::Barrier if thread.at_barrier => thread.at_barrier = false,
            Step::Barrier => {
                state.arrivals_left -= 1;
                thread.at_barrier = state.arrivals_left > 0;
                thread.seen.push((!thread.at_barrier).into());
                thread.next -= usize::from(thread.at_barrier);
            }
            Step::Choose(count) => {
                let choose = |choice| {
                    let mut state = state.clone();
                    state.threads[me].seen.push(choice);
                    state
                };
                return (0..count).map(choose).collect();
            }
            Step::SkipIfZero(steps) => thread.next += if last == 0 { steps } else { 0 },
            Step::Spawn(child) => state.threads[child].started = true,
            Step::Join(child) if self.has_ended(program, child) => {}
            Step::Join(_) => return Vec::new(),
        }
        vec![state]
    }
}
