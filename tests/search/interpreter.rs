//! Runs a random program on dcdpor's primitives.

use crate::program::{
    value, Attempt, Loop, Outcome, Program, Step, ATOMICS, HELD, REFUSED, RW_LOCK,
};
use dcdpor::sync::atomic::{fence, AtomicU8, Ordering::Relaxed};
use dcdpor::sync::{Arc, Barrier, Mutex, RwLock};
use dcdpor::thread::{self, Scope};
use std::mem::replace;
use std::ops::{Deref, DerefMut};

struct World<'a> {
    program: &'a Program,
    atomics: [AtomicU8; ATOMICS],
    mutexes: [Mutex<u8>; RW_LOCK],
    rw_lock: RwLock<u8>,
    barrier: Barrier,
    owners: std::sync::Mutex<Vec<Arc<()>>>,
    outcome: std::sync::Mutex<Outcome>,
}

type Guard<'a> = Box<dyn Deref<Target = u8> + 'a>;

pub fn run(program: &Program) -> Outcome {
    let world = World {
        program,
        atomics: Default::default(),
        mutexes: Default::default(),
        rw_lock: RwLock::new(0),
        barrier: Barrier::new(program.count(Step::Barrier)),
        owners: vec![Arc::new(()); program.count(Step::DropArc)].into(),
        outcome: vec![Vec::new(); program.0.len()].into(),
    };
    thread::scope(|scope| world.thread(scope, 0));
    world.outcome.into_inner().unwrap()
}

fn sign<'a>(mut guard: impl DerefMut<Target = u8> + 'a, name: u8) -> (u8, Guard<'a>) {
    (replace(&mut *guard, name), Box::new(guard))
}

impl World<'_> {
    fn lock(&self, lock: usize, shared: bool, tries: bool, name: u8) -> Option<(u8, Guard<'_>)> {
        let rw_lock = &self.rw_lock;
        let reader: Guard = match (self.mutexes.get(lock), shared, tries) {
            (Some(mutex), _, false) => return Some(sign(mutex.lock().unwrap(), name)),
            (Some(mutex), _, true) => return Some(sign(mutex.try_lock().ok()?, name)),
            (None, false, false) => return Some(sign(rw_lock.write().unwrap(), name)),
            (None, false, true) => return Some(sign(rw_lock.try_write().ok()?, name)),
            (None, true, false) => Box::new(rw_lock.read().unwrap()),
            (None, true, true) => Box::new(rw_lock.try_read().ok()?),
        };
        Some((**reader, reader))
    }

    fn go_round(&self, it: Loop, last: u8, seen: &mut Vec<u8>) {
        let (atomic, mut failures) = (&self.atomics[it.at], 0);
        let end = loop {
            let (Ok(found) | Err(found)) = match it.attempt {
                Attempt::Load => Ok(atomic.load(it.order)),
                Attempt::Swap => Ok(atomic.swap(HELD, it.order)),
                Attempt::Exchange => atomic.compare_exchange(0, HELD, it.order, Relaxed),
            };
            if it.ends_on(found, last) {
                break found;
            }
            failures = it.most_failures().min(failures + 1);
            if it.hinted {
                dcdpor::hint::spin_loop();
            }
            if Some(failures) == it.tries {
                break REFUSED;
            }
        };
        seen.extend(it.counts.then_some(failures));
        seen.push(end);
    }

    fn thread<'s>(&'s self, scope: &'s Scope<'s, '_>, me: usize) {
        let (mut seen, mut guards, mut next) = (Vec::new(), Vec::new(), 0);
        let mut children: Vec<_> = self.program.0.iter().map(|_| None).collect();
        while let Some(&step) = self.program.0[me].get(next) {
            let (own, last) = (value(me, next), seen.last().copied().unwrap_or(0));
            next += 1;
            match step {
                Step::Load(at, order) => seen.push(self.atomics[at].load(order)),
                Step::Store(at, order) => self.atomics[at].store(own, order),
                Step::Swap(at, order) => seen.push(self.atomics[at].swap(own, order)),
                Step::Exchange(at, success, failure) => {
                    let (Ok(old) | Err(old)) =
                        self.atomics[at].compare_exchange(last, own, success, failure);
                    seen.push(old);
                }
                Step::Fence(order) => fence(order),
                Step::Loop(it) => self.go_round(it, last, &mut seen),
                Step::Put(at, value, order) => self.atomics[at].store(value, order),
                Step::Lock {
                    lock,
                    shared,
                    or_skip,
                } => match self.lock(lock, shared, or_skip.is_some(), own) {
                    Some((holder, guard)) => {
                        seen.push(holder);
                        guards.push(guard);
                    }
                    None => {
                        seen.push(REFUSED);
                        next += or_skip.unwrap();
                    }
                },
                Step::Unlock => drop(guards.pop()),
                Step::DropArc => {
                    let owner = self.owners.lock().unwrap().pop().unwrap();
                    seen.push(Arc::into_inner(owner).is_some().into());
                }
                Step::Barrier => seen.push(self.barrier.wait().is_leader().into()),
                Step::Choose(count) => seen.push(dcdpor::choose(0..count)),
                Step::SkipIfZero(steps) => next += if last == 0 { steps } else { 0 },
                Step::Spawn(child) => {
                    children[child] = Some(scope.spawn(move || self.thread(scope, child)));
                }
                Step::Join(child) => children[child].take().unwrap().join().unwrap(),
            }
        }
        self.outcome.lock().unwrap()[me] = seen;
    }
}
