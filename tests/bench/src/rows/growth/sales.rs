//! What a shop's year takes on disk.

use serde_json::json;
use triplicate::{Operation, Options, PoolSettings};

use super::{LINEAR, at_both_sizes, beside_a_tenth};
use crate::relay::Relay;
use crate::report::{Sample, Target};
use crate::{Bench, Outcome, PATIENCE, check, data, device};

const TILLS: usize = 4;
const SALES_TO_A_COMMIT: usize = 250;

fn sale(till: usize, number: usize) -> Outcome<Operation> {
    let (id, data::Record { sku, qty, .. }) = (format!("{till}-{number}"), data::record(number * TILLS + till));
    Ok(serde_json::from_value(json!({
        "name": "sale", "args": {"till": till, "number": number}, "uniquifier": format!("sale:{id}"),
        "effects": [
            {"do": "take", "pool": "stock", "amount": qty},
            {"do": "put", "collection": "sales", "id": id, "fields": {"sku": sku, "qty": qty, "cents": qty * 199}},
        ],
    }))?)
}

pub fn all(bench: &mut Bench) -> Outcome {
    let [small, large] = at_both_sizes(bench, 100_000, |size| {
        let folder = tempfile::tempdir()?;
        let relay = Relay::start(folder.path(), None)?;
        let office = device::create(&folder.path().join("office.db"), Some(&relay.link()?))?;
        office.transact(|tx| tx.pool("stock", PoolSettings::new())?.give("stock", 100 * size as i64).map(drop))?;
        let mut tills = Vec::new();
        for till in 0..TILLS {
            let store = Options::new().paused(true).open(folder.path().join(format!("till{till}.db")))?;
            tills.push(store.join(&device::invite(&office)?)?);
            tills[till].sync(PATIENCE).wait()?;
        }
        // They sell side by side all year, and sync at its end.
        for first in (0..size / TILLS).step_by(SALES_TO_A_COMMIT) {
            for (till, space) in tills.iter().enumerate() {
                let numbers = first..(first + SALES_TO_A_COMMIT).min(size / TILLS);
                let sales: Vec<_> = numbers.map(|number| sale(till, number)).collect::<Outcome<_>>()?;
                space.commit_each(&sales)?.into_iter().collect::<Result<Vec<_>, _>>()?;
            }
        }
        tills.iter().chain([&tills[0], &office]).try_for_each(|space| space.sync(PATIENCE).wait())?;
        check(office.apologies()?.is_empty(), "the apologies")?;
        let joining = device::catch_up(&office, &office.digest()?, &folder.path().join("new.db"))?;
        tills[0].store().close();
        let sizes = [folder.path().join("new.db").metadata()?.len(), folder.path().join("till0.db").metadata()?.len()];
        Ok((joining.seconds, sizes))
    })?;
    for (bytes, device) in large.1.into_iter().zip(["a new device", "a till"]) {
        let sample = Sample::bytes(format!("100,000 sales from four tills, on {device}"), bytes);
        bench.report.add(sample.target(Target::AtMost(50e6)));
    }
    bench.report.add(beside_a_tenth(Sample::seconds("Catching up on those sales", large.0), small.0, LINEAR));
    Ok(())
}
