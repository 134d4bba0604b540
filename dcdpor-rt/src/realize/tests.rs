//! Realize alone, against brute force, on random annotations.

use super::{Memory, Realize};
use crate::annotation::{
    mix, Annotation, EventId, Kind, Location, Op, Pick, Role, Source, ThreadId,
};
use crate::settings::MemoryModel;
use std::collections::HashSet;
use std::sync::atomic::Ordering::SeqCst;

struct Random(u64);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 += 1;
        mix(mix(self.0, 7), self.0) as usize % bound
    }
}

pub(super) fn op(kind: Kind, location: Option<usize>) -> Op {
    Op {
        location: location.map(Location::new),
        ..Op::new(kind, std::panic::Location::caller(), 0, 0)
    }
}

pub(super) fn with_threads(model: MemoryModel, count: usize) -> Annotation {
    let mut a = Annotation::new(model);
    (1..count).for_each(|index| _ = a.child(ThreadId::MAIN, index - 1));
    (0..count)
        .for_each(|thread| _ = a.push(ThreadId::new(thread), &op(Kind::Start, None), Pick::Forced));
    a
}

/// Tries every interleaving.
fn interleaves(
    a: &Annotation,
    done: &mut Vec<u32>,
    last: &[Source],
    seen: &mut HashSet<(Vec<u32>, Vec<Source>)>,
) -> bool {
    if done.iter().sum::<u32>() as usize == a.len() {
        return true;
    }
    seen.insert((done.clone(), last.to_vec()))
        && (0..done.len()).any(|thread| {
            let Some(&id) = a.thread(ThreadId::new(thread)).get(done[thread] as usize) else {
                return false;
            };
            let (event, mut last) = (&a[id], last.to_vec());
            match event.role {
                Role::Read if last[event.location().index()] != event.source => return false,
                Role::Write => last[event.location().index()] = Some(id),
                _ => {}
            }
            done[thread] += 1;
            let found = interleaves(a, done, &last, seen);
            done[thread] -= 1;
            found
        })
}

pub(super) fn brute_force(a: &Annotation) -> bool {
    interleaves(
        a,
        &mut vec![0; a.family.len()],
        &vec![None; a.locations()],
        &mut HashSet::new(),
    )
}

/// Grows a random annotation, asking `judge` about each new read and keeping it if that says yes.
pub(super) fn grow(
    model: MemoryModel,
    seed: u64,
    mut judge: impl FnMut(&mut Annotation, EventId) -> bool,
) -> Annotation {
    let mut random = Random(seed << 20);
    let (threads, locations) = (2 + random.below(4), 1 + random.below(3));
    let mut a = with_threads(model, threads);
    for step in 0..20 {
        let (thread, location) = (
            ThreadId::new(random.below(threads)),
            random.below(locations),
        );
        if location >= a.locations() || random.below(20) >= step {
            a.push(
                thread,
                &op(Kind::Store(SeqCst), Some(location)),
                Pick::Forced,
            );
            continue;
        }
        let writes = a.history(Location::new(location)).writes.len();
        let source = a.ranked(Location::new(location), random.below(writes + 1));
        let read = a.push(
            thread,
            &op(Kind::Load(SeqCst), Some(location)),
            Pick::Observe(source),
        );
        if !judge(&mut a, read) {
            a.pop();
        }
    }
    a
}

#[test]
fn rusts_model_is_sc_when_everything_is_seq_cst() {
    let mut realize = Realize::default();
    for seed in 0..150 {
        grow(MemoryModel::Rust, seed, |a, read| {
            let (expected, by_axiom) = (brute_force(a), realize.rust.has_witness(a));
            assert_eq!(
                (realize.admits(a, read), by_axiom),
                (expected, expected),
                "seed {seed}"
            );
            expected
        });
    }
}

#[test]
fn the_canonical_witness_ignores_the_stored_order() {
    let mut realize = Realize::default();
    for seed in 0..150 {
        let a = grow(MemoryModel::Sc, seed, |a, read| realize.admits(a, read));
        let mut other = with_threads(MemoryModel::Sc, a.family.len());
        let schedule = realize
            .interleaving(&a)
            .expect("only admitted reads were kept")
            .to_vec();
        for event in schedule
            .iter()
            .map(|&id| &a[id])
            .filter(|event| event.index > 0)
        {
            let pick = match event.role {
                Role::Read => Pick::Observe(event.source.map(|write| other.twin(&a[write]))),
                _ => Pick::Forced,
            };
            other.push(event.thread, &event.op, pick);
        }
        let [ours, theirs] = [&a, &other].map(|a| {
            let mut lasts = Vec::new();
            realize.canonical_lasts(a, &mut lasts);
            lasts
                .iter()
                .map(|last| last.map(|write| (a[write].thread, a[write].index)))
                .collect::<Vec<_>>()
        });
        assert_eq!(ours, theirs, "seed {seed}");
    }
}
