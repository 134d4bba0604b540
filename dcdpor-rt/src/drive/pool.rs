//! Spreading a search over OS threads. A worker with nothing to do asks for work, and the next one
//! to end a run shares its stack with it.

use super::shards::Seed;
use super::worker::Worker;
use super::Stop;
use crate::explore::Position;
use parking_lot::{Condvar, Mutex};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub(super) enum Job {
    /// The rest of the search that the lead worker began.
    GoOn,
    Shared(Box<Position>),
    Seed(Seed),
}

struct Queue {
    jobs: Vec<Job>,
    /// The workers that have a job or may yet look for one.
    busy: usize,
    waiting: usize,
}

struct Pool {
    queue: Mutex<Queue>,
    changed: Condvar,
    /// More workers are waiting than there are jobs.
    hungry: AtomicBool,
}

/// Counts a worker out when it ends in any way, so that no other waits for it.
struct Shift<'a>(&'a Pool);

impl Drop for Shift<'_> {
    fn drop(&mut self) {
        self.0.queue.lock().busy -= 1;
        self.0.changed.notify_all();
    }
}

impl Pool {
    /// Waits for a job. Returns `None` once nobody could make one.
    fn take(&self) -> Option<Job> {
        let mut queue = self.queue.lock();
        while queue.jobs.is_empty() {
            if queue.busy == queue.waiting + 1 {
                return None;
            }
            queue.waiting += 1;
            self.hungry.store(true, Relaxed);
            self.changed.wait(&mut queue);
            queue.waiting -= 1;
        }
        queue.jobs.pop()
    }

    fn give(&self, job: Job) {
        let mut queue = self.queue.lock();
        queue.jobs.push(job);
        self.hungry.store(queue.waiting > queue.jobs.len(), Relaxed);
        self.changed.notify_one();
    }

    fn work(&self, worker: &mut Worker, mut first: Option<Job>) -> Result<(), Stop> {
        let _shift = Shift(self);
        while let Some(job) = first.take().or_else(|| self.take()) {
            let mut ready = worker.begin(job);
            while std::mem::take(&mut ready) || worker.search().advance() {
                worker.run()?;
                if self.hungry.load(Relaxed) {
                    self.give(Job::Shared(Box::new(worker.search().share())));
                }
            }
            worker.rest();
        }
        Ok(())
    }
}

/// Explores the jobs, in order, on as many OS threads as the settings ask for.
pub(super) fn explore(lead: &mut Worker, mut jobs: Vec<Job>) -> Result<(), Stop> {
    let (model, budget) = (lead.model, lead.budget);
    jobs.reverse();
    // What is cheap must not depend on how the workers happen to share it.
    let mut first = jobs.pop();
    while let Some(job) = first.take_if(|_| lead.is_cheap()) {
        let mut ready = lead.begin(job);
        while first.is_none() && (std::mem::take(&mut ready) || lead.search().advance()) {
            lead.run()?;
            first = (!lead.is_cheap()).then_some(Job::GoOn);
        }
        first = first.or_else(|| jobs.pop());
    }
    if first.is_none() {
        return Ok(());
    }
    let queue = Mutex::new(Queue {
        jobs,
        busy: 1,
        waiting: 0,
    });
    let pool = &Pool {
        queue,
        changed: Condvar::new(),
        hungry: AtomicBool::new(false),
    };
    std::thread::scope(|scope| {
        for index in 1..model.settings.jobs {
            pool.queue.lock().busy += 1;
            let helper = std::thread::Builder::new().name(model.test.clone());
            if helper
                .spawn_scoped(scope, move || {
                    _ = pool.work(&mut Worker::new(model, index, budget), None)
                })
                .is_err()
            {
                // The others explore the same classes without it.
                drop(Shift(pool));
            }
        }
        pool.work(lead, first)
    })
}
