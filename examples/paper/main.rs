//! The six benchmarks of "Data-Centric Dynamic Partial Order Reduction" (Chalupa, Chatterjee,
//! Pavlogiannis, Sinha and Vaidya, POPL 2018).
//!
//! `cargo run --release --example paper` checks each at a small size, and
//! `cargo run --release --example paper -- fib_bench 5` checks one at a size of your choice.

mod programs;

use std::process::ExitCode;

use dcdpor::model::Builder;
use programs::BENCHMARKS;

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let chosen: Vec<_> = match &arguments[..] {
        [] => BENCHMARKS
            .iter()
            .map(|(name, program)| (name, program, 3))
            .collect(),
        [wanted, size] => {
            let benchmark = BENCHMARKS.iter().find(|(name, _)| name == wanted);
            benchmark
                .zip(size.parse().ok())
                .map(|((name, program), size)| (name, program, size))
                .into_iter()
                .collect()
        }
        _ => Vec::new(),
    };
    if chosen.is_empty() {
        eprintln!(
            "usage: paper [NAME SIZE], with a NAME from {:?}",
            BENCHMARKS.map(|(name, _)| name)
        );
        return ExitCode::FAILURE;
    }
    for (name, program, size) in chosen {
        println!(
            "{name}({size}): {}",
            Builder::new().try_check(|| program(size)).unwrap()
        );
    }
    ExitCode::SUCCESS
}

#[cfg(test)]
mod tests {
    use super::programs::*;
    use dcdpor::model::{Builder, Explorer, MemoryModel};

    #[test]
    fn each_takes_one_run_per_class() {
        let cases: [(Program, usize, u64); 6] = [
            (lastzero, 10, 3328),
            (opt_lock, 12, 139),
            (fib_bench, 4, 19_605),
            (pthread_demo, 8, 12_870),
            (sigma, 5, 120),
            (parker, 16, 23_564),
        ];
        for (program, size, classes) in cases {
            let report = Builder::new().try_check(|| program(size)).unwrap();
            assert_eq!(
                (report.runs, report.classes, report.complete),
                (classes, classes, true)
            );
        }
    }

    #[test]
    fn both_explorers_find_the_same_number_of_classes() {
        for (name, program) in BENCHMARKS {
            let [exact, paper] = [Explorer::Exact, Explorer::Paper].map(|explorer| {
                let mut builder = Builder::new();
                (builder.memory_model, builder.explorer, builder.jobs) =
                    (MemoryModel::Sc, explorer, 1);
                builder.try_check(|| program(2)).unwrap().classes
            });
            assert_eq!(exact, paper, "{name}");
        }
    }
}
