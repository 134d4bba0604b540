//! The report of a long run that failed. Only its last steps are known, and only in a replay.

use super::WORLD;
use crate::global::{state, State};
use crate::guest::places::resolve;
use crate::harness::child::{self, Outcome};
use crate::memory::objects::Object;
use crate::memory::plain::TRAILING;
use dcdpor_rt::host::Deed;
use dcdpor_rt::{Class, Site};
use std::collections::VecDeque;
use std::fmt::Write;
use std::sync::atomic::Ordering;

const SHOWN: usize = 30;
/// What the token of a long run has before its seed. The number is its version.
const PREFIX: &str = "long1-";

struct Step {
    number: u64,
    thread: usize,
    operation: &'static str,
    order: Option<Ordering>,
    /// The object, its class, and what it held afterwards.
    object: Option<(*const Object, &'static Class, u64)>,
    site: Site,
}

static LAST: State<VecDeque<Step>> = state(VecDeque::new());

/// The seed in a token, if it is a long run's.
pub fn seed_of(token: &str) -> Option<u64> {
    u64::from_str_radix(token.strip_prefix(PREFIX)?, 16).ok()
}

#[inline]
pub(super) fn note(
    operation: &'static str,
    order: Option<Ordering>,
    object: Option<(&Object, u64)>,
    site: Site,
) {
    if TRAILING.get() {
        let (mut last, world) = (LAST.borrow_mut(), WORLD.borrow());
        if last.len() == SHOWN {
            last.pop_front();
        }
        last.push_back(Step {
            number: world.steps,
            thread: world.current,
            operation,
            order,
            object: object.map(|(object, value)| (&raw const *object, object.lend().class, value)),
            site,
        });
    }
}

fn name(thread: usize) -> String {
    match thread {
        0 => "main".into(),
        _ => format!("thread {thread}"),
    }
}

fn table() -> String {
    let mut objects = Vec::new();
    let mut row = |step: &Step| {
        let (mut action, mut result) = (step.operation.to_owned(), String::new());
        action.extend(step.order.map(|order| format!("({order:?})")));
        if let Some((object, class, value)) = step.object {
            objects.extend((!objects.contains(&object)).then_some(object));
            let number = objects
                .iter()
                .position(|&known| known == object)
                .unwrap_or(0)
                + 1;
            action += &format!(" {}#{number}", class.name);
            result = (class.show)(value);
        }
        let result = if result.is_empty() {
            result
        } else {
            format!("now {result}")
        };
        [
            step.number.to_string(),
            name(step.thread),
            action,
            result,
            resolve(step.site).to_string(),
        ]
    };
    let rows: Vec<_> = LAST.borrow().iter().map(&mut row).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    let line = |row: &[String; 5]| {
        let cells = row.iter().enumerate();
        let cells = cells.map(|(column, cell)| format!("  {cell:0$}", width(column)));
        format!("{}\n", cells.collect::<String>().trim_end())
    };
    rows.iter().map(line).collect()
}

/// Ends the process with the failure.
pub fn fail(headline: &str, deeds: &[Deed], advice: &str) -> ! {
    let mut report = format!("dcdpor: {headline}\n");
    for deed in deeds {
        _ = writeln!(
            report,
            "  {} {} at {}",
            name(deed.epoch.thread.into()),
            deed.did,
            resolve(deed.site)
        );
    }
    if !advice.is_empty() {
        _ = writeln!(report, "\n{advice}");
    }
    let token = format!("{PREFIX}{:x}", WORLD.borrow().seed);
    _ = write!(
        report,
        "\nThis run is too long to be kept. Its last steps:\n{}\nReplay this run alone:\n  {}\n",
        table(),
        child::replay_command(&token)
    );
    let token = Some(child::token(&token));
    child::finish(Outcome::Failed { token, report })
}

/// As [`fail`], for a panic or a hang, which a hurried clock may have caused.
pub fn fail_unless_hurried(headline: &str) -> ! {
    if crate::model::clock::was_hurried() && crate::search::is_searching() {
        child::finish(Outcome::TooLong { may_hurry: false });
    }
    fail(headline, &[], "")
}

pub(super) fn deadlock() -> ! {
    let mut headline = "deadlock: no thread can go on".to_owned();
    for (index, thread) in WORLD.borrow().threads.iter().enumerate() {
        if let Some(wait) = thread.wait {
            _ = write!(
                headline,
                "\n  {} waits in {} at {}",
                name(index),
                wait.operation,
                resolve(wait.site)
            );
        }
    }
    fail_unless_hurried(&headline)
}
