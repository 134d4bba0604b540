//! The tree of every thread that any run has spawned.

use super::ThreadId;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Family {
    children: Vec<Vec<ThreadId>>,
    /// The tree in preorder. Unlike the ids, this does not depend on which run met a thread first.
    order: Vec<ThreadId>,
    ranks: Vec<u32>,
}

impl Family {
    pub fn new() -> Self {
        Self {
            children: vec![Vec::new()],
            order: vec![ThreadId::MAIN],
            ranks: vec![0],
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.order.len()
    }

    /// All threads, in canonical order.
    #[inline]
    pub fn order(&self) -> &[ThreadId] {
        &self.order
    }

    /// The thread's place in the canonical order.
    #[inline]
    pub fn rank(&self, thread: ThreadId) -> usize {
        self.ranks[thread.index()] as usize
    }

    /// The threads after `thread` in canonical order, wrapping round to end with itself.
    #[inline]
    pub fn after(&self, thread: ThreadId) -> impl Iterator<Item = ThreadId> + Clone + '_ {
        let (before, after) = self.order.split_at(self.rank(thread) + 1);
        after.iter().chain(before).copied()
    }

    pub(super) fn child(&mut self, parent: ThreadId, index: usize) -> ThreadId {
        if let Some(&known) = self.children[parent.index()].get(index) {
            return known;
        }
        let mut youngest = parent;
        while let Some(&descendant) = self.children[youngest.index()].last() {
            youngest = descendant;
        }
        let child = ThreadId::new(self.len());
        self.order.insert(self.rank(youngest) + 1, child);
        self.children[parent.index()].push(child);
        self.children.push(Vec::new());
        self.ranks.push(0);
        for (rank, thread) in self.order.iter().enumerate() {
            self.ranks[thread.index()] = rank as u32;
        }
        child
    }
}
