//! Which orderings of a model that passes can be weakened without its failing.
//!
//! Each ordering is weakened by itself, to every weaker one, the weakest first. What passes with one
//! passes with a stronger, so that is not searched again.

use super::lab::{owner, Ending, Subject};
use super::remarks::remarks;
use super::wire::{Reader, Writer};
use crate::experiment::{Call, Change, Order};
use std::fmt;

/// What must be said wherever an ordering is called untested.
const CAVEAT: &str = "\"Untested\" means a missing test or a needless ordering. It is no proof that the ordering is safe to relax.";

/// The first field of an audit as text. A test's runtime may be of another version than its host's.
const FORMAT: &str = "audit 1";

/// What some models make of weaker orderings. `Display` gives its `Needed:` and `Untested:` lines.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Audit {
    /// One for each weaker ordering of each call.
    pub findings: Vec<Finding>,
    /// Why a model could not be audited, for each such model.
    pub gaps: Vec<String>,
}

/// What becomes of one weakening.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// The call.
    pub call: Call,
    /// Its orderings, one of them weakened.
    pub to: [Order; 2],
    /// The result.
    pub verdict: Verdict,
    /// The failure in a few words, the coverage of the search, or why neither is known.
    pub detail: String,
    /// The shell command that shows the failure. It is empty if there was none.
    pub replay: String,
    /// Indented lines that help to find the ordering in the source. Most calls need none.
    pub remarks: String,
}

/// Of two verdicts on one weakening, the greater stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// The model still passes.
    Untested,
    /// Its search did not end, or found a failure that does not need the weakening.
    Undecided,
    /// The model fails.
    Needed,
}

/// Audits a model that has passed. Before each call, `wanted` is told how many of how many are done,
/// and says whether to try this one.
pub fn audit(subject: &Subject, wanted: &mut dyn FnMut(&Call, usize, usize) -> bool) -> Audit {
    let budget = subject.settings.advice_budget as u64;
    let survey = subject.try_with(subject.usual(), &[], budget);
    let mut gaps = Vec::new();
    match survey.ending {
        Ending::Passed { finished: true, .. } => {}
        Ending::Passed { coverage, .. } => gaps.push(format!(
            "calls may be missing, as the search for them was stopped: {coverage}"
        )),
        Ending::Failed { words, .. } => {
            return Audit::impossible(format!("a second search, with no change, ends in {words}"))
        }
        Ending::Unknown(why) => return Audit::impossible(why),
    }
    let all = survey.calls;
    let is_own = |&(index, call): &(usize, &Call)| {
        owner(&all, call) == Some(index) && call.written != [Order::Relaxed; 2]
    };
    let mut calls: Vec<_> = all
        .iter()
        .enumerate()
        .filter(is_own)
        .map(|it| it.1)
        .collect();
    calls.sort();
    let mut findings = Vec::new();
    for (done, call) in calls.iter().enumerate() {
        if wanted(call, done, calls.len()) {
            let remarks = remarks(call, &all);
            findings.extend((0..2).flat_map(|place| weaken(subject, call, place, &remarks)));
        }
    }
    Audit { findings, gaps }
}

/// Tries each weaker ordering in one place of the call.
fn weaken(subject: &Subject, call: &Call, place: usize, remarks: &str) -> Vec<Finding> {
    let (written, mut findings) = (call.written[place], Vec::<Finding>::new());
    let is_weaker = |&&order: &&Order| order != written && written.covers(order);
    for &order in call.accepts(place).iter().filter(is_weaker) {
        let mut to = call.written;
        to[place] = order;
        let settles = |it: &&Finding| it.verdict != Verdict::Needed && order.covers(it.to[place]);
        let (verdict, detail, replay) = match findings.iter().find(settles) {
            Some(weaker) => (weaker.verdict, weaker.detail.clone(), String::new()),
            None => judge(
                subject,
                Change {
                    call: call.key(),
                    to,
                },
            ),
        };
        findings.push(Finding {
            call: call.clone(),
            to,
            verdict,
            detail,
            replay,
            remarks: remarks.into(),
        });
    }
    findings
}

/// A finding's verdict, detail and replay line.
fn judge(subject: &Subject, change: Change) -> (Verdict, String, String) {
    let budget = subject.settings.advice_budget as u64;
    let (verdict, detail) = match subject.try_with(subject.usual(), &[change], budget).ending {
        Ending::Failed { words, token } => {
            if let Some((words, token)) = token.as_ref().and_then(|it| as_written(subject, it)) {
                let detail = format!("it shows a run that needs no weakening, and gives {words}");
                return (Verdict::Undecided, detail, subject.replay_line(&token));
            }
            let token = token.unwrap_or_else(|| crate::drive::token_to_search(change));
            return (Verdict::Needed, words, subject.replay_line(&token));
        }
        Ending::Passed {
            coverage,
            finished: true,
        } => (Verdict::Untested, coverage),
        Ending::Passed { coverage: why, .. } | Ending::Unknown(why) => (Verdict::Undecided, why),
    };
    (verdict, detail, String::new())
}

/// The failure of the token's run without its change, and the token for that. A weakening can bring a
/// run within the bounds that the model's own search left out.
fn as_written(subject: &Subject, token: &str) -> Option<(String, String)> {
    let mut settings = subject.usual();
    settings.replay = Some(token.into());
    match subject.try_with(settings, &[], u64::MAX).ending {
        Ending::Failed { words, token } => Some((words, token?)),
        _ => None,
    }
}

impl Audit {
    pub(super) fn impossible(why: String) -> Audit {
        let gaps = vec![why];
        Audit {
            gaps,
            ..Audit::default()
        }
    }

    /// Adds another model's audit. An ordering is needed if either needs it.
    pub fn merge(&mut self, other: Audit) {
        self.gaps.extend(other.gaps);
        self.findings
            .sort_by(|a, b| (&a.call, a.to).cmp(&(&b.call, b.to)));
        for new in other.findings {
            let position = |old: &Finding| (&old.call, old.to).cmp(&(&new.call, new.to));
            match self.findings.binary_search_by(position) {
                Ok(at) if self.findings[at].verdict < new.verdict => self.findings[at] = new,
                Ok(_) => {}
                Err(at) => self.findings.insert(at, new),
            }
        }
    }

    /// The findings that imply the rest: the smallest weakenings that fail, and the largest that do not.
    fn essentials(&self) -> impl Iterator<Item = &Finding> {
        let covers = |a: &Finding, b: &Finding| (0..2).all(|place| a.to[place].covers(b.to[place]));
        self.findings.iter().filter(move |this| {
            !self.findings.iter().any(|other| {
                let implies = match this.verdict {
                    Verdict::Needed => covers(other, this),
                    _ => covers(this, other),
                };
                implies
                    && other.to != this.to
                    && (other.verdict, &other.call) == (this.verdict, &this.call)
            })
        })
    }

    /// As text for another process.
    pub fn encode(&self) -> String {
        let mut out = Writer::default();
        out.put(FORMAT).put(self.gaps.len());
        for gap in &self.gaps {
            out.put(gap);
        }
        for it in &self.findings {
            out.put_call(&it.call)
                .put_orders(it.to)
                .put(it.verdict as u8);
            out.put(&it.detail).put(&it.replay).put(&it.remarks);
        }
        out.0
    }

    /// The reverse of `encode`. `None` if the text is damaged, or from another version.
    pub fn decode(text: &str) -> Option<Audit> {
        let mut fields = Reader(text);
        fields.take::<String>().filter(|format| format == FORMAT)?;
        let gaps = (0..fields.take::<usize>()?).map(|_| fields.take());
        let gaps = gaps.collect::<Option<_>>()?;
        let verdicts = [Verdict::Untested, Verdict::Undecided, Verdict::Needed];
        let findings = fields.take_all(|fields| {
            Some(Finding {
                call: fields.take_call()?,
                to: fields.take_orders()?,
                verdict: *verdicts.get(fields.take::<usize>()?)?,
                detail: fields.take()?,
                replay: fields.take()?,
                remarks: fields.take()?,
            })
        })?;
        Some(Audit { findings, gaps })
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Finding {
            verdict, detail, ..
        } = self;
        write!(f, "{verdict:?}: {}", self.call.changing(self.to))?;
        match verdict {
            Verdict::Needed => writeln!(f, " gives {detail}"),
            Verdict::Untested => writeln!(f, " still passes: {detail}"),
            Verdict::Undecided => writeln!(f, ": {detail}"),
        }?;
        match &*self.replay {
            "" => Ok(()),
            line => writeln!(f, "  {line}"),
        }
    }
}

impl fmt::Display for Audit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown: Vec<_> = self.essentials().collect();
        for of_call in shown.chunk_by(|a, b| a.call == b.call) {
            of_call.iter().try_for_each(|finding| finding.fmt(f))?;
            f.write_str(&of_call[0].remarks)?;
        }
        for gap in &self.gaps {
            writeln!(f, "Not audited: {gap}")?;
        }
        if shown.iter().any(|it| it.verdict == Verdict::Untested) {
            writeln!(f, "{CAVEAT}")?;
        } else if shown.is_empty() && self.gaps.is_empty() {
            writeln!(f, "It has no ordering to weaken.")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Order::*;

    /// The audit of a model that needs this much of one `SeqCst` swap.
    fn needing(least: Order) -> Audit {
        let call = Call {
            file: "a.rs".into(),
            line: 7,
            column: 1,
            operation: "swap".into(),
            written: [SeqCst, Relaxed],
        };
        let finding = |order: Order| Finding {
            call: call.clone(),
            to: [order, Relaxed],
            verdict: [Verdict::Needed, Verdict::Untested][usize::from(order.covers(least))],
            detail: "two\nlines".into(),
            replay: String::new(),
            remarks: String::new(),
        };
        let findings = [Relaxed, Acquire, Release, AcqRel].map(finding).into();
        let gaps = vec![format!("{least:?}")];
        Audit { findings, gaps }
    }

    #[test]
    fn audits_that_were_sent_as_text_merge_to_all_that_any_needs() {
        let mut all = Audit::default();
        for least in [Relaxed, Release, Acquire, Relaxed] {
            all.merge(Audit::decode(&needing(least).encode()).unwrap());
        }
        let shown: Vec<_> = all.essentials().map(|it| (it.to[0], it.verdict)).collect();
        let expected = [
            (Acquire, Verdict::Needed),
            (Release, Verdict::Needed),
            (AcqRel, Verdict::Untested),
        ];
        assert_eq!((&*shown, all.gaps.len()), (&expected[..], 4));
        let text = all.encode();
        assert!(Audit::decode(&text[..text.len() - 1]).is_none());
        assert!(Audit::decode(&text.replace(FORMAT, "audit 2")).is_none());
    }
}
