//! What the command and the harness both need. Both compile this file.

use std::fs::File;
use std::io::Write;

/// The variable that names the file of counts, from which the command makes its summary.
pub const TALLY: &str = "CARGO_DCDPOR_TALLY";

/// Adds to one of those counts.
pub fn tally(what: &str, count: usize) {
    let path = std::env::var_os(TALLY);
    if let Some(mut file) = path.and_then(|path| File::options().append(true).open(path).ok()) {
        _ = file.write_all(format!("{what} {count}\n").as_bytes());
    }
}

/// Such as `1 run` or `1,200 runs`.
pub fn count(number: usize, noun: &str) -> String {
    fn grouped(number: usize) -> String {
        match number {
            0..1000 => number.to_string(),
            _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
        }
    }
    let ending = if number == 1 { "" } else { "s" };
    format!("{} {noun}{ending}", grouped(number))
}

/// Quotes a word for a POSIX shell, if it needs it.
pub fn quote(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-:./=,@".contains(c);
    match !word.is_empty() && word.chars().all(is_plain) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}
