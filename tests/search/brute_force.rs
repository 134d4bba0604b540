//! Every schedule of a random program, without dcdpor. Under sequential consistency a read observes
//! the latest write. In Rust's model it observes any that `rc11` allows.
//!
//! A failed try that leaves its thread as it was is left out: it changes no value, and can only
//! forbid executions. The thread hangs if the last value of its atomic would fail.

use crate::program::{value, Attempt, Loop, Outcome, Program, Step, ATOMICS, HELD, LOCKS, REFUSED};
use crate::rc11::{fingerprint, Event, Events, Graph, Write};
use dcdpor::model::MemoryModel;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::atomic::Ordering::{self, Relaxed, SeqCst};

#[derive(Default)]
pub struct Truth {
    pub outcomes: BTreeSet<Outcome>,
    pub classes: u64,
    /// Some schedule leaves every thread blocked, or going round for ever.
    pub hangs: bool,
}

/// The most that a schedule may spend. `None` is no limit.
#[derive(Clone, Copy, Debug, Default, Hash, PartialEq, Eq)]
pub struct Budget {
    pub preemptions: Option<usize>,
    pub stale_reads: Option<usize>,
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
    /// The failed tries of its present loop.
    failures: u8,
}

#[derive(Clone, Copy, Default, Hash, PartialEq, Eq)]
struct Lock {
    last_holder: u8,
    taken: bool,
    readers: u8,
    released: Events,
    released_by_readers: Events,
}

#[derive(Clone, Default, Hash)]
struct State {
    threads: Vec<Thread>,
    latest: [Write; ATOMICS],
    /// Kept in Rust's model only.
    graph: Option<Graph>,
    /// The `SeqCst` events so far, if there is a budget. They then take effect in the order of the
    /// schedule, which also says what writes a read misses.
    seq_cst: Option<Events>,
    locks: [Lock; LOCKS],
    owners: usize,
    drops: Events,
    arrivals_left: usize,
    arrivals: Events,
}

/// Where a step leads.
struct Move {
    state: State,
    reads: bool,
    is_stale: bool,
    ends_in_hint: bool,
}

/// Keeps the tests quick.
const MOST_STATES: usize = 3_000;

pub struct Judge {
    pub program: Program,
    model: MemoryModel,
    consistent: HashMap<u64, bool>,
}

impl Judge {
    pub fn new(program: Program, model: MemoryModel) -> Self {
        let consistent = HashMap::new();
        Self {
            program,
            model,
            consistent,
        }
    }

    /// What the schedules within the budget reach, unless there is none and the program is too large.
    pub fn explore(&mut self, budget: Budget) -> Option<Truth> {
        let (program, count) = (&self.program, self.program.0.len());
        let mut start = State {
            threads: vec![Thread::default(); count],
            graph: (self.model == MemoryModel::Rust).then(Graph::default),
            seq_cst: (budget != Budget::default()).then_some(0),
            owners: program.count(Step::DropArc),
            arrivals_left: program.count(Step::Barrier),
            ..State::default()
        };
        start.threads[0].started = true;
        let (mut truth, mut classes) = (Truth::default(), HashSet::new());
        let (mut todo, mut visited) = (vec![(start, None, budget)], HashSet::new());
        while let Some((state, running, left)) = todo.pop() {
            if budget == Budget::default() && visited.len() > MOST_STATES {
                return None;
            }
            if (0..count).all(|me| state.has_ended(program, me)) {
                let seen = state.threads.iter().map(|thread| thread.seen.clone());
                truth.outcomes.insert(seen.collect());
                classes.insert(state.threads);
                continue;
            }
            let mut moves: Vec<_> = (0..count).map(|me| state.moves(program, me)).collect();
            truth.hangs = truth.hangs || state.hangs(program, &moves);
            let holds_on = running.filter(|&me: &usize| match state.wait(program, me) {
                Some(it) => !it.hinted || state.ends(me, it, state.latest[it.at].value),
                None => !moves[me].is_empty(),
            });
            for (me, step) in (0..count).flat_map(|me| {
                moves[me]
                    .split_off(0)
                    .into_iter()
                    .map(move |step| (me, step))
            }) {
                let preempts = holds_on.is_some_and(|running| running != me);
                let Some(left) = left.less(preempts, step.is_stale) else {
                    continue;
                };
                // Any other event can go last in every order.
                let graph = step.state.graph.as_ref().filter(|_| step.reads);
                let is_consistent = graph.is_none_or(|graph| {
                    let known = self.consistent.entry(graph.fingerprint);
                    *known.or_insert_with(|| graph.is_consistent(&|_| true))
                });
                let running = left
                    .preemptions
                    .and(Some(me).filter(|_| !step.ends_in_hint));
                let node = (step.state, running, left);
                if is_consistent && visited.insert(fingerprint(&node)) {
                    todo.push(node);
                }
            }
        }
        truth.classes = classes.len() as u64;
        Some(truth)
    }
}

impl Budget {
    fn less(self, preemption: bool, stale_read: bool) -> Option<Budget> {
        let less = |left: Option<usize>, spent: bool| match left {
            Some(left) => left.checked_sub(spent.into()).map(Some),
            None => Some(None),
        };
        Some(Budget {
            preemptions: less(self.preemptions, preemption)?,
            stale_reads: less(self.stale_reads, stale_read)?,
        })
    }
}

impl State {
    fn has_ended(&self, program: &Program, me: usize) -> bool {
        let thread = &self.threads[me];
        thread.started && thread.next == program.0[me].len()
    }

    fn next_step(&self, program: &Program, me: usize) -> Option<Step> {
        let thread = &self.threads[me];
        program.0[me]
            .get(thread.next)
            .copied()
            .filter(|_| thread.started)
    }

    fn last_seen(&self, me: usize) -> u8 {
        self.threads[me].seen.last().copied().unwrap_or(0)
    }

    fn ends(&self, me: usize, it: Loop, found: u8) -> bool {
        it.ends_on(found, self.last_seen(me))
    }

    /// The thread's loop, if a failed try would leave it as it is.
    fn wait(&self, program: &Program, me: usize) -> Option<Loop> {
        match self.next_step(program, me)? {
            Step::Loop(it) if self.threads[me].failures == it.most_failures() => Some(it),
            _ => None,
        }
    }

    fn hangs(&self, program: &Program, moves: &[Vec<Move>]) -> bool {
        let threads = || (0..moves.len()).map(|me| (me, self.wait(program, me)));
        let all_fail = |lasts: [u8; ATOMICS]| {
            threads().all(|(me, wait)| wait.is_none_or(|it| !self.ends(me, it, lasts[it.at])))
        };
        let latest_fail = all_fail(self.latest.map(|write| write.value));
        threads().all(|(me, wait)| wait.is_some() || moves[me].is_empty())
            && match &self.graph {
                // To wait on an older value than the latest would take stale reads without end.
                Some(_) if self.seq_cst.is_some() && !latest_fail => false,
                Some(graph) => graph.is_consistent(&all_fail),
                None => latest_fail,
            }
    }

    /// Where the thread's next step can lead, consistent or not.
    fn moves(&self, program: &Program, me: usize) -> Vec<Move> {
        let Some(step) = self.next_step(program, me) else {
            return Vec::new();
        };
        let read_at = match step {
            Step::Load(at, _) | Step::Swap(at, _) | Step::Exchange(at, ..) => Some(at),
            Step::Loop(it) => Some(it.at),
            _ => None,
        };
        let inputs = match (read_at, &self.graph, step) {
            (Some(at), Some(graph), _) => graph.writes(at),
            (Some(at), None, _) => vec![self.latest[at]],
            (.., Step::Choose(count)) => {
                (0..count).map(|value| Write { event: 0, value }).collect()
            }
            _ => vec![Write::default()],
        };
        let lead = |input: Write| {
            let mut state = self.clone();
            state.take(program, me, step, input)?;
            Some(Move {
                state,
                reads: read_at.is_some(),
                is_stale: read_at.is_some_and(|at| input != self.latest[at]),
                ends_in_hint: matches!(step, Step::Loop(it) if it.hinted && !self.ends(me, it, input.value)),
            })
        };
        inputs.into_iter().filter_map(lead).collect()
    }

    fn record(&mut self, me: usize, mut event: Event) -> Events {
        let ranked = self.seq_cst.as_mut().filter(|_| event.order == SeqCst);
        event.ranks_after = ranked.as_deref().copied().unwrap_or(0);
        let name = self.graph.as_mut().map_or(0, |graph| graph.push(me, event));
        ranked.into_iter().for_each(|all| *all |= name);
        name
    }

    /// Records a step of a primitive.
    fn follow(&mut self, me: usize, follows: Events) -> Events {
        self.record(
            me,
            Event {
                follows,
                ..Event::NOTHING
            },
        )
    }

    fn access(
        &mut self,
        me: usize,
        at: usize,
        order: Ordering,
        reads: Option<Write>,
        writes: Option<u8>,
    ) {
        let known = self.graph.iter().flat_map(|graph| graph.writes(at));
        let newer = known.skip_while(|&write| Some(write) != reads).skip(1);
        let passes_over = self
            .seq_cst
            .map_or(0, |_| newer.map(|write| write.event).sum());
        let event = Event {
            passes_over,
            at: Some(at),
            order,
            reads,
            writes,
            ..Event::NOTHING
        };
        let event = self.record(me, event);
        if let Some(value) = writes {
            self.latest[at] = Write { event, value };
        }
    }

    /// Takes a step, unless it must wait. `input` is what it reads or chooses.
    fn take(&mut self, program: &Program, me: usize, step: Step, input: Write) -> Option<()> {
        let (own, last) = (value(me, self.threads[me].next), self.last_seen(me));
        let (read, mut sees) = (Some(input), None);
        self.threads[me].next += 1;
        match step {
            Step::Load(at, order) => self.access(me, at, order, read, None),
            Step::Store(at, order) => self.access(me, at, order, None, Some(own)),
            Step::Put(at, value, order) => self.access(me, at, order, None, Some(value)),
            Step::Exchange(at, _, order) if input.value != last => {
                self.access(me, at, order, read, None)
            }
            Step::Swap(at, order) | Step::Exchange(at, order, _) => {
                self.access(me, at, order, read, Some(own))
            }
            Step::Fence(order) => {
                _ = self.record(
                    me,
                    Event {
                        order,
                        ..Event::NOTHING
                    },
                )
            }
            Step::Loop(it) => self.try_once(me, it, input)?,
            Step::Lock {
                lock,
                shared,
                or_skip,
            } => sees = Some(self.lock(me, lock, shared, or_skip, own)?),
            Step::Unlock => self.unlock(me),
            Step::DropArc => {
                self.owners -= 1;
                let is_last = self.owners == 0;
                self.drops |= self.follow(me, if is_last { self.drops } else { 0 });
                sees = Some(is_last.into());
            }
            Step::Barrier => self.meet(me)?,
            Step::Choose(_) => {}
            Step::SkipIfZero(steps) => self.threads[me].next += if last == 0 { steps } else { 0 },
            Step::Spawn(child) => {
                let spawn = self.follow(me, 0);
                self.follow(child, spawn);
                self.threads[child].started = true;
            }
            Step::Join(child) => {
                self.has_ended(program, child).then_some(())?;
                let end = self.follow(child, 0);
                self.follow(me, end);
            }
        }
        if matches!(
            step,
            Step::Load(..) | Step::Swap(..) | Step::Exchange(..) | Step::Choose(_)
        ) {
            sees = Some(input.value);
        }
        self.threads[me].seen.extend(sees);
        Some(())
    }

    fn try_once(&mut self, me: usize, it: Loop, found: Write) -> Option<()> {
        let ends = self.ends(me, it, found.value);
        let (order, writes) = match it.attempt {
            Attempt::Load => (it.order, None),
            Attempt::Exchange if !ends => (Relaxed, None),
            Attempt::Swap | Attempt::Exchange => (it.order, Some(HELD)),
        };
        self.access(me, it.at, order, Some(found), writes);
        let thread = &mut self.threads[me];
        thread.failures += u8::from(!ends);
        if ends || Some(thread.failures) == it.tries {
            let failures = std::mem::take(&mut thread.failures);
            thread.seen.extend(it.counts.then_some(failures));
            thread.seen.push(if ends { found.value } else { REFUSED });
        } else {
            thread.next -= 1;
        }
        (thread.failures <= it.most_failures()).then_some(())
    }

    /// Returns what the thread sees.
    fn lock(
        &mut self,
        me: usize,
        index: usize,
        shared: bool,
        or_skip: Option<usize>,
        name: u8,
    ) -> Option<u8> {
        let (thread, lock) = (&mut self.threads[me], &mut self.locks[index]);
        let (holder, mut releases) = (lock.last_holder, lock.released);
        if lock.taken || !shared && lock.readers > 0 {
            thread.next += or_skip?;
            thread.met.push(holder);
            return Some(REFUSED);
        }
        thread.held.push((index, shared));
        if shared {
            lock.readers += 1;
        } else {
            (lock.taken, lock.last_holder) = (true, name);
            releases |= lock.released_by_readers;
        }
        self.follow(me, releases);
        Some(holder)
    }

    fn unlock(&mut self, me: usize) {
        let (release, (index, shared)) = (self.follow(me, 0), self.threads[me].held.pop().unwrap());
        let lock = &mut self.locks[index];
        if shared {
            lock.readers -= 1;
            lock.released_by_readers |= release;
        } else {
            (lock.taken, lock.released) = (false, release);
        }
    }

    /// Arrives at the barrier, or leaves it.
    fn meet(&mut self, me: usize) -> Option<()> {
        if !self.threads[me].at_barrier {
            self.arrivals_left -= 1;
            self.arrivals |= self.follow(me, 0);
            self.threads[me].seen.push((self.arrivals_left == 0).into());
        } else if self.arrivals_left > 0 {
            return None;
        }
        let stays = self.arrivals_left > 0;
        self.threads[me].at_barrier = stays;
        self.threads[me].next -= usize::from(stays);
        if !stays {
            self.follow(me, self.arrivals);
        }
        Some(())
    }
}
