//! Builds the package in `benches/contenders`, and runs each measurement in a process of its own.

use std::path::{Path, PathBuf};
use std::process::Command;

pub struct Contender {
    pub label: &'static str,
    binary: &'static str,
    mode: &'static str,
}

impl Contender {
    pub fn takes_long_runs(&self) -> bool {
        !matches!(self.mode, "paper" | "floor")
    }
}

pub const CHECKERS: [Contender; 4] = [
    Contender {
        label: "dcdpor",
        binary: "on_dcdpor",
        mode: "exact",
    },
    Contender {
        label: "dcdpor (paper)",
        binary: "on_dcdpor",
        mode: "paper",
    },
    Contender {
        label: "loom",
        binary: "on_loom",
        mode: "exhaustive",
    },
    Contender {
        label: "shuttle",
        binary: "on_shuttle",
        mode: "exhaustive",
    },
];
/// One run replayed many times on dcdpor's green threads, with no search.
pub const FLOOR: Contender = Contender {
    label: "floor",
    binary: "on_dcdpor",
    mode: "floor",
};

/// A search that is over this soon, in seconds, is measured several times, and the median is kept.
const BRIEF: f64 = 0.5;
const REPEATS: usize = 5;

pub struct Measurement {
    /// False if the time limit stopped it.
    pub finished: bool,
    pub runs: u64,
    pub seconds: f64,
    pub peak_kib: Option<u64>,
}

pub struct Contenders {
    binaries: PathBuf,
    /// In seconds.
    limit: f64,
}

impl Contenders {
    pub fn build(limit: f64) -> Result<Contenders, String> {
        let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("contenders");
        let status = Command::new(env!("CARGO"))
            .args(["build", "--release", "--target-dir"])
            .arg(&target)
            .current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/contenders"))
            .status();
        match status {
            Ok(status) if status.success() => Ok(Contenders {
                binaries: target.join("release"),
                limit,
            }),
            other => Err(format!("could not build benches/contenders: {other:?}")),
        }
    }

    pub fn measure(
        &self,
        contender: &Contender,
        program: &str,
        size: usize,
    ) -> Result<Measurement, String> {
        let mut all = vec![self.measure_once(contender, program, size)?];
        while all[0].seconds < BRIEF && all.len() < REPEATS {
            all.push(self.measure_once(contender, program, size)?);
        }
        all.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        Ok(all.swap_remove(all.len() / 2))
    }

    fn measure_once(
        &self,
        contender: &Contender,
        program: &str,
        size: usize,
    ) -> Result<Measurement, String> {
        let output = Command::new(self.binaries.join(contender.binary))
            .args([
                contender.mode,
                program,
                &size.to_string(),
                &self.limit.to_string(),
            ])
            // No LOOM_* or DCDPOR_* setting may favour one side.
            .env_clear()
            .output()
            .map_err(|error| error.to_string())?;
        parse(&String::from_utf8_lossy(&output.stdout)).ok_or_else(|| {
            let errors = String::from_utf8_lossy(&output.stderr);
            let message = errors
                .lines()
                .skip_while(|line| !line.contains("panicked"))
                .nth(1);
            message.map_or(output.status.to_string(), |line| {
                line.chars().take(60).collect()
            })
        })
    }
}

fn parse(output: &str) -> Option<Measurement> {
    let mut words = output.lines().next()?.split(' ');
    Some(Measurement {
        finished: words.next()? == "finished",
        runs: words.next()?.parse().ok()?,
        seconds: words.next()?.parse().ok()?,
        peak_kib: words.next()?.parse().ok().filter(|&kib| kib > 0),
    })
}
