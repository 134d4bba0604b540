//! Seeded random runs, which reach what lies too deep for a small budget. They promise nothing.
//!
//! Each run draws its own rates of switches and of stale reads, from often to seldom, since no one
//! rate suits both short races and long ones.

use super::board::Board;
use super::schedule::{enabled, live, pick, Wake};
use super::{Explorer, Growth, Pending};
use crate::annotation::{mix, Kind, Pick, Reason};
use std::collections::HashSet;

/// The most classes that are told apart, for the report.
const MOST_CLASSES: usize = 1 << 18;

#[derive(Clone)]
pub(super) struct Random {
    seed: u64,
    draws: u64,
    /// One step in so many switches threads, and one read in so many takes any write.
    switches: usize,
    stale_reads: usize,
    /// Whether any read does.
    may_be_stale: bool,
    classes: HashSet<u64>,
}

impl Random {
    pub fn new(seed: u64, may_be_stale: bool) -> Self {
        let mut random = Self {
            seed,
            draws: 0,
            switches: 1,
            stale_reads: 1,
            may_be_stale,
            classes: HashSet::new(),
        };
        random.draw_rates(64);
        random
    }

    fn below(&mut self, bound: usize) -> usize {
        self.draws += 1;
        mix(mix(self.seed, self.draws), self.draws) as usize % bound
    }

    /// The seldomest is about once in a run of `len` events.
    fn draw_rates(&mut self, len: usize) {
        let most = len.max(8).ilog2() as usize;
        (self.switches, self.stale_reads) = (2 << self.below(most), 1 << self.below(most));
    }
}

impl Explorer for Random {
    fn extend(&mut self, board: &mut Board, pending: Pending) -> Growth {
        let Some(mut next) = pick(board, pending, Wake::OnNews) else {
            return Growth::Ended;
        };
        let stands = next.1.fixed || next.1.lulls && board.a.blocks(next.1);
        if !stands && (next.0 != board.a.running() || self.below(self.switches) == 0) {
            let is_ready = |&(thread, op): &_| {
                enabled(board, thread, pending, Wake::OnNews).is_some() && !board.loops.holds(op)
            };
            let mut ready = live(&board.a, pending).filter(is_ready);
            next = ready
                .nth(self.below(ready.clone().count().max(1)))
                .unwrap_or(next);
        }
        let (thread, op) = next;
        if op.fixed {
            board.add(thread, op);
        } else if op.kind.is_read() {
            board.list_sources(thread, op);
            if self.may_be_stale && self.below(self.stale_reads) == 0 && !op.lap.spins {
                let drawn = board.sources[self.below(board.sources.len())];
                board.prefer(|source| source == drawn);
            }
            board.read(thread, op);
        } else if let Kind::Choice(reason) = op.kind {
            let value = match reason {
                Reason::Stale if !self.may_be_stale => 0,
                _ => self.below(op.a as usize) as u64,
            };
            board.a.push(thread, op, Pick::Value(value));
        } else {
            board.push(thread, op);
        }
        Growth::Added
    }

    fn end_run(&mut self, board: &Board, whole: bool) -> bool {
        whole && self.classes.len() < MOST_CLASSES && self.classes.insert(board.a.hash())
    }

    fn advance(&mut self, board: &mut Board) -> bool {
        self.draw_rates(board.a.len());
        board.truncate(0);
        true
    }

    fn duplicate(&self) -> Box<dyn Explorer> {
        Box::new(self.clone())
    }
}
