//! Costs that must not follow the size of what they leave alone, each at some size and at ten times that.

mod histories;
mod large_records;
mod sales;
mod spaces;
mod upkeep;

use crate::report::{Sample, Target, median};
use crate::{Bench, Outcome, timed};

/// The most that ten times the size may cost, for work that should not notice and for work that must read it all.
pub const FLAT: Target = Target::RatioAtMost(1.5);
const LINEAR: Target = Target::RatioAtMost(12.0);

pub fn all(bench: &mut Bench) -> Outcome {
    for measure in [large_records::all, histories::all, spaces::all, upkeep::all, sales::all] {
        measure(bench)?;
    }
    Ok(())
}

/// Makes something with `size` parts and with a tenth of that.
pub fn at_both_sizes<T>(bench: &Bench, size: usize, mut make: impl FnMut(usize) -> Outcome<T>) -> Outcome<[T; 2]> {
    Ok([make(bench.sized(size / 10))?, make(bench.sized(size))?])
}

/// Times `work` on the small and the large in turns, so that both meet the same disk.
pub fn compare<T>(
    bench: &mut Bench,
    (name, target): (&str, Target),
    rounds: usize,
    pair: &mut [T; 2],
    mut work: impl FnMut(&mut T, usize) -> Outcome,
) -> Outcome {
    for run in 0..bench.runs {
        let mut times = [Vec::new(), Vec::new()];
        for round in run * rounds..(run + 1) * rounds {
            for (subject, times) in pair.iter_mut().zip(&mut times) {
                times.push(timed(|| work(subject, round))?);
            }
        }
        let [small, large] = times.map(median);
        bench.report.add(beside_a_tenth(Sample::seconds(name, large), small, target));
    }
    Ok(())
}

fn beside_a_tenth(large: Sample, small: f64, target: Target) -> Sample {
    large.beside("at a tenth of the size", small).target(target)
}
