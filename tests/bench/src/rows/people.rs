//! A person with many spaces, and a space with many people.

use std::path::Path;

use serde_json::json;
use triplicate::{Options, Person, Role, Space, Store};

use crate::device::{self, Step};
use crate::relay::Relay;
use crate::report::{Sample, Target, median};
use crate::{Bench, Outcome, PATIENCE, check, timed};

pub fn all(bench: &mut Bench) -> Outcome {
    let folder = tempfile::tempdir()?;
    let relay = Relay::start(folder.path(), None)?;
    for run in 0..bench.runs {
        many_spaces(bench, &relay.link()?, &folder.path().join(run.to_string()))?;
    }
    many_people(bench, &relay.link()?, folder.path())
}

fn person(store: &Store) -> Outcome<Person> {
    Ok(store.person()?.ok_or("the store is no person's")?)
}

fn sync(stores: &[&Store]) -> Outcome {
    Ok(stores.iter().try_for_each(|store| store.sync(PATIENCE).wait())?)
}

/// The floor is a plain device that joins as many spaces, with invites that are already on the relay.
fn many_spaces(bench: &mut Bench, link: &str, path: &Path) -> Outcome {
    let open = |name: &str| device::options(false).open(path.with_extension(name));
    let (count, phone, admin) = (bench.sized(100), open("phone")?, open("admin")?);
    let phrase = phone.create_person(link)?;
    let mut invites = Vec::new();
    for _ in 0..count {
        let [own, plain] = [phone.create_space(Some(link))?, admin.create_space(Some(link))?];
        for (space, id) in [&own, &plain].into_iter().flat_map(|space| (0..10).map(move |id| (space, id))) {
            space.put("items", &id.to_string(), &json!({"title": "Buy milk", "done": false}))?;
        }
        invites.push(plain.invite(Role::Writer)?);
    }
    sync(&[&phone, &admin])?;
    let [plain, laptop, tablet] = [open("plain")?, open("laptop")?, open("tablet")?];
    let joining = timed(|| invites.iter().try_for_each(|it| plain.join(it).map(drop)).map(|()| sync(&[&plain]))?)?;
    let pairing = timed(|| {
        laptop.join_person(&person(&phone)?.pair()?)?;
        sync(&[&phone, &laptop, &phone, &laptop])
    })?;
    let recovering =
        timed(|| tablet.recover_person(&phrase, link, false, PATIENCE).wait().map(|_| sync(&[&tablet]))?)?;
    for store in [&plain, &laptop, &tablet] {
        check(store.query("select id from items", ())?.len() == 10 * count, "a new device has every record")?;
    }
    let locking = timed(|| Ok(person(&laptop)?.lock_out(&phrase, phone.device(), &[], PATIENCE).wait()?))?;
    let beside_joining = |name: &str, seconds: f64| Sample::seconds(name, seconds).beside("joining as many", joining);
    bench.report.add(beside_joining("Pairing into 100 spaces of ten records", pairing).target(Target::AtMost(5.0)));
    bench.report.add(beside_joining("Recovering them with the phrase", recovering));
    bench.report.add(beside_joining("Locking a device out of them", locking));
    Ok(())
}

/// Each has a name, and pairs one device before joining and one after.
fn add_person(space: &Space, link: &str, name: &str) -> Outcome {
    let open = || Options::new().paused(true).in_memory();
    let phone = open()?;
    let pair = || {
        let (own, new) = (person(&phone)?, open()?);
        let joined = new.join_person(&own.pair()?)?;
        Outcome::Ok([&own, &joined, &own].iter().try_for_each(|person| person.sync(PATIENCE).wait())?)
    };
    phone.create_person(link)?;
    pair()?;
    let joined = phone.join(&device::invite(space)?)?;
    sync(&[&phone])?;
    pair()?;
    joined.set_name(person(&phone)?.id().into(), name)?;
    sync(&[&phone])
}

fn many_people(bench: &mut Bench, link: &str, folder: &Path) -> Outcome {
    let (paths, operation) = (["alone", "crowd"].map(|name| folder.join(name)), folder.join("operation"));
    let put = json!({"effects": [{"do": "put", "collection": "items", "id": "1", "fields": {"done": true}}]});
    std::fs::write(&operation, put.to_string())?;
    for (path, count) in paths.iter().zip([0, bench.sized(200)]) {
        let store = device::options(false).open(path)?;
        store.create_person(link)?;
        let space = store.create_space(Some(link))?;
        (0..count).try_for_each(|number| add_person(&space, link, &format!("Person {number}")))?;
        sync(&[&store])?;
        check(space.members()?.len() == 3 * count + 1, "every device is a member")?;
    }
    for _ in 0..bench.runs {
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..5 {
            for (path, times) in paths.iter().zip(&mut times) {
                times.push(Step::Commit(path.clone(), operation.clone()).run()?.seconds);
            }
        }
        let [alone, crowd] = times.map(median);
        let name = "What 200 people with three devices each add to opening and committing";
        bench
            .report
            .add(Sample::seconds(name, crowd - alone).beside("with one person", alone).target(Target::AtMost(0.02)));
    }
    Ok(())
}
