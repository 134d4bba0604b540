//! The paper's Algorithm 1: the choices left between reads and rival writes, as 2-SAT.
//!
//! A variable says which of two unordered events goes first, so antisymmetry needs no clause, and
//! the facts are already in the order. Only pairs that some annotation clause names get a variable.

use super::saturate::{Open, Order};
use crate::annotation::{Annotation, EventId};
use std::collections::HashMap;

type Edge = (EventId, EventId);

/// Edges that meet every open choice, or `None` if the clauses cannot be satisfied.
pub(super) fn solve(a: &Annotation, order: &Order, open: &[Open]) -> Option<Vec<Edge>> {
    // Literal `l` stands for `edges[l]`, and `l ^ 1` for its reverse.
    let (mut edges, mut literals) = (Vec::<Edge>::new(), HashMap::new());
    let mut literal = |from: EventId, to: EventId| {
        if !literals.contains_key(&(from, to)) {
            for edge in [(from, to), (to, from)] {
                literals.insert(edge, edges.len());
                edges.push(edge);
            }
        }
        literals[&(from, to)]
    };
    let clause = |open: &Open| {
        (
            literal(open.rival, open.read),
            literal(open.rival, open.source),
        )
    };
    let annotation_clauses: Vec<_> = open.iter().map(clause).collect();

    let transitivity = |&(from, to): &Edge| {
        let follows = |&l: &usize| order.has(a, edges[l].0, from) && order.has(a, to, edges[l].1);
        (0..edges.len()).filter(follows).collect()
    };
    let mut implied: Vec<Vec<usize>> = edges.iter().map(transitivity).collect();
    for (premise, conclusion) in annotation_clauses {
        implied[premise].push(conclusion);
        implied[conclusion ^ 1].push(premise ^ 1);
    }

    let mut holds = vec![false; edges.len()];
    for l in (0..edges.len()).step_by(2) {
        if !holds[l]
            && !holds[l ^ 1]
            && !assume(l, &implied, &mut holds)
            && !assume(l ^ 1, &implied, &mut holds)
        {
            return None;
        }
    }
    Some(
        edges
            .into_iter()
            .zip(holds)
            .filter_map(|(edge, holds)| holds.then_some(edge))
            .collect(),
    )
}

/// Sets a literal and all that it implies, or changes nothing if that is contradictory. In 2-SAT an
/// assumption that propagates cleanly never has to be taken back.
fn assume(literal: usize, implied: &[Vec<usize>], holds: &mut [bool]) -> bool {
    let (mut todo, mut set) = (vec![literal], Vec::new());
    while let Some(next) = todo.pop() {
        if holds[next ^ 1] {
            set.into_iter().for_each(|l: usize| holds[l] = false);
            return false;
        }
        if !std::mem::replace(&mut holds[next], true) {
            set.push(next);
            todo.extend(&implied[next]);
        }
    }
    true
}
