//! Saving a search as it goes, and going on from a saved one.
//!
//! A checkpoint holds no events, only the turns that lead to the next run. Resuming takes them
//! again, which costs one run for each.

use super::pool::Job;
use super::worker::Worker;
use super::Stop;
use crate::annotation::mix;
use crate::execute::shape;
use crate::explore::Turn;
use crate::report::{Checkpoint, Cut};
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

/// Names the model, by its test and its first run, with the settings that shape its search.
pub(super) fn fingerprint(lead: &mut Worker) -> u64 {
    let (settings, id) = (lead.model.settings, lead.model.id);
    let (share, of) = settings.shard.unwrap_or((1, 1));
    let a = lead.search().annotation();
    let bound = settings
        .preemption_bound
        .map_or(0, |bound| bound.saturating_add(1));
    let parts = [
        settings.memory_model as usize,
        bound,
        share,
        of,
        settings.early_timeouts,
        settings.spurious,
        settings.spin_limit,
    ];
    parts
        .into_iter()
        .fold(mix(id, shape(a, a.len()).into()), |hash, part| {
            mix(hash, part as u64)
        })
}

/// Takes the turns of a path. Returns whether they all exist.
fn follow(lead: &mut Worker, mut ready: bool, path: &[Turn]) -> Result<bool, Stop> {
    for &turn in path {
        if ready {
            lead.run_uncounted(0)?;
        }
        let Some(now_ready) = lead.search().turn(turn) else {
            return Ok(false);
        };
        ready = now_ready;
    }
    Ok(ready)
}

/// Explores the jobs on one worker, from where the file says. A search that ends removes the file,
/// so that the next one checks everything again.
pub(super) fn explore(
    lead: &mut Worker,
    jobs: Vec<Job>,
    file: &Path,
    fingerprint: u64,
) -> Result<(), Stop> {
    let model = lead.model;
    let mut saved = Checkpoint::load(file, fingerprint).map_err(|text| model.error(text))?;
    let (first, mut gaps) = saved
        .as_ref()
        .map_or((0, false), |saved| (saved.task as usize, saved.gaps));
    let (all, mut since) = (jobs.len(), 0);
    let misfit = || {
        let remedy = "the code has changed since it was saved. Delete the file to start again";
        model.error(format!(
            "the checkpoint {} does not fit this model: {remedy}",
            file.display()
        ))
    };
    for (task, job) in jobs.into_iter().enumerate().skip(first) {
        lead.jobs = (all > 1).then_some((task, all));
        let mut ready = lead.begin(job);
        if let Some(saved) = saved.take() {
            ready = follow(lead, ready, &saved.path)?;
            if !ready {
                return Err(misfit());
            }
            lead.classes = saved.classes;
            model.runs.store(saved.runs, Relaxed);
            lead.search().omissions.by_bound = true;
            gaps.then(|| model.cut(Cut::BeforeCheckpoint));
        }
        while std::mem::take(&mut ready) || lead.search().advance() {
            gaps |= lead.has_gaps();
            let (runs, classes) = (model.runs.load(Relaxed), lead.classes);
            let due = since >= model.settings.checkpoint_interval;
            let here = Checkpoint {
                model: fingerprint,
                runs,
                classes,
                gaps,
                task: task as u32,
                path: lead.search().path(),
            };
            let save = || here.save(file).map_err(|text| model.error(text));
            since = if due { save().map(|()| 1)? } else { since + 1 };
            if let Err(stop) = lead.run() {
                // A file that cannot be written must not hide the failure that stopped the search.
                let failed = model.findings.lock().failed.is_some();
                return if failed {
                    _ = here.save(file);
                    Err(stop)
                } else {
                    save().and(Err(stop))
                };
            }
        }
    }
    if saved.is_some() {
        return Err(misfit());
    }
    _ = std::fs::remove_file(file);
    Ok(())
}
