//! This program as cargo's `RUSTC_WRAPPER`. It adds to whatever flags the user has configured.

use crate::kit::{self, FACADES};
use crate::{run, Result};
use std::env;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

/// The variable that has the user's own wrapper.
pub const OUTER_WRAPPER: &str = "CARGO_DCDPOR_WRAPPER";
/// A change to this file changes what it builds.
pub const SOURCE: &str = include_str!("rustc.rs");

/// These run LLVM's thread-sanitizer pass, whose hooks the host defines.
pub const INSTRUMENT: [&str; 9] = [
    "-Clto=off",
    // Unoptimised code loads an enum's payload along with its tag, which would look like a race.
    "-Cpasses=function(dce)",
    "-Cpasses=forceattrs",
    "-Cpasses=tsan-module",
    "-Cpasses=function(tsan)",
    "-Cllvm-args=-force-attribute=sanitize_thread",
    "-Cllvm-args=-tsan-instrument-func-entry-exit=0",
    "-Cllvm-args=-tsan-distinguish-volatile",
    "-Cforce-frame-pointers=yes",
];

/// These keep the optimiser from merging code that is alike, which would give a call the line of
/// another, or none. Not every LLVM has them all.
pub const KEEP_APART: [&str; 4] = [
    "-Cllvm-args=-opt-disable=mergefunc",
    "-Cllvm-args=-simplifycfg-hoist-common=0",
    "-Cllvm-args=-simplifycfg-sink-common=0",
    "-Cllvm-args=-enable-tail-merge=0",
];

/// Options of a profile that would undo the instrumentation, or lose the source lines.
const OVERRIDDEN: [&str; 4] = ["lto", "linker-plugin-lto", "strip", "split-debuginfo"];

/// The packages that run a model on shims. The host tells their frames by the path that they get.
const LIBRARY: [&str; 3] = ["dcdpor", "dcdpor-rt", "generator"];

/// The option that gives a crate one of the facades under a name.
pub fn facade(name: &str, facade: &str, kit: &Path) -> OsString {
    let mut option = OsString::from(format!("--extern={name}="));
    option.push(kit.join(format!("libdcdpor_{facade}.rlib")));
    option
}

pub fn kit_folder() -> Result<PathBuf> {
    let folder = env::var_os(kit::FOLDER).map(PathBuf::from);
    folder.ok_or("this is part of `cargo dcdpor test`; run that".into())
}

/// The options that give a crate the facades.
pub fn facades(kit: &Path, is_test: bool) -> Vec<OsString> {
    let names = FACADES.iter().filter(|name| is_test || **name != "test");
    let externs = names.map(|name| facade(name, name, kit));
    externs.chain([prefixed("-Ldependency=", kit)]).collect()
}

fn prefixed(prefix: &str, path: &Path) -> OsString {
    let mut option = OsString::from(prefix);
    option.push(path);
    option
}

/// The name and value of the `-C` option that begins these words, and how many words it takes.
fn codegen_option(words: &[OsString]) -> Option<(&str, &str, usize)> {
    let (option, len) = match words.first()?.to_str()?.strip_prefix("-C")? {
        "" => (words.get(1)?.to_str()?, 2),
        attached => (attached, 1),
    };
    let (name, value) = option.split_once('=').unwrap_or((option, ""));
    Some((name, value, len))
}

/// Removes the overridden options, and says whether the rest ask for source lines.
fn remove_overridden(words: &mut Vec<OsString>) -> bool {
    let (mut index, mut has_lines) = (0, false);
    while index < words.len() {
        match codegen_option(&words[index..]) {
            Some((name, _, len)) if OVERRIDDEN.contains(&name) => {
                drop(words.drain(index..index + len))
            }
            Some(("debuginfo", level, len)) => {
                has_lines = !matches!(level, "0" | "none" | "line-directives-only");
                index += len;
            }
            _ => index += 1,
        }
    }
    has_lines
}

/// Cargo moves the arguments to a file when they are too long for a command line.
fn expand(word: OsString) -> Vec<OsString> {
    let file = word.to_str().and_then(|word| word.strip_prefix('@'));
    let text = file.and_then(|path| fs::read_to_string(path).ok());
    text.map_or(vec![word], |text| {
        text.lines().map(OsString::from).collect()
    })
}

pub fn wrap(words: Vec<OsString>) -> Result<ExitCode> {
    let kit = kit_folder()?;
    let mut words: Vec<_> = words.into_iter().flat_map(expand).collect();
    let has = |wanted: &str| words.iter().any(|word| word == wanted);
    let is_query = words
        .iter()
        .any(|word| word.to_string_lossy().starts_with("--print"));
    // Build scripts and procedural macros, which are built for no `--target`, stay plain.
    let is_checked = has("--target") && !is_query;
    let has_harness = has("--test");
    let caps_lints = words
        .iter()
        .any(|word| word.to_string_lossy().starts_with("--cap-lints"));
    let is_test = has_harness || words.windows(2).any(|pair| pair == ["--cfg", "test"]);
    if is_checked {
        if !remove_overridden(&mut words) {
            words.push("-Cdebuginfo=line-tables-only".into());
        }
        let package = env::var("CARGO_PKG_NAME").unwrap_or_default();
        match package == "dcdpor-rt" {
            true => words
                .extend(["--cfg=dcdpor_guest", "-Cforce-frame-pointers=yes"].map(OsString::from)),
            false => {
                words.extend(INSTRUMENT.map(OsString::from));
                words.extend(expand(prefixed("@", &kit.join(kit::OPTIMISING))));
            }
        }
        if let Some(folder) =
            env::var_os("CARGO_MANIFEST_DIR").filter(|_| LIBRARY.contains(&&*package))
        {
            let mut option = prefixed("--remap-path-prefix=", &Path::new(&folder).join("src"));
            option.push(format!("=/dcdpor-library/{package}"));
            words.push(option);
        }
        words.extend(facades(&kit, has_harness));
        // The facades change what some lints see. A probe by a build script keeps its own verdict.
        if !caps_lints && env::var_os("CARGO_CRATE_NAME").is_some() {
            words.extend(["--cap-lints=warn", "-Aunused-crate-dependencies"].map(OsString::from));
        }
    }
    if is_checked || is_test {
        // A static binary could not load the host.
        for word in &mut words {
            if let Some(text) = word
                .to_str()
                .filter(|text| text.contains("target-feature="))
            {
                *word = text.replace("+crt-static", "-crt-static").into();
            }
        }
        words.push(prefixed("-Clink-arg=", &kit.join("libdcdpor_host.so")));
    }
    if is_checked && has_harness {
        // Fixed addresses make a run the same in every process.
        words.extend(["-Clink-arg=-no-pie", "-Crelocation-model=static"].map(OsString::from));
        // The host can stand in for the C library only beneath a std that is part of the binary.
        words.push("-Cprefer-dynamic=no".into());
        words.push(prefixed("-Clink-arg=@", &kit.join(kit::LINKING)));
    } else if is_test {
        // It would run unchecked, and pass.
        words.push("-Clink-arg=-Wl,--wrap=main".into());
    }
    let outer = env::var_os(OUTER_WRAPPER).filter(|wrapper| !wrapper.is_empty());
    let mut words = outer.into_iter().chain(words);
    run(Command::new(words.next().unwrap_or_default()).args(words))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_profile_keeps_all_that_does_no_harm() {
        let line = "rustc -C lto=fat -Cstrip=symbols -C opt-level=3 -C debuginfo=0 -Clto";
        let mut words = line.split(' ').map(OsString::from).collect();
        assert!(!remove_overridden(&mut words));
        assert_eq!(words, ["rustc", "-C", "opt-level=3", "-C", "debuginfo=0"]);
    }
}
