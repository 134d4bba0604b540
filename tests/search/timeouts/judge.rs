//! The outcomes of such a program, by brute force under sequential consistency.

use super::program::{Outcome, Program, Step, Wait};
use std::collections::{BTreeSet, HashSet};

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
pub struct State {
    threads: Vec<Thread>,
    flags: [bool; 3],
    running: Option<usize>,
    preemptions_left: Option<usize>,
}

impl State {
    pub fn new(program: &Program, early_timeouts: usize, bound: Option<usize>) -> State {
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

    pub fn time_out(&self, program: &Program, me: usize) -> Option<State> {
        let is_blocked = self.threads[me].is_waiting && self.go_on(program, me).is_none();
        is_blocked.then(|| self.clone().end_wait(program, me, false))
    }

    pub fn time_out_early(&self, program: &Program, me: usize) -> Option<State> {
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

pub type TimeOut = fn(&State, &Program, usize) -> Option<State>;

/// The outcomes of every schedule that has timeouts at a standstill, and these others.
pub fn outcomes(program: &Program, start: State, time_out: TimeOut) -> BTreeSet<Outcome> {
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
