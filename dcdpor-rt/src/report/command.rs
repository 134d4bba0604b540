//! The shell command that replays a failing run.

use std::env;
use std::path::{Path, PathBuf};

use super::Context;

/// How this process was started, as far as it can tell.
#[derive(Default)]
struct Launch {
    program: PathBuf,
    arguments: Vec<String>,
    /// Cargo's name and folder for the package.
    package: Option<(String, PathBuf)>,
    /// Models often sit behind a `--cfg`.
    rustflags: Option<String>,
}

pub(super) fn replay(context: &Context) -> String {
    let launch = Launch {
        program: env::current_exe().unwrap_or_default(),
        arguments: env::args_os()
            .skip(1)
            .map(|word| word.to_string_lossy().into_owned())
            .collect(),
        package: env::var("CARGO_PKG_NAME")
            .ok()
            .zip(env::var_os("CARGO_MANIFEST_DIR").map(PathBuf::from)),
        rustflags: env::var("RUSTFLAGS").ok().filter(|flags| !flags.is_empty()),
    };
    launch.command(&context.token, &context.test)
}

impl Launch {
    fn command(&self, token: &str, test: &str) -> String {
        let mut command = format!("DCDPOR_REPLAY={token}");
        let words = self.words(test);
        if let Some(flags) = self.rustflags.as_ref().filter(|_| words[0] == "cargo") {
            command += &format!(" RUSTFLAGS={}", quote(flags));
        }
        words
            .iter()
            .fold(command, |command, word| command + " " + &quote(word))
    }

    fn words(&self, test: &str) -> Vec<String> {
        let stem = self
            .program
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy();
        let folder = |depth| {
            self.program
                .ancestors()
                .nth(depth)
                .and_then(Path::file_name)
                .unwrap_or_default()
        };
        let in_examples = folder(1) == "examples";
        // Cargo ends the name of a test harness with a hash.
        let harness = stem.rsplit_once('-').filter(|(_, hash)| {
            hash.len() == 16 && hash.bytes().all(|byte| byte.is_ascii_hexdigit())
        });
        let arguments = self.arguments.iter().map(String::as_str);
        let program = self.program.to_string_lossy();

        let mut words = vec!["cargo", if harness.is_some() { "test" } else { "run" }];
        words.extend(self.package.iter().flat_map(|(name, _)| ["-p", name]));
        words.extend((folder(2) == "release").then_some("--release"));
        match harness {
            Some((target, _)) if test != "main" => {
                let has = |kind: &str| {
                    self.package.as_ref().is_some_and(|(_, root)| {
                        let path = root.join(kind).join(target);
                        path.with_extension("rs").is_file() || path.join("main.rs").is_file()
                    })
                };
                if in_examples && has("examples") {
                    words.extend(["--example", target]);
                } else if has("tests") {
                    words.extend(["--test", target]);
                }
                words.extend(["--", "--exact", test, "--nocapture"]);
                words.extend(
                    arguments.filter(|word| matches!(*word, "--ignored" | "--include-ignored")),
                );
            }
            None if in_examples => {
                words.extend(["--example", &stem]);
                words.extend((!self.arguments.is_empty()).then_some("--"));
                words.extend(arguments);
            }
            _ => words = [&*program].into_iter().chain(arguments).collect(),
        }
        words.into_iter().map(String::from).collect()
    }
}

/// Quotes a word for a POSIX shell, if it needs it.
fn quote(word: &str) -> String {
    let plain = |c: char| c.is_ascii_alphanumeric() || "_-:./".contains(c);
    if !word.is_empty() && word.chars().all(plain) {
        word.into()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn launch(program: &str) -> Launch {
        Launch {
            program: program.into(),
            ..Launch::default()
        }
    }

    #[test]
    fn a_test_is_replayed_with_the_flags_that_built_it() {
        let launch = Launch {
            package: Some(("queue".into(), "queue".into())),
            rustflags: Some("--cfg loom".into()),
            ..launch("target/release/deps/queue-0123456789abcdef")
        };
        assert_eq!(
            launch.command("T", "tests::pop"),
            "DCDPOR_REPLAY=T RUSTFLAGS='--cfg loom' cargo test -p queue --release -- --exact tests::pop --nocapture"
        );
    }

    #[test]
    fn programs_are_run_again() {
        assert_eq!(
            launch("target/debug/examples/bank").command("T", "main"),
            "DCDPOR_REPLAY=T cargo run --example bank"
        );
        assert_eq!(
            launch("my tools/check").command("T", "main"),
            "DCDPOR_REPLAY=T 'my tools/check'"
        );
    }

    #[test]
    fn odd_names_are_quoted() {
        assert_eq!(quote("it's $(odd)"), r"'it'\''s $(odd)'");
        assert_eq!(quote(""), "''");
    }
}
