//! Mirroring to PostgreSQL: the first copy, and then a few changes.

use std::fmt::Write;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;
use triplicate::Space;
use triplicate_mirror::Mirror;
use triplicate_tests::cluster::Cluster;

use super::growth::{FLAT, at_both_sizes, compare};
use super::records;
use crate::data::{self, GROUP, Record};
use crate::report::{Sample, Target};
use crate::{Bench, Outcome, check, device, is_present, timed};

const RECORDS: usize = 100_000;

/// The seconds that `psql` says its `\copy` of the same rows took, into a table with the same key.
fn bulk_insert(cluster: &Cluster, space: &Space, records: &[Record]) -> Outcome<f64> {
    let (file, mut lines) = (tempfile::NamedTempFile::new()?, String::new());
    for record in records {
        writeln!(lines, "{}\t{}\t{}", space.id(), record.id, serde_json::to_string(record)?)?;
    }
    std::fs::write(&file, lines)?;
    std::fs::set_permissions(&file, PermissionsExt::from_mode(0o644))?;
    let create = "create table plain (space text, id text, data jsonb not null, primary key (space, id))";
    let (url, copy) = (cluster.new_database().url, format!(r"\copy plain from '{}'", file.path().display()));
    let output = cluster.run("psql", &["-X", "-d", &url, "-c", create, "-c", r"\timing on", "-c", &copy]);
    check(output.contains(&format!("COPY {}", records.len())), "how many rows psql copied")?;
    let time = output.lines().find_map(|line| line.strip_prefix("Time: ")?.split(' ').next());
    Ok(time.ok_or("psql gave no time")?.parse::<f64>()? / 1e3)
}

pub fn postgres(bench: &mut Bench) -> Outcome {
    if !is_present("/usr/lib/postgresql".as_ref()) {
        return Ok(());
    }
    let (cluster, folder) = (Cluster::start(), tempfile::tempdir()?);
    let all: Vec<_> = (0..bench.sized(RECORDS)).map(data::record).collect();
    let mut stores = 0;
    let mut mirrored = |count: usize| {
        stores += 1;
        let space = device::create(&folder.path().join(format!("{stores}.db")), None)?;
        records::write(&space, &all[..count], GROUP)?;
        let mut mirror = Mirror::open(&cluster.new_database().url)?;
        let seconds = timed(|| check(mirror.catch_up(&space)?.written == count as u64, "how many rows were copied"))?;
        Outcome::Ok((space, mirror, seconds))
    };
    for _ in 0..bench.runs {
        let (space, _, seconds) = mirrored(all.len())?;
        let sample = Sample::seconds("Mirroring 100,000 records to PostgreSQL", seconds);
        let floor = bulk_insert(&cluster, &space, &all)?;
        bench.report.add(sample.beside("its own `COPY`", floor).target(Target::RatioAtMost(2.0)));
    }
    let mut pair = at_both_sizes(bench, RECORDS, mirrored)?;
    let name = "Committing and mirroring five changes among 100,000 records";
    compare(bench, (name, FLAT), 20, &mut pair, |(space, mirror, _), round| {
        space.transact(|tx| {
            for index in 0..4 {
                tx.put("records", &data::id(index), &json!({"round": round}))?;
            }
            tx.delete("records", &data::id(4 + round)).map(drop)
        })?;
        check(mirror.catch_up(space)?.written == 4, "how many rows changed")
    })
}
