//! The programs on loom, with no preemption bound.

extern crate loom as dcdpor;

#[path = "../measure/mod.rs"]
mod measure;

fn main() {
    measure::measure(|_, model| {
        let mut builder = loom::model::Builder::new();
        builder.max_branches = 100_000;
        builder.check(move || model.run());
    });
}
