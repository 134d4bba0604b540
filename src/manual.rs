//! Has `cargo test` compile and run the Rust samples in the README and in `docs/`.

#[doc = include_str!("../README.md")]
mod readme {}

#[doc = include_str!("../docs/debugging.md")]
mod debugging {}

#[doc = include_str!("../docs/long-searches.md")]
mod long_searches {}

#[doc = include_str!("../docs/settings.md")]
mod settings {}

#[doc = include_str!("../docs/writing-models.md")]
mod writing_models {}
