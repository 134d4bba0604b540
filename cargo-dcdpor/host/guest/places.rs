//! The source lines of trails.
//!
//! Reading debug information is slow, so a site holds only the number of its trail, and lines are
//! looked up for a report.

use super::trails::Trail;
use crate::global::{entry, map, state, Map, State};
use dcdpor_rt::Site;
use std::panic::Location;
use std::path::{Path, PathBuf};

/// The file of a site whose line is the number of a trail.
const TRAIL: &str = "trail";

/// The command gives the sources of the dcdpor library this path.
const LIBRARY: &str = "/dcdpor-library/";

/// The root of the user's workspace.
pub static WORKSPACE: State<Option<PathBuf>> = state(None);

/// By trail.
static IN_LIBRARY: State<Map<usize, bool>> = state(map());
static SITES: State<Vec<Option<Known>>> = state(Vec::new());

#[derive(Clone, Copy)]
struct Known {
    trail: Trail,
    site: Site,
    otherwise: Site,
}

/// A line outside std.
pub struct Line {
    /// From the workspace's root, or from the folder that a registry's crates are in.
    pub file: String,
    pub line: u32,
    column: u32,
    is_own: bool,
}

fn is_std(path: &str) -> bool {
    path.starts_with("/rustc/")
        || path.starts_with("/rust/deps/")
        || path.contains("/lib/rustlib/src/")
}

impl Line {
    fn new(path: &Path, line: u32, column: u32) -> Option<Line> {
        let text = path.to_string_lossy();
        if is_std(&text) || line == 0 {
            return None;
        }
        let workspace = WORKSPACE.borrow();
        let own = workspace
            .as_ref()
            .and_then(|root| path.strip_prefix(root).ok());
        let fetched = text.split_once("/registry/src/");
        let fetched = fetched.and_then(|(_, rest)| Some(rest.split_once('/')?.1));
        let file = fetched.or(own.and_then(Path::to_str)).unwrap_or(&text);
        Some(Line {
            file: file.into(),
            line,
            column,
            is_own: own.is_some() && fetched.is_none(),
        })
    }
}

/// The file, line and column of each function of a trail, innermost first.
fn frames(trail: Trail) -> impl Iterator<Item = (PathBuf, u32, u32)> {
    trail
        .addresses()
        .into_vec()
        .into_iter()
        .flat_map(|address| {
            let mut inlined = Vec::new();
            backtrace::resolve(address as _, |symbol| {
                let (line, column) = (symbol.lineno().unwrap_or(0), symbol.colno().unwrap_or(0));
                inlined.extend(symbol.filename().map(|path| (path.into(), line, column)));
            });
            inlined
        })
}

/// The lines of a trail, innermost first.
pub fn lines(trail: Trail) -> Vec<Line> {
    let line = |(path, line, column): (PathBuf, _, _)| Line::new(&path, line, column);
    frames(trail).filter_map(line).collect()
}

/// The call of a method of an atomic, or of `fence`, that a site stands for. `None` if std made that
/// call, as for an `Arc`, or if there was none, as for a fence in assembly.
pub fn call_site(site: Site) -> Option<Site> {
    let known = SITES.borrow().get(site.line() as usize).copied().flatten();
    let mut frames = frames(known.filter(|_| site.file() == TRAIL)?.trail).peekable();
    let is_atomic = |(path, ..): &(PathBuf, u32, u32)| {
        path.ends_with("atomic.rs") && is_std(&path.to_string_lossy())
    };
    frames.next_if(is_atomic)?;
    let (path, line, column) = frames.find(|frame| !is_atomic(frame))?;
    let line = Line::new(&path, line, column)?;
    Some(forge(&line.file, line.line, line.column))
}

/// Reads the debug information of every site so far.
pub fn look_up_all() {
    let known: Vec<_> = SITES.borrow().iter().flatten().copied().collect();
    known.iter().for_each(|known| _ = call_site(known.site));
}

/// Whether the trail's innermost line is in the dcdpor library, or it has none.
pub fn is_in_library(trail: Trail) -> bool {
    let look_up = || {
        lines(trail)
            .first()
            .is_none_or(|line| line.file.starts_with(LIBRARY))
    };
    *IN_LIBRARY
        .borrow_mut()
        .entry(trail.index())
        .or_insert_with(look_up)
}

/// A site as reports show it: the innermost line outside std and the dcdpor library. If that is in
/// a dependency, the user's own line goes before it.
pub fn resolve(site: Site) -> Site {
    if site.file() != TRAIL {
        return site;
    }
    let known = SITES.borrow()[site.line() as usize].expect("its site was made here");
    let mut lines = lines(known.trail);
    lines.retain(|line| !line.file.starts_with(LIBRARY));
    let Some(inner) = lines.first() else {
        return resolve(known.otherwise);
    };
    let file = match lines.iter().find(|line| line.is_own && !inner.is_own) {
        Some(own) => format!("{}:{} via {}", own.file, own.line, inner.file),
        None => inner.file.clone(),
    };
    forge(&file, inner.line, inner.column)
}

/// What the runtime is to call the trail. One that is all inside std is shown as `otherwise`.
#[inline]
pub fn site(trail: Trail, otherwise: impl FnOnce() -> Site) -> Site {
    let known = SITES.borrow().get(trail.index()).copied().flatten();
    known.map_or_else(|| new_site(trail, otherwise()), |known| known.site)
}

#[cold]
fn new_site(trail: Trail, otherwise: Site) -> Site {
    let site = forge(TRAIL, trail.index() as u32, 0);
    *entry(&mut SITES.borrow_mut(), trail.index()) = Some(Known {
        trail,
        site,
        otherwise,
    });
    site
}

/// Makes a `Location`, which has no constructor, by changing the fields of a copy of a real one.
/// They are found by their values.
pub fn forge(file: &str, line: u32, column: u32) -> Site {
    let real = Location::caller();
    // SAFETY: a pointer, a length and two `u32`s fill three words, with no padding.
    let mut words: [usize; 3] = unsafe { std::mem::transmute(*real) };
    // The compiler ends a file's name with a zero.
    let name = format!("{file}\0").leak();
    let pair = |low: u32, high: u32| (high as usize) << 32 | low as usize;
    let changes = [
        (real.file().as_ptr() as usize, name.as_ptr() as usize),
        (real.file().len(), file.len()),
        (pair(real.line(), real.column()), pair(line, column)),
        (pair(real.column(), real.line()), pair(column, line)),
    ];
    for word in &mut words {
        let change = changes.iter().find(|(old, _)| old == word);
        *word = change
            .expect("`Location` has a layout that we do not know")
            .1;
    }
    // SAFETY: each field has been given a valid value of its own type.
    Box::leak(Box::new(unsafe {
        std::mem::transmute::<[usize; 3], Location<'static>>(words)
    }))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_forged_site_reads_back() {
        assert_eq!(super::forge("src/a.rs", 7, 3).to_string(), "src/a.rs:7:3");
    }
}
