//! What reports call threads, objects, values, steps and places.

use std::collections::HashMap;

use super::{Observed, Step, Trace};
use crate::annotation::Site;

/// The longest name or value that a report shows, in characters.
const LONGEST: usize = 80;
/// The low bits of a pointer, which may hold a tag.
const TAG_BITS: u64 = 7;

/// The operation that ends a thread. The object behind it is none of the user's.
const FINISH: &str = "finish";

/// Names for one trace. None depends on an address, so a replay gives the same report.
pub(super) struct Names<'a> {
    pub trace: &'a Trace,
    /// Each object's number among those of its class.
    ordinals: Vec<usize>,
    /// Each address's number, by first appearance.
    pointers: HashMap<u64, usize>,
}

impl<'a> Names<'a> {
    pub fn new(trace: &'a Trace) -> Self {
        let mut per_class = HashMap::new();
        let mut ordinals = Vec::with_capacity(trace.objects.len());
        for object in &trace.objects {
            ordinals.push(
                *per_class
                    .entry(object.class)
                    .and_modify(|seen| *seen += 1)
                    .or_insert(1),
            );
        }
        let mut pointers = HashMap::new();
        let values = trace
            .steps
            .iter()
            .flat_map(|step| step.read.iter().chain(&step.wrote));
        for address in values.filter_map(|value| address(value)) {
            let next = pointers.len() + 1;
            pointers.entry(address & !TAG_BITS).or_insert(next);
        }
        Names {
            trace,
            ordinals,
            pointers,
        }
    }

    pub fn thread(&self, thread: usize) -> String {
        match self
            .trace
            .threads
            .get(thread)
            .and_then(|info| info.name.as_deref())
        {
            _ if thread == 0 => "main".into(),
            Some(name) => format!("thread {thread} {:?}", clip(name, LONGEST)),
            None => format!("thread {thread}"),
        }
    }

    pub fn object(&self, object: usize) -> String {
        format!(
            "{}#{}",
            self.trace.objects[object].class, self.ordinals[object]
        )
    }

    /// An object's name, with where it was made.
    pub fn object_and_origin(&self, object: usize) -> String {
        match self.trace.objects[object].made {
            Some(site) => format!("{} (made at {})", self.object(object), place(site)),
            None => self.object(object),
        }
    }

    /// Whether the step is a destructor's, and so shows where its object was made.
    pub fn is_drop(&self, step: usize) -> bool {
        self.trace.steps[step].operation == "drop"
    }

    pub fn is_free(&self, step: usize) -> bool {
        self.trace.steps[step].operation == "dealloc"
    }

    fn value(&self, value: &str) -> String {
        match address(value)
            .map(|address| (self.pointers[&(address & !TAG_BITS)], address & TAG_BITS))
        {
            Some((pointer, 0)) => format!("ptr{pointer}"),
            Some((pointer, tag)) => format!("ptr{pointer}+{tag}"),
            None => clip(value, LONGEST),
        }
    }

    /// What a step did, such as `load(Acquire) AtomicBool#1`.
    pub fn action(&self, step: &Step) -> String {
        let mut action = step.operation.to_string();
        if let Some(ordering) = step.ordering {
            action += &format!("({ordering:?})");
        }
        let object = || subject(step).map(|object| self.object(object));
        let target = step.peer.map(|peer| self.thread(peer)).or_else(object);
        target.map_or(action.clone(), |target| format!("{action} {target}"))
    }

    /// What a step saw and left, such as `read 0 from step 3, wrote 1`.
    pub fn result(&self, step: &Step) -> String {
        let shown = |value: &Option<String>| {
            value
                .as_deref()
                .filter(|value| !value.is_empty())
                .map(|value| self.value(value))
        };
        if step.operation == FINISH {
            return String::new();
        }
        if step.read.as_deref() == Some(Step::TIMED_OUT) {
            return Step::TIMED_OUT.into();
        }
        // Atomics are read and written. Locks and the like have a state.
        let (saw, left) = if step.ordering.is_some() {
            ("read", "wrote")
        } else {
            ("saw", "now")
        };
        let read = match (shown(&step.read), step.observed) {
            (Some(value), Some(Observed::Step(write))) => {
                Some(format!("{saw} {value} from step {}", write + 1))
            }
            (Some(value), Some(Observed::Initial)) => Some(format!("{saw} {value} (initial)")),
            (Some(value), None) => Some(format!("{saw} {value}")),
            (None, Some(Observed::Step(write))) => Some(format!("after step {}", write + 1)),
            (None, _) => None,
        };
        let read = read.map(|read| if step.stale { read + " [stale]" } else { read });
        let read = read.map(|read| match step.failed {
            true => format!("failed: {read}"),
            false => read,
        });
        let wrote = shown(&step.wrote).map(|value| format!("{left} {value}"));
        read.into_iter().chain(wrote).collect::<Vec<_>>().join(", ")
    }
}

/// The object that a step is about, unless the step is about a thread.
pub(super) fn subject(step: &Step) -> Option<usize> {
    step.object
        .filter(|_| step.peer.is_none() && step.operation != FINISH)
}

/// The address that a value spells. Small ones are sentinels, which are the same in every run.
fn address(value: &str) -> Option<u64> {
    let address = u64::from_str_radix(value.strip_prefix("0x")?, 16).ok()?;
    (1 << 16..u64::MAX << 16)
        .contains(&address)
        .then_some(address)
}

pub(super) fn place(site: Site) -> String {
    let site = crate::host::installed().map_or(site, |host| (host.resolve)(site));
    format!("{}:{}:{}", site.file(), site.line(), site.column())
}

pub(super) fn clip(text: &str, most: usize) -> String {
    match text.char_indices().nth(most) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.into(),
    }
}

/// A number with its thousands set apart.
pub(super) fn grouped(number: u64) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// Such as `1 run` or `1,200 runs`.
pub fn count(number: u64, one: &str, many: &str) -> String {
    format!(
        "{} {}",
        grouped(number),
        if number == 1 { one } else { many }
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::samples;

    #[test]
    fn pointers_are_numbered_and_keep_their_tags() {
        let mut trace = samples::trace();
        let values = ["0x7f0012345670", "0x7f0012349990", "0x7f0012345671", "0x8"];
        trace.steps = values
            .map(|value| Step {
                wrote: Some(value.into()),
                ..samples::step(0, "store", 0)
            })
            .into();
        let names = Names::new(&trace);
        let results: Vec<_> = trace.steps.iter().map(|step| names.result(step)).collect();
        assert_eq!(
            results,
            ["wrote ptr1", "wrote ptr2", "wrote ptr1+1", "wrote 0x8"]
        );
    }
}
