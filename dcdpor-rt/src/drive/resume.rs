//! Saving a search as it goes, and going on from a saved one.
//!
//! A checkpoint holds no events, only the turns that lead to the next run. Resuming takes them
//! again, which costs one run for each.

use super::worker::Worker;
use super::{shards, Stop};
use crate::annotation::mix;
use crate::execute::shape;
use crate::explore::Turn;
use crate::report::{notice, Checkpoint, Cut};
use std::path::Path;

/// Names the model, by its test and its first run, with the settings that shape its search.
fn fingerprint(lead: &mut Worker) -> u64 {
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
        settings.expect_explicit_explore.into(),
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

/// Goes on from the first run on one worker, from where the file says. A search that ends removes
/// the file, so that the next one checks everything again.
pub(super) fn explore(lead: &mut Worker, file: &Path) -> Result<(), Stop> {
    let (model, fingerprint) = (lead.model, fingerprint(lead));
    let mut saved = Checkpoint::load(file, fingerprint).map_err(|text| model.error(text))?;
    if model.settings.jobs > 1 {
        let test = &model.test;
        notice(&format!("{test}: a search with a checkpoint file runs on one worker. To use more cores, give each a shard and a file of its own"));
    }
    // No checkpoint can name a place among the common runs, so a limit must not stop them.
    lead.limited = false;
    let jobs = shards::plan(lead)?;
    lead.limited = true;
    let (first, gaps) = saved
        .as_ref()
        .map_or((0, false), |saved| (saved.task as usize, saved.gaps));
    let waiting = jobs.len().saturating_sub(first);
    model.gauge.lock().seeds.truncate(waiting);
    let misfit = || {
        model.error(format!(
            "the checkpoint file {} does not fit this model: the code has changed since it was \
             saved. It was left as it is. Delete it to start afresh.",
            file.display()
        ))
    };
    let mut since = 0;
    for (task, job) in jobs.into_iter().enumerate().skip(first) {
        let mut ready = lead.begin(job);
        if let Some(saved) = saved.take() {
            ready = follow(lead, ready, &saved.path)?;
            if !ready {
                return Err(misfit());
            }
            lead.resume_counts(saved.runs, saved.classes);
            lead.search().omissions.by_bound = true;
            gaps.then(|| model.cut(Cut::BeforeCheckpoint));
        }
        while std::mem::take(&mut ready) || lead.search().advance() {
            let runs = lead.runs();
            let save = |lead: &mut Worker| {
                let here = Checkpoint {
                    model: fingerprint,
                    runs,
                    classes: lead.classes,
                    gaps: gaps || lead.has_gaps(),
                    task: task as u32,
                    path: lead.search().path(),
                };
                here.save(file)
            };
            if since >= model.settings.checkpoint_interval {
                save(lead).map_err(|text| model.error(text))?;
                since = 0;
            }
            since += 1;
            if let Err(stop) = lead.run() {
                // A file that cannot be written must not hide the failure that stopped the search.
                let failed = model.findings.lock().failed.is_some();
                let unsaved = save(lead).err().filter(|_| !failed);
                return Err(unsaved.map_or(stop, |text| model.error(text)));
            }
        }
    }
    if saved.is_some() {
        return Err(misfit());
    }
    Checkpoint::remove(file, fingerprint);
    Ok(())
}
