//! What to say when the cause lies in code that the checker cannot see.

use super::explain::Explanation;
use super::names::{place, Names};
use super::{FailureKind, LastStep};
use crate::annotation::Site;

const WHY_STUCK: &str =
    "The likely cause is a wait on a std type, such as a Mutex, channel, atomic or JoinHandle:\n\
    dcdpor switches threads only inside its own types, so no other thread can end that wait.\n\
    Use the types in dcdpor::sync and dcdpor::thread, in the code under test too.";

/// For a model of several threads.
pub(crate) const NOTHING_SHARED: &str = "no two threads of this model use the same dcdpor atomic, cell, lock or channel, so their order \
    was not explored there. If they share std's types, use those of dcdpor::sync and dcdpor::cell instead";

/// The line for a run that has made no step for a while, and may yet go on.
#[cfg_attr(not(unix), allow(dead_code))]
pub(crate) fn stall_warning(model: Site, seconds: u32, last: &LastStep) -> String {
    let thread = match last.thread {
        0 => "main".into(),
        number => format!("thread {number}"),
    };
    format!(
        "dcdpor: warning: the model at {} has made no step for {seconds} s. The last step of {thread} was {}.\n\
         {WHY_STUCK}\nIf it never goes on, max_duration (DCDPOR_MAX_DURATION) ends it with a report.\n",
        place(model),
        describe(last)
    )
}

fn describe(last: &LastStep) -> String {
    format!("`{}` at {}", last.operation, place(last.site))
}

fn after(last: &Option<LastStep>) -> Vec<String> {
    Vec::from_iter(last.map(|last| format!("  its last step was {}", describe(&last))))
}

pub(super) fn stuck(
    names: &Names,
    thread: usize,
    seconds: u32,
    last: &Option<LastStep>,
) -> Explanation {
    let name = names.thread(thread);
    let headline =
        format!("stuck: {name} made no step for {seconds} s, and max_duration has passed");
    Explanation {
        details: after(last),
        ..Explanation::new(FailureKind::Stuck, headline)
    }
    .end(thread, "is STUCK", None)
    .advise(WHY_STUCK)
    .advise(
        "If it only computes or sleeps for that long, raise max_duration (DCDPOR_MAX_DURATION).",
    )
}

pub(super) fn crash(
    names: &Names,
    thread: usize,
    signal: &str,
    dead: Option<usize>,
    last: &Option<LastStep>,
    panics: &[String],
) -> Explanation {
    let headline = format!("crash: {} ran into {signal}", names.thread(thread));
    let mut details = after(last);
    details.extend(dead.map(|object| {
        let object = names.object_and_origin(object);
        format!("  it reached for {object}, which had been dropped: a use after free")
    }));
    details.extend(
        panics
            .iter()
            .map(|panic| format!("  it had panicked: {panic}")),
    );
    Explanation {
        details,
        // The process dies, so nobody reads the kind.
        ..Explanation::new(FailureKind::Panic, headline)
    }
    .end(thread, "CRASHES", None)
    .advise(
        "Look in the code after that step for a null or dangling pointer, or memory that is freed twice.\n\
         For the exact line, replay the run under a debugger or valgrind.",
    )
}
