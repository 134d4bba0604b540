//! The result of `cargo dcdpor audit`. Each test leaves its own in a folder, and these are merged: an
//! ordering is needed if any test needs it.

use crate::{cannot, Result};
use dcdpor_rt::advice::{Audit, Finding, Verdict};
use dcdpor_rt::host::count;
use serde_json::{json, Value};
use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

/// The variable that names the folder.
pub const VARIABLE: &str = "CARGO_DCDPOR_AUDIT";
/// Of the JSON. A new field does not change it.
const VERSION: u32 = 1;

pub struct Audits {
    pub folder: PathBuf,
}

impl Audits {
    pub fn new(kit: &Path) -> Result<Audits> {
        let folder = kit.join(format!("audit-{}", std::process::id()));
        _ = fs::remove_dir_all(&folder);
        fs::create_dir(&folder).map_err(cannot("create", &folder))?;
        Ok(Audits { folder })
    }

    fn merge(&self) -> Audit {
        let files = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        let mut paths: Vec<_> = files.map(|file| file.path()).collect();
        paths.sort();
        let mut all = Audit::default();
        for path in paths {
            match fs::read_to_string(path)
                .ok()
                .and_then(|text| Audit::decode(&text))
            {
                Some(audit) => all.merge(audit),
                None => all.gaps.push("a test whose result is damaged".into()),
            }
        }
        all.gaps.sort();
        all
    }

    /// Prints the merged audit, and writes it to the file if there is one.
    pub fn report(&self, json: Option<&Path>, has_dependencies: bool) -> Result<()> {
        let audit = self.merge();
        let text = match audit.findings.is_empty() {
            true if audit.gaps.is_empty() => {
                "No test has an ordering to weaken beside another thread.\n".into()
            }
            true => audit.to_string(),
            false => format!("{audit}\n{}", table(&audit)),
        };
        let scope = match has_dependencies {
            true => "",
            false => {
                "Dependencies are left out; `cargo dcdpor audit --dependencies` takes them in.\n"
            }
        };
        _ = write!(std::io::stdout(), "\n{text}{scope}");
        json.map_or(Ok(()), |path| {
            write_json(path, &format!("{:#}\n", to_json(&audit)))
        })
    }
}

impl Drop for Audits {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.folder);
    }
}

fn write_json(path: &Path, text: &str) -> Result<()> {
    let written =
        fs::create_dir_all(path.parent().unwrap_or(path)).and_then(|()| fs::write(path, text));
    written.map_err(|error| {
        format!(
            "cannot write {}, which --json names: {error}",
            path.display()
        )
    })
}

/// The findings of each call, and its verdict: it is needed only if every weakening of it fails.
fn calls(audit: &Audit) -> impl Iterator<Item = (&[Finding], Verdict)> {
    let calls = audit.findings.chunk_by(|a, b| a.call == b.call);
    calls.filter_map(|findings| Some((findings, findings.iter().map(|it| it.verdict).min()?)))
}

fn table(audit: &Audit) -> String {
    const COLUMNS: [Verdict; 3] = [Verdict::Needed, Verdict::Untested, Verdict::Undecided];
    let (mut files, mut total) = (BTreeMap::<&str, [u64; 3]>::new(), [0; 3]);
    for (findings, verdict) in calls(audit) {
        for counts in [files.entry(&findings[0].call.file).or_default(), &mut total] {
            let cells = counts.iter_mut().zip(COLUMNS);
            cells.for_each(|(count, column)| *count += u64::from(column == verdict));
        }
    }
    let all = format!("All {}", count(total.iter().sum(), "call", "calls"));
    let rows = files.into_iter().chain([(&*all, total)]);
    let rows = rows.map(|(file, counts)| (file, counts.map(|count| count.to_string())));
    let heading = ("File", COLUMNS.map(|column| format!("{column:?}")));
    let rows: Vec<_> = [heading].into_iter().chain(rows).collect();
    let width = rows
        .iter()
        .map(|row| row.0.chars().count())
        .max()
        .unwrap_or(0);
    let line = |(file, [a, b, c]): &(&str, [String; 3])| {
        format!("{file:width$}  {a:>6}  {b:>8}  {c:>9}\n")
    };
    rows.iter().map(line).collect()
}

fn to_json(audit: &Audit) -> Value {
    let word = |verdict: Verdict| format!("{verdict:?}").to_lowercase();
    let weakening = |finding: &Finding| {
        json!({
            "to": finding.call.spelled(finding.to),
            "verdict": word(finding.verdict),
            "detail": finding.detail,
            "replay": Some(&finding.replay).filter(|line| !line.is_empty()),
        })
    };
    let call = |(findings, verdict): (&[Finding], Verdict)| {
        let call = &findings[0].call;
        json!({
            "file": call.file,
            "line": call.line,
            "column": call.column,
            "call": call.spelled(call.written),
            "verdict": word(verdict),
            "weakenings": findings.iter().map(weakening).collect::<Value>(),
        })
    };
    json!({
        "version": VERSION,
        "calls": calls(audit).map(call).collect::<Value>(),
        "not_audited": audit.gaps,
    })
}
