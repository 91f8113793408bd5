//! Packs that cannot be wholly merged. The relay deletes what they replace, so devices that had it must do without too.

use triplicate::{Role, Space};
use triplicate_protocol::batch::{Batch, Header, Kind, RunRange};
use triplicate_protocol::ids::EpochId;
use triplicate_tests::forgery::{self, Content};
use triplicate_tests::{Fleet, PATIENCE, simulation, sync};

use crate::{assert_alike, batches};

/// Commits two operations, each in a batch of its own. Returns them, and the kind of a pack that replaces both.
fn two_batches(author: &Space) -> (Vec<Vec<u8>>, Kind) {
    (0..2).for_each(|_| drop(author.transact(|tx| tx.add("c", "r", "n", 1).map(drop)).unwrap()));
    let operations = forgery::unsealed(author).unwrap();
    let first = Batch::parse(batches(author).remove(0)).unwrap().header().kind.ranges()[0];
    (operations, Kind::Pack(vec![RunRange { last: first.last + 1, ..first }]))
}

fn count(space: &Space) -> i64 {
    space.get::<serde_json::Value>("c", "r").unwrap().map_or(0, |record| record["n"].as_i64().unwrap())
}

fn assert_all_count(expected: i64, seal: impl FnOnce(&Space, &[Vec<u8>], Kind) -> Vec<u8>) {
    let (fleet, [witness, author, late]) = Fleet::of();
    let (operations, kind) = two_batches(&author);
    sync(&[&author, &witness]);
    let (sources, pack) = (batches(&author), seal(&author, &operations, kind));
    forgery::send_sealed(&author, pack.clone()).unwrap();
    simulation::deliver(&late, &[&[pack][..], &sources].concat()).unwrap();
    author.sync(PATIENCE).wait().unwrap();
    let new = fleet.join(&witness, "new", Role::Reader);
    assert_alike(&[&witness, &author, &late, &new]);
    assert_eq!((count(&witness), witness.status().unwrap().set_aside), (expected, 1));
}

fn pack_of(author: &Space, operations: &[Vec<u8>], kind: Kind) -> Vec<u8> {
    forgery::seal_with(author, Content::Operations(operations), |header| header.kind = kind).unwrap()
}

#[test]
fn a_pack_omits_work_and_holds_an_invalid_operation() {
    assert_all_count(1, |author, operations, kind| pack_of(author, &[operations[0].clone(), vec![1, 2, 3]], kind));
}

#[test]
fn a_pack_omits_work_and_holds_an_operation_of_a_newer_release() {
    assert_all_count(1, |author, operations, kind| pack_of(author, &[operations[0].clone(), vec![99]], kind));
}

#[test]
fn a_pack_hides_work_behind_more_invalid_operations_than_are_read() {
    assert_all_count(0, |author, operations, kind| {
        pack_of(author, &[&vec![vec![1, 2, 3]; 200], operations].concat(), kind)
    });
}

#[test]
fn a_pack_does_not_decrypt() {
    assert_all_count(0, |author, _, kind| {
        forgery::seal_with(author, Content::WrongKey, |header| header.kind = kind).unwrap()
    });
}

#[test]
fn a_pack_names_a_key_that_nobody_has() {
    assert_all_count(0, |author, _, kind| {
        let adjust = |header: &mut Header| (header.kind, header.epoch) = (kind, EpochId::default());
        forgery::seal_with(author, Content::WrongKey, adjust).unwrap()
    });
}

#[test]
fn a_pack_replaces_one_that_was_set_aside() {
    let (_fleet, [witness, author, new]) = Fleet::of();
    let (operations, kind) = two_batches(&author);
    let wider = Kind::Pack(vec![RunRange { last: 9, ..kind.ranges()[0] }]);
    let packs = [pack_of(&author, &[operations[0].clone(), vec![1, 2, 3]], kind), pack_of(&author, &[], wider)];
    simulation::deliver(&witness, &packs).unwrap();
    simulation::deliver(&new, &packs[1..]).unwrap();
    assert_alike(&[&witness, &new]);
}

#[test]
fn a_store_that_kept_what_such_a_pack_replaces_drops_it_at_its_next_sync() {
    let (fleet, [witness, author]) = Fleet::of();
    let (_, kind) = two_batches(&author);
    sync(&[&author, &witness]);
    let pack = pack_of(&author, &[vec![1, 2, 3]], kind.clone());
    // As the first release stored it.
    let (path, kind) = (fleet.path("earlier"), triplicate_protocol::codec::encode(&kind));
    witness.store().back_up(&path).unwrap();
    let file = rusqlite::Connection::open(path).unwrap();
    let sql = "insert into triplicate__batches (space, id, author, pack, bytes) values (1, ?, ?, ?, ?)";
    file.execute(sql, (Batch::id_of(&pack).0, author.store().device().0, kind, &pack)).unwrap();
    file.execute("insert into triplicate__set_aside values (last_insert_rowid(), 1, 'invalid', '')", []).unwrap();
    drop(file);

    forgery::send_sealed(&author, pack).unwrap();
    let earlier = fleet.open("earlier");
    sync(&[&author, &earlier]);
    assert_eq!(count(&earlier), 0);
}
