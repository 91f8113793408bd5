//! The deterministic simulator: shipped devices and relays on a virtual clock, network and disk. See docs/simulator.md.

mod attachments;
mod boards;
mod calls;
mod carrier;
mod checks;
mod deed;
mod describe;
mod device;
mod dice;
mod disk;
mod faults;
mod history;
mod network;
mod numbers;
mod people;
mod reader;
mod relay;
mod rules;
mod run;
mod scraps;
mod sharing;
#[cfg(test)]
mod tests;
mod trims;
mod view;
mod wakes;
mod workload;
mod world;

use std::ops::Range;
use std::process::ExitCode;

use world::Tally;

const USAGE: &str = "usage: simulate SEED          replays one seed, printing every event
       simulate FIRST..END    runs the seeds from FIRST up to but not including END";

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let range =
        |text: &str| text.split_once("..").and_then(|(first, end)| Some(first.parse().ok()?..end.parse().ok()?));
    match &arguments[..] {
        [seed] if let Ok(seed) = seed.parse() => {
            println!("seed {seed} passed, with the trace {:016x}", run::run(seed, true).trace);
            ExitCode::SUCCESS
        }
        [seeds] if let Some(seeds) = range(seeds) => {
            let (tally, failed) = soak(seeds.clone());
            tally.iter().for_each(|(what, count)| println!("{count:>10} {what}"));
            println!("{} seeds passed, and {} failed: {failed:?}", seeds.count() - failed.len(), failed.len());
            ExitCode::from(u8::from(!failed.is_empty()))
        }
        _ => {
            eprintln!("{USAGE}");
            ExitCode::from(2)
        }
    }
}

/// Returns what happened in the seeds that passed, and the seeds that failed.
fn soak(seeds: Range<u64>) -> (Tally, Vec<u64>) {
    let (mut tally, mut failed) = (Tally::new(), Vec::new());
    for seed in seeds {
        match std::panic::catch_unwind(|| run::run(seed, false)) {
            Ok(report) => report.tally.into_iter().for_each(|(what, count)| *tally.entry(what).or_default() += count),
            Err(_) => {
                eprintln!("seed {seed} failed; replay it with: cargo run --bin simulate -- {seed}");
                failed.push(seed);
            }
        }
        if seed % 250 == 249 {
            eprintln!("up to seed {seed}, {} have failed", failed.len());
        }
    }
    (tally, failed)
}
