//! Decides where the `tracing` events of a run go.

use std::sync::OnceLock;

use tracing::level_filters::LevelFilter;
use tracing::{Dispatch, Level};
use tracing_subscriber::EnvFilter;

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
    EnvFilter::try_new(filter).map_err(|error| {
        format!(
            "the log filter {filter:?} is not valid ({error}). DCDPOR_LOG, LOOM_LOG and log_filter \
             accept a tracing-subscriber filter, such as `debug` or `dcdpor=debug,my_crate=trace`."
        )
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
}
