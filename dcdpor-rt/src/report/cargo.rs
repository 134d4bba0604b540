//! Finds out how cargo built this program, which cargo does not tell it.
//!
//! Linux shows the command line of the `cargo test` that started it. On any system, cargo leaves a
//! record of each target in the profile's folder. That is no stable interface, so whatever does not
//! look as expected is taken for unknown.

use std::fs;
use std::path::{Path, PathBuf};

/// The options of `cargo test` that decide what code is built, with and without a value.
const VALUED: &str = "-p --package --exclude -F --features --profile --target --target-dir \
                      --manifest-path --config -Z";
const SWITCHES: &str = "--workspace --all --all-features --no-default-features -r --release \
                        --offline --locked --frozen";

/// A target, as cargo recorded it.
#[derive(Debug, PartialEq)]
pub(super) struct Target {
    /// Whether `cargo test` runs it, and not `cargo run`.
    pub is_test: bool,
    /// The options that pick it among its package's targets.
    pub selection: Vec<String>,
    /// The options that give its package, platform, profile and features.
    pub options: Vec<String>,
}

/// Rustdoc builds each doctest in a temporary folder, which it soon removes.
pub(super) fn is_doctest(program: &Path) -> bool {
    let mut folders = program.ancestors().skip(1).take(2);
    folders.any(|folder| name_of(folder).starts_with("rustdoctest"))
}

/// The build options of the `cargo test` that is at most `generations` above this process.
pub(super) fn typed_options(generations: usize) -> Option<Vec<String>> {
    let parent = |process: &String| {
        let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
        let id = status.lines().find_map(|line| line.strip_prefix("PPid:"))?;
        Some(id.trim().to_owned())
    };
    let ancestors = std::iter::successors(parent(&"self".into()), parent);
    ancestors.take(generations).find_map(|process| {
        let line = fs::read_to_string(format!("/proc/{process}/cmdline")).ok()?;
        build_options(&line.split_terminator('\0').collect::<Vec<_>>())
    })
}

fn build_options(command: &[&str]) -> Option<Vec<String>> {
    let (program, words) = command.split_first()?;
    let mut words = words.iter().copied().take_while(|&word| word != "--");
    let (mut options, mut subcommand) = (Vec::new(), None);
    while let Some(word) = words.next() {
        let has_value = |option: &str| {
            let rest = word.strip_prefix(option);
            rest.is_some_and(|rest| option.len() == 2 || rest.starts_with('='))
        };
        if VALUED.split(' ').any(|option| option == word) {
            options.extend([word, words.next()?]);
        } else if VALUED.split(' ').any(has_value) || SWITCHES.split(' ').any(|on| on == word) {
            options.push(word);
        } else if !word.starts_with('-') {
            subcommand.get_or_insert(word);
        } else if !word.starts_with("--") && word.len() > 2 {
            // Letters that are run together may hide any option.
            word.strip_prefix("-j").or(word.strip_prefix("-vv"))?;
        }
    }
    let is_test = name_of(Path::new(program)) == "cargo" && matches!(subcommand?, "test" | "t");
    is_test.then(|| options.into_iter().map(String::from).collect())
}

impl Target {
    /// `None` unless `program` is where cargo put it, and belongs to `package`.
    pub fn of(program: &Path, package: &str) -> Option<Target> {
        let folder = program.parent()?;
        let (profile, originals) = match &*name_of(folder) {
            "deps" | "examples" => (folder.parent()?, folder.to_owned()),
            _ => (folder, folder.join("deps")),
        };
        let hash = hash_of(program).or_else(|| {
            // `cargo run` starts a copy whose name has no hash.
            let stamp = |path: &Path| {
                let metadata = path.metadata().ok()?;
                Some((metadata.len(), metadata.modified().ok()))
            };
            let own = Some(stamp(program)?);
            files(&originals).find_map(|file| hash_of(&file).filter(|_| stamp(&file) == own))
        })?;
        let records = profile.join(format!(".fingerprint/{package}-{hash}"));
        let record = files(&records).find(|file| file.extension() == Some("json".as_ref()))?;
        let json = fs::read_to_string(&record).ok()?;
        let name = record.file_stem()?.to_str()?;
        let kind_and_name = name.strip_prefix("test-").unwrap_or(name);
        let selection = match kind_and_name.split_once('-')? {
            ("lib", _) => vec!["--lib".into()],
            ("integration", rest) => vec!["--test".into(), rest.strip_prefix("test-")?.into()],
            (kind @ ("bin" | "example" | "bench"), name) => vec![format!("--{kind}"), name.into()],
            _ => return None,
        };

        let mut options = vec!["-p".into(), package.into()];
        if !json.contains("\"compile_kind\":0") {
            options.extend(["--target".into(), name_of(profile.parent()?)]);
        }
        match &*name_of(profile) {
            "debug" => {}
            "release" => options.push("--release".into()),
            custom => options.extend(["--profile".into(), custom.into()]),
        }
        let mut features = list(&json, "features")?;
        if list(&json, "declared_features")?.contains(&"default") && !features.contains(&"default")
        {
            options.push("--no-default-features".into());
        }
        features.retain(|&feature| feature != "default");
        if !features.is_empty() {
            options.extend(["--features".into(), features.join(",")]);
        }
        Some(Target {
            is_test: kind_and_name != name,
            selection,
            options,
        })
    }
}

/// The hash that cargo puts at the end of a program's name.
pub(super) fn hash_of(program: &Path) -> Option<String> {
    let (_, hash) = program.file_stem()?.to_str()?.rsplit_once('-')?;
    (hash.len() == 16 && hash.bytes().all(|byte| byte.is_ascii_hexdigit())).then(|| hash.into())
}

fn name_of(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default();
    name.to_string_lossy().into_owned()
}

fn files(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.map(|entry| entry.path())
}

/// The names in a field such as `"features":"[\"a\", \"b\"]"`.
fn list<'a>(json: &'a str, field: &str) -> Option<Vec<&'a str>> {
    let (_, rest) = json.split_once(&format!("\"{field}\":\"["))?;
    let (names, _) = rest.split_once(']')?;
    Some(names.split("\\\"").skip(1).step_by(2).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn options(command: &str) -> Option<String> {
        build_options(&command.split(' ').collect::<Vec<_>>()).map(|options| options.join(" "))
    }

    #[test]
    fn only_what_decides_the_build_is_kept() {
        let kept = "--config a=b -pqueue --features dep/x --profile=ci --all-features";
        let typed = "bin/cargo --config a=b test pop -pqueue --features dep/x -j2 --tests \
                     --profile=ci --all-features -- --release";
        assert_eq!(options(typed).as_deref(), Some(kept));
    }

    #[test]
    fn a_command_that_may_hide_options_is_not_read() {
        for command in ["cargo my-alias test", "cargo test -qr", "make test"] {
            assert_eq!(options(command), None, "{command}");
        }
    }
}
