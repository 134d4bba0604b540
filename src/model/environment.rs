//! The one place that reads settings from the environment.
//!
//! It looks variables up by name and allocates only for those that are set, as it runs for every
//! model, however short.

use std::cell::RefCell;
use std::ffi::OsString;
use std::sync::Once;

use dcdpor_rt::Settings;

use super::syntax::*;

const PREFIX: &str = "DCDPOR_";

/// Overwrites each setting whose variable is set. The error names the first bad variable.
pub(super) fn read(settings: &mut Settings) -> Result<(), String> {
    static WARNED: Once = Once::new();
    WARNED.call_once(|| {
        let names = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
        for warning in names.filter_map(|name| unknown(&name)) {
            dcdpor_rt::notice(&warning);
        }
    });
    Variables(std::env::var_os).read(settings)
}

/// A warning, if the variable seems to be meant for us and is none of ours.
fn unknown(name: &str) -> Option<String> {
    let (prefix, _) = name.split_once('_')?;
    let is_close = |(_, edits)| edits <= 1;
    if !prefix.starts_with(['D', 'd']) || !is_close(dcdpor_rt::nearest(prefix, &["DCDPOR"])?) {
        return None;
    }
    let known = RefCell::new(Vec::new());
    let note = |name: &'static str| {
        known
            .borrow_mut()
            .extend(name.starts_with(PREFIX).then_some(name));
        None
    };
    _ = Variables(note).read(&mut Settings::default());
    let (nearest, _) = dcdpor_rt::nearest(name, &known.borrow())?;
    (nearest != name).then(|| {
        format!("warning: {name} is set, but dcdpor has no such variable. Did you mean {nearest}?")
    })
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
        self.set(&mut s.stale_bound, &["DCDPOR_STALE_BOUND"], STALE_READS)?;
        self.set(&mut s.loop_rounds, &["DCDPOR_LOOP_ROUNDS"], POSITIVE)?;
        self.set(&mut s.random_runs, &["DCDPOR_RANDOM_RUNS"], RUNS)?;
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
        self.set(&mut s.advice, &["DCDPOR_ADVICE"], SWITCH)?;
        self.set(&mut s.advice_budget, &["DCDPOR_ADVICE_BUDGET"], POSITIVE)?;
        self.set(&mut s.audit, &["DCDPOR_AUDIT"], SWITCH)?;
        // A path need not be text.
        s.checkpoint_file = self
            .first(&["DCDPOR_CHECKPOINT_FILE", "LOOM_CHECKPOINT_FILE"])
            .map(|(_, path)| {
                path.to_str()
                    .map_or(path.clone().into(), |text| bare(text).into())
            });
        Ok(())
    }

    /// The first of these variables that is set. An empty one counts as unset, as CI files leave them.
    fn first(&self, names: &[&'static str]) -> Option<(&'static str, OsString)> {
        let is_set = |value: &OsString| value.to_str().is_none_or(|text| !bare(text).is_empty());
        names
            .iter()
            .find_map(|&name| Some((name, (self.0)(name).filter(is_set)?)))
    }

    fn set<T>(
        &self,
        setting: &mut T,
        names: &[&'static str],
        syntax: Syntax<T>,
    ) -> Result<(), String> {
        if let Some((name, value)) = self.first(names) {
            // Some readers of `.env` files hand on a comment at the end of the line.
            let text = value.to_str().and_then(|text| text.split(" #").next());
            let parsed = text.and_then(|text| (syntax.parse)(bare(text)));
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
    use dcdpor_rt::MemoryModel;
    use std::time::Duration;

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
    fn quotes_and_spaces_are_no_part_of_a_value() {
        let settings = read(&[
            ("DCDPOR_JOBS", " \"\" "),
            ("DCDPOR_MAX_BRANCHES", "'1_000' # enough\r"),
            ("DCDPOR_CHECKPOINT_FILE", "\"my file\" "),
        ])
        .unwrap();
        assert_eq!((settings.jobs, settings.max_branches), (1, 1000));
        assert_eq!(settings.checkpoint_file, Some("my file".into()));
    }

    #[test]
    fn an_unknown_variable_gets_the_nearest_known_one() {
        for (typed, meant) in [
            ("DCDPOR_MAX_PREEMPTION", "DCDPOR_MAX_PREEMPTIONS"),
            ("DCDPOR_PREEMPTIONS", "DCDPOR_MAX_PREEMPTIONS"),
            ("DCDPOR_LOG_FILTER", "DCDPOR_LOG"),
            ("DCDPOR_MODEL", "DCDPOR_MEMORY_MODEL"),
            ("DCDPOR_JOB", "DCDPOR_JOBS"),
            ("DCPOR_REPLAY", "DCDPOR_REPLAY"),
            ("dcdpor_jobs", "DCDPOR_JOBS"),
        ] {
            let warning = unknown(typed).unwrap();
            assert!(warning.ends_with(&format!(" {meant}?")), "{warning}");
        }
        for name in [
            "DCDPOR_LOG",
            "DCDPOR_CHECKPOINT_FILE",
            "DOCKER_HOST",
            "PATH",
        ] {
            assert_eq!(unknown(name), None);
        }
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
