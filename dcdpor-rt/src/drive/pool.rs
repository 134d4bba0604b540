//! Spreading jobs over OS threads. A worker with nothing to do asks for work, and the next one to end
//! a run gives it some.

use super::worker::Worker;
use super::Stop;
use parking_lot::{Condvar, Mutex};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

struct Queue<J> {
    /// The next one is last.
    jobs: Vec<J>,
    /// The workers that have not left; those that wait for a job; and those that stand still in one.
    present: usize,
    waiting: usize,
    paused: usize,
}

pub(super) struct Pool<J> {
    queue: Mutex<Queue<J>>,
    changed: Condvar,
    /// More workers are waiting than there are jobs.
    hungry: AtomicBool,
    pausing: AtomicBool,
}

/// Counts a worker out when it ends in any way, so that no other waits for it.
struct Shift<'a, J>(&'a Pool<J>);

impl<'a, J> Shift<'a, J> {
    fn begin(pool: &'a Pool<J>) -> Self {
        pool.queue.lock().present += 1;
        Self(pool)
    }
}

impl<J> Drop for Shift<'_, J> {
    fn drop(&mut self) {
        self.0.queue.lock().present -= 1;
        self.0.changed.notify_all();
    }
}

impl<J: Send> Pool<J> {
    /// The jobs are taken in order.
    pub fn new(mut jobs: Vec<J>) -> Self {
        jobs.reverse();
        Self {
            queue: Mutex::new(Queue {
                jobs,
                present: 0,
                waiting: 0,
                paused: 0,
            }),
            changed: Condvar::new(),
            hungry: AtomicBool::new(false),
            pausing: AtomicBool::new(false),
        }
    }

    /// Calls `work` with the lead worker. When that first calls its second argument, as many more as
    /// the settings ask for join in, each on an OS thread of its own.
    pub fn staff(
        &self,
        lead: &mut Worker,
        work: impl Fn(&mut Worker, &mut dyn FnMut()) -> Result<(), Stop> + Sync,
    ) -> Result<(), Stop> {
        let (model, budget, work) = (lead.model, lead.budget, &work);
        std::thread::scope(|scope| {
            let (_shift, mut unhired) = (Shift::begin(self), 1..model.settings.jobs);
            work(lead, &mut || {
                for index in &mut unhired {
                    let shift = Shift::begin(self);
                    let thread = std::thread::Builder::new().name(model.test.clone());
                    // If the system has no thread to give, the others do the same jobs without it.
                    _ = thread.spawn_scoped(scope, move || {
                        let _shift = shift;
                        _ = work(&mut Worker::new(model, index, budget), &mut || ());
                    });
                }
            })
        })?;
        match model.stop.load(Relaxed) {
            true => Err(Stop),
            false => Ok(()),
        }
    }

    /// Waits for a job. Returns `None` once nobody could make one.
    pub fn take(&self) -> Option<J> {
        let mut queue = self.queue.lock();
        while queue.jobs.is_empty() {
            if queue.present == queue.waiting + 1 {
                return None;
            }
            queue.waiting += 1;
            self.hungry.store(true, Relaxed);
            if self.is_pausing() {
                self.changed.notify_all();
            }
            self.changed.wait(&mut queue);
            queue.waiting -= 1;
        }
        queue.jobs.pop()
    }

    #[inline]
    pub fn is_hungry(&self) -> bool {
        self.hungry.load(Relaxed)
    }

    pub fn give(&self, job: J) {
        let mut queue = self.queue.lock();
        queue.jobs.push(job);
        self.hungry.store(queue.waiting > queue.jobs.len(), Relaxed);
        self.changed.notify_all();
    }

    /// Whether some worker is waiting for all the others to `pause`.
    #[inline]
    pub fn is_pausing(&self) -> bool {
        self.pausing.load(Relaxed)
    }

    /// Waits until every worker that has a job has called this. The first to call it then gets to
    /// `look` at the jobs that are left, and all go on.
    pub fn pause<R>(&self, look: impl FnOnce(&[J]) -> R) -> Option<R> {
        let mut queue = self.queue.lock();
        queue.paused += 1;
        if self.pausing.swap(true, Relaxed) {
            self.changed.notify_all();
            self.changed.wait_while(&mut queue, |_| self.is_pausing());
            queue.paused -= 1;
            return None;
        }
        let is_busy = |queue: &mut Queue<J>| queue.paused + queue.waiting < queue.present;
        self.changed.wait_while(&mut queue, is_busy);
        let seen = look(&queue.jobs);
        queue.paused -= 1;
        self.pausing.store(false, Relaxed);
        self.changed.notify_all();
        Some(seen)
    }

    /// The jobs that nobody took.
    pub fn into_jobs(self) -> Vec<J> {
        self.queue.into_inner().jobs
    }
}
