//! The command line. Our own options are taken out, and the rest are cargo's.

use crate::{Result, TARGET};
use clap::{value_parser, Arg, ArgAction, Command};
use dcdpor_rt::host::quote;
use std::env;
use std::ffi::OsString;
use std::path::PathBuf;

/// A year, which stands for no limit.
const LONGEST: f64 = 3.2e7;

/// Cargo's options that take a value, so that it is not mistaken for the filter.
const WITH_VALUE: &[&str] = &[
    "-p",
    "--package",
    "--exclude",
    "--bin",
    "--example",
    "--test",
    "--bench",
    "-F",
    "--features",
    "-j",
    "--jobs",
    "--profile",
    "--manifest-path",
    "--lockfile-path",
    "--message-format",
    "--color",
    "--config",
    "-Z",
];
const OWN_WITH_VALUE: &[&str] = &["--time", "--seed", "--target", "--target-dir", "--json"];
const OWN_SWITCHES: &[&str] = &[
    "--require-complete",
    "--dependencies",
    "-h",
    "--help",
    "-V",
    "--version",
];

/// The variables that a replay needs as they were.
const REPLAYED: &[&str] = &[
    "DCDPOR_SPIN_LIMIT",
    "DCDPOR_LOOP_ROUNDS",
    "RUSTFLAGS",
    "CARGO_BUILD_RUSTFLAGS",
];

pub struct Arguments {
    pub seconds: f64,
    pub seed: u64,
    pub require_complete: bool,
    pub advice: bool,
    pub audit: bool,
    /// Whether the audit takes them in.
    pub dependencies: bool,
    pub json: Option<PathBuf>,
    pub target_dir: Option<PathBuf>,
    pub filter: Vec<String>,
    pub for_cargo: Vec<String>,
    /// Those of cargo's that say where the workspace is, and how to read it.
    pub for_metadata: Vec<String>,
    pub for_harness: Vec<String>,
}

fn seconds(text: &str) -> Result<f64> {
    let text = text.trim().to_lowercase();
    let with_unit = |(unit, factor): (&str, f64)| {
        Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * factor)
    };
    let units = [
        ("", 1.0),
        ("ms", 0.001),
        ("s", 1.0),
        ("m", 60.0),
        ("h", 3600.0),
    ];
    let seconds = units
        .into_iter()
        .find_map(with_unit)
        .or((text == "none").then_some(LONGEST));
    let seconds = seconds
        .filter(|&seconds| seconds >= 0.0)
        .map(|seconds| seconds.min(LONGEST));
    seconds.ok_or("it takes a number of seconds, such as `60` or `0.5`, or `none`".into())
}

fn seed(text: &str) -> Result<u64> {
    text.trim()
        .parse()
        .map_err(|_| "it takes a whole number below 2^64".into())
}

fn switch(text: &str) -> Result<bool> {
    match &*text.trim().to_lowercase() {
        "1" | "true" | "yes" | "on" => Ok(true),
        "0" | "false" | "no" | "off" => Ok(false),
        _ => Err("it takes `1`, `true`, `0` or `false`".into()),
    }
}

/// The value of an option if it was given, or else of its variable if that is set.
fn or_variable<T>(given: Option<T>, name: &str, parse: fn(&str) -> Result<T>) -> Result<Option<T>> {
    let text = env::var(name).unwrap_or_default();
    if given.is_some() || text.trim().is_empty() {
        return Ok(given);
    }
    parse(&text)
        .map(Some)
        .map_err(|why| format!("{name} is {text:?}, but {why}"))
}

fn option(name: &'static str, value: &'static str) -> Arg {
    Arg::new(name).long(name).value_name(value)
}

fn flag(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name)
        .long(name)
        .action(ArgAction::SetTrue)
        .help(help)
}

/// A subcommand that runs the tests.
fn subcommand(name: &'static str, usage: &'static str, time: &'static str) -> Command {
    Command::new(name)
        .override_usage(usage)
        .after_help("All other options are those of `cargo test`.")
        .args_override_self(true)
        .arg(
            option("time", "SECONDS")
                .value_parser(seconds)
                .allow_hyphen_values(true)
                .help(time),
        )
        .arg(
            option("seed", "NUMBER")
                .value_parser(seed)
                .help("Seed of the random runs [default: 0, or DCDPOR_SEED]"),
        )
        .arg(flag(
            "require-complete",
            "Fail each test whose search was not complete",
        ))
        .arg(option("target", "TRIPLE").hide(true))
        .arg(
            option("target-dir", "FOLDER")
                .value_parser(value_parser!(PathBuf))
                .hide(true),
        )
}

fn command() -> Command {
    let test = subcommand(
        "test",
        "cargo dcdpor test [OPTIONS] [CARGO TEST OPTIONS] [FILTER] [-- HARNESS OPTIONS]",
        "Time for each test [default: 10, or DCDPOR_MAX_DURATION]",
    )
    .visible_alias("t")
    .about("Runs each #[test] of a crate, as it is, under many schedules");
    let audit = subcommand(
        "audit",
        "cargo dcdpor audit [OPTIONS] [CARGO TEST OPTIONS] [FILTER] [-- HARNESS OPTIONS]",
        "Time for each test with each weakening [default: 1, or DCDPOR_MAX_DURATION]",
    )
    .about("Weakens each atomic ordering in turn, and says which ones the tests need")
    .arg(flag(
        "dependencies",
        "Also weaken orderings outside the workspace",
    ))
    .arg(
        option("json", "FILE")
            .value_parser(value_parser!(PathBuf))
            .help("Also write the result to this file"),
    );
    Command::new("cargo-dcdpor")
        .bin_name("cargo dcdpor")
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .version(env!("CARGO_PKG_VERSION"))
        .propagate_version(true)
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommands([test, audit])
}

impl Arguments {
    pub fn parse(words: Vec<OsString>) -> Result<Arguments> {
        let words = words.into_iter().map(OsString::into_string);
        let words: std::result::Result<Vec<_>, _> = words.collect();
        let words = words.map_err(|word| format!("the argument {word:?} is not UTF-8"))?;
        // Cargo passes the name of the subcommand.
        let mut words = words.into_iter().skip_while(|word| word == "dcdpor");
        let mut own: Vec<_> = ["cargo-dcdpor".into()]
            .into_iter()
            .chain(words.next())
            .collect();
        let (mut filter, mut for_cargo, mut for_metadata) = (Vec::new(), Vec::new(), Vec::new());
        while let Some(word) = words.next().filter(|word| word != "--") {
            let name = word.split('=').next().unwrap_or_default();
            let has_value = WITH_VALUE.contains(&&*word) || OWN_WITH_VALUE.contains(&&*word);
            let value = has_value.then(|| words.next()).flatten();
            let option = [word.clone()].into_iter().chain(value);
            if OWN_WITH_VALUE.contains(&name) || OWN_SWITCHES.contains(&name) {
                own.extend(option);
            } else if word.starts_with('-') {
                if matches!(
                    name,
                    "--manifest-path" | "--config" | "--offline" | "--frozen"
                ) {
                    for_metadata.extend(option.clone());
                }
                for_cargo.extend(option);
            } else {
                filter.push(word);
            }
        }
        let matches = command().get_matches_from(own);
        let (subcommand, own) = matches.subcommand().expect("one is required");
        let is_audit = subcommand == "audit";
        let audit = or_variable(is_audit.then_some(true), "DCDPOR_AUDIT", switch)?.unwrap_or(false);
        if let Some(other) = own
            .get_one::<String>("target")
            .filter(|target| *target != TARGET)
        {
            return Err(format!(
                "tests can be checked only on {TARGET}, and not on {other}"
            ));
        }
        let strict = own.get_flag("require-complete").then_some(true);
        Ok(Arguments {
            seconds: or_variable(own.get_one("time").copied(), "DCDPOR_MAX_DURATION", seconds)?
                .unwrap_or(if audit { 1.0 } else { 10.0 }),
            advice: or_variable(None, "DCDPOR_ADVICE", switch)?.unwrap_or(true),
            audit,
            dependencies: is_audit && own.get_flag("dependencies"),
            json: is_audit.then(|| own.get_one("json").cloned()).flatten(),
            seed: or_variable(own.get_one("seed").copied(), "DCDPOR_SEED", seed)?.unwrap_or(0),
            require_complete: or_variable(strict, "DCDPOR_REQUIRE_COMPLETE", switch)?
                .unwrap_or(false),
            target_dir: own.get_one("target-dir").cloned(),
            filter,
            for_cargo,
            for_metadata,
            for_harness: words.collect(),
        })
    }

    pub fn has(&self, options: &[&str]) -> bool {
        self.for_cargo.iter().any(|word| options.contains(&&**word))
    }

    /// The shell command that builds the same tests again.
    pub fn replay_command(&self) -> String {
        let assignment = |name: &&str| {
            let value = env::var(name).ok().filter(|value| !value.is_empty())?;
            Some(format!("{name}={}", quote(&value)))
        };
        let mut words: Vec<_> = REPLAYED.iter().filter_map(assignment).collect();
        words.push("cargo dcdpor test".into());
        words.extend(self.for_cargo.iter().map(|word| quote(word)));
        let target = self
            .target_dir
            .iter()
            .map(|folder| folder.to_string_lossy());
        words.extend(target.map(|folder| format!("--target-dir={}", quote(&folder))));
        words.join(" ")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_word_goes_to_its_reader() {
        let line =
            "dcdpor test -p queue --time 2m pop --manifest-path=a/Cargo.toml -- --exact --time";
        let arguments = Arguments::parse(line.split(' ').map(OsString::from).collect()).unwrap();
        assert_eq!(
            (arguments.seconds, &*arguments.filter),
            (120.0, &["pop".into()][..])
        );
        assert_eq!(
            arguments.for_cargo,
            ["-p", "queue", "--manifest-path=a/Cargo.toml"]
        );
        assert_eq!(arguments.for_metadata, ["--manifest-path=a/Cargo.toml"]);
        assert_eq!(arguments.for_harness, ["--exact", "--time"]);
    }

    #[test]
    fn times_are_read_as_people_write_them() {
        let read = [" 1.5 ", "2s", "500ms", "-1", "nan", "soon"].map(|text| seconds(text).ok());
        assert_eq!(read, [Some(1.5), Some(2.0), Some(0.5), None, None, None]);
    }
}
