//! Whole searches of programs that the greedy pass and the forced edges do not settle.

use crate::annotation::{Class, Keeper};
use crate::{check, load, spawn, store, wait_for_all_threads};
use crate::{Handle, MemoryModel, Object, Settings};
use parking_lot::Mutex;
use std::cell::Cell;
use std::collections::{BTreeSet, HashSet};
use std::panic::Location;
use std::rc::Rc;
use std::sync::atomic::Ordering::SeqCst;

thread_local! {
    /// How often the solver has come to 2-SAT, and how often to branching across a cycle set.
    static REACHED: Cell<[u32; 2]> = const { Cell::new([0; 2]) };
}

pub(super) fn count(is_cyclic: bool) {
    let mut reached = REACHED.get();
    reached[usize::from(is_cyclic)] += 1;
    REACHED.set(reached);
}

static ATOMIC: Class = Class {
    name: "atomic",
    holds_data: false,
    must_drop: false,
    keeper: Keeper::User,
    part_of: None,
    show: |_| String::new(),
};

/// A word for each thread. `X`, `Y` and `Z` store to three atomics, and `x`, `y` and `z` load them.
type Program = &'static [&'static str];
/// What each thread's loads saw.
type Outcome = Vec<Vec<u64>>;

/// The atomic, and the value if it is a store. No two stores have the same.
fn step(program: Program, thread: usize, index: usize) -> Option<(usize, Option<u64>)> {
    let letter = *program[thread].as_bytes().get(index)?;
    let value = (1 + 10 * thread + index) as u64;
    let at = usize::from(letter.to_ascii_lowercase() - b'x');
    Some((at, letter.is_ascii_uppercase().then_some(value)))
}

fn run(program: Program) -> Outcome {
    let site = Location::caller();
    let shared = Rc::new((
        [(); 3].map(|()| Handle::created(&ATOMIC)),
        Mutex::new(vec![Vec::new(); program.len()]),
    ));
    for thread in 0..program.len() {
        let shared = shared.clone();
        let body = move || {
            for (at, value) in (0..).map_while(|index| step(program, thread, index)) {
                let object = Object {
                    handle: &shared.0[at],
                    class: &ATOMIC,
                    initial: 0,
                };
                if let Some(value) = value {
                    store(object, value, SeqCst, site);
                } else {
                    let seen = load(object, SeqCst, site);
                    shared.1.lock()[thread].push(seen);
                }
            }
        };
        spawn(Box::new(body), None, None, site);
    }
    wait_for_all_threads(site);
    let outcome = shared.1.lock().clone();
    outcome
}

fn brute_force(program: Program) -> BTreeSet<Outcome> {
    let count = program.len();
    let (mut outcomes, mut visited) = (BTreeSet::new(), HashSet::new());
    let mut todo = vec![(vec![0; count], [0; 3], vec![Vec::new(); count])];
    while let Some(state) = todo.pop() {
        let next = |thread: usize| {
            let (at, value) = step(program, thread, state.0[thread])?;
            let (mut done, mut memory, mut seen) = state.clone();
            done[thread] += 1;
            match value {
                Some(value) => memory[at] = value,
                None => seen[thread].push(memory[at]),
            }
            Some((done, memory, seen))
        };
        let later: Vec<_> = (0..count).filter_map(next).collect();
        if later.is_empty() {
            outcomes.insert(state.2);
        }
        todo.extend(
            later
                .into_iter()
                .filter(|state| visited.insert(state.clone())),
        );
    }
    outcomes
}

/// The outcome of each run, and the counts of `REACHED`.
fn search(program: Program) -> (Vec<Outcome>, [u32; 2]) {
    let settings = Settings {
        memory_model: MemoryModel::Sc,
        progress: false,
        ..Settings::default()
    };
    let runs = Mutex::new(Vec::new());
    let body = || {
        let outcome = run(program);
        runs.lock().push(outcome);
    };
    check(&settings, Location::caller(), &body).unwrap();
    (runs.into_inner(), REACHED.take())
}

/// Asserts that the search runs each class once, and returns the counts of `REACHED`.
fn assert_exact(program: Program) -> [u32; 2] {
    let (mut runs, reached) = search(program);
    runs.sort();
    assert!(runs.iter().eq(&brute_force(program)));
    reached
}

#[test]
fn searches_that_come_to_two_sat_are_exact() {
    let programs: [Program; 2] = [
        &["Zx", "ZYZy", "zYX", "xxzy"],
        &["XxX", "YXy", "Yyxx", "XY"],
    ];
    for program in programs {
        let [two_sat, _] = assert_exact(program);
        assert!(two_sat > 0, "{program:?}");
    }
}

#[test]
fn searches_that_branch_across_a_cycle_set_are_exact() {
    let programs: [Program; 2] = [&["xYx", "Xxy", "XYYx"], &["xXY", "YXy", "yXy", "XYyx"]];
    for program in programs {
        let [_, cyclic] = assert_exact(program);
        assert!(cyclic > 0, "{program:?}");
    }
}
