//! The programs on dcdpor. The mode is `exact`, `paper`, or `floor` for replay with no search.

extern crate ours as dcdpor;

#[path = "../measure/mod.rs"]
mod measure;

use dcdpor::model::{Builder, Explorer, MemoryModel};

const FLOOR_RUNS: u64 = 20_000;

fn main() {
    measure::measure(|mode, model| {
        let mut builder = Builder::new();
        builder.progress = false;
        if mode == "paper" {
            (builder.explorer, builder.memory_model) = (Explorer::Paper, MemoryModel::Sc);
        }
        match mode {
            "floor" => _ = builder.floor(FLOOR_RUNS, || model.run()).unwrap(),
            _ => builder.check(|| model.run()),
        }
    });
}
