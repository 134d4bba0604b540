//! The programs on shuttle's exhaustive scheduler.

extern crate shuttle as dcdpor;

#[path = "../measure/mod.rs"]
mod measure;

fn main() {
    measure::measure(|_, model| shuttle::check_dfs(move || model.run(), None));
}
