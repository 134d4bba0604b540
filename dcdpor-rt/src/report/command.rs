//! The shell command that replays a failing run.
//!
//! It goes through cargo if cargo started this program and we can see how it was built, so that an
//! edit takes effect. Otherwise it runs the program itself.

use std::env;
use std::path::Path;

use super::cargo::{self, Target};
use super::Caller;
use crate::annotation::Site;

/// The starts of the names of the variables that steer a search, and of those that steer a build.
const SETTINGS: [&str; 2] = ["DCDPOR_", "LOOM_"];
const BUILD_SETTINGS: [&str; 7] = [
    "RUSTFLAGS",
    "RUSTDOCFLAGS",
    "CARGO_ENCODED_RUSTFLAGS",
    "CARGO_BUILD_RUSTFLAGS",
    "CARGO_BUILD_TARGET",
    "CARGO_PROFILE_",
    "CARGO_TARGET_DIR",
];

pub(crate) fn replay(token: &str, model: Site, caller: &Caller) -> String {
    if let Some(command) = crate::guest::replay_command(token) {
        return command;
    }
    let program = env::current_exe().unwrap_or_default();
    let arguments = arguments(&program, model, caller);
    let (mut variables, mut words) = (variables(&SETTINGS), Vec::new());
    if let Some(cargo) = cargo_command(&program) {
        variables.extend(self::variables(&BUILD_SETTINGS));
        words.extend(cargo);
        words.extend((!arguments.is_empty()).then(|| "--".into()));
    } else {
        words.push(program.to_string_lossy().into_owned());
    }
    let mut parts = vec![format!("DCDPOR_REPLAY={token}")];
    parts.extend(variables);
    parts.extend(words.iter().chain(&arguments).map(|word| quote(word)));
    parts.join(" ")
}

/// Each variable that is set and has one of these prefixes, as an assignment.
fn variables(prefixes: &[&str]) -> Vec<String> {
    let assignment = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
        let (name, value) = (name.to_str()?, value.to_str()?);
        let is_wanted = prefixes.iter().any(|prefix| name.starts_with(prefix))
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
            && !["DCDPOR_REPLAY", "DCDPOR_AUDIT"].contains(&name);
        (is_wanted && !value.is_empty()).then(|| format!("{name}={}", quote(value.trim())))
    };
    let mut assignments: Vec<_> = env::vars_os().filter_map(assignment).collect();
    assignments.sort();
    assignments
}

fn cargo_command(program: &Path) -> Option<Vec<String>> {
    let package = env::var("CARGO_PKG_NAME").ok()?;
    let (target, generations) = if cargo::is_doctest(program) {
        let doctests = Target {
            is_test: true,
            selection: vec!["--doc".into()],
            options: vec!["-p".into(), package],
        };
        // Rustdoc, and perhaps its runner, stand between.
        (doctests, 3)
    } else {
        (Target::of(program, &package)?, 1)
    };
    let typed = cargo::typed_options(generations).filter(|_| target.is_test);
    let mut words = vec!["cargo".into()];
    if env::var("RUSTUP_TOOLCHAIN_SOURCE").as_deref() == Ok("cli") {
        words.extend(env::var("RUSTUP_TOOLCHAIN").map(|toolchain| format!("+{toolchain}")));
    }
    words.push(if target.is_test { "test" } else { "run" }.into());
    words.extend(typed.unwrap_or(target.options));
    words.extend(target.selection);
    Some(words)
}

/// What makes the program reach the model again, and as little else as we can tell.
fn arguments(program: &Path, model: Site, caller: &Caller) -> Vec<String> {
    let own = env::args_os().skip(1);
    let own = own.map(|word| word.to_string_lossy().into_owned());
    if cargo::is_doctest(program) {
        // A doctest's name has its file. It is not known if rustdoc has merged all into one.
        let file = model.file();
        let is_own = Path::new(file).is_relative() && !file.contains(' ');
        return Vec::from_iter(is_own.then(|| file.into()));
    }
    match cargo::hash_of(program).and_then(|_| caller.test()) {
        Some(test) => {
            let words = ["--exact", test, "--nocapture"].map(String::from);
            let ignored = own.filter(|word| word == "--ignored" || word == "--include-ignored");
            words.into_iter().chain(ignored).collect()
        }
        None => own.collect(),
    }
}

/// Quotes a word for a POSIX shell, if it needs it.
pub fn quote(word: &str) -> String {
    let plain = |c: char| c.is_ascii_alphanumeric() || "_-:./,+=@".contains(c);
    if !word.is_empty() && word.chars().all(plain) {
        word.into()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn odd_names_are_quoted() {
        assert_eq!(quote("it's $(odd)"), r"'it'\''s $(odd)'");
        assert_eq!(quote(""), "''");
        assert_eq!(quote("--package=queue@1.0+a"), "--package=queue@1.0+a");
    }
}
