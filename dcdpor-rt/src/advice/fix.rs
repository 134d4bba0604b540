//! The smallest sets of calls whose orderings can mend a failure.
//!
//! A search that passes is dear, and a replay is one run. So each failing run is kept as a *witness*,
//! and only orderings that rule out every witness are searched with.
//!
//! A stronger ordering allows no new run. So if a witness still fails with some calls at `SeqCst`, a
//! fix must change one of the others: a *clause*. The sets to try are the smallest that meet every
//! clause. A set that rules out the witnesses is lowered, a call at a time, as far as it still does.

use super::lab::{owner, Ending, Subject};
use super::remarks::remarks;
use crate::experiment::{Call, Change, Order, Orders};
use crate::report::{count, Failure, FailureKind, Replay};
use crate::settings::{MemoryModel, Settings};
use std::collections::BTreeSet;
use std::time::Instant;

/// What starting a trial costs, in events.
const TRIAL: u64 = 2_000;
const MOST_FIXES: usize = 8;

/// Positions in [`Quest::calls`].
type Set = BTreeSet<usize>;

/// A way to make the model fail.
#[derive(Clone)]
struct Witness {
    /// `None` if it takes a search.
    token: Option<String>,
    /// The calls that it makes, but for those that are as strong as can be.
    calls: Set,
}

struct Fix {
    changes: Vec<(usize, Orders)>,
    coverage: String,
    verified: bool,
}

/// Why the quest ended before it had all the smallest fixes.
enum Stop {
    /// It fails under sequential consistency. If that is in another run, the text describes it.
    Hopeless(String),
    /// It fails with every call at `SeqCst`.
    BeyondCalls,
    Spent,
    Unknown(String),
}

struct Quest<'a> {
    subject: &'a Subject<'a>,
    started: Instant,
    events_left: u64,
    calls: Vec<Call>,
    witnesses: Vec<Witness>,
    clauses: Vec<Set>,
    fixes: Vec<Fix>,
    /// What the search under sequential consistency covered.
    under_sc: Option<String>,
}

/// Whether an ordering can be the cause of such a failure.
pub(super) fn may_matter(kind: FailureKind) -> bool {
    use FailureKind::*;
    matches!(
        kind,
        Panic | Deadlock | Livelock | DataRace | UseAfterFree | Leak
    )
}

/// What to say after the report of the subject's failure. It is empty if orderings cannot matter.
pub fn fix(subject: &Subject, failure: &Failure) -> String {
    let token = failure.replay_token();
    let Some(token) = token.filter(|_| may_matter(failure.kind())) else {
        return String::new();
    };
    let mut quest = Quest {
        subject,
        started: Instant::now(),
        events_left: subject.settings.advice_budget as u64,
        calls: Vec::new(),
        witnesses: Vec::new(),
        clauses: Vec::new(),
        fixes: Vec::new(),
        under_sc: None,
    };
    let stop = quest.begin(token, &failure.in_brief());
    let stop = stop.and_then(|()| quest.find_all()).err();
    quest.describe(stop)
}

/// Whether two failures are the same, but for numbers, which may be addresses.
fn is_same(one: &str, other: &str) -> bool {
    let is_word = |word: &&str| !word.contains(|c: char| c.is_ascii_digit());
    let words = |text| str::split(text, ' ').filter(is_word);
    words(one).eq(words(other))
}

impl Quest<'_> {
    fn spend(&mut self, events: u64) -> Result<(), Stop> {
        self.events_left = self.events_left.checked_sub(events).ok_or(Stop::Spent)?;
        Ok(())
    }

    /// Replays the token, or else searches with half of what is left. Also returns the calls made.
    fn attempt(
        &mut self,
        memory_model: MemoryModel,
        token: Option<&str>,
        changes: &[(usize, Orders)],
    ) -> Result<(Ending, Set), Stop> {
        self.spend(TRIAL)?;
        let limit = self.subject.settings.max_duration;
        let time = limit.map(|limit| limit.checked_sub(self.started.elapsed()).ok_or(Stop::Spent));
        let settings = Settings {
            memory_model,
            replay: token.map(String::from),
            shard: None,
            max_duration: time.transpose()?.map(|left| left / 2),
            ..self.subject.usual()
        };
        let change = |&(index, to): &(usize, Orders)| Change {
            call: self.calls[index].key(),
            to,
        };
        let changes: Vec<_> = changes.iter().map(change).collect();
        let tried = (self.subject).try_with(settings, &changes, self.events_left / 2);
        self.events_left = self.events_left.saturating_sub(tried.events);
        if let Ending::Unknown(why) = tried.ending {
            return Err(Stop::Unknown(why));
        }
        for call in &tried.calls {
            if !self.calls.contains(call) {
                self.calls.push(call.clone());
            }
        }
        let made = tried.calls.iter();
        let made = made.filter_map(|call| owner(&self.calls, call));
        Ok((tried.ending, self.improvable(made)))
    }

    fn strongest(&self, index: usize) -> Orders {
        [0, 1].map(|place| {
            *self.calls[index]
                .accepts(place)
                .iter()
                .max()
                .unwrap_or(&Order::Relaxed)
        })
    }

    fn improvable(&self, calls: impl Iterator<Item = usize>) -> Set {
        let is_weak = |&index: &usize| self.calls[index].written != self.strongest(index);
        calls.filter(is_weak).collect()
    }

    fn at_strongest(&self, set: &Set) -> Vec<(usize, Orders)> {
        let raised = |&index: &usize| (index, self.strongest(index));
        set.iter().map(raised).collect()
    }

    fn fails(&mut self, witness: &Witness, changes: &[(usize, Orders)]) -> Result<bool, Stop> {
        let (ending, _) = self.attempt(MemoryModel::Rust, witness.token.as_deref(), changes)?;
        Ok(matches!(ending, Ending::Failed { .. }))
    }

    /// A witness that these changes do not rule out, the latest first.
    fn survivor(&mut self, changes: &[(usize, Orders)]) -> Result<Option<Witness>, Stop> {
        for witness in self.witnesses.clone().into_iter().rev() {
            if self.fails(&witness, changes)? {
                return Ok(Some(witness));
            }
        }
        Ok(None)
    }

    /// Sees that the failure repeats, and that sequential consistency has none.
    fn begin(&mut self, token: &str, words: &str) -> Result<(), Stop> {
        let mut under_sc = Replay::decode(token).map_err(Stop::Unknown)?;
        if std::mem::replace(&mut under_sc.sc, true) {
            return Err(Stop::Hopeless(String::new()));
        }
        let repeats =
            |ending| matches!(ending, Ending::Failed { words: now, .. } if is_same(&now, words));
        if repeats(
            self.attempt(MemoryModel::Sc, Some(&under_sc.encode()), &[])?
                .0,
        ) {
            return Err(Stop::Hopeless(String::new()));
        }
        let (ending, calls) = self.attempt(MemoryModel::Rust, Some(token), &[])?;
        if !repeats(ending) {
            let why = "the failing run does not repeat. It may have changed something that outlives a run, as by poisoning a lock of std's";
            return Err(Stop::Unknown(why.into()));
        }
        match self.attempt(MemoryModel::Sc, None, &[])?.0 {
            Ending::Failed { words, token } => {
                let line = token.map(|token| format!("  {}\n", self.subject.replay_line(&token)));
                let line = line.unwrap_or_default();
                return Err(Stop::Hopeless(format!(
                    "That is in another run, with {words}\n{line}"
                )));
            }
            Ending::Passed { coverage, .. } => self.under_sc = Some(coverage),
            Ending::Unknown(_) => {}
        }
        // That search may have shown that a load is part of a compare-exchange.
        let owners = calls
            .iter()
            .filter_map(|&index| owner(&self.calls, &self.calls[index]));
        let (token, calls) = (Some(token.into()), owners.collect());
        self.witnesses.push(Witness { token, calls });
        Ok(())
    }

    fn find_all(&mut self) -> Result<(), Stop> {
        let (mut size, mut done) = (0, Vec::new());
        while self.fixes.len() < MOST_FIXES {
            let Some(set) = self.meet_clauses(&mut Set::new(), size, &done)? else {
                if !self.fixes.is_empty() {
                    break;
                }
                size += 1;
                continue;
            };
            if let Some(witness) = self.survivor(&self.at_strongest(&set))? {
                self.add_clause(&witness, set)?;
                continue;
            }
            let changes = self.lower(&set)?;
            match self.attempt(MemoryModel::Rust, None, &changes)?.0 {
                Ending::Failed { token, .. } => self.add_witness(token, &changes)?,
                Ending::Passed { coverage, finished } => {
                    self.fixes.push(Fix {
                        changes,
                        coverage,
                        verified: finished,
                    });
                    done.push(set);
                }
                Ending::Unknown(_) => {}
            }
        }
        Ok(())
    }

    /// Grows the set to one of this size that meets every clause and is not `done`.
    fn meet_clauses(
        &mut self,
        set: &mut Set,
        size: usize,
        done: &[Set],
    ) -> Result<Option<Set>, Stop> {
        self.spend(1)?;
        let unmet = self.clauses.iter().filter(|clause| clause.is_disjoint(set));
        let Some(clause) = unmet.min_by_key(|clause| clause.len()) else {
            return Ok((!done.contains(set)).then(|| set.clone()));
        };
        if set.len() < size {
            for index in clause.clone() {
                set.insert(index);
                if let Some(found) = self.meet_clauses(set, size, done)? {
                    return Ok(Some(found));
                }
                set.remove(&index);
            }
        }
        Ok(None)
    }

    /// Raises as many more calls as leave the witness failing, in halves, and notes the rest.
    fn add_clause(&mut self, witness: &Witness, mut raised: Set) -> Result<(), Stop> {
        let mut parts: Vec<Vec<usize>> = vec![witness.calls.difference(&raised).copied().collect()];
        let mut clause = Set::new();
        while let Some(mut part) = parts.pop() {
            let more = raised.iter().chain(&part).copied().collect();
            if part.is_empty() || self.fails(witness, &self.at_strongest(&more))? {
                raised = more;
            } else if let [index] = *part {
                clause.insert(index);
            } else {
                parts.extend([part.split_off(part.len() / 2), part]);
            }
        }
        if clause.is_empty() {
            return Err(Stop::BeyondCalls);
        }
        self.clauses.push(clause);
        Ok(())
    }

    /// Keeps the failure that a search has found with these changes.
    fn add_witness(
        &mut self,
        token: Option<String>,
        changes: &[(usize, Orders)],
    ) -> Result<(), Stop> {
        let replay = token
            .as_deref()
            .map(|token| self.attempt(MemoryModel::Rust, Some(token), changes));
        let witness = match replay.transpose()? {
            Some((Ending::Failed { token: Some(_), .. }, calls)) => Witness { token, calls },
            _ => Witness {
                token: None,
                calls: self.improvable(0..self.calls.len()),
            },
        };
        self.witnesses.push(witness);
        Ok(())
    }

    /// Orderings for the set that rule out every witness, and of which none can be weaker.
    fn lower(&mut self, set: &Set) -> Result<Vec<(usize, Orders)>, Stop> {
        let mut changes = self.at_strongest(set);
        for (at, place) in (0..changes.len()).flat_map(|at| [(at, 1), (at, 0)]) {
            let (call, strongest) = (&self.calls[changes[at].0], changes[at].1[place]);
            let written = call.written[place];
            for &order in call
                .accepts(place)
                .iter()
                .filter(|order| order.covers(written))
            {
                changes[at].1[place] = order;
                if order == strongest || self.survivor(&changes)?.is_none() {
                    break;
                }
            }
        }
        Ok(changes)
    }

    fn describe(mut self, stop: Option<Stop>) -> String {
        let spent = "the budget ran out. Raise advice_budget (DCDPOR_ADVICE_BUDGET), or max_duration if that is set";
        let under_sc = self.under_sc.take().map_or(String::new(), |coverage| {
            format!("No run failed under sequential consistency: {coverage}\n")
        });
        match (self.fixes.is_empty(), &stop) {
            (_, Some(Stop::Hopeless(other))) => format!("It also fails under sequential consistency, so no ordering will mend it.\n{other}"),
            (_, Some(Stop::BeyondCalls)) => format!(
                "It also fails with every ordering at SeqCst, so no ordering will mend it. Look for a missing\n\
                 fence, or a call that orders nothing, such as Arc::strong_count or a refused try_lock.\n{under_sc}"
            ),
            (true, Some(Stop::Unknown(why))) => format!("No fix was found, as {why}.\n{under_sc}"),
            (true, _) => format!("No fix was found, as {spent}.\n{under_sc}"),
            (false, _) => {
                let may_be_more = stop.is_some() || self.fixes.len() == MOST_FIXES;
                let rest = if may_be_more { "Other fixes may be as small.\n" } else { "" };
                self.list() + rest
            }
        }
    }

    /// The fixes, those with the weakest orderings first.
    fn list(&mut self) -> String {
        let calls = &self.calls;
        let is_seq_cst = |change: &&(usize, Orders)| change.1.contains(&Order::SeqCst);
        for fix in &mut self.fixes {
            fix.changes.sort_by_key(|&(index, _)| &calls[index]);
        }
        let rank = |fix: &Fix| (!fix.verified, fix.changes.iter().filter(is_seq_cst).count());
        self.fixes.sort_by_key(rank);
        let size = count(self.fixes[0].changes.len() as u64, "call", "calls");
        let heading = match self.fixes.len() {
            _ if !self.fixes[0].verified => {
                format!("No fix could be verified. One must change at least {size}:\n")
            }
            1 => format!("The smallest fix changes {size}:\n"),
            fixes => format!("Each of these {fixes} smallest fixes changes {size}:\n"),
        };
        let paragraph = |fix: &Fix| {
            let (label, verdict) = match fix.verified {
                true => ("Fix", "With this the model passes"),
                false => (
                    "Unverified",
                    "This rules out the failing run, but its search was stopped",
                ),
            };
            let line = |&(index, to): &(usize, Orders)| {
                let call = &calls[index];
                format!("{label}: {}\n{}", call.changing(to), remarks(call, calls))
            };
            let lines: String = fix.changes.iter().map(line).collect();
            format!("{lines}  {verdict}: {}\n", fix.coverage)
        };
        let paragraphs: Vec<_> = self.fixes.iter().map(paragraph).collect();
        heading + &paragraphs.join("or\n")
    }
}
