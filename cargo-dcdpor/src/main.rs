//! `cargo dcdpor test` runs a crate's ordinary tests under the checker, and `cargo dcdpor audit` also
//! says which orderings they need.
//!
//! The command builds a `kit` and then runs `cargo test`, with itself in place of `rustc` and
//! `rustdoc`. The test binaries that come of that load the host, which is their harness, and add to
//! a `tally` that the command sums up.

mod arguments;
mod audit;
#[path = "../host/common.rs"]
mod common;
mod kit;
mod rustc;
mod rustdoc;
mod suppress;
mod tally;

use arguments::Arguments;
use kit::Kit;
use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, ExitCode, ExitStatus};
use std::{env, io};

/// The only platform whose stacks, thread-locals and system calls the host knows.
const TARGET: &str = "x86_64-unknown-linux-gnu";

/// A complaint that names its cause and the remedy.
type Result<T> = std::result::Result<T, String>;

fn main() -> ExitCode {
    let mut words = env::args_os();
    let program = words.next().unwrap_or_default();
    let words: Vec<OsString> = words.collect();
    let result = match Path::new(&program)
        .file_name()
        .and_then(|name| name.to_str())
    {
        Some(kit::RUSTC) => rustc::wrap(words),
        Some(kit::RUSTDOC) => rustdoc::count_doctests(words),
        _ => Arguments::parse(words).and_then(test),
    };
    result.unwrap_or_else(|complaint| {
        eprintln!("error: {complaint}");
        ExitCode::from(101)
    })
}

fn cannot(verb: &str, path: &Path) -> impl FnOnce(io::Error) -> String {
    let start = format!("cannot {verb} {}", path.display());
    move |error| format!("{start}: {error}")
}

/// The tool that this variable names, or else the one on the path.
fn tool(variable: &str, name: &str) -> OsString {
    let named = env::var_os(variable).filter(|path| !path.is_empty());
    named.unwrap_or(name.into())
}

fn run(command: &mut Command) -> Result<ExitCode> {
    let code = |status: ExitStatus| ExitCode::from(status.code().map_or(101, |code| code as u8));
    let complaint = cannot("run", command.get_program().as_ref());
    command.status().map(code).map_err(complaint)
}

fn test(arguments: Arguments) -> Result<ExitCode> {
    let metadata = cargo_metadata::MetadataCommand::new()
        .no_deps()
        .other_options(arguments.for_metadata.clone())
        .exec()
        .map_err(|error| match error {
            cargo_metadata::Error::CargoMetadata { stderr } => {
                stderr.trim().trim_start_matches("error: ").into()
            }
            other => format!("cannot read the workspace: {other}"),
        })?;
    let suppress = suppress::places(&metadata)?;
    let target = arguments.target_dir.clone();
    let target = target.unwrap_or(metadata.target_directory.into());
    let kit = Kit::build(&target.join("dcdpor"), &arguments)?;
    let tally = tally::Tally::new(&kit.folder)?;
    let mut cargo = Command::new(tool("CARGO", "cargo"));
    cargo.args(["test", "--target", TARGET, "--target-dir"]);
    cargo
        .arg(kit.folder.join("build"))
        .args(&arguments.for_cargo);
    let audits = arguments
        .audit
        .then(|| audit::Audits::new(&kit.folder))
        .transpose()?;
    cargo.env_remove(audit::VARIABLE);
    if let Some(audits) = &audits {
        cargo.env(audit::VARIABLE, &audits.folder);
        cargo.args((!arguments.has(&["--no-fail-fast"])).then_some("--no-fail-fast"));
    }
    cargo
        .args(&arguments.filter)
        .arg("--")
        .args(&arguments.for_harness);
    kit.equip(&mut cargo);
    cargo
        .env("CARGO_DCDPOR_SECONDS", arguments.seconds.to_string())
        .env("CARGO_DCDPOR_SEED", arguments.seed.to_string())
        .env(
            "CARGO_DCDPOR_REQUIRE_COMPLETE",
            arguments.require_complete.to_string(),
        )
        .env("CARGO_DCDPOR_ADVICE", arguments.advice.to_string())
        .env(
            "CARGO_DCDPOR_DEPENDENCIES",
            arguments.dependencies.to_string(),
        )
        .env("CARGO_DCDPOR_COMMAND", arguments.replay_command())
        .env("CARGO_DCDPOR_WORKSPACE", &metadata.workspace_root)
        .env("CARGO_DCDPOR_SUPPRESS", suppress)
        .env(common::TALLY, &tally.path);
    let code = run(&mut cargo)?;
    let has_run = tally.print();
    let is_replay = env::var("DCDPOR_REPLAY").is_ok_and(|token| !token.trim().is_empty());
    if is_replay && has_run && code == ExitCode::SUCCESS && tally.tests() == 0 {
        return Err(
            "the token in DCDPOR_REPLAY is for no test that was selected. Run the whole line from \
             its report, or unset it"
                .into(),
        );
    }
    if let Some(audits) = audits.filter(|_| has_run) {
        audits.report(arguments.json.as_deref(), arguments.dependencies)?;
    }
    Ok(code)
}
