//! The HTML file that a failure writes.

use std::fs;
use std::path::Path;

use crate::child;

#[test]
fn it_is_self_contained_and_quotes_the_source() {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("picture");
    let output = child::run(
        "cases::stale_read",
        &[("CARGO_TARGET_DIR", target.to_str().unwrap())],
    );
    let path = Path::new(output.after("Picture: "));
    assert!(path.starts_with(&target), "{path:?}");
    let page = fs::read_to_string(path).unwrap();
    for part in [
        "data.store(42, Relaxed);",
        "the flag came first",
        "card fault",
        "card stale",
        "<path class",
    ] {
        assert!(page.contains(part), "no {part:?} in:\n{page}");
    }
    for outside in ["<script", "<link", " src=", "http"] {
        assert!(!page.contains(outside), "{outside:?} in:\n{page}");
    }
}

#[test]
fn an_unwritable_folder_does_not_hide_the_failure() {
    // No user, however privileged, can make a folder inside a file.
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
    let output = child::run("cases::stale_read", &[("CARGO_TARGET_DIR", file)]);
    assert!(output.passed, "{}", output.text);
    output.assert_says("No picture: cannot write to");
    output.assert_says("DCDPOR_REPLAY=");
}
