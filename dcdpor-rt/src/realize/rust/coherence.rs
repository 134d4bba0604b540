//! The order of writes that coherence and atomicity force, under Rust's model.
//!
//! If one access to a location happens before another, the write that the first made or observed
//! is not later than the second's. An update's write directly follows the write that it took, so
//! each chain of updates is ordered as one node. Cost: accesses times threads.

use crate::annotation::{Annotation, EventId, Location, Role};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// `head` and the updates that follow it.
pub(super) fn chain(a: &Annotation, head: EventId) -> impl Iterator<Item = EventId> + '_ {
    std::iter::successors(Some(head), |&write| a[write].taker)
}

/// A graph whose nodes are the first writes of chains.
#[derive(Default)]
pub(super) struct WriteOrder {
    pub edges: Vec<(EventId, EventId)>,
    nodes: Vec<EventId>,
    sorted: Vec<EventId>,
    /// By event: how many edges into a node are left.
    waiting: Vec<u32>,
    by_source: Vec<(EventId, EventId)>,
    accesses: Vec<EventId>,
    ready: BinaryHeap<Reverse<(usize, u32, EventId)>>,
}

impl WriteOrder {
    /// Collects the forced edges of some locations. Returns false if one is plainly impossible.
    pub fn build(&mut self, a: &Annotation, locations: impl IntoIterator<Item = Location>) -> bool {
        self.edges.clear();
        self.nodes.clear();
        self.sorted.clear();
        self.waiting.resize(a.len(), 0);
        locations.into_iter().all(|location| self.add(a, location))
    }

    fn add(&mut self, a: &Annotation, location: Location) -> bool {
        let history = a.history(location);
        if history
            .writes
            .first()
            .is_none_or(|&first| a[first].role != Role::Write)
        {
            return true;
        }
        let head = |write: EventId| a[write].stem.or(history.initial_taker);
        for &write in history.writes.iter().filter(|&&w| a[w].source.is_none()) {
            self.nodes.push(write);
            self.edges.extend(
                history
                    .initial_taker
                    .filter(|&first| first != write)
                    .map(|first| (first, write)),
            );
        }
        let earlier = |access: &EventId| a[*access].previous_access;
        for &ours in a.heads(location).iter().flatten() {
            self.accesses.clear();
            self.accesses
                .extend(std::iter::successors(Some(ours), earlier));
            for &theirs in a.heads(location).iter().flatten() {
                let mut before = Some(theirs);
                for &access in &self.accesses {
                    while let Some(id) =
                        before.filter(|&id| id == access || !a[id].is_in(a.past(access)))
                    {
                        before = earlier(&id);
                    }
                    let Some(from) = before.and_then(|id| a.write_at(id)) else {
                        break;
                    };
                    let Some(to) = a.write_at(access) else {
                        return false;
                    };
                    match (head(from), head(to)) {
                        (Some(ours), Some(theirs)) if ours != theirs => {
                            self.edges.push((ours, theirs))
                        }
                        _ if from > to => return false,
                        _ => {}
                    }
                }
            }
        }
        true
    }

    /// Finds the canonical order that respects the edges. Returns false if they have a cycle.
    pub fn sort(&mut self, a: &Annotation) -> bool {
        let key = |node: EventId| Reverse((a.family.rank(a[node].thread), a[node].index, node));
        self.by_source.clone_from(&self.edges);
        self.by_source.sort_unstable();
        self.by_source.dedup();
        self.nodes
            .iter()
            .for_each(|node| self.waiting[node.index()] = 0);
        self.by_source
            .iter()
            .for_each(|(_, to)| self.waiting[to.index()] += 1);
        self.ready.extend(
            self.nodes
                .iter()
                .filter(|node| self.waiting[node.index()] == 0)
                .map(|&node| key(node)),
        );
        self.sorted.clear();
        while let Some(Reverse((.., node))) = self.ready.pop() {
            self.sorted.push(node);
            for to in Self::targets(&self.by_source, node) {
                self.waiting[to.index()] -= 1;
                if self.waiting[to.index()] == 0 {
                    self.ready.push(key(to));
                }
            }
        }
        self.sorted.len() == self.nodes.len()
    }

    fn targets(
        by_source: &[(EventId, EventId)],
        node: EventId,
    ) -> impl Iterator<Item = EventId> + '_ {
        let start = by_source.partition_point(|&(from, _)| from < node);
        by_source[start..]
            .iter()
            .take_while(move |&&(from, _)| from == node)
            .map(|&(_, to)| to)
    }

    /// The nodes as last sorted.
    pub fn sorted(&self) -> &[EventId] {
        &self.sorted
    }

    /// Where the edges from `node` lead, as last sorted.
    pub fn after(&self, node: EventId) -> impl Iterator<Item = EventId> + '_ {
        Self::targets(&self.by_source, node)
    }

    /// The nodes of one location that the last sort put side by side with no edge between them.
    pub fn unordered(&self, a: &Annotation) -> Vec<(EventId, EventId)> {
        let mut latest = vec![None; a.locations()];
        let pair =
            |&node: &EventId| Some((latest[a[node].location().index()].replace(node)?, node));
        self.sorted
            .iter()
            .filter_map(pair)
            .filter(|pair| self.by_source.binary_search(pair).is_err())
            .collect()
    }
}
