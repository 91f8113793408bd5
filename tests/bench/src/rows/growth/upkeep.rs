//! Checking and rebuilding a store that has search declared.

use triplicate::Collection;

use super::{LINEAR, at_both_sizes, compare};
use crate::report::{Sample, percentile};
use crate::rows::records;
use crate::{Bench, Outcome, data, device, timed};

pub fn all(bench: &mut Bench) -> Outcome {
    let folder = tempfile::tempdir()?;
    let mut pair = at_both_sizes(bench, 60_000, |size| {
        let space = device::create(&folder.path().join(size.to_string()), None)?;
        space.store().declare(&Collection::new("records").search(["note"]))?;
        records::write(&space, &Vec::from_iter((0..size).map(data::record)), 1).map(|_| space)
    })?;
    compare(bench, ("`check` on 60,000 records", LINEAR), 1, &mut pair, |space, _| Ok(space.store().check()?))?;
    compare(bench, ("`rebuild` on 60,000 records", LINEAR), 1, &mut pair, |space, _| Ok(space.store().rebuild()?))?;

    let [_, space] = &pair;
    let (commits, checking) = std::thread::scope(|scope| {
        let checking = scope.spawn(|| timed(|| Ok(space.store().check()?)));
        let commit = |round: usize| timed(|| Ok(space.put("others", "1", &data::record(round))?));
        let commits: Outcome<Vec<f64>> = (0..).take_while(|_| !checking.is_finished()).map(commit).collect();
        Outcome::Ok((commits?, checking.join().map_err(|_| "checking panicked")??))
    })?;
    let longest = Sample::seconds("The longest commit during that `check`", percentile(commits, 1.0));
    bench.report.add(longest.beside("the check", checking));
    Ok(())
}
