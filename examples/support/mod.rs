//! The `main` that the examples with a broken variant share.

use dcdpor::model::Builder;

/// Prints the failing run of the broken model, and then the search of the correct one.
#[track_caller]
pub fn contrast(broken: fn(), correct: fn()) {
    let failure = Builder::new()
        .try_check(broken)
        .expect_err("the broken variant should fail");
    println!("The broken variant:\n\n{failure}");
    println!(
        "The correct variant: {}",
        Builder::new().try_check(correct).unwrap()
    );
}
