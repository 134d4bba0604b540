//! Runs the same programs on dcdpor's two explorers, on loom and on shuttle, side by side.
//!
//! `cargo bench -- [NAME...] [--limit SECONDS] [--growth FILE.svg]`
//!
//! It prints a Markdown table. With `--growth` it instead raises each program's size until a checker
//! runs out of time, and draws the times. `contender` runs one measurement, and `plot` draws.

mod contender;
mod plot;

use std::process::ExitCode;

use contender::{Contender, Contenders, Measurement, CHECKERS, FLOOR};

/// Each program, with the sizes for the table and then the sizes for the plot. Loom takes at most
/// five threads, so each program has a size within that.
const PROGRAMS: [(&str, &[usize], &[usize]); 12] = [
    ("lastzero", &[3, 10], &[1, 2, 3, 5, 7, 9, 11, 13, 15]),
    ("opt_lock", &[4, 200], &[1, 2, 3, 4, 6, 8, 12, 16, 24, 32]),
    ("fib_bench", &[4], &[1, 2, 3, 4, 5]),
    ("pthread_demo", &[8], &[1, 2, 3, 4, 6, 8, 10]),
    ("sigma", &[4, 8], &[1, 2, 3, 4, 5, 6, 7, 8, 9]),
    ("parker", &[2, 16], &[1, 2, 3, 4, 6, 8, 12, 16]),
    ("counter", &[2, 4], &[]),
    ("stack", &[3], &[]),
    ("bounded_queue", &[2], &[]),
    ("read_mostly", &[3], &[]),
    ("one_location", &[10_000, 100_000], &[]),
    ("many_locations", &[10_000, 100_000], &[]),
];

const LONG_RUN: usize = 10_000;

struct Options {
    /// All programs, if empty.
    names: Vec<String>,
    limit: f64,
    growth: Option<String>,
}

fn main() -> ExitCode {
    // `cargo test --all-targets` runs this file too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    let result = options().and_then(|options| {
        let contenders = Contenders::build(options.limit)?;
        let programs = PROGRAMS.iter().filter(|(name, ..)| options.names.is_empty() || options.names.iter().any(|wanted| wanted == name));
        println!("| Program | Checker | Runs | Time | Per run | Peak memory |\n|---|---|--:|--:|--:|--:|");
        let mut panels = Vec::new();
        for &(name, table_sizes, plot_sizes) in programs {
            if options.growth.is_none() {
                for &size in table_sizes {
                    // The paper's explorer would need gigabytes for a long run, and a floor says nothing of one.
                    let fits = |checker: &&Contender| size < LONG_RUN || checker.takes_long_runs();
                    CHECKERS.iter().chain([&FLOOR]).filter(fits).for_each(|checker| _ = row(&contenders, checker, name, size));
                }
            } else if !plot_sizes.is_empty() {
                panels.push(grow(&contenders, name, plot_sizes));
            }
        }
        options.growth.map_or(Ok(()), |file| {
            std::fs::write(&file, plot::draw(&panels, options.limit)).map_err(|error| format!("cannot write {file}: {error}"))
        })
    });
    result.map_or_else(
        |problem| {
            eprintln!("{problem}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn options() -> Result<Options, String> {
    let mut options = Options {
        names: Vec::new(),
        limit: 5.0,
        growth: None,
    };
    let mut arguments = std::env::args()
        .skip(1)
        .filter(|argument| argument != "--bench");
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--limit" => {
                let seconds = arguments.next().and_then(|text| text.parse().ok());
                options.limit = seconds
                    .filter(|seconds| (0.01..1e6).contains(seconds))
                    .ok_or("--limit takes a number of seconds")?;
            }
            "--growth" => {
                options.growth = Some(arguments.next().ok_or("--growth takes a file name")?)
            }
            name if PROGRAMS.iter().any(|(known, ..)| *known == name) => {
                options.names.push(argument)
            }
            _ => {
                return Err(format!(
                    "{argument:?} is not --limit, --growth or one of {:?}",
                    PROGRAMS.map(|(name, ..)| name)
                ))
            }
        }
    }
    Ok(options)
}

/// Measures and prints one row. Gives the seconds, if the search finished.
fn row(contenders: &Contenders, checker: &Contender, name: &str, size: usize) -> Option<f64> {
    let measurement = contenders.measure(checker, name, size);
    let cells = match &measurement {
        Ok(Measurement {
            finished,
            runs,
            seconds,
            peak_kib,
        }) => {
            let more = if *finished { "" } else { "> " };
            let per_run = seconds * 1e6 / (*runs).max(1) as f64;
            let peak = peak_kib.map_or("unknown".into(), |kib| {
                format!("{:.1} MB", kib as f64 * 1024.0 / 1e6)
            });
            format!("{more}{runs} | {more}{seconds:.4} s | {per_run:.2} µs | {peak}")
        }
        Err(why) => format!("failed: {why} | | |"),
    };
    println!("| {name}({size}) | {} | {cells} |", checker.label);
    measurement
        .ok()
        .filter(|measurement| measurement.finished)
        .map(|measurement| measurement.seconds)
}

fn grow(contenders: &Contenders, name: &'static str, sizes: &[usize]) -> plot::Panel {
    let curve = |checker| {
        sizes
            .iter()
            .map_while(|&size| Some((size, row(contenders, checker, name, size)?)))
            .collect()
    };
    plot::Panel {
        name,
        largest: sizes[sizes.len() - 1],
        curves: CHECKERS.iter().map(curve).collect(),
    }
}
