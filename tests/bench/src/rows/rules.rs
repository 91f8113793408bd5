//! A commit under each constraint, in turns with a plain one in a copy of the same store.

use serde_json::{Value, json};
use triplicate::{Error, Rule, Space};

use super::commits::{COMMITS, in_turns};
use crate::data::{self, GROUP, Record};
use crate::report::{Sample, Target};
use crate::{Bench, Outcome, check, device, timed};

const CUSTOMERS: usize = 5000;
const PLAIN: &str = "a plain commit";

/// Its code is unique, and in no order, so each lands on another page of the constraint's table.
fn fields(record: &Record) -> Value {
    let code = String::from_iter(record.id.chars().rev());
    json!({"code": code, "qty": record.qty, "customer": record.customer, "note": record.note})
}

fn put(space: &Space, record: &Record) -> Outcome {
    Ok(space.put("records", &record.id, &fields(record)).map(drop)?)
}

pub fn all(bench: &mut Bench) -> Outcome {
    let (folder, stored, rounds) = (tempfile::tempdir()?, bench.sized(1_000_000), bench.sized(COMMITS));
    let ruled = device::create(&folder.path().join("ruled.db"), None)?;
    ruled.transact(|tx| {
        (0..CUSTOMERS).try_for_each(|it| tx.put("customers", &format!("customer-{it}"), &json!({})).map(drop))
    })?;
    for start in (0..stored).step_by(GROUP) {
        let mut group = (start..stored.min(start + GROUP)).map(data::record);
        ruled.transact(|tx| group.try_for_each(|it| tx.put("records", &it.id, &fields(&it)).map(drop)))?;
    }
    ruled.store().back_up(folder.path().join("plain.db"))?;
    let plain = device::open(&folder.path().join("plain.db"))?;
    let mut next = stored;
    for (name, rule, breach) in [
        ("unique", Rule::unique("records", ["code"]), Some(fields(&data::record(0)))),
        ("references", Rule::references("records", "customer", "customers"), Some(json!({"customer": "nobody"}))),
        ("check", Rule::check("records", "data ->> 'qty' > 0"), Some(json!({"qty": 0}))),
        ("who may write", Rule::writers("records", []), None),
    ] {
        let sharing = timed(|| Ok(ruled.share_rule(name, &rule)?))?;
        for _ in 0..bench.runs {
            let (ours, floor) = in_turns(next..next + rounds, |it| put(&ruled, it), |it| put(&plain, &it))?;
            let sample = Sample::seconds(format!("A commit among 1,000,000 records, under {name}"), ours);
            bench.report.add(sample.beside(PLAIN, floor).target(Target::RatioAtMost(1.5)));
            next += rounds;
        }
        bench.report.add(Sample::seconds(format!("Judging them all when that rule arrives, {name}"), sharing));
        let is_refused =
            |fields: Value| matches!(ruled.put("records", "breach", &fields), Err(Error::BrokenRule { .. }));
        let is_applied =
            ruled.rules_in_force()?.iter().all(|rule| rule.problem.is_none()) && breach.is_none_or(is_refused);
        check(is_applied && ruled.apologies()?.is_empty(), "the constraint")?;
        ruled.drop_shared_rule(name)?;
    }
    Ok(())
}
