//! Choices, the model's own say in what is explored, and its complaints.

use crate::annotation::{Kind, Op, Reason, Site};
use crate::execute::step::{checked, perform};
use crate::execute::with;
use crate::settings::Settings;
use std::time::Duration;

/// Whether alternatives are explored at this point of a run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::execute) enum Exploring {
    On,
    Off,
    /// Off for the rest of the run.
    Skipping,
}

impl Exploring {
    pub fn at_start(settings: &Settings) -> Self {
        match settings.expect_explicit_explore {
            true => Self::Off,
            false => Self::On,
        }
    }

    #[inline]
    pub fn is_off(self) -> bool {
        self != Self::On
    }
}

/// Switches exploring on or off, which is misuse if it is so already.
fn turn(to: Exploring, complaint: &str, site: Site) {
    checked(|run| match run.exploring {
        Exploring::Skipping => {}
        // Events of other threads may be replayed between a pair of calls, so only an uninterrupted
        // repeat can be told for misuse.
        now if now == to && run.spawned.len() == 1 => run.misuse(complaint.into(), site),
        _ => run.exploring = to,
    });
}

/// Explores alternatives from here on.
pub fn explore(site: Site) {
    let complaint = "`explore` was called while exploring; call it after `stop_exploring`, or set `expect_explicit_explore`";
    turn(Exploring::On, complaint, site);
}

/// Explores no alternatives until [`explore`] is called.
pub fn stop_exploring(site: Site) {
    turn(
        Exploring::Off,
        "`stop_exploring` was called while not exploring; call `explore` first",
        site,
    );
}

/// Explores no alternatives in the rest of this run.
pub fn skip_branch() {
    with(|run| run.exploring = Exploring::Skipping);
}

pub(super) fn choice(reason: Reason, count: usize, site: Site) -> usize {
    perform(None, Op::new(Kind::Choice(reason), site, count as u64, 0)).seen as usize
}

/// Explores each value below `count`, which is from 1 to `u32::MAX`.
pub fn choose(count: usize, site: Site) -> usize {
    choice(Reason::Asked, count, site)
}

/// Explores both answers to whether a timed wait gives up at once, while the thread has early
/// timeouts left.
pub fn early_timeout(timeout: Duration, site: Site) -> bool {
    let allowed =
        with(|run| run.me().early_timeouts < run.settings.early_timeouts && run.unrecorded == 0);
    let early = allowed && choice(Reason::EarlyTimeout, 2, site) == 1;
    if early {
        with(|run| {
            run.me().early_timeouts += 1;
            run.spend(timeout);
        });
    }
    early
}

/// Explores both answers to whether an operation wakes or fails for no reason, while the thread has
/// such events left.
pub fn spurious(site: Site) -> bool {
    let allowed = with(|run| run.me().spurious < run.settings.spurious && run.unrecorded == 0);
    let spurious = allowed && choice(Reason::Spurious, 2, site) == 1;
    if spurious {
        with(|run| run.me().spurious += 1);
    }
    spurious
}

/// Whether the run is a version 1 token's. A shim must then make the events that it made when such
/// tokens were written, and no others.
pub fn replays_version_1() -> bool {
    with(|run| run.version_1)
}

/// Whether to ask [`spurious`] about the liberties that version 1 tokens know nothing of.
pub fn explores_spurious() -> bool {
    with(|run| run.settings.spurious > 0 && !run.version_1)
}

/// Fails the model. It returns only in a thread that is unwinding.
pub fn misuse(text: String, site: Site) {
    checked(|run| run.misuse(text, site));
}

/// Warns the user, once for each place in a model.
pub fn warn(text: &str, site: Site) {
    with(|run| run.warn(text, site));
}
