use std::net::Ipv4Addr;
use std::time::{SystemTime, UNIX_EPOCH};

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;
use triplicate::{Role, Space};
use triplicate_relay::{Config, Operator, Relay};
use triplicate_tests::{Fleet, PATIENCE, exchange, simulation, sync};

use crate::{assert_alike, batches, text, type_offline, type_sealed};

#[test]
fn a_pack_keeps_the_state_and_leaves_named_work_as_it_was_signed() {
    let (fleet, [a, b]) = Fleet::of();
    a.transact(|tx| tx.name("sell")?.add("c", "sales", "n", 1).map(drop)).unwrap();
    let named = batches(&a);
    for round in 0..5 {
        a.put("c", "r", &json!({"round": round})).unwrap();
        a.transact(|tx| tx.add("c", "r", "n", 1)?.splice("notes", "n", "body", 0, 0, "#").map(drop)).unwrap();
        type_sealed(&a, "abc");
    }
    sync(&[&a, &b]);
    let (digest, last_edit) = (a.digest().unwrap(), a.last_edit("notes", "n").unwrap());

    let done = a.compact().unwrap();
    assert_eq!((done.packs, done.replaced), (1, 25));
    assert_eq!(a.compact().unwrap().packs, 0);
    sync(&[&a, &b]);
    let new = fleet.join(&a, "new", Role::Reader);
    assert_alike(&[&a, &b, &new]);
    assert_eq!((new.digest().unwrap(), new.last_edit("notes", "n").unwrap()), (digest, last_edit));
    assert_eq!((batches(&new).len(), &batches(&new)[0]), (2, &named[0]));
    // The named one, ten that keep their ids, and one for all the keystrokes.
    assert_eq!([&a, &b, &new].map(|device| device.log().unwrap().len()), [12; 3]);
}

#[test]
fn two_copies_of_one_store_pack_at_once() {
    for (ours, theirs) in [("", ""), ("ours", ""), ("ours", "theirs")] {
        let (fleet, [a, b]) = Fleet::of();
        a.transact(|tx| tx.add("c", "r", "n", 1).map(drop)).unwrap();
        type_sealed(&a, "shared ");
        sync(&[&a, &b]);
        a.store().back_up(fleet.path("copy")).unwrap();
        let copy = fleet.open("copy");
        for (device, letters) in [(&a, ours), (&copy, theirs)] {
            type_sealed(device, letters);
            assert_eq!(device.compact().unwrap().packs, 1);
        }
        sync(&[&a, &copy, &b]);
        let new = fleet.join(&a, "new", Role::Reader);
        assert_alike(&[&a, &copy, &b, &new]);
        assert_eq!(text(&new).len(), "shared ".len() + ours.len() + theirs.len());
        assert_eq!(new.get("c", "r").unwrap(), Some(json!({"n": 1})));

        copy.compact().unwrap();
        sync(&[&copy, &a, &b]);
        assert_alike(&[&a, &copy, &b]);
        assert_eq!(batches(&b).len(), 1);
    }
}

#[test]
fn a_device_holds_half_of_what_a_pack_replaces() {
    let (_fleet, [a, b]) = Fleet::of();
    for letters in ["first half, ", "second half"] {
        sync(&[&a, &b]);
        a.transact(|tx| tx.add("c", "r", "n", 1).map(drop)).unwrap();
        type_sealed(&a, letters);
    }
    a.sync(PATIENCE).wait().unwrap();
    a.compact().unwrap();
    sync(&[&a, &b]);
    assert_alike(&[&a, &b]);
    assert_eq!((text(&b).as_str(), batches(&b).len()), ("first half, second half", 1));
    assert_eq!(b.get("c", "r").unwrap(), Some(json!({"n": 2})));
}

#[test]
fn a_device_returns_after_a_year_with_unsent_edits() {
    let (fleet, [a, away]) = Fleet::of();
    a.put("c", "r", &json!({"title": "start"})).unwrap();
    type_sealed(&a, "start.");
    sync(&[&a, &away]);
    away.transact(|tx| tx.splice("notes", "n", "body", 0, 1, "S")?.put("c", "r", &json!({"title": "away"})).map(drop))
        .unwrap();
    a.store().close();
    let now_ms = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as u64;
    for month in 1..=12 {
        let options = simulation::with_clock(Fleet::options(), move || now_ms + month * 31 * 86_400_000);
        let a = options.open(fleet.path("0")).unwrap().spaces().unwrap().remove(0);
        a.put("c", "r", &json!({"title": month})).unwrap();
        type_sealed(&a, "..");
        a.compact().unwrap();
        a.sync(PATIENCE).wait().unwrap();
    }
    let a = fleet.open("0");
    sync(&[&away, &a]);
    assert_alike(&[&a, &away]);
    assert_eq!((text(&a), batches(&a).len()), (format!("Start{}", ".".repeat(25)), 2));
    let conflicts: Vec<_> = a.conflicts().unwrap().into_iter().map(|it| (it.shown, it.other)).collect();
    assert_eq!(conflicts, [(Some(json!(12)), Some(json!("away")))]);
}

#[test]
fn a_relay_is_restored_to_before_the_pack() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let relay = Relay::start(Config::new(path("relay"), (Ipv4Addr::LOCALHOST, 0).into())).unwrap();
    let a = Fleet::options().open(path("a.db")).unwrap().create_space(Some(&relay.link())).unwrap();
    let join = |name: &str| Fleet::options().open(path(name)).unwrap().join(&a.invite(Role::Writer).unwrap()).unwrap();
    let (b, behind, new) = (join("b.db"), join("behind.db"), join("new.db"));
    type_sealed(&a, "backed up, ");
    sync(&[&a, &b, &behind]);
    Operator::open(&path("relay"), None).unwrap().back_up(&path("backup")).unwrap();
    type_sealed(&a, "lost");
    a.compact().unwrap();
    sync(&[&a, &b]);

    relay.stop();
    let _restored = Relay::start(Config::new(path("backup"), relay.address())).unwrap();
    // The pack's author is last to return, so another device refills it.
    sync(&[&behind, &new]);
    assert_eq!(text(&new), "backed up, ");
    sync(&[&b, &behind, &new]);
    assert_eq!(text(&new), "backed up, lost");
    sync(&[&a, &b]);
    assert_alike(&[&a, &b, &behind, &new]);
    assert_eq!(Operator::open(&path("backup"), None).unwrap().summary(a.id()).unwrap().batches, 1);
}

#[test]
fn a_pack_carries_none_of_another_devices_keystrokes() {
    let (_fleet, [a, b, c]) = Fleet::of();
    for (device, letters) in [(&a, "one "), (&b, "two "), (&a, "three")] {
        type_sealed(device, letters);
        exchange(&[&a, &b]);
    }
    a.compact().unwrap();
    simulation::deliver(&c, &[batches(&a).pop().unwrap()]).unwrap();
    assert_eq!(text(&c), "one ");
    simulation::deliver(&c, &batches(&b)).unwrap();
    assert_eq!(text(&c), "one two three");
}

fn edit_at_random(space: &Space, rng: &mut StdRng) {
    let (id, field) = (["n", "m"][rng.random_range(0..2)], ["body", "title"][rng.random_range(0..2)]);
    // An edit that does not fit the field's kind or length is refused, which is as good as any.
    drop(space.transact(|tx| {
        match rng.random_range(0..12) {
            0 => tx.delete("notes", id),
            1 => tx.put("notes", id, &json!({field: "plain"})),
            2 => tx.add("notes", id, "n", 1)?.splice("notes", id, field, 0, 0, "mixed"),
            3 => tx.splice("notes", "n", field, 0, 0, "")?.splice("notes", "m", field, 0, 0, "both"),
            _ => tx.splice("notes", id, field, rng.random_range(0..2), rng.random_range(0..2), "é"),
        }
        .map(drop)
    }));
}

#[test]
fn a_pack_merges_like_its_batches_in_any_union() {
    let (fleet, [a, b, spare]) = Fleet::of();
    let mut rng = StdRng::seed_from_u64(5);
    let (mut packs, mut history) = (Vec::new(), std::collections::BTreeSet::new());
    for round in 0..12 {
        for device in [&a, &b] {
            (0..6).for_each(|_| edit_at_random(device, &mut rng));
            history.extend(batches(device).into_iter().filter(|batch| !packs.contains(batch)));
        }
        if round % 4 == 3 {
            a.compact().unwrap();
            packs.extend(batches(&a).pop());
        }
        exchange(&[&a, &b]);
    }
    let is_ours = |bytes: &Vec<u8>| {
        triplicate_protocol::batch::Batch::parse(bytes.clone()).unwrap().header().author == a.store().device()
    };
    let (ours, theirs): (Vec<_>, Vec<_>) = history.into_iter().partition(is_ours);
    for trial in 0..8 {
        let mut some = |all: &[Vec<u8>]| all.iter().filter(|_| rng.random_bool(0.8)).cloned().collect::<Vec<_>>();
        let others = some(&theirs);
        let unions = [[&ours[..], &others].concat(), [&some(&ours)[..], &some(&packs), &packs[2..], &others].concat()];
        let digests = [0, 1].map(|side| {
            let (name, mut union) = (format!("{trial}-{side}"), unions[side].clone());
            spare.store().back_up(fleet.path(&name)).unwrap();
            let device = fleet.open(&name);
            union.shuffle(&mut rng);
            union.chunks(7).for_each(|page| simulation::deliver(&device, page).unwrap());
            device.store().check().unwrap();
            device.digest().unwrap()
        });
        assert_eq!(digests[0], digests[1], "trial {trial}");
    }
}

/// Two stores with one seed number their batches alike, so one's pack claims the other's batches without holding them.
#[test]
fn work_that_a_pack_leaves_out_goes_on_every_device_alike() {
    let (fleet, [a, witness, new]) = Fleet::of();
    let [first, second] = [("first", 1), ("second", 2)].map(|(name, now_ms)| {
        a.store().back_up(fleet.path(name)).unwrap();
        let store = simulation::simulated(Fleet::options(), [7; 32], move || now_ms).open(fleet.path(name)).unwrap();
        let space = store.spaces().unwrap().remove(0);
        (0..3).for_each(|_| drop(space.transact(|tx| tx.add("c", name, "n", 1).map(drop)).unwrap()));
        batches(&space);
        space
    });
    simulation::deliver(&witness, &batches(&first)).unwrap();
    second.compact().unwrap();
    [&witness, &new].into_iter().for_each(|device| simulation::deliver(device, &batches(&second)).unwrap());
    assert_alike(&[&witness, &new]);
}

#[test]
fn packing_after_an_unheard_demotion_loses_nothing_and_blocks_nothing() {
    let (_fleet, [admin, b]) = Fleet::of();
    type_sealed(&b, "accepted");
    sync(&[&b, &admin]);
    admin.set_role(b.store().device(), Role::Reader).unwrap();
    admin.sync(PATIENCE).wait().unwrap();
    assert_eq!(b.compact().unwrap().packs, 1);
    type_offline(&admin, "!");
    sync(&[&admin, &b]);
    assert_eq!((text(&b).as_str(), b.status().unwrap().refused), ("accepted!", 0));
}
