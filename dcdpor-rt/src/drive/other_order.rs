//! The extra runs that put a drop before a use that nothing orders it after.
//!
//! One class holds both orders, so the search runs only one. `execute::doubts` writes down the other
//! as a list of steps. It is run on the side, as a token's are, and no explorer learns of it.

use super::{replay, Model, Stop};
use crate::execute::{Failed, Notes, Trial};
use crate::explore::Step;
use crate::report::{Cut, Fault};
use std::sync::atomic::Ordering::Relaxed;

/// Makes each trial. They count as runs, but not as classes.
#[cold]
pub(super) fn try_all(
    model: &Model,
    trials: Vec<Vec<Step>>,
    notes: &mut Notes,
) -> Result<(), Stop> {
    for mut steps in trials {
        let own = model.runs.load(Relaxed) - model.resumed.load(Relaxed);
        if let Some(most) = model
            .settings
            .max_permutations
            .filter(|&most| own >= most as u64)
        {
            model.cut(Cut::MaxPermutations(most));
            break;
        }
        let (trial, number) = (Trial::new(&mut steps), model.runs.fetch_add(1, Relaxed) + 1);
        // A test may rely on its own code running on undisturbed from one operation to the next.
        let is_usual = !trial.holds_a_thread();
        let mut executor = replay::executor(model, model.settings, steps);
        executor.put_on_trial(trial);
        let result = model.run(&mut executor, number, model.settings.log_all_runs);
        for warning in executor.notes().warnings.drain(..) {
            if notes.warnings.iter().all(|known| known.0 != warning.0) {
                notes.warnings.push(warning);
            }
        }
        if let Some(failed) = result
            .err()
            .filter(|failed| is_usual || is_of_memory(failed))
        {
            return Err(model.halt(|findings| _ = findings.failed.get_or_insert((failed, number))));
        }
    }
    Ok(())
}

fn is_of_memory(failed: &Failed) -> bool {
    let fault = failed.fault.as_ref().map(|(fault, _)| fault);
    matches!(
        fault,
        Some(Fault::UseAfterFree { .. } | Fault::DataRace { .. } | Fault::Stuck { .. })
    )
}
