//! Sequences.

use serde_json::{Value, json};
use triplicate::{ApologyKind, ApologyStatus, GapReason, Operation, Result, Space, TrimOptions, Verdict, limits};

use crate::support::*;

const INVOICES: &str = "invoices";

fn bill(space: &Space, order: &str) -> Result<i64> {
    let receipt = commit(space, |tx| tx.uniquifier(order)?.number(INVOICES, order, "number", INVOICES))?;
    Ok(receipt.numbers[0].number)
}

fn keep_in_hand(devices: &[&Space], block: i64) {
    devices.iter().for_each(|space| space.set_sequence_block(INVOICES, Some(block)).unwrap());
    sync(devices);
}

fn gaps(space: &Space) -> Vec<(i64, i64, GapReason)> {
    space.gaps(INVOICES).unwrap().iter().map(|gap| (gap.first, gap.last, gap.reason)).collect()
}

fn in_hand(space: &Space) -> i64 {
    space.sequence(INVOICES).unwrap().in_hand
}

#[test]
fn devices_number_offline_from_blocks_of_their_own() {
    let mut world = World::new();
    let [a, b] = world.devices();
    keep_in_hand(&[&a, &b], 3);
    world.relay.stop();
    assert_eq!([bill(&a, "a1"), bill(&b, "b1"), bill(&a, "a2"), bill(&a, "a3")], [Ok(1), Ok(4), Ok(2), Ok(3)]);
    assert_eq!(a.get::<Value>(INVOICES, "a2").unwrap(), Some(json!({"number": 2})));
    assert_refused(&a, "needs_confirmation", "sync to get 3 more", || bill(&a, "a4"));
    world.restart_relay();
    converge(&[&a, &b]);
    assert_eq!((in_hand(&a), in_hand(&b), bill(&a, "a4"), bill(&b, "b2")), (3, 5, Ok(7), Ok(5)));
}

#[test]
fn a_retry_keeps_its_number_even_with_none_left() {
    let world = World::new();
    let [a] = world.devices();
    keep_in_hand(&[&a], 1);
    assert_eq!([bill(&a, "first"), bill(&a, "first")], [Ok(1), Ok(1)]);
}

#[test]
fn a_refused_operation_spends_no_number() {
    let world = World::new();
    let [a] = world.shop(1);
    keep_in_hand(&[&a], 5);
    let numbered = |order: &str, units| commit(&a, |tx| tx.number(INVOICES, order, "n", INVOICES)?.take(POOL, units));
    assert!(numbered("large", 2).is_err());
    assert_eq!(numbered("small", 1).unwrap().numbers[0].number, 1);
}

#[test]
fn one_operation_and_one_write_can_issue_several_across_blocks() {
    let world = World::new();
    let [a, b] = world.devices();
    keep_in_hand(&[&a, &b], 2);
    bill(&a, "first").unwrap();
    sync(&[&a]);
    let two = commit(&a, |tx| tx.number(INVOICES, "x", "n", INVOICES)?.number(INVOICES, "y", "n", INVOICES)).unwrap();
    assert_eq!(Vec::from_iter(two.numbers.iter().map(|it| it.number)), [2, 5]);
    let line = r#"{"effects": [{"do": "number", "collection": "c", "id": "1", "field": "n", "sequence": "invoices"}]}"#;
    let outcomes = b.commit_each(&vec![Operation::from_json(line).unwrap(); 3]).unwrap();
    assert_eq!(
        Vec::from_iter(outcomes.into_iter().map(|it| Some(it.ok()?.numbers[0].number))),
        [Some(3), Some(4), None]
    );
}

#[test]
fn confirming_needs_no_block_and_leaves_no_gap() {
    let world = World::new();
    let [a, b] = world.devices();
    assert_refused(&a, "needs_confirmation", "block size", || bill(&a, "offline"));
    let mut rival = Some(&a);
    let late = confirm(&b, |tx| {
        rival.take().map(|a| confirm(a, |tx| tx.number("quotes", "a", "n", INVOICES))).transpose()?;
        tx.number(INVOICES, "b", "n", INVOICES)
    });
    assert_eq!((late.unwrap().numbers[0].number, gaps(&b)), (2, vec![]));
}

#[test]
fn every_number_that_no_record_shows_has_its_reason_even_after_a_trim() {
    let world = World::new();
    let [a, b, lost] = world.devices();
    commit(&a, |tx| tx.skip_numbers(INVOICES, 100)).unwrap();
    keep_in_hand(&[&a, &b, &lost], 6);
    [&a, &b, &lost].iter().for_each(|space| space.set_sequence_block(INVOICES, None).unwrap());
    ["twice", "deleted", "erased", "overwritten", "fine"].iter().for_each(|order| _ = bill(&a, order).unwrap());
    assert_eq!(bill(&b, "twice"), Ok(107));
    commit(&a, |tx| {
        tx.delete(INVOICES, "deleted")?.erase(INVOICES, "erased")?.unset(INVOICES, "overwritten", "number")
    })
    .unwrap();
    a.remove(id(&lost)).unwrap();
    converge(&[&b, &a]);
    let expected = [
        (1, 100, GapReason::Skipped),
        (102, 102, GapReason::Deleted),
        (103, 103, GapReason::Erased),
        (104, 104, GapReason::Overwritten),
        (106, 106, GapReason::Held),
        (107, 107, GapReason::Duplicate),
        (108, 112, GapReason::Held),
        (113, 118, GapReason::DeviceGone),
    ];
    assert_eq!((gaps(&a), a.gaps(INVOICES).unwrap()), (expected.into(), b.gaps(INVOICES).unwrap()));
    a.trim(TrimOptions::new().now(true)).wait().unwrap();
    let new = offline().in_memory().unwrap().join(&a.invite(triplicate::Role::Reader).unwrap()).unwrap();
    converge(&[&a, &b, &new]);
    assert_eq!((gaps(&new), bill(&b, "twice"), bill(&a, "next")), (expected.into(), Ok(107), Ok(106)));
    let records: Vec<Option<String>> = rows(&new, "select record from triplicate_numbers where number = 103");
    assert_eq!(records, [None]);
}

#[test]
fn a_restored_or_salvaged_store_abandons_what_was_in_hand_then_or_since() {
    for is_salvage in [false, true] {
        let world = World::new();
        let [phone] = world.space_on([world.store("phone")]);
        keep_in_hand(&[&phone], 3);
        phone.store().back_up(world.path("backup")).unwrap();
        assert_eq!(bill(&phone, "sent"), Ok(1));
        sync(&[&phone]);
        assert_eq!(["a", "b", "c"].map(|order| bill(&phone, order)), [Ok(2), Ok(3), Ok(4)]);
        phone.store().close();
        match is_salvage {
            true => offline().salvage(world.path("backup"), world.path("new")).map(drop),
            false => offline().restore(world.path("backup"), world.path("new")).map(drop),
        }
        .unwrap();
        let new = world.reopen("new");
        assert_refused(&new, "needs_confirmation", "sync", || bill(&new, "too soon"));
        converge(&[&new]);
        assert_eq!(bill(&new, "next"), Ok(7));
        assert_eq!(gaps(&new), [(2, 3, GapReason::Abandoned), (4, 6, GapReason::Abandoned), (8, 9, GapReason::Held)]);
    }
}

#[test]
fn a_copied_store_that_issues_a_number_twice_is_owed_one_apology_and_then_goes_its_own_way() {
    let world = World::new();
    let [phone, office] = world.space_on([world.store("phone"), world.store("office")]);
    keep_in_hand(&[&phone], 2);
    let copy = world.clone_device(&phone, "copy");
    assert_eq!(
        [bill(&phone, "same"), bill(&copy, "same"), bill(&phone, "ada"), bill(&copy, "bob")],
        [1, 1, 2, 2].map(Ok)
    );
    converge(&[&copy, &phone, &office]);
    let apology = only_apology(&office);
    assert_eq!(
        (apology.kind, &apology.numbers, apology.device),
        (ApologyKind::NumberIssuedTwice, &vec![2], Some(id(&phone)))
    );
    assert_eq!(Vec::from_iter(apology.involved.iter().map(|it| it.uniquifier.as_deref().unwrap())), ["bob", "ada"]);
    assert_eq!(only_apology(&copy).id, apology.id);
    assert_ne!(bill(&phone, "cy").unwrap(), bill(&copy, "di").unwrap());
    commit(&copy, |tx| tx.settle(apology.id, Verdict::Keep)?.number(INVOICES, "bob", "number", INVOICES)).unwrap();
    converge(&[&copy, &phone, &office]);
    assert_eq!(
        (office.apologies().unwrap(), office.apology(apology.id).unwrap().status),
        (vec![], ApologyStatus::Settled)
    );
}

#[test]
fn of_two_blocks_that_a_relays_loss_let_overlap_the_later_gives_way() {
    let mut world = World::new();
    let [a, b] = world.devices();
    world.back_up_relay();
    keep_in_hand(&[&a], 4);
    world.restore_relay();
    keep_in_hand(&[&b], 2);
    converge(&[&a, &b]);
    assert_eq!([bill(&a, "a"), bill(&b, "b")], [Ok(1), Ok(5)]);
}

#[test]
fn an_export_goes_on_after_the_highest_number() {
    let world = World::new();
    let ([old], [new]) = (world.devices(), world.devices());
    keep_in_hand(&[&old], 10);
    let mut lines = Vec::new();
    old.export(&mut lines).unwrap();
    String::from_utf8(lines)
        .unwrap()
        .lines()
        .for_each(|line| _ = new.commit(&Operation::from_json(line).unwrap()).unwrap());
    keep_in_hand(&[&new], 10);
    assert_eq!(bill(&new, "first"), Ok(11));
}

#[test]
fn a_connected_device_tops_itself_up() {
    let world = World::new();
    let space = triplicate::Store::in_memory().unwrap().create_space(Some(&world.relay.link())).unwrap();
    space.set_sequence_block(INVOICES, Some(1)).unwrap();
    for number in 1..=3 {
        triplicate_tests::wait_until("a number is in hand", || in_hand(&space) == 1);
        assert_eq!(bill(&space, &number.to_string()), Ok(number));
    }
}

#[test]
fn bad_blocks_and_the_end_of_a_sequence_are_clear_errors() {
    let world = World::new();
    let [a] = world.devices();
    for block in [0, -1, limits::BLOCK_NUMBERS + 1] {
        assert_refused(&a, "invalid_input", "a block holds", || a.set_sequence_block(INVOICES, Some(block)));
    }
    assert_refused(&a, "not_found", "sequence", || a.gaps(INVOICES));
    assert_refused(&a, "invalid_input", "from 1", || commit(&a, |tx| tx.skip_numbers(INVOICES, 0)));
    commit(&a, |tx| tx.skip_numbers(INVOICES, limits::HIGHEST_NUMBER - 1)).unwrap();
    keep_in_hand(&[&a], 10);
    assert_eq!(bill(&a, "last"), Ok(limits::HIGHEST_NUMBER));
    sync(&[&a]);
    assert_refused(&a, "out_of_range", "highest", || confirm(&a, |tx| tx.number(INVOICES, "x", "n", INVOICES)));
}

#[test]
fn a_block_gives_way_to_an_earlier_one_that_reaches_past_the_next() {
    let mut world = World::new();
    let [a, b, c] = world.devices();
    world.back_up_relay();
    keep_in_hand(&[&a], 100);
    world.restore_relay();
    keep_in_hand(&[&b, &c], 2);
    converge(&[&a, &b, &c]);
    assert_eq!([bill(&a, "a"), bill(&b, "b")].map(|number| number.unwrap() > 100), [false, true]);
}
