//! Compares each kind of report with a checked-in file.

use std::fs;
use std::path::Path;

use crate::{cases, child};

#[test]
fn every_report_matches_its_snapshot() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/reports/snapshots");
    let mut differences = String::new();
    for case in cases::REPLAYABLE.into_iter().chain(cases::ACROSS_RUNS) {
        let report = child::run(&format!("cases::{case}"), &[]).report();
        let path = folder.join(case).with_extension("txt");
        if std::env::var_os("UPDATE_SNAPSHOTS").is_some() {
            fs::write(&path, &report).unwrap();
        }
        let snapshot = fs::read_to_string(&path).unwrap_or_default();
        if report != snapshot {
            differences += &format!("=== {case} was:\n{snapshot}=== and is now:\n{report}");
        }
    }
    assert!(
        differences.is_empty(),
        "{differences}\nIf this is right, run with UPDATE_SNAPSHOTS=1."
    );
}
