//! What every contender does: `CONTENDER MODE PROGRAM SIZE SECONDS` checks one program, and prints
//! `finished|stopped RUNS SECONDS PEAK_KIB`.

#[path = "../../../../examples/paper/programs.rs"]
mod programs;
mod structures;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

static RUNS: AtomicU64 = AtomicU64::new(0);

/// A program at one size.
#[derive(Clone, Copy)]
pub struct Model(programs::Program, usize);

impl Model {
    pub fn run(self) {
        RUNS.fetch_add(1, Relaxed);
        self.0(self.1);
    }
}

pub fn measure(check: fn(mode: &str, model: Model)) {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [mode, name, size, limit] = &arguments[..] else {
        panic!("expected MODE PROGRAM SIZE SECONDS");
    };
    let mut programs = programs::BENCHMARKS
        .into_iter()
        .chain(structures::STRUCTURES);
    let (_, program) = programs
        .find(|(known, _)| known == name)
        .expect("a program's name");
    let model = Model(program, size.parse().expect("a size"));
    let limit = Duration::from_secs_f64(limit.parse().expect("a number of seconds"));

    // One watchdog for all checkers, as their own time limits differ in how often they look.
    std::thread::spawn(move || {
        let started = Instant::now();
        std::thread::sleep(limit);
        finish("stopped", started);
    });
    let started = Instant::now();
    check(mode, model);
    finish("finished", started);
}

fn finish(how: &str, started: Instant) -> ! {
    let (runs, seconds) = (RUNS.load(Relaxed), started.elapsed().as_secs_f64());
    // Only Linux has this file. Elsewhere the peak is given as 0, for unknown.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
    println!("{how} {runs} {seconds} {}", peak.unwrap_or("0"));
    std::process::exit(0)
}
