//! Decides where the `tracing` events of a run go.

use std::sync::OnceLock;

use parking_lot::Mutex;
use tracing::level_filters::LevelFilter;
use tracing::{Dispatch, Level};
use tracing_subscriber::EnvFilter;

use super::{nearest, notice};

/// The user's subscriber if it wants our steps, else ours if there is a filter, else nowhere.
pub(crate) fn dispatch(filter: Option<&str>) -> Result<Option<Dispatch>, String> {
    let filter = filter.map(parse).transpose()?;
    if filter.is_none() && LevelFilter::current() < LevelFilter::DEBUG {
        return Ok(None);
    }
    keep_callsites_live();
    if tracing::enabled!(target: "dcdpor", Level::DEBUG) {
        return Ok(Some(tracing::dispatcher::get_default(Dispatch::clone)));
    }
    Ok(filter.map(|filter| {
        let subscriber = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_test_writer()
            .with_ansi(false)
            .without_time();
        Dispatch::new(subscriber.finish())
    }))
}

/// While there is just one subscriber, `tracing` turns a callsite off for good if it is first
/// reached where that subscriber is not the default, as in a run that is not logged. A second one,
/// which wants nothing, makes it ask them all.
fn keep_callsites_live() {
    static SILENT: OnceLock<Dispatch> = OnceLock::new();
    SILENT.get_or_init(|| {
        Dispatch::new(
            tracing_subscriber::fmt()
                .with_max_level(LevelFilter::OFF)
                .finish(),
        )
    });
}

fn parse(filter: &str) -> Result<EnvFilter, String> {
    static WARNED: Mutex<Vec<String>> = Mutex::new(Vec::new());
    let directives: Vec<_> = filter.split(',').map(str::trim).collect();
    let doubt = doubt(&directives);
    let parsed = EnvFilter::try_new(directives.join(",")).map_err(|error| {
        format!(
            "the log filter {filter:?} is not valid ({error}). {}DCDPOR_LOG, LOOM_LOG and log_filter \
             accept a tracing-subscriber filter, such as `debug` or `dcdpor=debug,my_crate=trace`.",
            doubt.clone().map_or(String::new(), |doubt| doubt + " ")
        )
    })?;
    let mut warned = WARNED.lock();
    if let Some(doubt) = doubt.filter(|doubt| !warned.contains(doubt)) {
        notice(&format!("warning: in the log filter (DCDPOR_LOG), {doubt}"));
        warned.push(doubt);
    }
    Ok(parsed)
}

/// Names a word that seems to be meant as a level and is none. A filter takes such a word for the
/// name of a crate, and so logs nothing.
fn doubt(directives: &[&str]) -> Option<String> {
    const LEVELS: [&str; 6] = ["debug", "trace", "info", "warn", "error", "off"];
    directives.iter().find_map(|directive| {
        let word = directive.rsplit('=').next()?;
        let is_word = word.chars().all(|c| c.is_ascii_alphabetic());
        if !is_word || word == "dcdpor" || word.parse::<LevelFilter>().is_ok() {
            return None;
        }
        let (level, edits) = nearest(word, &LEVELS)?;
        let is_near = 2 * edits < word.len();
        let level = if is_near { level } else { LEVELS[0] };
        (is_near || directives.len() == 1)
            .then(|| format!("`{word}` is no log level. Did you mean `{level}`?"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_filter_turns_logging_on_and_a_bad_one_is_named() {
        assert!(dispatch(None).unwrap().is_none());
        assert!(dispatch(Some("debug")).unwrap().is_some());
        assert!(dispatch(Some("dcdpor=loud"))
            .unwrap_err()
            .contains("DCDPOR_LOG"));
    }

    #[test]
    fn a_mistyped_level_is_told_from_the_name_of_a_crate() {
        for (filter, level) in [
            ("debgu", "debug"),
            ("verbose", "debug"),
            ("warning", "warn"),
            ("info,dcdpor=trcae", "trace"),
        ] {
            let doubt = doubt(&filter.split(',').collect::<Vec<_>>()).unwrap();
            assert!(doubt.ends_with(&format!("mean `{level}`?")), "{doubt}");
        }
        for filter in ["DEBUG", "dcdpor", "my_crate", "debug,queue", "a::b=4"] {
            assert_eq!(doubt(&filter.split(',').collect::<Vec<_>>()), None);
        }
    }
}
