//! Puts each [`Fault`] into plain words.
//!
//! Tests and scripts tell failures apart by "deadlock", "livelock", "data race", "use after free"
//! and "leak", so each of those appears in the text of its own kind and of no other.

use super::names::{count, grouped, place, Names};
use super::weak_link::weak_link;
use super::{unseen, Access, Blocked, Context, FailureKind, Fault, Spinner};
use crate::annotation::Site;

/// The most threads or objects that one list names.
const LONGEST_LIST: usize = 24;

/// A fault, ready for either rendering.
pub(super) struct Explanation {
    pub kind: FailureKind,
    /// One line.
    pub headline: String,
    /// Who did what, and where.
    pub details: Vec<String>,
    /// The remedy, and what the failure depended on.
    pub advice: Vec<String>,
    /// The steps at fault.
    pub culprits: Vec<usize>,
    /// How the threads at fault ended, after their last steps.
    pub endings: Vec<Ending>,
}

pub(super) struct Ending {
    pub thread: usize,
    pub what: String,
    /// `file:line:column`.
    pub place: Option<String>,
}

impl Explanation {
    pub fn new(kind: FailureKind, headline: String) -> Self {
        Explanation {
            kind,
            headline,
            details: vec![],
            advice: vec![],
            culprits: vec![],
            endings: vec![],
        }
    }

    /// The headline and the details.
    pub fn cause(&self) -> String {
        self.details
            .iter()
            .fold(self.headline.clone(), |text, line| text + "\n" + line)
    }

    pub fn advise(mut self, advice: &str) -> Self {
        self.advice.push(advice.into());
        self
    }

    pub fn end(mut self, thread: usize, what: &str, site: Option<Site>) -> Self {
        self.endings.push(Ending {
            thread,
            what: what.into(),
            place: site.map(place),
        });
        self
    }

    /// Describes the first few items, and counts the rest.
    fn list<T>(mut self, items: &[T], describe: impl FnMut(Self, &T) -> Self) -> Self {
        self = items.iter().take(LONGEST_LIST).fold(self, describe);
        if items.len() > LONGEST_LIST {
            self.details
                .push(format!("  and {} more", items.len() - LONGEST_LIST));
        }
        self
    }

    fn blame(mut self, step: usize, did: &str, names: &Names) -> Self {
        let blamed = &names.trace.steps[step];
        let thread = names.thread(blamed.thread);
        // A destructor is not told its line, and that of the creation would mislead here.
        let at = match names.is_drop(step) {
            true => String::new(),
            false => format!(" at {}", place(blamed.site)),
        };
        self.details
            .push(format!("  {thread} {did}{at} (step {})", step + 1));
        self.culprits.push(step);
        self
    }

    fn access(self, access: &Access, names: &Names) -> Self {
        let did = match access {
            _ if names.is_free(access.step) => "freed it",
            _ if names.is_drop(access.step) => "dropped it",
            Access { creation: true, .. } => "made it (its creation is a write)",
            Access { write: true, .. } => "wrote it",
            Access { .. } => "read it",
        };
        self.blame(access.step, did, names)
    }

    fn weak_link(mut self, first: &Access, second: &Access, names: &Names) -> Self {
        self.details
            .extend(weak_link(&names.trace.steps, first.step, second.step));
        self
    }

    fn blocked(mut self, blocked: &Blocked, names: &Names) -> Self {
        let (brief, full) = match (blocked.joins, blocked.object) {
            (Some(peer), _) => (
                format!(" for {}", names.thread(peer)),
                format!(" for {}", names.thread(peer)),
            ),
            (None, Some(object)) => (
                format!(" on {}", names.object(object)),
                format!(" on {}", names.object_and_origin(object)),
            ),
            (None, None) => Default::default(),
        };
        let (thread, operation) = (names.thread(blocked.thread), blocked.operation);
        self.details.push(format!(
            "  {thread} waits in {operation} at {}{full}",
            place(blocked.site)
        ));
        self.list(&blocked.held_by, |mut this, &step| {
            let taken = &names.trace.steps[step];
            let holder = if taken.thread == blocked.thread {
                "itself".into()
            } else {
                names.thread(taken.thread)
            };
            this.details.push(format!(
                "    held by {holder} since {} (step {})",
                place(taken.site),
                step + 1
            ));
            this.culprits.push(step);
            this
        })
        .end(
            blocked.thread,
            &format!("BLOCKED in {operation}{brief}"),
            Some(blocked.site),
        )
    }

    fn spinner(mut self, spinner: &Spinner, names: &Names) -> Self {
        self.details.push(format!(
            "  {} goes round for ever",
            names.thread(spinner.thread)
        ));
        let site = spinner
            .reads
            .first()
            .map(|&read| names.trace.steps[read].site);
        self.list(&spinner.reads, |mut this, &read| {
            let step = &names.trace.steps[read];
            let (action, result) = (names.action(step), names.result(step));
            let result = if result.is_empty() {
                result
            } else {
                format!(": {result}")
            };
            this.details.push(format!(
                "    stuck on {action} at {} (step {}){result}",
                place(step.site),
                read + 1
            ));
            this.culprits.push(read);
            this
        })
        .end(spinner.thread, "SPINS for ever", site)
    }
}

pub(super) fn explain(fault: &Fault, names: &Names, context: &Context) -> Explanation {
    let mut explanation = explain_fault(fault, names);
    if context.early_timeout {
        explanation = explanation.advise(
            "In this run a timeout fired early, while other threads could still go on, as it can on a\n\
             busy machine. To assume that timeouts are long enough, set early_timeouts = 0.",
        );
    }
    if context.spurious {
        explanation = explanation.advise(
            "At `act spuriously` this run takes a liberty that the real type has: a spurious wake-up or\n\
             compare_exchange_weak failure, a wait that uses up the park token, a writer that holds\n\
             back readers, or a hang-up that orders nothing. The code must not rely on its absence.",
        );
    }
    if !context.changed.is_empty() {
        let lines = context.changed.join("\n  ");
        explanation = explanation.advise(&format!(
            "This run is the audit's. Its token weakens an ordering that the source has:\n  {lines}"
        ));
    }
    explanation
}

fn explain_fault(fault: &Fault, names: &Names) -> Explanation {
    use FailureKind as Kind;
    let name = |thread: &usize| names.thread(*thread);
    match fault {
        Fault::Panic { thread, message, place, stuck } => {
            let at = place.as_ref().map_or(String::new(), |place| format!(" at {place}"));
            Explanation {
                // Not indented, so that `should_panic(expected = ...)` can match across its lines.
                details: vec![message.clone()],
                advice: stuck.iter().map(|&(operation, site)| format!(
                    "While unwinding, {} then waited for good in `{operation}` at {}.\n\
                     If the model means to catch this panic, that wait is the bug.", name(thread), self::place(site),
                )).collect(),
                endings: vec![Ending { thread: *thread, what: "PANICS".into(), place: place.clone() }],
                ..Explanation::new(Kind::Panic, format!("{} panicked{at}", name(thread)))
            }
        }
        Fault::Deadlock { blocked } => Explanation::new(Kind::Deadlock, "deadlock: no thread can go on".into())
            .list(blocked, |this, blocked| this.blocked(blocked, names))
            .advise(if blocked.iter().any(|blocked| !blocked.held_by.is_empty()) {
                "Take locks in one order in every thread, and release them before waiting for anything else."
            } else {
                "No thread is left to end these waits. Look for a wake-up that was skipped, or that came\n\
                 between a thread's check and its wait."
            }),
        Fault::Livelock { spinners, blocked } => {
            Explanation::new(Kind::Livelock, "livelock: a loop waits for a change that no thread will make".into())
                .list(spinners, |this, spinner| this.spinner(spinner, names))
                .list(blocked, |this, blocked| this.blocked(blocked, names))
                .advise(
                    "Look for a write that was skipped or overwritten. If the loop gives up by itself after\n\
                     very many rounds, raise spin_limit (DCDPOR_SPIN_LIMIT).",
                )
        }
        Fault::DataRace { object, first, second } => {
            Explanation::new(Kind::DataRace, format!("data race on {}", names.object_and_origin(*object)))
                .access(first, names)
                .access(second, names)
                .weak_link(first, second, names)
                .advise(if first.creation || second.creation {
                    "The object reached the other thread with no happens-before edge from its creation.\n\
                     Publish it with a Release store, and pick it up with an Acquire load."
                } else if crate::host::installed().is_some() {
                    crate::host::RACE_ADVICE
                } else if names.is_drop(second.step) || names.is_free(second.step) {
                    "A drop is a write, and this use does not happen before it. Let go of the object with a\n\
                     Release operation, which the thread that drops it observes with Acquire. If it is\n\
                     handed over by std::sync::Arc or a std lock, use dcdpor's: dcdpor cannot see std's."
                } else {
                    "Neither access happens before the other. Order them with a lock, a join, or a Release\n\
                     store that an Acquire load observes. If std::sync::Arc orders them, as when its last\n\
                     owner drops or unwraps the value, use dcdpor::sync::Arc: dcdpor cannot see std's."
                })
        }
        Fault::UseAfterFree { object, used, dropped, twice } => {
            let what = object.map_or("an object that was dropped or overwritten".into(), |object| names.object_and_origin(object));
            let (headline, did, advice) = match twice {
                false => (format!("use after free of {what}"), "used it afterwards", "Keep the object alive until every thread that can reach it has finished with it."),
                true => (format!("use after free: {what} was dropped twice (a double free)"), "dropped it again", "Look for two owners, such as two threads that each load a pointer and free it, or a\n`ptr::read` whose source is dropped too."),
            };
            dropped.iter().fold(Explanation::new(Kind::UseAfterFree, headline), |this, drop| this.access(drop, names))
                .blame(used.step, did, names)
                .advise(advice)
        }
        Fault::Leak { objects } => {
            let alive = count(objects.len() as u64, "object was", "objects were");
            Explanation::new(Kind::Leak, format!("leak: {alive} never dropped"))
                .list(objects, |mut this, &object| {
                    this.details.push(format!("  {}", names.object_and_origin(object)));
                    this
                })
                .advise("Look for a cycle of Arcs, a mem::forget, or an into_raw or alloc that nothing undoes.")
        }
        Fault::Nondeterminism { thread, expected, found } => Explanation {
            details: vec![format!("  earlier, {} did: {expected}", name(thread)), format!("  this time it did: {found}")],
            ..Explanation::new(Kind::Nondeterminism, "the model is not deterministic: it took different steps under the same schedule".into())
        }
        .end(*thread, "DIFFERS from the earlier run", None)
        .advise(
            "Every run must start from the same state. The usual causes are random numbers, the real\n\
             clock, the order of a HashMap, addresses, and statics or std atomics that outlive a run.\n\
             Use dcdpor::choose, dcdpor::time, a BTreeMap or #[dcdpor::per_run] in their place.",
        ),
        Fault::TooManyBranches { thread, limit, site } => {
            let headline = format!("one run took more than max_branches = {} events; {} was at {}", grouped(*limit as u64), name(thread), place(site));
            Explanation::new(Kind::TooManyBranches, headline).end(*thread, "EXCEEDS max_branches", Some(site)).advise(
                "Look for a loop that never ends and changes something in every round. If it waits for\n\
                 another thread, call hint::spin_loop() in it. If the run really is this long, raise\n\
                 max_branches (DCDPOR_MAX_BRANCHES).",
            )
        }
        Fault::TooManyThreads { thread, limit, site } => {
            let headline = format!("one run needed more than max_threads = {} threads; {} was spawning at {}", grouped(*limit as u64), name(thread), place(site));
            Explanation::new(Kind::TooManyThreads, headline)
                .end(*thread, "EXCEEDS max_threads", Some(site))
                .advise("Spawn fewer threads, or raise max_threads (DCDPOR_MAX_THREADS). The main thread counts.")
        }
        Fault::StackOverflow { thread, bytes } => {
            let headline = format!("stack overflow: {} used up its {} bytes", name(thread), grouped(*bytes as u64));
            Explanation::new(Kind::StackOverflow, headline).end(*thread, "OVERFLOWS its stack", None).advise(
                "Look for endless recursion or a very large local. For more room, raise stack_size\n\
                 (DCDPOR_STACK_SIZE), or call thread::Builder::stack_size.",
            )
        }
        Fault::Stuck { thread, seconds, last } => unseen::stuck(names, *thread, *seconds, last),
        Fault::Crash { thread, signal, dead, last, panics } => unseen::crash(names, *thread, signal, *dead, last, panics),
        Fault::KeptObject { thread, class, site } => {
            let headline = format!("the {class} that {} used at {} was kept from an earlier run or another model", name(thread), place(site));
            Explanation::new(Kind::Misuse, headline).end(*thread, &format!("USES a kept {class}"), Some(site)).advise(
                "An object belongs to the run that made it. Make it inside the model's closure, or put it\n\
                 in a static marked #[dcdpor::per_run].",
            )
        }
        Fault::OutlivingData { thread, class, made, site } => {
            let made = made.map_or(String::new(), |made| format!(" (made at {})", place(made)));
            let headline = format!("the {class}{made} that {} used at {} holds data that outlives a run", name(thread), place(site));
            Explanation::new(Kind::Misuse, headline).end(*thread, &format!("USES an outliving {class}"), Some(site)).advise(
                "Each run would start with what the last one left in it. Make it inside the model's\n\
                 closure, or mark its static #[dcdpor::per_run].",
            )
        }
        Fault::Told { kind, headline, accesses, advice } => Explanation::new(*kind, headline.clone())
            .list(accesses, |this, (access, did)| this.blame(access.step, did, names))
            .advise(advice),
        Fault::Misuse { thread, text, site } => Explanation {
            details: vec![format!("  {text}")],
            ..Explanation::new(Kind::Misuse, format!("misuse by {} at {}", name(thread), place(site)))
        }
        .end(*thread, "STOPS here", Some(site)),
    }
}
