//! Exploring subtrees to their ends, on every worker. One that has run out is given a copy of
//! another's stack, and each alternative on it goes to whichever of the two comes to it first.

use super::pool::Pool;
use super::resume::{File, Resumed};
use super::shards::Seed;
use super::worker::Worker;
use super::Stop;
use crate::explore::Position;

pub(super) struct Job {
    /// The number, among the jobs that the search began with, of the one that this is part of.
    pub origin: u32,
    pub start: Start,
}

pub(super) enum Start {
    /// The rest of the search that the lead worker began.
    GoOn,
    Seed(Seed),
    Shared(Box<Position>),
    Resumed(Box<Resumed>),
}

impl Start {
    /// Takes the worker there, and says whether an annotation is then ready to run.
    fn take(self, worker: &mut Worker) -> bool {
        match self {
            Start::GoOn => false,
            Start::Seed(seed) => {
                worker.model.gauge.lock().seeds.pop();
                seed.plant(worker.search())
            }
            Start::Shared(position) => {
                worker.search().go_to(&position);
                false
            }
            Start::Resumed(resumed) => resumed.take(worker.search()),
        }
    }
}

/// Explores the jobs, in order, and keeps the file up to date.
pub(super) fn explore(lead: &mut Worker, jobs: Vec<Job>, file: Option<&File>) -> Result<(), Stop> {
    let pool = Pool::new(jobs);
    let result = pool.staff(lead, |worker, hire| {
        let mut unsaved = 0;
        while let Some(Job { origin, start }) = pool.take() {
            let mut ready = start.take(worker);
            while std::mem::take(&mut ready) || worker.search().advance() {
                // What is cheap must not depend on how the workers happen to share it.
                if !worker.is_cheap() {
                    hire();
                }
                match file {
                    Some(file) => file.run(worker, origin, &pool, &mut unsaved)?,
                    None => worker.run()?,
                }
                if pool.is_hungry() {
                    let start = Start::Shared(Box::new(worker.search().share()));
                    pool.give(Job { origin, start });
                }
            }
            worker.rest();
            file.inspect(|file| file.note(worker, None));
        }
        Ok(())
    });
    if let (Err(Stop), Some(file)) = (&result, file) {
        file.save_at_stop(lead.model, &pool.into_jobs());
    }
    result
}
