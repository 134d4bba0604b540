//! Refuses settings that cannot work, alone or together.

use std::ops::RangeInclusive;

use dcdpor_rt::{Explorer, MemoryModel, Settings};

pub(super) const JOBS: RangeInclusive<usize> = 1..=1024;
/// In bytes. The checker's own frames, and a panic's, must fit on the smallest.
pub(super) const STACK_SIZES: RangeInclusive<usize> = 64 << 10..=1 << 30;
const POSITIVE: RangeInclusive<usize> = 1..=usize::MAX;
/// What a replay token has room for.
const BUDGETS: RangeInclusive<usize> = 0..=u32::MAX as usize;

pub(super) fn validate(settings: &Settings) -> Result<(), String> {
    each_alone(settings)?;
    together(settings)
}

fn each_alone(s: &Settings) -> Result<(), String> {
    for (field, value, range) in [
        ("max_threads", Some(s.max_threads), POSITIVE),
        ("max_branches", Some(s.max_branches), POSITIVE),
        ("max_permutations", s.max_permutations, POSITIVE),
        ("checkpoint_interval", Some(s.checkpoint_interval), POSITIVE),
        ("spin_limit", Some(s.spin_limit), POSITIVE),
        ("loop_rounds", Some(s.loop_rounds), POSITIVE),
        ("random_runs", s.random_runs, POSITIVE),
        ("early_timeouts", Some(s.early_timeouts), BUDGETS),
        ("spurious", Some(s.spurious), BUDGETS),
        ("stack_size", Some(s.stack_size), STACK_SIZES),
        ("jobs", Some(s.jobs), JOBS),
        ("advice_budget", Some(s.advice_budget), POSITIVE),
        ("sample", s.sample, POSITIVE),
    ] {
        if let Some(value) = value.filter(|value| !range.contains(value)) {
            let accepts = match range.into_inner() {
                (least, usize::MAX) => format!("{least} or more"),
                (least, most) => format!("{least} to {most}"),
            };
            return Err(format!(
                "{field} (DCDPOR_{}) is {value}, but it accepts {accepts}.",
                field.to_uppercase()
            ));
        }
    }
    match s.shard {
        Some((index, total)) if !(1..=total).contains(&index) => Err(format!(
            "shard is ({index}, {total}), but it accepts (i, n) with i from 1 to n."
        )),
        _ => Ok(()),
    }
}

fn together(s: &Settings) -> Result<(), String> {
    let paper = (
        s.explorer == Explorer::Paper,
        "the paper explorer (DCDPOR_EXPLORER)",
    );
    if paper.0 && s.memory_model != MemoryModel::Sc {
        return Err(
            "the paper explorer needs sequential consistency. Set DCDPOR_MEMORY_MODEL=sc, or \
                    memory_model = MemoryModel::Sc."
                .into(),
        );
    }
    let bound = (
        s.preemption_bound.is_some(),
        "preemption_bound (DCDPOR_MAX_PREEMPTIONS or LOOM_MAX_PREEMPTIONS)",
    );
    let shard = (s.shard.is_some(), "shard (DCDPOR_SHARD)");
    let sample = (s.sample.is_some(), "sample (DCDPOR_SAMPLE)");
    let checkpoint = (
        s.checkpoint_file.is_some(),
        "checkpoint_file (DCDPOR_CHECKPOINT_FILE)",
    );
    let jobs = (s.jobs > 1, "more than one job (DCDPOR_JOBS)");
    let stale = (
        s.stale_bound.is_some_and(|bound| bound != usize::MAX),
        "stale_bound (DCDPOR_STALE_BOUND)",
    );
    let random = (s.random_runs.is_some(), "random_runs (DCDPOR_RANDOM_RUNS)");
    let clashes = [
        (paper, stale),
        (random, paper),
        (random, shard),
        (random, sample),
        (random, checkpoint),
        (paper, bound),
        (paper, shard),
        (paper, sample),
        (paper, checkpoint),
        (paper, jobs),
        (sample, shard),
        (sample, checkpoint),
    ];
    match clashes
        .into_iter()
        .find(|(first, second)| first.0 && second.0)
    {
        Some(((_, first), (_, second))) => Err(format!(
            "{first} cannot be used with {second}. Unset one of them."
        )),
        None => Ok(()),
    }
}
