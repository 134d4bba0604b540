//! The kinds of value that settings take, in the spellings that people type. Case never matters.
//! What could be read in two ways, such as `1,5` or a count of `1.000`, is refused.

use std::num::NonZeroUsize;
use std::time::Duration;

use dcdpor_rt::{Explorer, MemoryModel};

use super::validate::{JOBS, STACK_SIZES};

/// The log filter that shows every step.
pub(super) const EVERY_STEP: &str = "debug";

/// A kind of value.
pub(super) struct Syntax<T> {
    pub accepts: &'static str,
    /// It is given text that is [`bare`].
    pub parse: fn(&str) -> Option<T>,
}

pub(super) const MEMORY_MODEL: Syntax<MemoryModel> = Syntax {
    accepts: "`rust` or `sc`",
    parse: |text| {
        let rust = is(text, "rust rc11").then_some(MemoryModel::Rust);
        rust.or(is(text, "sc seqcst seq_cst").then_some(MemoryModel::Sc))
    },
};
pub(super) const EXPLORER: Syntax<Explorer> = Syntax {
    accepts: "`exact` or `paper`",
    parse: |text| {
        let exact = is(text, "exact").then_some(Explorer::Exact);
        exact.or(is(text, "paper").then_some(Explorer::Paper))
    },
};
pub(super) const SWITCH: Syntax<bool> = Syntax {
    accepts: "`1`, `true`, `yes` or `on`, and `0`, `false`, `no` or `off`",
    parse: |text| {
        let on = is(text, "1 true yes y on");
        (on || is(text, "0 false no n off")).then_some(on)
    },
};
pub(super) const NUMBER: Syntax<usize> = Syntax {
    accepts: "a whole number, 0 or more",
    parse: |text| count(text)?.try_into().ok(),
};
pub(super) const POSITIVE: Syntax<usize> = Syntax {
    accepts: "a whole number, 1 or more",
    parse: positive,
};
pub(super) const NUMBER_OR_ALL: Syntax<usize> = Syntax {
    accepts: "a whole number, 0 or more, or `all`",
    parse: |text| (NUMBER.parse)(text).or(is(text, "all").then_some(usize::MAX)),
};
pub(super) const STALE_READS: Syntax<Option<usize>> = Syntax {
    accepts: "a whole number, 0 or more, `all` for no limit, or `auto`",
    parse: |text| match text {
        _ if is(text, "auto") => Some(None),
        _ if is(text, "none") => Some(Some(usize::MAX)),
        _ => (NUMBER_OR_ALL.parse)(text).map(Some),
    },
};
pub(super) const BOUND: Syntax<Option<usize>> = Syntax {
    accepts: "a whole number, 0 or more, or `none`",
    parse: |text| or_none(text, NUMBER.parse),
};
pub(super) const RUNS: Syntax<Option<usize>> = Syntax {
    accepts: "a whole number of runs, 1 or more, or `none`",
    parse: |text| or_none(text, positive),
};
pub(super) const SECONDS: Syntax<Option<Duration>> = Syntax {
    accepts: "seconds, such as `60` or `0.5`, a time such as `500ms`, `4m` or `1h30m`, or `none`",
    parse: |text| or_none(text, duration),
};
pub(super) const SEED: Syntax<Option<u64>> = Syntax {
    accepts: "a whole number below 2^64",
    parse: |text| count(text).map(Some),
};
pub(super) const BYTES: Syntax<usize> = Syntax {
    accepts: "a size from `64K` to `1024M`, in bytes or with `K`, `M` or `G` after it",
    parse: |text| {
        let units = [
            (" b bytes", 1),
            ("k kb kib", 1 << 10),
            ("m mb mib", 1 << 20),
            ("g gb gib", 1 << 30),
        ];
        let size = scaled(text, &units)?.try_into().ok();
        size.filter(|size| STACK_SIZES.contains(size))
    },
};
pub(super) const WORKERS: Syntax<usize> = Syntax {
    accepts: "a number of workers from 1 to 1024, or `auto` for one per core",
    parse: |text| {
        if is(text, "auto") {
            let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
            return Some(cores.min(*JOBS.end()));
        }
        positive(text).filter(|jobs| JOBS.contains(jobs))
    },
};
pub(super) const SHARD: Syntax<Option<(usize, usize)>> = Syntax {
    accepts: "`i/n` with i from 1 to n, such as `2/8`",
    parse: |text| {
        let (index, total) = text.split_once('/').or(text.split_once(" of "))?;
        let (index, total) = (positive(bare(index))?, positive(bare(total))?);
        (index <= total).then_some(Some((index, total)))
    },
};
pub(super) const FILTER: Syntax<Option<String>> = Syntax {
    accepts: "a tracing-subscriber filter, such as `debug`",
    // As a filter, `1` would mean errors only, which nobody who writes it wants.
    parse: |text| {
        let filter = (SWITCH.parse)(text).map_or(Some(text), |on| on.then_some(EVERY_STEP));
        Some(filter.map(String::from))
    },
};
pub(super) const TOKEN: Syntax<Option<String>> = Syntax {
    accepts: "the token from a failure report",
    parse: |text| Some(Some(text.into())),
};

/// The text without the spaces and the pairs of quotes around it, which `.env` files, CI forms and
/// Windows shells leave in place.
pub(super) fn bare(text: &str) -> &str {
    let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    [('"', '"'), ('\'', '\''), ('`', '`'), ('“', '”'), ('‘', '’')]
        .into_iter()
        .find_map(|(open, close)| text.strip_prefix(open)?.strip_suffix(close))
        .map_or(text, bare)
}

/// Whether the text is one of the words, which are set apart by single spaces.
fn is(text: &str, words: &str) -> bool {
    words.split(' ').any(|word| word.eq_ignore_ascii_case(text))
}

fn or_none<T>(text: &str, parse: fn(&str) -> Option<T>) -> Option<Option<T>> {
    match is(text, "none off unlimited") {
        true => Some(None),
        false => parse(text).map(Some),
    }
}

fn positive(text: &str) -> Option<usize> {
    (NUMBER.parse)(text).filter(|&number| number > 0)
}

/// Such as `1000`, `1_000`, `1,000`, `1k`, `1e3` or `0x3e8`.
fn count(text: &str) -> Option<u64> {
    if let Some(digits) = text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        return u64::from_str_radix(&digits.replace('_', ""), 16).ok();
    }
    match text.split_once(['e', 'E']) {
        Some((number, power)) => times(number, 10u64.checked_pow(power.parse().ok()?)?),
        None => scaled(text, &[("", 1), ("k", 1000), ("m", 1_000_000)]),
    }
}

/// A number and then one of the units.
fn scaled(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = &text[number.len()..];
    let &(_, scale) = units.iter().find(|(names, _)| is(unit, names))?;
    times(number.trim_end(), scale)
}

/// The product, if it is whole. Three digits after a point may be meant as thousands.
fn times(number: &str, scale: u64) -> Option<u64> {
    let (units, fraction) = number.split_once('.').unwrap_or((number, ""));
    if fraction.len() == 3 {
        return None;
    }
    let digits: u128 = (ungrouped(units)? + fraction).parse().ok()?;
    let divisor = 10u128.checked_pow(fraction.len().try_into().ok()?)?;
    let product = digits.checked_mul(scale.into())?;
    let whole = product.is_multiple_of(divisor).then_some(product / divisor);
    whole?.try_into().ok()
}

/// Takes out underscores, and the commas or spaces that set thousands apart.
fn ungrouped(number: &str) -> Option<String> {
    let groups: Vec<&str> = number.split([',', ' ', '\u{a0}', '\u{202f}']).collect();
    let (first, rest) = groups.split_first()?;
    let leads = (1..=3).contains(&first.len()) && !first.starts_with('0');
    (rest.is_empty() || leads && rest.iter().all(|group| group.len() == 3))
        .then(|| groups.concat().replace('_', ""))
}

/// Seconds, or numbers that each have a unit.
fn duration(text: &str) -> Option<Duration> {
    const UNITS: [(&str, f64); 5] = [
        ("ms msec millis millisecond milliseconds", 0.001),
        ("s sec secs second seconds", 1.0),
        ("m min mins minute minutes", 60.0),
        ("h hr hrs hour hours", 3600.0),
        ("d day days", 86_400.0),
    ];
    let time = |number: &str, unit: f64| {
        let (units, fraction) = number.split_at(number.find('.').unwrap_or(number.len()));
        let number: f64 = (ungrouped(units)? + fraction).parse().ok()?;
        Duration::try_from_secs_f64(number * unit).ok()
    };
    if let Some(seconds) = time(text, 1.0) {
        return Some(seconds);
    }
    let (mut total, mut rest) = (Duration::ZERO, text);
    loop {
        let (number, after) = rest.split_at(rest.find(char::is_alphabetic)?);
        rest = after.trim_start_matches(char::is_alphabetic);
        let name = &after[..after.len() - rest.len()];
        let &(_, unit) = UNITS.iter().find(|(names, _)| is(name, names))?;
        total = total.checked_add(time(number.trim(), unit)?)?;
        if rest.is_empty() {
            return Some(total);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::fmt::Debug;

    /// The spellings are set apart by `|`.
    #[track_caller]
    fn reads<T: PartialEq + Debug>(syntax: Syntax<T>, spellings: &str, value: Option<T>) {
        for text in spellings.split('|') {
            assert_eq!((syntax.parse)(bare(text)), value, "{text:?}");
        }
    }

    #[test]
    fn words_may_have_any_case_and_quotes() {
        let sc = "sc|SC| Sc\r|\"sc\"|' sc '|“SC”|SeqCst";
        reads(MEMORY_MODEL, sc, Some(MemoryModel::Sc));
        reads(EXPLORER, "Paper", Some(Explorer::Paper));
        reads(SWITCH, "1|TRUE|True|yes|ON|'y'", Some(true));
        reads(SWITCH, "0|FALSE|No|off", Some(false));
        reads(BOUND, "None|OFF|unlimited", Some(None));
        reads(FILTER, "YES|'debug'", Some(Some("debug".into())));
        reads(SHARD, "2/8|2 / 8|2 of 8", Some(Some((2, 8))));
        reads(SWITCH, "2|\"yes|yes no", None);
    }

    #[test]
    fn numbers_may_be_grouped_or_scaled() {
        let spellings = "1500|+1500|1_500|1,500|1 500|1.5k|1.5 K|15e2|1.5E3|0x5dc|1500.0";
        reads(NUMBER, spellings, Some(1500));
        reads(SEED, "18446744073709551615", Some(Some(u64::MAX)));
        reads(BYTES, "4m|4M|4 MB|4MiB|4096k|4_194_304", Some(4 << 20));
        reads(BYTES, "1G", Some(1 << 30));
    }

    #[test]
    fn times_may_have_units() {
        let time = |millis| Some(Some(Duration::from_millis(millis)));
        reads(SECONDS, "10|10s|10 S|10 seconds|1e1|10_000ms", time(10_000));
        reads(SECONDS, "4m|4min|240|3m60s|3m 60s", time(240_000));
        reads(SECONDS, "1.5h|1h30m|5,400", time(5_400_000));
        reads(SECONDS, "0.5|.5|500ms|0.500", time(500));
    }

    #[test]
    fn what_has_two_readings_or_none_is_refused() {
        let counts = "1,5|1.000|1.5|0,500|1 2|-1|1e99|k|_|.|10s|18446744073709551616";
        reads(NUMBER, counts, None);
        reads(SECONDS, "1,5|0,500|1m30|s|-1s|inf|NaN|10x|1e400|1:30", None);
        reads(BYTES, "1|2G|4x|é", None);
    }
}
