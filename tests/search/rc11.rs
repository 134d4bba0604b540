//! RC11 (Lahav, Vafeiadis, Kang, Hur and Dreyer, PLDI 2017) with C++20's release sequences, straight
//! from its axioms and without dcdpor. It tries every modification order.
//!
//! A read can only name a write that is already there, so no graph has load buffering.

use crate::program::ATOMICS;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash, Hasher};
use std::ops::{BitAnd, BitOr};
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

/// A set of events, with a bit for each place in each thread.
pub type Events = u128;
const PLACES: usize = 32;

/// A write and its value. The initial one is no event.
#[derive(Clone, Copy, Default, Hash, PartialEq, Eq)]
pub struct Write {
    pub event: Events,
    pub value: u8,
}

/// An update is one event that reads and writes. An event with no atomic is a fence, unless it is
/// `Relaxed`.
#[derive(Clone, Copy, Hash, PartialEq, Eq)]
pub struct Event {
    pub at: Option<usize>,
    pub order: Ordering,
    pub reads: Option<Write>,
    pub writes: Option<u8>,
    /// What a primitive puts before it.
    pub follows: Events,
    /// What must come before it in the order of `SeqCst` events.
    pub ranks_after: Events,
    /// The writes that it misses: those that the schedule has between its source and itself.
    pub passes_over: Events,
}

impl Event {
    pub const NOTHING: Event = Event {
        at: None,
        order: Relaxed,
        reads: None,
        writes: None,
        follows: 0,
        ranks_after: 0,
        passes_over: 0,
    };
}

#[derive(Clone, Default)]
pub struct Graph {
    /// Each event with its name and its thread. Those of a thread are in program order.
    events: Vec<(Events, usize, Event)>,
    /// A hash of the set of them.
    pub fingerprint: u64,
}

impl Hash for Graph {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.fingerprint.hash(hasher);
    }
}

pub fn fingerprint(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(value)
}

impl Graph {
    pub fn push(&mut self, thread: usize, event: Event) -> Events {
        let place = self.events.iter().filter(|it| it.1 == thread).count();
        assert!(place < PLACES);
        let name = 1 << (thread * PLACES + place);
        self.events.push((name, thread, event));
        self.fingerprint ^= fingerprint((name, event));
        name
    }

    /// All writes to an atomic, in the order that they were added.
    pub fn writes(&self, at: usize) -> Vec<Write> {
        let write = |(event, _, it): (Events, usize, Event)| {
            let value = it.writes.filter(|_| it.at == Some(at))?;
            Some(Write { event, value })
        };
        let later = self.events.iter().copied().filter_map(write);
        [Write::default()].into_iter().chain(later).collect()
    }

    /// Whether the axioms hold under some modification order whose last values are `wanted`.
    pub fn is_consistent(&self, wanted: &dyn Fn([u8; ATOMICS]) -> bool) -> bool {
        let axioms = Axioms::new(self);
        axioms.some_order(&mut Vec::new(), wanted)
    }
}

/// For each event, by its index, the set of those that it is related to.
#[derive(Clone)]
struct Relation(Vec<u64>);

impl Relation {
    fn of(count: usize, related: impl Fn(usize, usize) -> bool) -> Self {
        let mut rows = vec![0; count];
        for (a, row) in rows.iter_mut().enumerate() {
            for b in 0..count {
                *row |= u64::from(related(a, b)) << b;
            }
        }
        Self(rows)
    }

    fn has(&self, a: usize, b: usize) -> bool {
        self.0[a] >> b & 1 == 1
    }

    fn then(&self, next: &Self) -> Self {
        let image = |&(mut row): &u64| {
            let mut image = 0;
            while row != 0 {
                image |= next.0[row.trailing_zeros() as usize];
                row &= row - 1;
            }
            image
        };
        Self(self.0.iter().map(image).collect())
    }

    fn or_same(&self) -> Self {
        Self((0..self.0.len()).map(|a| self.0[a] | 1 << a).collect())
    }

    fn transitive(&self) -> Self {
        let longer = self | &self.then(self);
        match longer.0 == self.0 {
            true => longer,
            false => longer.transitive(),
        }
    }

    fn is_irreflexive(&self) -> bool {
        (0..self.0.len()).all(|a| !self.has(a, a))
    }
}

impl BitOr for &Relation {
    type Output = Relation;

    fn bitor(self, other: Self) -> Relation {
        Relation(self.0.iter().zip(&other.0).map(|(a, b)| a | b).collect())
    }
}

impl BitAnd for &Relation {
    type Output = Relation;

    fn bitand(self, other: Self) -> Relation {
        Relation(self.0.iter().zip(&other.0).map(|(a, b)| a & b).collect())
    }
}

/// The relations that do not depend on the modification order, by the paper's names.
struct Axioms {
    events: Vec<(Events, usize, Event)>,
    rf: Relation,
    hb: Relation,
    /// The part of `scb` that has no `mo` or `rb`.
    scb: Relation,
    /// The part of the order of `SeqCst` events that a budget gives.
    ranked: Relation,
    sc: Relation,
    sc_fence: Relation,
}

impl Axioms {
    fn new(graph: &Graph) -> Self {
        let events = graph.events.clone();
        let (count, it) = (events.len(), |a: usize| &events[a].2);
        let only = |test: &dyn Fn(&Event) -> bool| {
            Relation((0..count).map(|a| u64::from(test(it(a))) << a).collect())
        };
        let sb = Relation::of(count, |a, b| a < b && events[a].1 == events[b].1);
        let into = |from: &dyn Fn(&Event) -> Events| {
            let sources: Vec<_> = (0..count).map(|b| from(it(b))).collect();
            Relation::of(count, |a, b| sources[b] & events[a].0 != 0)
        };
        let rf = into(&|event| event.reads.map_or(0, |write| write.event));
        let given = into(&|event| event.follows);
        let here = Relation::of(count, |a, b| it(a).at.is_some() && it(a).at == it(b).at);
        let elsewhere = &sb & &Relation(here.0.iter().map(|row| !row).collect());

        let fence = only(&|event| event.at.is_none());
        let sequence = rf.then(&only(&|event| event.writes.is_some()));
        let sw = only(&|event| matches!(event.order, Release | AcqRel | SeqCst))
            .then(&fence.then(&sb).or_same())
            .then(&sequence.transitive().or_same())
            .then(&rf)
            .then(&sb.then(&fence).or_same())
            .then(&only(&|event| {
                matches!(event.order, Acquire | AcqRel | SeqCst)
            }));
        let hb = (&(&sb | &sw) | &given).transitive();
        let scb = &(&sb | &elsewhere.then(&hb).then(&elsewhere)) | &(&hb & &here);
        let sc = only(&|event| event.order == SeqCst);
        let sc_fence = &sc & &fence;
        // The rule under "Bounds" in docs/guarantees.md. A `SeqCst` read, or the `SeqCst` fence before
        // a read, ranks before a `SeqCst` write that it misses, and before any `SeqCst` fence that
        // follows the making or a reading of a write that it misses.
        let passes_over = Relation::of(count, |a, b| it(a).passes_over & events[b].0 != 0);
        let misses = (&sc | &sc_fence.then(&hb))
            .then(&passes_over)
            .then(&(&sc | &rf.or_same().then(&hb).then(&sc_fence)));
        Self {
            ranked: &into(&|event| event.ranks_after) | &misses,
            sc_fence,
            events,
            rf,
            hb,
            scb,
            sc,
        }
    }

    /// Tries each way to go on with a list of the writes, which has one atomic's after another's.
    fn some_order(&self, list: &mut Vec<usize>, wanted: &dyn Fn([u8; ATOMICS]) -> bool) -> bool {
        let it = |a: usize| &self.events[a].2;
        let all = 0..self.events.len();
        let mut left: Vec<_> = all
            .filter(|a| it(*a).writes.is_some() && !list.contains(a))
            .collect();
        let Some(at) = left.iter().map(|&a| it(a).at).min() else {
            let mut lasts = [0; ATOMICS];
            for &a in list.iter() {
                lasts[it(a).at.unwrap()] = it(a).writes.unwrap();
            }
            return wanted(lasts) && self.hold(list);
        };
        left.retain(|&a| it(a).at == at);
        let before = list.last().filter(|&&a| it(a).at == at);
        let before = before.map_or(0, |&a| self.events[a].0);
        left.iter().any(|&next| {
            let is_atomic = it(next).reads.is_none_or(|write| write.event == before);
            list.push(next);
            let found = is_atomic
                && left.iter().all(|&other| !self.hb.has(other, next))
                && self.some_order(list, wanted);
            list.pop();
            found
        })
    }

    /// Coherence, and the axiom for `SeqCst`.
    fn hold(&self, list: &[usize]) -> bool {
        let Self {
            events,
            rf,
            hb,
            sc,
            sc_fence,
            ..
        } = self;
        let mut mo = Relation(vec![0; events.len()]);
        let mut rb = mo.clone();
        for (a, (_, _, event)) in events.iter().enumerate() {
            let here = list.iter().filter(|&&b| events[b].2.at == event.at);
            let after = |write: Events| {
                let later = here.clone().rev().take_while(|&&b| events[b].0 != write);
                later.fold(0, |row, &b| row | u64::from(b != a) << b)
            };
            mo.0[a] = event.writes.map_or(0, |_| after(events[a].0));
            rb.0[a] = event.reads.map_or(0, |write| after(write.event));
        }
        let eco = (&(&mo | &rb) | rf).transitive();
        if !hb.then(&eco.or_same()).is_irreflexive() {
            return false;
        }
        let base = (sc | &sc_fence.then(hb))
            .then(&(&self.scb | &(&mo | &rb)))
            .then(&(sc | &hb.then(sc_fence)));
        let fenced = sc_fence
            .then(&(hb | &hb.then(&eco).then(hb)))
            .then(sc_fence);
        (&(&base | &fenced) | &self.ranked)
            .transitive()
            .is_irreflexive()
    }
}
