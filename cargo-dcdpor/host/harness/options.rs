//! libtest's arguments, and what the command passes on in the environment.

use crate::abi::Test;
use crate::global::hash_text;
use crate::search::Limits;
use std::env;
use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Duration;

const USAGE: &str =
    "Arguments after `--`: [FILTER]... --exact --skip FILTER --ignored --include-ignored
    --list --nocapture --show-output --test-threads N --color auto|always|never
    --format pretty|terse --quiet --test --bench";

#[derive(Clone, Copy, Default, PartialEq)]
enum Ignored {
    #[default]
    Skip,
    Include,
    Only,
}

/// A failing run: the engine's token, for a leak a `+` and the hash of the block's trail, and then a
/// dot and the hash of its test binary's name.
#[derive(Clone)]
pub struct Token {
    pub steps: String,
    pub binary: u32,
    pub leak: Option<u64>,
}

#[derive(Default)]
pub struct Options {
    filters: Vec<String>,
    skips: Vec<String>,
    exact: bool,
    /// `--bench` without `--test` asks for benchmarks alone, of which stable Rust has none.
    benches: bool,
    tests_too: bool,
    ignored: Ignored,
    pub list: bool,
    pub capture: bool,
    pub show_output: bool,
    pub terse: bool,
    pub color: bool,
    pub jobs: usize,
    pub time: Duration,
    pub seed: u64,
    pub limits: Limits,
    pub require_complete: bool,
    pub advice: bool,
    /// The folder for audits, if they are wanted.
    pub audit: Option<PathBuf>,
    pub audits_dependencies: bool,
    pub replay: Option<Token>,
    /// The shell command that builds these tests, with no filter.
    pub command: String,
    pub workspace: Option<PathBuf>,
    pub suppress: Vec<String>,
}

impl Token {
    /// Tells test binaries apart, as two may have tests of one name.
    pub fn this_binary() -> u32 {
        let program = env::current_exe().unwrap_or_default();
        let name = program.file_name().unwrap_or_default().to_string_lossy();
        let target = name.rsplit_once('-').map_or(&*name, |(target, _)| target);
        hash_text(&format!("{} {target}", variable("CARGO_PKG_NAME"))) as u16 as u32
    }

    pub fn parse(text: &str) -> Option<Token> {
        let (run, binary) = text.trim().trim_matches(['"', '\'']).split_once('.')?;
        let (steps, leak) = Token::split_leak(run)?;
        Some(Token {
            steps: steps.into(),
            binary: u32::from_str_radix(binary, 16).ok()?,
            leak,
        })
    }

    /// All that comes before the dot.
    pub fn run(&self) -> String {
        let leak = self.leak.map(|hash| format!("+{hash:x}"));
        format!("{}{}", self.steps, leak.unwrap_or_default())
    }

    /// The reverse of `run`.
    pub fn split_leak(run: &str) -> Option<(&str, Option<u64>)> {
        match run.split_once('+') {
            Some((steps, hash)) => Some((steps, Some(u64::from_str_radix(hash, 16).ok()?))),
            None => Some((run, None)),
        }
    }
}

impl std::fmt::Display for Token {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}.{:x}", self.run(), self.binary)
    }
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_default().trim().into()
}

pub fn requires_complete() -> bool {
    variable("CARGO_DCDPOR_REQUIRE_COMPLETE") == "true"
}

fn positive(text: &str, name: &str) -> Result<usize, String> {
    let number = text.parse().ok().filter(|&number| number > 0);
    number.ok_or_else(|| format!("{name} is {text:?}, but takes a whole number, 1 or more"))
}

fn limit(name: &str) -> Result<Option<usize>, String> {
    let text = variable(name);
    (!text.is_empty())
        .then(|| positive(&text.replace(['_', ','], ""), name))
        .transpose()
}

impl Options {
    pub fn read() -> Result<Options, String> {
        let seconds = variable("CARGO_DCDPOR_SECONDS").parse().unwrap_or(10.0);
        // Each line is a package's folder, or nothing for all, then a tab and a place.
        let (package, suppress) = (
            variable("CARGO_MANIFEST_DIR"),
            env::var("CARGO_DCDPOR_SUPPRESS"),
        );
        let suppress = suppress.unwrap_or_default();
        let suppress = suppress.lines().filter_map(|line| line.split_once('\t'));
        let suppress = suppress.filter(|(folder, _)| folder.is_empty() || *folder == package);
        let mut options = Options {
            capture: matches!(&*variable("RUST_TEST_NOCAPTURE"), "" | "0"),
            color: std::io::stdout().is_terminal(),
            jobs: match &*variable("RUST_TEST_THREADS") {
                "" => std::thread::available_parallelism().map_or(1, usize::from),
                text => positive(text, "RUST_TEST_THREADS")?,
            },
            time: Duration::from_secs_f64(seconds),
            seed: variable("CARGO_DCDPOR_SEED").parse().unwrap_or(0),
            limits: Limits {
                spin_limit: limit("DCDPOR_SPIN_LIMIT")?,
                loop_rounds: limit("DCDPOR_LOOP_ROUNDS")?,
                advice_budget: limit("DCDPOR_ADVICE_BUDGET")?,
            },
            require_complete: requires_complete(),
            advice: variable("CARGO_DCDPOR_ADVICE") != "false",
            audit: env::var_os("CARGO_DCDPOR_AUDIT").map(PathBuf::from),
            audits_dependencies: variable("CARGO_DCDPOR_DEPENDENCIES") == "true",
            replay: match &*variable("DCDPOR_REPLAY") {
                "" => None,
                text => Some(Token::parse(text).ok_or(
                    "DCDPOR_REPLAY is not a token from `cargo dcdpor test`. Copy the whole word \
                     from the report again, or unset it",
                )?),
            },
            command: variable("CARGO_DCDPOR_COMMAND"),
            workspace: env::var_os("CARGO_DCDPOR_WORKSPACE").map(PathBuf::from),
            suppress: suppress.map(|(_, place)| place.into()).collect(),
            ..Options::default()
        };
        let arguments = env::args_os().skip(1);
        options.parse(arguments.map(|word| word.to_string_lossy().into_owned()))?;
        Ok(options)
    }

    fn parse(&mut self, mut words: impl Iterator<Item = String>) -> Result<(), String> {
        while let Some(word) = words.next() {
            let (name, attached) = match word.split_once('=') {
                Some((name, value)) if name.starts_with("--") => (name, Some(value.to_owned())),
                _ => (&*word, None),
            };
            let value = || {
                let value = attached.or_else(|| words.next());
                value.ok_or_else(|| format!("{name} needs a value"))
            };
            match name {
                "--exact" => self.exact = true,
                "--skip" => self.skips.push(value()?),
                "--ignored" => self.ignored = Ignored::Only,
                "--include-ignored" => self.ignored = Ignored::Include,
                "--list" => self.list = true,
                "--nocapture" | "--no-capture" => self.capture = false,
                "--show-output" => self.show_output = true,
                "--test-threads" => self.jobs = positive(&value()?, name)?,
                "-q" | "--quiet" => self.terse = true,
                "--test" => self.tests_too = true,
                "--bench" => self.benches = true,
                "--format" => match &*value()? {
                    format @ ("pretty" | "terse") => self.terse = format == "terse",
                    other => {
                        return Err(format!("--format is {other:?}, but takes pretty or terse"))
                    }
                },
                "--color" => match &*value()? {
                    "auto" => {}
                    when @ ("always" | "never") => self.color = when == "always",
                    other => {
                        return Err(format!(
                            "--color is {other:?}, but takes auto, always or never"
                        ))
                    }
                },
                "--" => self.filters.extend(&mut words),
                "-h" | "--help" => {
                    println!("{USAGE}");
                    std::process::exit(0);
                }
                _ if name.starts_with('-') => {
                    return Err(format!("unknown option {name}\n{USAGE}"))
                }
                _ => self.filters.push(word),
            }
        }
        Ok(())
    }

    /// Whether a test that is selected is also run.
    pub fn runs(&self, test: &Test) -> bool {
        (!test.ignored || self.ignored != Ignored::Skip) && (self.tests_too || !self.benches)
    }

    pub fn selects(&self, test: &Test) -> bool {
        let matches = |filter: &String| match self.exact {
            true => test.name() == filter,
            false => test.name().contains(filter),
        };
        (self.filters.is_empty() || self.filters.iter().any(matches))
            && !self.skips.iter().any(matches)
            && (test.ignored || self.ignored != Ignored::Only)
            && self
                .replay
                .as_ref()
                .is_none_or(|token| token.binary == Token::this_binary())
    }
}
