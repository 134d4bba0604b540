//! The places whose memory errors the user has asked not to hear of.

use super::plain::TRAILING;
use crate::global::{map, state, Map, State};
use crate::guest::places::{self, Line};
use crate::guest::trails::Trail;
use std::collections::BTreeSet;

/// Each is a crate's name or a path, with or without `:line`.
static PLACES: State<Vec<String>> = state(Vec::new());
/// By trail, its line if that is suppressed.
static VERDICTS: State<Map<usize, Option<String>>> = state(map());
/// The lines at which something was suppressed.
static HITS: State<BTreeSet<String>> = state(BTreeSet::new());

pub fn set_places(places: Vec<String>) {
    *PLACES.borrow_mut() = places;
    TRAILING.set(TRAILING.get() || is_on());
}

pub fn is_on() -> bool {
    !PLACES.borrow().is_empty()
}

/// Whether the innermost line of any of the trails is suppressed.
pub fn covers(trails: &[Trail]) -> bool {
    let places = PLACES.borrow();
    let mut verdicts = VERDICTS.borrow_mut();
    let mut verdict = |trail: &Trail| {
        let look_up = || {
            let Line { file, line, .. } = places::lines(*trail).into_iter().next()?;
            let named = places.iter().any(|place| names(place, &file, line));
            named.then(|| format!("{file}:{line}"))
        };
        verdicts
            .entry(trail.index())
            .or_insert_with(look_up)
            .clone()
    };
    let hit = trails
        .iter()
        .filter(|_| !places.is_empty())
        .find_map(&mut verdict);
    hit.map(|line| HITS.borrow_mut().insert(line)).is_some()
}

pub fn hits() -> usize {
    HITS.borrow().len()
}

/// Whether the place's parts come in a row in the file's path. A crate's version may be left out.
fn names(place: &str, file: &str, line: u32) -> bool {
    let numbered = place
        .rsplit_once(':')
        .and_then(|(path, line)| Some((path, line.parse().ok()?)));
    let (path, wanted) = numbered.unwrap_or((place, line));
    let parts: Vec<_> = path
        .split('/')
        .filter(|part| !matches!(*part, "" | "."))
        .collect();
    let is_same = |(part, found): (&&str, &&str)| {
        let version = found
            .strip_prefix(part)
            .and_then(|rest| rest.strip_prefix('-'));
        part == found
            || version.is_some_and(|version| version.starts_with(|c: char| c.is_ascii_digit()))
    };
    let found: Vec<_> = file.split('/').collect();
    let mut rows = found.windows(parts.len().max(1));
    wanted == line && !parts.is_empty() && rows.any(|row| parts.iter().zip(row).all(is_same))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_place_is_a_crate_a_file_or_a_line() {
        let names = |place| super::names(place, "fast-queue-1.2.0/src/list.rs", 40);
        assert!(names("fast-queue") && names("fast-queue-1.2.0/src") && names("./src/list.rs"));
        assert!(names("fast-queue/src/list.rs:40"));
        assert!(!names("fast") && !names("queue") && !names("src/list.rs:41") && !names(""));
    }
}
