//! The failure report that a test prints.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::explain::Explanation;
use super::fold::{self, Row};
use super::names::{grouped, place, Names};
use super::Context;

/// About a screen or two of steps.
const STEP_BUDGET: usize = 80;

/// `picture` is the picture's path, or why there is none.
pub(super) fn render(
    explanation: &Explanation,
    names: &Names,
    context: &Context,
    command: &str,
    picture: &Result<PathBuf, String>,
) -> String {
    let rows = fold::fold(names.trace, &explanation.culprits, STEP_BUDGET);
    let mut sections = vec![format!("dcdpor: {}", explanation.cause())];
    sections.extend(explanation.advice.iter().cloned());
    sections.push(format!(
        "Run {} of the model at {}:\n{}",
        grouped(context.run),
        place(context.model),
        steps(explanation, names, &rows)
    ));
    sections.extend(legend(explanation, names, &rows));
    let picture = match picture {
        Ok(path) => format!("Picture: {}", path.display()),
        Err(why) => format!("No picture: {why}"),
    };
    sections.push(format!("{picture}\nReplay this run alone:\n  {command}\n"));
    sections.join("\n\n")
}

/// A row of the table of steps.
enum Line {
    Cells {
        culprit: bool,
        number: String,
        thread: String,
        action: String,
        result: String,
        place: String,
    },
    Note(String),
}

fn steps(explanation: &Explanation, names: &Names, rows: &[Row]) -> String {
    let steps = rows.iter().map(|row| match row {
        Row::Step(index) => {
            let step = &names.trace.steps[*index];
            Line::Cells {
                culprit: explanation.culprits.contains(index),
                number: (index + 1).to_string(),
                thread: names.thread(step.thread),
                action: names.action(step),
                result: names.result(step),
                place: place(step.site),
            }
        }
        Row::Folded(steps, reason) => Line::Note(reason.describe(steps)),
    });
    let endings = explanation.endings.iter().map(|ending| Line::Cells {
        culprit: true,
        number: String::new(),
        thread: names.thread(ending.thread),
        action: ending.what.clone(),
        result: String::new(),
        place: ending.place.clone().unwrap_or_default(),
    });
    align(&steps.chain(endings).collect::<Vec<_>>())
}

fn align(lines: &[Line]) -> String {
    if lines.is_empty() {
        return "  (no steps)".into();
    }
    let mut widths = [2, 0, 0, 0];
    for line in lines {
        if let Line::Cells {
            number,
            thread,
            action,
            result,
            ..
        } = line
        {
            for (width, cell) in widths.iter_mut().zip([number, thread, action, result]) {
                *width = cell.chars().count().max(*width);
            }
        }
    }
    let [numbers, threads, actions, results] = widths;
    let lines = lines.iter().map(|line| match line {
        Line::Cells { culprit, number, thread, action, result, place } => {
            let mark = if *culprit { '>' } else { ' ' };
            format!("{mark} {number:>numbers$}  {thread:threads$}  {action:actions$}  {result:results$}  {place}").trim_end().to_string()
        }
        Line::Note(note) => format!("  {:numbers$}  ... {note} ...", ""),
    });
    lines.collect::<Vec<_>>().join("\n")
}

/// Where the threads and objects in the table came from.
fn legend(explanation: &Explanation, names: &Names, rows: &[Row]) -> Option<String> {
    let trace = names.trace;
    let steps = || fold::shown(rows).map(|step| &trace.steps[step]);
    // A spawn in the table already says where its thread came from.
    let introduced: BTreeSet<_> = steps()
        .filter_map(|step| {
            step.peer.filter(|&peer| {
                trace
                    .threads
                    .get(peer)
                    .is_some_and(|info| info.spawned == Some(step.site))
            })
        })
        .collect();
    let threads: BTreeSet<_> = steps()
        .map(|step| step.thread)
        .chain(explanation.endings.iter().map(|ending| ending.thread))
        .collect();
    let threads = threads
        .difference(&introduced)
        .filter(|&&thread| thread != 0)
        .filter_map(|&thread| {
            let site = trace.threads.get(thread)?.spawned?;
            Some(format!(
                "  {} was spawned at {}",
                names.thread(thread),
                place(site)
            ))
        });
    let objects = fold::shown_objects(trace, rows)
        .into_iter()
        .filter_map(|object| {
            let site = trace.objects[object].made?;
            Some(format!(
                "  {} was made at {}",
                names.object(object),
                place(site)
            ))
        });
    let stale = steps().any(|step| step.stale).then(|| "  [stale]: a newer write is shown above, but no ordering obliges this read to observe it".to_string());
    let lines: Vec<_> = threads.chain(objects).chain(stale).collect();
    (!lines.is_empty()).then(|| lines.join("\n"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::explain::explain;
    use crate::report::{samples, FailureKind, Fault};

    fn report(fault: &Fault) -> (FailureKind, String) {
        let trace = samples::trace();
        let names = Names::new(&trace);
        let context = Context {
            early_timeout: true,
            spurious: true,
            ..samples::context()
        };
        let explanation = explain(fault, &names, &context);
        (
            explanation.kind,
            render(
                &explanation,
                &names,
                &context,
                "COMMAND",
                &Err("no room".into()),
            ),
        )
    }

    #[test]
    fn each_keyword_appears_in_its_own_kind_alone() {
        let keywords = [
            (FailureKind::Deadlock, "deadlock"),
            (FailureKind::Livelock, "livelock"),
            (FailureKind::DataRace, "data race"),
            (FailureKind::UseAfterFree, "use after free"),
            (FailureKind::Leak, "leak"),
        ];
        for fault in samples::faults() {
            let (kind, text) = report(&fault);
            for (owner, keyword) in keywords {
                assert_eq!(
                    text.to_lowercase().contains(keyword),
                    kind == owner,
                    "{keyword:?} in:\n{text}"
                );
            }
        }
    }

    #[test]
    fn reads_name_their_writes_and_a_missing_picture_hides_nothing() {
        let (_, text) = report(&samples::faults()[0]);
        for part in [
            "read 1 from step 2",
            "read 0 (initial) [stale]",
            "No picture: no room",
            "COMMAND",
        ] {
            assert!(text.contains(part), "{part:?} in:\n{text}");
        }
    }
}
