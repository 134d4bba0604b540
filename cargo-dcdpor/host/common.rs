//! How test binaries add to the command's summary. The command and the harness both compile this file.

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
