//! Saving a search as it goes, and going on from a saved one.
//!
//! A checkpoint holds no events, only the turns that lead to the next run. Resuming takes them
//! again, which costs one run for each.

use super::worker::Worker;
use super::{shards, Stop};
use crate::annotation::{mix, Event};
use crate::explore::{Budget, Shape, Table, Turn};
use crate::report::{notice, Checkpoint, Cut, Saved};
use std::path::Path;

/// A checkpoint file, and what it held when the search began.
pub(super) struct File<'a> {
    path: &'a Path,
    fingerprint: u64,
    saved: Option<Checkpoint>,
    /// The part searched by earlier processes left something out.
    gaps: bool,
    /// The runs since it was last saved.
    since: usize,
}

/// Names the model, by its test and some events of its first run, with the settings that shape its
/// search. Version 1 took all the events, and lacked the last settings.
fn fingerprint(lead: &Worker, events: &[Event], version: usize) -> u64 {
    let (settings, id) = (lead.model.settings, lead.model.id);
    let (share, of) = settings.shard.unwrap_or((1, 1));
    let number = |bound: Option<usize>| bound.map_or(0, |bound| bound.saturating_add(1));
    let parts = [
        settings.memory_model as usize,
        number(settings.preemption_bound),
        share,
        of,
        settings.early_timeouts,
        settings.spurious,
        settings.spin_limit,
        settings.expect_explicit_explore.into(),
    ];
    let later = [
        settings.loop_rounds,
        number(settings.stale_bound),
        (settings.explored_retries == usize::MAX).into(),
    ];
    let parts = parts
        .into_iter()
        .chain(later.into_iter().filter(|_| version > 1));
    let first = mix(id, Shape::of(events).to_bits().into());
    parts.fold(first, |hash, part| mix(hash, part as u64))
}

impl<'a> File<'a> {
    /// Reads the file, after the model's first run.
    pub fn open(lead: &mut Worker, path: &'a Path) -> Result<Self, Stop> {
        let (model, events) = (lead.model, lead.search().annotation().events().to_vec());
        // How many rounds it takes to prove that a loop waits can differ from process to process.
        let straight = events
            .iter()
            .take_while(|event| !event.op.lap.spins && !event.is_hint())
            .count();
        let ours = fingerprint(lead, &events[..straight], 2);
        let old = (straight == events.len()).then(|| fingerprint(lead, &events, 1));
        let (test, file) = (&model.test, path.display());
        let saved = match Checkpoint::load(path, ours, old).map_err(|text| model.error(text))? {
            Saved::Nothing => None,
            Saved::Current(saved) => Some(saved),
            Saved::Version1 => {
                notice(&format!("{test}: the checkpoint file {file} is from a release that could miss what loops do, so the search starts again"));
                None
            }
        };
        if model.settings.jobs > 1 {
            notice(&format!("{test}: a search with a checkpoint file runs on one worker. To use more cores, give each a shard and a file of its own"));
        }
        Ok(Self {
            path,
            fingerprint: ours,
            gaps: saved.as_ref().is_some_and(|saved| saved.gaps),
            saved,
            since: 0,
        })
    }

    /// The budget that the saved search had come to, if it is not `first`.
    pub fn budget(&self, first: Option<Budget>) -> Option<Budget> {
        let stale_reads = self.saved.as_ref()?.stale_reads;
        let budget = Budget {
            stale_reads,
            ..first?
        };
        (Some(budget) != first).then_some(budget)
    }

    /// The search has ended, so the next one is to check everything again.
    pub fn remove(self) {
        Checkpoint::remove(self.path, self.fingerprint);
    }

    fn save(&self, lead: &mut Worker, (runs, task): (u64, usize)) -> Result<(), String> {
        let (omissions, path) = (lead.search().omissions(), lead.search().path());
        let here = Checkpoint {
            model: self.fingerprint,
            runs,
            classes: lead.classes,
            events: lead.events,
            gaps: self.gaps || lead.has_gaps(),
            stale_reads: lead.budget.map_or(0, |budget| budget.stale_reads),
            stale_cut: omissions.stale_reads,
            task: task as u32,
            loops: lead.search().loops().table.to_numbers(),
            path: path
                .iter()
                .map(|turn| [turn.depth, turn.number, turn.check])
                .collect(),
        };
        here.save(self.path)
    }

    fn misfit(&self, lead: &Worker) -> Stop {
        lead.model.error(format!(
            "the checkpoint file {} does not fit this model: the code has changed since it was \
             saved. It was left as it is. Delete it to start afresh.",
            self.path.display()
        ))
    }

    /// Takes the saved turns, and says whether the annotation is then ready to run.
    fn follow(&self, lead: &mut Worker, mut ready: bool, saved: &Checkpoint) -> Result<bool, Stop> {
        // The first run was made before anything was known of loops, as it was the first time.
        lead.search().loops_mut().table = Table::from_numbers(&saved.loops);
        for &[depth, number, check] in &saved.path {
            if ready {
                while lead.run_uncounted(0)?.is_none() {}
            }
            ready = match lead.search().turn(Turn {
                depth,
                number,
                check,
            }) {
                Some(ready) => ready,
                // Some loop went round another number of times. All beneath the last turn is left.
                None if saved.loops.len() > 1 => return Ok(false),
                None => return Err(self.misfit(lead)),
            };
        }
        Ok(ready)
    }

    /// Goes on from the first run on one worker, from where the file says.
    pub fn explore(&mut self, lead: &mut Worker) -> Result<(), Stop> {
        let model = lead.model;
        // No checkpoint can name a place among the common runs, so a limit must not stop them.
        lead.limited = false;
        let jobs = shards::plan(lead)?;
        lead.limited = true;
        let first = self.saved.as_ref().map_or(0, |saved| saved.task as usize);
        model
            .gauge
            .lock()
            .seeds
            .truncate(jobs.len().saturating_sub(first));
        for (task, job) in jobs.into_iter().enumerate().skip(first) {
            let mut ready = lead.begin(job);
            if let Some(saved) = self.saved.take() {
                ready = self.follow(lead, ready, &saved)?;
                lead.resume_counts(saved.runs, saved.classes, saved.events);
                lead.search().carry_over(saved.stale_cut);
                self.gaps.then(|| model.cut(Cut::BeforeCheckpoint));
            }
            while std::mem::take(&mut ready) || lead.search().advance() {
                let place = (lead.runs(), task);
                if self.since >= model.settings.checkpoint_interval {
                    self.save(lead, place).map_err(|text| model.error(text))?;
                    self.since = 0;
                }
                self.since += 1;
                if let Err(stop) = lead.run() {
                    // A file that cannot be written must not hide the failure that stopped the search.
                    let failed = model.findings.lock().failed.is_some();
                    let unsaved = self.save(lead, place).err().filter(|_| !failed);
                    return Err(unsaved.map_or(stop, |text| model.error(text)));
                }
            }
        }
        match self.saved {
            Some(_) => Err(self.misfit(lead)),
            None => Ok(()),
        }
    }
}
