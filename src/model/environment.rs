//! The one place that reads settings from the environment.
//!
//! It looks variables up by name and allocates only for those that are set, as it runs for every
//! model, however short.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::time::Duration;

use dcdpor_rt::{Explorer, MemoryModel, Settings};

use super::validate::{JOBS, STACK_SIZES};

/// The log filter that shows every step.
pub(super) const EVERY_STEP: &str = "debug";

/// A kind of value.
pub(super) struct Syntax<T> {
    pub accepts: &'static str,
    pub parse: fn(&str) -> Option<T>,
}

pub(super) const MEMORY_MODEL: Syntax<MemoryModel> = Syntax {
    accepts: "`rust` or `sc`",
    parse: |text| match text {
        "rust" => Some(MemoryModel::Rust),
        "sc" => Some(MemoryModel::Sc),
        _ => None,
    },
};
pub(super) const EXPLORER: Syntax<Explorer> = Syntax {
    accepts: "`exact` or `paper`",
    parse: |text| match text {
        "exact" => Some(Explorer::Exact),
        "paper" => Some(Explorer::Paper),
        _ => None,
    },
};
const SWITCH: Syntax<bool> = Syntax {
    accepts: "`1`, `true`, `0` or `false`",
    parse: |text| match text {
        "1" | "true" => Some(true),
        "0" | "false" => Some(false),
        _ => None,
    },
};
const NUMBER: Syntax<usize> = Syntax {
    accepts: "a whole number, 0 or more",
    parse: |text| text.parse().ok(),
};
const POSITIVE: Syntax<usize> = Syntax {
    accepts: "a whole number, 1 or more",
    parse: positive,
};
const NUMBER_OR_ALL: Syntax<usize> = Syntax {
    accepts: "a whole number, 0 or more, or `all`",
    parse: |text| (text == "all").then_some(usize::MAX).or(text.parse().ok()),
};
const BOUND: Syntax<Option<usize>> = Syntax {
    accepts: "a whole number, 0 or more, or `none`",
    parse: |text| or_none(text, NUMBER.parse),
};
const RUNS: Syntax<Option<usize>> = Syntax {
    accepts: "a whole number of runs, 1 or more, or `none`",
    parse: |text| or_none(text, positive),
};
const SECONDS: Syntax<Option<Duration>> = Syntax {
    accepts: "a number of seconds, such as `60` or `0.5`, or `none`",
    parse: |text| {
        or_none(text, |text| {
            Duration::try_from_secs_f64(text.parse().ok()?).ok()
        })
    },
};
const SEED: Syntax<Option<u64>> = Syntax {
    accepts: "a whole number below 2^64",
    parse: |text| text.parse().ok().map(Some),
};
const BYTES: Syntax<usize> = Syntax {
    accepts: "a size from `64K` to `1024M`, in bytes or with `K` or `M` after it",
    parse: |text| {
        let with_unit = |(unit, bytes)| positive(text.strip_suffix(unit)?)?.checked_mul(bytes);
        [("", 1), ("K", 1 << 10), ("M", 1 << 20)]
            .into_iter()
            .find_map(with_unit)
            .filter(|size| STACK_SIZES.contains(size))
    },
};
const WORKERS: Syntax<usize> = Syntax {
    accepts: "a number of workers from 1 to 1024, or `auto` for one per core",
    parse: |text| match text {
        "auto" => Some(
            std::thread::available_parallelism()
                .map_or(1, NonZeroUsize::get)
                .min(*JOBS.end()),
        ),
        _ => positive(text).filter(|jobs| JOBS.contains(jobs)),
    },
};
const SHARD: Syntax<Option<(usize, usize)>> = Syntax {
    accepts: "`i/n` with i from 1 to n, such as `2/8`",
    parse: |text| {
        let (index, total) = text.split_once('/')?;
        let (index, total) = (positive(index)?, positive(total)?);
        (index <= total).then_some(Some((index, total)))
    },
};
const FILTER: Syntax<Option<String>> = Syntax {
    accepts: "a tracing-subscriber filter, such as `debug`",
    // As a filter, `1` would mean errors only, which nobody who writes it wants.
    parse: |text| {
        Some(
            (SWITCH.parse)(text)
                .map_or(Some(text), |on| on.then_some(EVERY_STEP))
                .map(String::from),
        )
    },
};
const TOKEN: Syntax<Option<String>> = Syntax {
    accepts: "the token from a failure report",
    parse: |text| Some(Some(text.into())),
};

fn positive(text: &str) -> Option<usize> {
    text.parse().ok().map(NonZeroUsize::get)
}

fn or_none<T>(text: &str, parse: fn(&str) -> Option<T>) -> Option<Option<T>> {
    match text {
        "none" => Some(None),
        _ => parse(text).map(Some),
    }
}

/// Overwrites each setting whose variable is set. The error names the first bad variable.
pub(super) fn read(settings: &mut Settings) -> Result<(), String> {
    Variables(std::env::var_os).read(settings)
}

struct Variables<F>(F);

impl<F: Fn(&'static str) -> Option<OsString>> Variables<F> {
    fn read(&self, s: &mut Settings) -> Result<(), String> {
        self.set(&mut s.memory_model, &["DCDPOR_MEMORY_MODEL"], MEMORY_MODEL)?;
        self.set(&mut s.explorer, &["DCDPOR_EXPLORER"], EXPLORER)?;
        self.set(&mut s.max_threads, &["DCDPOR_MAX_THREADS"], POSITIVE)?;
        self.set(
            &mut s.max_branches,
            &["DCDPOR_MAX_BRANCHES", "LOOM_MAX_BRANCHES"],
            POSITIVE,
        )?;
        self.set(
            &mut s.max_permutations,
            &["DCDPOR_MAX_PERMUTATIONS", "LOOM_MAX_PERMUTATIONS"],
            RUNS,
        )?;
        self.set(
            &mut s.max_duration,
            &["DCDPOR_MAX_DURATION", "LOOM_MAX_DURATION"],
            SECONDS,
        )?;
        self.set(
            &mut s.preemption_bound,
            &[
                "DCDPOR_MAX_PREEMPTIONS",
                "DCDPOR_PREEMPTION_BOUND",
                "LOOM_MAX_PREEMPTIONS",
            ],
            BOUND,
        )?;
        self.set(
            &mut s.checkpoint_interval,
            &["DCDPOR_CHECKPOINT_INTERVAL", "LOOM_CHECKPOINT_INTERVAL"],
            POSITIVE,
        )?;
        self.set(&mut s.log_filter, &["DCDPOR_LOG", "LOOM_LOG"], FILTER)?;
        self.set(&mut s.log_all_runs, &["DCDPOR_LOG_ALL_RUNS"], SWITCH)?;
        self.set(&mut s.spin_limit, &["DCDPOR_SPIN_LIMIT"], POSITIVE)?;
        self.set(
            &mut s.explored_retries,
            &["DCDPOR_EXPLORED_RETRIES"],
            NUMBER_OR_ALL,
        )?;
        self.set(&mut s.early_timeouts, &["DCDPOR_EARLY_TIMEOUTS"], NUMBER)?;
        self.set(&mut s.spurious, &["DCDPOR_SPURIOUS"], NUMBER)?;
        self.set(&mut s.stack_size, &["DCDPOR_STACK_SIZE"], BYTES)?;
        self.set(&mut s.jobs, &["DCDPOR_JOBS"], WORKERS)?;
        self.set(&mut s.shard, &["DCDPOR_SHARD"], SHARD)?;
        self.set(&mut s.sample, &["DCDPOR_SAMPLE"], RUNS)?;
        self.set(&mut s.seed, &["DCDPOR_SEED"], SEED)?;
        self.set(
            &mut s.require_complete,
            &["DCDPOR_REQUIRE_COMPLETE"],
            SWITCH,
        )?;
        self.set(&mut s.replay, &["DCDPOR_REPLAY"], TOKEN)?;
        self.set(&mut s.progress, &["DCDPOR_PROGRESS"], SWITCH)?;
        // A path need not be text.
        s.checkpoint_file = self
            .first(&["DCDPOR_CHECKPOINT_FILE", "LOOM_CHECKPOINT_FILE"])
            .map(|(_, path)| path.into());
        Ok(())
    }

    /// The first of these variables that is set. An empty one counts as unset, as CI files leave them.
    fn first(&self, names: &[&'static str]) -> Option<(&'static str, OsString)> {
        names
            .iter()
            .find_map(|&name| Some((name, (self.0)(name).filter(|value| !value.is_empty())?)))
    }

    fn set<T>(
        &self,
        setting: &mut T,
        names: &[&'static str],
        syntax: Syntax<T>,
    ) -> Result<(), String> {
        if let Some((name, value)) = self.first(names) {
            let parsed = value.to_str().and_then(|text| (syntax.parse)(text.trim()));
            *setting = parsed.ok_or_else(|| {
                format!(
                    "{name} is set to {value:?}, but it accepts {}.",
                    syntax.accepts
                )
            })?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(variables: &[(&str, &str)]) -> Result<Settings, String> {
        let mut settings = Settings::default();
        let lookup = |name| {
            variables
                .iter()
                .find(|(known, _)| *known == name)
                .map(|(_, value)| value.into())
        };
        Variables(lookup).read(&mut settings).map(|()| settings)
    }

    #[test]
    fn looms_variables_are_fallbacks() {
        let loom = ("LOOM_MAX_PREEMPTIONS", "2");
        let bound = |ours| {
            read(&[loom, ("DCDPOR_MAX_PREEMPTIONS", ours)])
                .unwrap()
                .preemption_bound
        };
        assert_eq!(
            [bound(""), bound("0"), bound("none")],
            [Some(2), Some(0), None]
        );
    }

    #[test]
    fn values_reach_their_settings() {
        let settings = read(&[
            ("DCDPOR_MEMORY_MODEL", "sc"),
            ("DCDPOR_MAX_DURATION", "0.5"),
            ("DCDPOR_STACK_SIZE", "8M"),
            ("DCDPOR_SHARD", "2/8"),
            ("DCDPOR_PROGRESS", "0"),
            ("LOOM_LOG", "1"),
            ("LOOM_CHECKPOINT_FILE", "saved"),
        ])
        .unwrap();
        assert_eq!(settings.memory_model, MemoryModel::Sc);
        assert_eq!(settings.max_duration, Some(Duration::from_millis(500)));
        assert_eq!(
            (settings.stack_size, settings.shard, settings.progress),
            (8 << 20, Some((2, 8)), false)
        );
        assert_eq!(settings.log_filter.as_deref(), Some(EVERY_STEP));
        assert_eq!(settings.checkpoint_file, Some("saved".into()));
        assert!(read(&[("DCDPOR_JOBS", "auto")]).unwrap().jobs >= 1);
    }

    #[test]
    fn a_bad_value_names_its_variable_and_what_it_accepts() {
        for bad @ (name, value) in [
            ("DCDPOR_MEMORY_MODEL", "tso"),
            ("DCDPOR_EXPLORER", "fast"),
            ("DCDPOR_MAX_THREADS", "0"),
            ("LOOM_MAX_BRANCHES", "many"),
            ("DCDPOR_MAX_PERMUTATIONS", "0"),
            ("DCDPOR_MAX_DURATION", "-1"),
            ("DCDPOR_MAX_DURATION", "NaN"),
            ("DCDPOR_MAX_PREEMPTIONS", "1.5"),
            ("DCDPOR_STACK_SIZE", "18446744073709551615M"),
            ("DCDPOR_STACK_SIZE", "1"),
            ("DCDPOR_JOBS", "0"),
            ("DCDPOR_JOBS", "99999"),
            ("DCDPOR_SHARD", "0/2"),
            ("DCDPOR_SHARD", "3/2"),
            ("DCDPOR_SEED", "x"),
            ("DCDPOR_REQUIRE_COMPLETE", "maybe"),
        ] {
            let complaint = read(&[bad]).unwrap_err();
            assert!(
                complaint.starts_with(&format!("{name} is set to {value:?}, but it accepts ")),
                "{complaint}"
            );
        }
    }
}
