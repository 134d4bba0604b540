//! Small random programs. But for `Put` and loops, every write has a value of its own, so what the
//! threads see names a class.

use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

pub const ATOMICS: usize = 3;
/// Mutexes come first. The last lock is an `RwLock`.
pub const LOCKS: usize = 3;
pub const RW_LOCK: usize = LOCKS - 1;

/// What each thread saw, in order.
pub type Outcome = Vec<Vec<u8>>;
/// What a thread sees when it does not get a lock.
pub const REFUSED: u8 = u8::MAX;
/// What a loop of updates writes.
pub const HELD: u8 = u8::MAX - 1;
/// A loop that counts its failed tries, and never gives up, stops counting here.
pub const MOST_COUNTED: u8 = 2;
/// Too many tries to be explored in full.
const MANY_TRIES: u8 = 70;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Load(usize, Ordering),
    Store(usize, Ordering),
    Swap(usize, Ordering),
    /// Writes only over the value that the thread saw last.
    Exchange(usize, Ordering, Ordering),
    Fence(Ordering),
    /// Sees how many tries failed, if it counts them, and then the value that ended it, or `REFUSED`.
    Loop(Loop),
    /// Stores this value, which other writes may have too.
    Put(usize, u8, Ordering),
    /// Sees the last exclusive holder. With `or_skip` it only tries, and skips so many steps if refused.
    Lock {
        lock: usize,
        shared: bool,
        or_skip: Option<usize>,
    },
    /// Releases the latest lock.
    Unlock,
    /// Sees whether it was the last owner.
    DropArc,
    /// Sees whether it leads.
    Barrier,
    Choose(u8),
    /// Skips so many steps if the thread last saw zero.
    SkipIfZero(usize),
    Spawn(usize),
    Join(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Loop {
    pub attempt: Attempt,
    pub at: usize,
    pub order: Ordering,
    /// It gives up after so many.
    pub tries: Option<u8>,
    pub counts: bool,
    pub hinted: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Attempt {
    /// Waits for another value than the thread saw last.
    Load,
    /// Swaps in `HELD` until it finds anything else.
    Swap,
    /// Exchanges zero for `HELD`. A failure is `Relaxed`.
    Exchange,
}

impl Loop {
    /// Whether a try that finds this value ends the loop, in a thread that saw `last` before it.
    pub fn ends_on(&self, found: u8, last: u8) -> bool {
        match self.attempt {
            Attempt::Load => found != last,
            Attempt::Swap => found != HELD,
            Attempt::Exchange => found == 0,
        }
    }

    /// The number of failed tries past which one more makes no difference to the thread.
    pub fn most_failures(&self) -> u8 {
        self.tries.unwrap_or(MOST_COUNTED * u8::from(self.counts))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    Atomics,
    Locks,
    /// Also `Arc`, `Barrier` and `choose`.
    Everything,
    /// Atomics, and loops that wait, count and give up.
    Loops,
}

/// The steps of each thread. Thread 0 is the main one.
#[derive(Debug)]
pub struct Program(pub Vec<Vec<Step>>);

/// The value that a thread's step writes.
pub fn value(thread: usize, step: usize) -> u8 {
    (thread * 40 + step + 1) as u8
}

impl Program {
    pub fn random(seed: u64, family: Family, weak: bool) -> Program {
        let mut dice = Dice {
            numbers: SplitMix(seed),
            family,
            weak,
            atomics: 0,
        };
        dice.atomics = 1 + dice.below(ATOMICS);
        let count = 2 + dice.below(3);
        let mut threads = vec![Vec::new(); count];
        let fewest = 5 - usize::from(weak) - 2 * usize::from(family == Family::Loops);
        for turn in 0..fewest + dice.below(4 - usize::from(weak)) {
            threads[(turn + 1) % count].push(dice.block(0));
        }
        if family == Family::Everything {
            for step in [Step::DropArc, Step::Barrier] {
                if dice.below(2) == 0 {
                    let left_out = dice.below(count + 1);
                    for thread in (0..count).filter(|&thread| thread != left_out) {
                        let at = dice.below(threads[thread].len() + 1);
                        threads[thread].insert(at, vec![step]);
                    }
                }
            }
        }
        for child in 1..count {
            let parent = &mut threads[dice.below(child)];
            let at = dice.below(2) * dice.below(parent.len().max(1));
            parent.insert(at, vec![Step::Spawn(child)]);
            if dice.below(3) == 0 {
                let at = (parent.len() - dice.below(2)).max(at + 1);
                parent.insert(at, vec![Step::Join(child)]);
            }
        }
        Program(threads.into_iter().map(|blocks| blocks.concat()).collect())
    }

    /// Has every store write 0 or 1.
    pub fn with_few_values(mut self, seed: u64) -> Program {
        for (place, step) in self.0.iter_mut().flatten().enumerate() {
            if let Step::Store(at, order) = *step {
                *step = Step::Put(at, (seed >> (place % 4) & 1) as u8, order);
            }
        }
        self
    }

    pub fn count(&self, step: Step) -> usize {
        self.0.iter().flatten().filter(|&&own| own == step).count()
    }

    pub fn has(&self, kind: impl Fn(Step) -> bool) -> bool {
        self.0.iter().flatten().copied().any(kind)
    }

    /// Whether it only tries for some lock. In Rust's model a refusal may be stale.
    pub fn tries_a_lock(&self) -> bool {
        self.has(|step| matches!(step, Step::Lock { or_skip, .. } if or_skip.is_some()))
    }

    /// Whether a search may leave out rounds: a loop is long, or others may notice its failed tries.
    pub fn has_hard_loop(&self) -> bool {
        self.has(|step| match step {
            Step::Loop(Loop { attempt, tries, .. }) => {
                tries.map_or(attempt == Attempt::Swap, |tries| tries == MANY_TRIES)
            }
            _ => false,
        })
    }

    /// A loop or a refused `try_write` can cost a class more than one run, and so can two readers of
    /// a lock, or a count down from four.
    pub fn has_exact_runs(&self) -> bool {
        let costs_more = |step| match step {
            Step::Lock {
                lock,
                shared,
                or_skip,
            } => lock == RW_LOCK && !shared && or_skip.is_some(),
            _ => matches!(step, Step::Loop(_)),
        };
        let reader = Step::Lock {
            lock: RW_LOCK,
            shared: true,
            or_skip: None,
        };
        !self.has(costs_more)
            && self.count(reader) < 2
            && self.count(Step::DropArc).max(self.count(Step::Barrier)) < 3
    }
}

/// The SplitMix64 generator, from a seed.
pub struct SplitMix(pub u64);

impl SplitMix {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((z ^ z >> 31) % bound as u64) as usize
    }
}

struct Dice {
    numbers: SplitMix,
    family: Family,
    weak: bool,
    atomics: usize,
}

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.numbers.below(bound)
    }

    fn order(&mut self, weaker: &[Ordering]) -> Ordering {
        let pick = weaker.get(self.below(weaker.len() + 1));
        pick.copied().filter(|_| self.weak).unwrap_or(SeqCst)
    }

    /// Steps that belong together, inside `depth` others.
    fn block(&mut self, depth: usize) -> Vec<Step> {
        let at = self.below(self.atomics);
        let (load, store) = (
            self.order(&[Relaxed, Acquire]),
            self.order(&[Relaxed, Release]),
        );
        let update = self.order(&[Relaxed, Acquire, Release, AcqRel]);
        match self.below(16) {
            0..=5 if depth == 0 && self.family == Family::Loops => self.looping(at),
            0..=4 if depth < 2 && matches!(self.family, Family::Locks | Family::Everything) => {
                self.locked(depth)
            }
            5 if self.family == Family::Everything => vec![Step::Choose(2 + self.below(2) as u8)],
            6 if depth == 0 => {
                let body = self.block(1);
                [vec![Step::SkipIfZero(body.len())], body].concat()
            }
            7 | 8 if self.weak && depth == 0 => {
                let fence = Step::Fence(self.order(&[Acquire, Release, AcqRel, SeqCst]));
                [self.block(1), vec![fence], self.block(1)].concat()
            }
            _ => vec![match self.below(8) {
                0..=2 => Step::Load(at, load),
                3..=5 => Step::Store(at, store),
                6 => Step::Swap(at, update),
                _ => Step::Exchange(at, update, load),
            }],
        }
    }

    /// A wait, or a spin lock with a step inside it.
    fn looping(&mut self, at: usize) -> Vec<Step> {
        let attempt = [Attempt::Load, Attempt::Swap, Attempt::Exchange][self.below(3)];
        let long = (!self.weak).then_some(MANY_TRIES);
        let tries = [None, None, None, Some(2), Some(3), long][self.below(6)];
        let start = Step::Loop(Loop {
            attempt,
            at,
            order: self.order(&[Relaxed, Acquire]),
            tries,
            counts: self.below(3) == 0,
            hinted: self.below(3) > 0,
        });
        if attempt == Attempt::Load {
            return vec![start];
        }
        let clear = Step::Put(at, 0, self.order(&[Relaxed, Release]));
        [vec![start], self.block(1), vec![clear]].concat()
    }

    fn locked(&mut self, depth: usize) -> Vec<Step> {
        // An inner lock is another than the outer ones, so that few programs deadlock.
        let lock = if depth == 1 {
            1
        } else {
            self.below(2) * RW_LOCK
        };
        let mut body = match self.below(3) {
            0 => Vec::new(),
            _ => self.block(depth + 1),
        };
        body.push(Step::Unlock);
        let take = Step::Lock {
            lock,
            shared: lock == RW_LOCK && self.below(2) == 0,
            or_skip: (self.below(3) == 0).then_some(body.len()),
        };
        [vec![take], body].concat()
    }
}
