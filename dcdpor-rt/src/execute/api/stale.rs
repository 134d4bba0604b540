//! Looks at a primitive that may be stale, as the plain load behind a real `try_lock` or
//! `strong_count` may.
//!
//! An operation on a primitive observes everything in its causal past. A real load need observe only
//! what happens before it. Where the two differ and an older state gives another answer, that is a
//! choice, so no other look costs a run. A look after a `SeqCst` fence is never stale, since only
//! Realize could tell whether it may be.

use super::steering::choice;
use super::{apply, Applied, Object};
use crate::annotation::{
    Annotation, Edge, Effect, EventId, Kind, Location, Op, Reason, Role, Rule,
};
use crate::annotation::{Site, ThreadId, View};
use crate::execute::objects::Name;
use crate::execute::step::perform;
use crate::execute::{with, Run};

/// How many looks in a row of one thread at one primitive may be stale. It makes a poll end.
const MOST_IN_A_ROW: usize = 2;

/// What a stale look leaves in the annotation, with the [`Position`] and the state that it saw as
/// its operands.
static STALE: [Rule; 2] = [
    Rule {
        name: "look at",
        view: View::Settled,
        holds: false,
        step: |_, _| Effect::Share(0, Edge::None),
    },
    Rule {
        name: "look at",
        view: View::Summed,
        holds: false,
        step: |state, _| Effect::Set(state, Edge::Fenced),
    },
];

/// A place in a primitive's history: just after the set of this rank, or after its shares too.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Position {
    rank: usize,
    shares: bool,
}

impl Position {
    fn to_bits(self) -> u64 {
        (self.rank as u64) << 1 | u64::from(self.shares)
    }

    fn from_bits(bits: u64) -> Self {
        let (rank, shares) = (bits as usize >> 1, bits & 1 == 1);
        Self { rank, shares }
    }
}

/// An older state that a look may see.
#[derive(Clone, Copy)]
struct Old {
    state: u64,
    position: Position,
    /// It has only some of its set's shares.
    partial: bool,
}

/// One primitive's events.
struct History<'a> {
    a: &'a Annotation,
    location: Location,
    initial: u64,
    /// Whether the look sees shares.
    summed: bool,
}

impl History<'_> {
    fn is_stale(&self, id: EventId) -> bool {
        self.a[id].op.stale
    }

    fn position(&self, id: EventId) -> Position {
        let is_set = self.a[id].role == Role::Set;
        Position {
            rank: self
                .a
                .rank(if is_set { Some(id) } else { self.a[id].source }),
            shares: self.summed && !is_set,
        }
    }

    /// The position that the event obliges whatever happens after it to see.
    fn seen_by(&self, id: EventId) -> Position {
        match self.is_stale(id) {
            true => Position::from_bits(self.a[id].op.a),
            false => self.position(id),
        }
    }

    /// The state at a position, with those of its shares that are in one of the `clocks`.
    fn state(&self, position: Position, clocks: &[&[u32]]) -> u64 {
        let (a, set) = (self.a, self.a.ranked(self.location, position.rank));
        let is_known = |share: EventId| clocks.iter().any(|clock| a[share].is_in(clock));
        let counts = |share| position.shares && self.summed && is_known(share);
        a.sum(self.location, set, self.initial, counts)
    }

    /// The newest state in the causal past of `last`, and those that a look after it may see
    /// instead, in the order of their positions.
    fn states(&self, last: EventId) -> Option<(u64, Vec<Old>)> {
        let (a, cone, past) = (self.a, self.a.cone(last), self.a.past(last));
        let mut caused = a.frontier(self.location, cone);
        if caused.all(|id| a[id].is_in(past) && !self.is_stale(id)) {
            return None;
        }
        let fenced = past.iter().enumerate().any(|(thread, &count)| {
            let known = a.thread(ThreadId::new(thread))[..count as usize].last();
            known.is_some_and(|&id| a[id].seq_cst_fence.is_some())
        });
        let own = (a.frontier(self.location, past)).find(|&id| a[id].thread == a[last].thread);
        let in_a_row = std::iter::successors(own, |&id| a[id].previous_access);
        if fenced || in_a_row.take_while(|&id| self.is_stale(id)).count() >= MOST_IN_A_ROW {
            return None;
        }
        // What came before a lull has become visible.
        let lull = a.lull_before(last).map(|lull| a.cone(lull));
        let newest = a.frontier(self.location, cone).map(|id| self.position(id));
        let known = [Some(past), lull].into_iter().flatten();
        let known = known.flat_map(|clock| a.frontier(self.location, clock));
        let oldest = known.map(|id| self.seen_by(id));
        let (oldest, newest) = (oldest.max().unwrap_or_default(), newest.max()?);
        let old = |position, clocks: &[&[u32]]| Old {
            state: self.state(position, clocks),
            position,
            partial: position == newest && newest.shares,
        };
        let whole = (oldest.to_bits()..newest.to_bits()).map(Position::from_bits);
        let mut states: Vec<Old> = whole.map(|position| old(position, &[cone])).collect();
        if newest.shares {
            // The latest shares that it must see, alone and with each other one and its past.
            let shares = a.shares(self.location, a.ranked(self.location, newest.rank));
            let shares = shares.iter().filter(|&&id| a[id].is_in(cone));
            let pasts = shares.map(|&id| a.past(id)).chain([past]);
            let partial = pasts.map(|more| old(newest, &[past, lull.unwrap_or(past), more]));
            let mut partial: Vec<Old> = partial.collect();
            // The stored order of shares differs between replays.
            partial.sort_by_key(|old| old.state);
            states.extend(partial);
        }
        Some((self.state(newest, &[cone]), states))
    }
}

impl Run {
    /// See `History::states`.
    fn old_states(&mut self, object: &Object, view: View) -> Option<(u64, Vec<Old>)> {
        if self.unrecorded > 0 || self.version_1 || self.has_failed() {
            return None;
        }
        let id = match self.objects.name(object.handle) {
            Name::Own(id) => id,
            Name::Foreign(word) => self.objects.visitor(word)?,
            _ => return None,
        };
        let last = self.me().last?;
        let history = History {
            a: self.search.annotation(),
            location: self.objects[id].location?,
            initial: self.objects[id].initial.unwrap_or(object.initial),
            summed: view != View::Settled,
        };
        history.states(last)
    }

    /// The rank of the set that the current thread has just made.
    fn rank_of_last(&mut self) -> usize {
        let last = self.me().last;
        self.search.annotation().rank(last)
    }
}

/// Whether the rule neither changes nor acquires anything in this state.
fn only_looks(rule: &Rule, state: u64, arg: u64) -> bool {
    match (rule.step)(state, arg) {
        Effect::Share(0, Edge::None | Edge::Fenced) => true,
        Effect::Set(new, Edge::None | Edge::Fenced) => new == state,
        _ => false,
    }
}

/// Returns an older state in which the rule only looks, if this run is to see one. `answer` is all that
/// the caller takes from such a state. This is up to two steps, and `take` runs each with its site.
#[inline(never)] // Its frame would be part of the state of a thread that polls.
pub fn look_stale(
    object: Object,
    rule: &'static Rule,
    arg: u64,
    answer: fn(u64) -> u64,
    take: impl Fn(&mut dyn FnMut(Site)),
) -> Option<u64> {
    let (now, mut old) = with(|run| run.old_states(&object, rule.view))?;
    let answer = |state| only_looks(rule, state, arg).then(|| answer(state));
    let mut answers = vec![None, answer(now)];
    old.retain(|old| {
        let is_new = !answers.contains(&answer(old.state));
        answers.push(answer(old.state));
        is_new
    });
    let mut chosen = 0;
    if !old.is_empty() {
        take(&mut |site| chosen = choice(Reason::Stale, old.len() + 1, site));
    }
    let old = old[chosen.checked_sub(1)?];
    let kind = Kind::Apply(&STALE[usize::from(rule.view != View::Settled)]);
    take(&mut |site| {
        let op = Op::new(kind, site, old.position.to_bits(), old.state);
        perform(Some(&object), Op { stale: true, ..op });
    });
    // Shares have one order for all who look, so only the next set after them may divide them.
    (!old.partial || with(Run::rank_of_last) == old.position.rank + 1).then_some(old.state)
}

/// As [`apply`], for a rule that never waits. It may instead see an older state in which the rule
/// only looks. `answer` is all that the caller takes from such a state.
pub fn look(
    object: Object,
    rule: &'static Rule,
    arg: u64,
    answer: fn(u64) -> u64,
    site: Site,
) -> Applied {
    let exclusive = false;
    match look_stale(object, rule, arg, answer, |step| step(site)) {
        Some(seen) => Applied { seen, exclusive },
        None => apply(object, rule, arg, site),
    }
}
