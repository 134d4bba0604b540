//! One pass that builds a schedule event by event, and guesses only when it has to.
//!
//! Reads, updates, stores that nobody observes and stores with no rival never spoil a schedule by
//! going as early as they can. So if the pass sticks before its first guess, there is no witness.

use crate::annotation::{ahead, Annotation, Clocks, Event, EventId, Location, Role, Source};

#[derive(Debug, PartialEq)]
pub(super) enum Outcome {
    Scheduled,
    Impossible,
    /// A guess led nowhere.
    Stuck,
}

#[derive(Default)]
pub(super) struct Greedy {
    pub schedule: Vec<EventId>,
    done: Vec<u32>,
    /// By location: the last write scheduled, and how many of its reads are not.
    current: Vec<(Source, u32)>,
}

impl Greedy {
    /// `before` holds further edges to respect.
    pub fn run(&mut self, a: &Annotation, before: Option<&Clocks>, canonical: bool) -> Outcome {
        self.schedule.clear();
        self.done.clear();
        self.done.resize(a.width(), 0);
        self.current.clear();
        self.current.extend(
            (0..a.locations()).map(|at| (None, a.history(Location::new(at)).initial_readers)),
        );
        let mut stuck = Outcome::Impossible;
        loop {
            let (scheduled, mut guess) = (self.schedule.len(), None);
            for &thread in a.family.order() {
                for &id in &a.thread(thread)[self.done[thread.index()] as usize..] {
                    let event = &a[id];
                    if !self.is_ready(a, id, before) {
                        break;
                    }
                    if event.role == Role::Write && !event.is_commit() && self.has_rival(a, event) {
                        guess = guess.filter(|&first| canonical || first < id).or(Some(id));
                        break;
                    }
                    self.take(id, event);
                }
            }
            if self.schedule.len() == a.len() {
                return Outcome::Scheduled;
            }
            if self.schedule.len() == scheduled {
                let Some(store) = guess else { return stuck };
                self.take(store, &a[store]);
                stuck = Outcome::Stuck;
            }
        }
    }

    #[inline]
    fn is_ready(&self, a: &Annotation, id: EventId, before: Option<&Clocks>) -> bool {
        let event = &a[id];
        let is_done = |clock: &[u32]| {
            let own = event.thread.index();
            ahead(clock, &self.done) == u32::from(clock[own] > self.done[own])
        };
        match event.role {
            Role::Read => {
                let (write, readers) = self.current[event.location().index()];
                // An update goes whole, after the other reads of the write that it takes.
                let commit = event.commits.then(|| a.successor(id)).flatten();
                write == event.source
                    && (commit.is_none() || readers == 1)
                    && before.is_none_or(|before| is_done(before.row(commit.unwrap_or(id).index())))
            }
            Role::Write if event.is_commit() => true,
            Role::Write => {
                self.current[event.location().index()].1 == 0
                    && before.is_none_or(|before| is_done(before.row(id.index())))
            }
            _ => is_done(a.cone(id)),
        }
    }

    /// Whether scheduling this store now could shut out another thread's write.
    #[inline]
    fn has_rival(&self, a: &Annotation, store: &Event) -> bool {
        let mut latest = a
            .heads(store.location())
            .iter()
            .filter_map(|&head| a[head?].own_write);
        store.readers > 0
            && latest.any(|write| a[write].thread != store.thread && !a[write].is_in(&self.done))
    }

    #[inline]
    fn take(&mut self, id: EventId, event: &Event) {
        self.schedule.push(id);
        self.done[event.thread.index()] += 1;
        match event.role {
            Role::Read => self.current[event.location().index()].1 -= 1,
            Role::Write => self.current[event.location().index()] = (Some(id), event.readers),
            _ => {}
        }
    }
}
