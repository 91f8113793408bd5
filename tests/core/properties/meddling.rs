//! Every effect on the same few fields, with no model of the result but that all devices agree.

use std::ops::Range;

use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};
use triplicate::{Error, Operation, PoolSettings, Result, Side, Space, Transaction};
use triplicate_replica::draft::undo::{self, Towards};

use super::devices::Devices;
use super::{RECORDS, Step, ballast, check_histories};

/// An action, a record, a field, and a number to choose by.
pub type Meddling = (u8, &'static str, &'static str, u8);

/// The last two actions. Those before lose nothing.
pub const ERASE: u8 = 30;
pub const FORGET: u8 = 31;

/// Does one of all the things that can be done to a record, whatever the field holds.
fn meddle(tx: &mut Transaction<'_>, (action, id, field, n): Meddling, is_retry: bool) -> Result<()> {
    let pick = |values: Value| values[usize::from(n) % values.as_array().unwrap().len()].clone();
    let deep = || pick(json!([{}, {"a": n}, {"a": {"b": n}, "b": [n]}, [], [{"a": 1}, {"a": n}], [{"b": n}], null, 1]));
    let (at, to) = (usize::from(n / 4), usize::from(n % 3));
    match action {
        0 | 1 => tx.put("c", id, &json!({field: pick(json!([n, "abc".repeat(at + 1), [1, n], null]))})),
        2 => tx.unset("c", id, field),
        3 | 4 => tx.add("c", id, field, [1, -7, i64::MAX, i64::MIN][usize::from(n % 4)]),
        5 | 6 => tx.insert("c", id, field, &(n % 2)),
        7 => tx.remove("c", id, field, &(n % 2)),
        8 | 9 => tx.splice("c", id, field, at, usize::from(n % 2), "é"),
        10 => tx.set_text("c", id, field, ["", "abd", "xabc"][to]),
        11 => tx.delete("c", id),
        12 => tx.restore("c", id),
        13 => tx.put("c", id, &ballast()),
        14 | 15 => return resolve(tx, n, is_retry),
        16 => return undo::next(tx, if to == 0 { Towards::Redo } else { Towards::Undo }, None).map(drop),
        17 => tx.update("c", id, &json!({field: deep()})),
        18 | 19 => {
            let before = tx.get("c", id)?.unwrap_or(json!({}));
            let mut after = before.clone();
            after[field] = deep();
            tx.update_from("c", id, &before, &after)
        }
        20 => tx.set("c", id, &pick(json!([[field, "a"], [field, at], [field, at, "a"]])), &deep()),
        21 | 22 => tx.set("c", id, &pick(json!([[field, "a", "b"], [field, "b"], [field, 0, "a", "b"]])), &n),
        23 => tx.make_list("c", id, field),
        24 => tx.list_insert("c", id, field, &deep(), Some(at)),
        // A few of these fill a page.
        25 => tx.list_insert("c", id, field, &json!({"b": "x".repeat(usize::from(n) * 1500)}), None),
        26 => tx.list_move("c", id, field, at, to),
        27 => tx.list_remove("c", id, field, at),
        28 => tx.name(field),
        29 => tx.pool(id, PoolSettings::default())?.give(id, i64::from(n) + 1),
        ERASE => tx.erase("c", id),
        _ => tx.forget_text("c", id, field),
    }
    .map(drop)
}

/// A conflict inside a field ends when it is resolved, and can always be resolved in favour of what shows.
fn resolve(tx: &mut Transaction<'_>, n: u8, is_retry: bool) -> Result<()> {
    let listed = |tx: &mut Transaction<'_>| {
        tx.query("select id, path is not null from triplicate_conflicts order by id", ())?.parse::<(String, u8)>()
    };
    let (conflicts, side) = (listed(tx)?, [Side::Shown, Side::Other][usize::from(n % 2)]);
    let Some(conflict) = conflicts.get(usize::from(n / 2) % conflicts.len().max(1)) else { return Ok(()) };
    let outcome = tx.resolve(&conflict.0, side).map(drop);
    // A retry's effects are only compared.
    if conflict.1 == 1 && !is_retry {
        assert_eq!(listed(tx)?.contains(conflict), outcome.is_err(), "{side:?}: {outcome:?}");
        assert!(outcome.is_ok() || side == Side::Other, "{outcome:?}");
    }
    outcome
}

fn assert_export_makes_it_again(space: &Space) {
    let exported = |space: &Space| {
        let mut lines = Vec::new();
        space.export(&mut lines).unwrap();
        String::from_utf8(lines).unwrap()
    };
    let (lines, copy) = (exported(space), crate::alone());
    lines.lines().for_each(|line| drop(copy.commit(&Operation::from_json(line).unwrap()).unwrap()));
    let records = |space| crate::strings(space, "select id || deleted || data from triplicate_records order by id");
    assert_eq!(records(&copy), records(space));
    let kinds = |lines: &str| Vec::from_iter(lines.lines().filter(|it| !it.contains("uniquifier")).map(str::to_owned));
    assert!(kinds(&exported(&copy)) == kinds(&lines), "a field has lost its kind");
}

pub fn effects(
    actions: impl Strategy<Value = u8>,
    records: &'static [&'static str],
) -> impl Strategy<Value = Vec<Meddling>> {
    proptest::collection::vec((actions, select(records), select(&["f", "g"]), 0..8u8), 1..4)
}

pub fn play(devices: &mut Devices<'_>, steps: Vec<Step<Vec<Meddling>>>) {
    devices.play(steps, |turn, effects| {
        let uniquifier = turn.uniquifier.map(|number| number.to_string());
        let is_retry = uniquifier.is_some() && turn.space.log().unwrap().iter().any(|it| it.uniquifier == uniquifier);
        let receipt = turn.space.transact(|tx| {
            uniquifier.as_ref().map(|text| tx.uniquifier(text)).transpose()?;
            effects.iter().try_for_each(|effect| match meddle(tx, *effect, is_retry) {
                Err(Error::WrongKind(_) | Error::OutOfRange(_) | Error::InvalidInput(_)) => Ok(()),
                Err(Error::NotFound { what: "record", .. }) => Ok(()),
                outcome => outcome,
            })
        });
        !matches!(receipt, Err(Error::UniquifierMismatch { .. })) && !receipt.unwrap().duplicate
    });
}

fn check_meddling(actions: Range<u8>, records: &'static [&'static str]) {
    check_histories(60, effects(actions, records), |mut devices, steps, seed| {
        play(&mut devices, steps);
        devices.converge(seed);
        assert_export_makes_it_again(&devices.spaces[0]);
    });
}

#[test]
fn fields_used_as_every_kind_at_once_still_give_one_digest() {
    check_meddling(0..28, &RECORDS);
}

/// Most of these fail on a field of another kind, so they meet each other more often apart.
#[test]
fn so_do_fields_used_as_objects_and_lists() {
    check_meddling(13..28, &["x"]);
}

#[test]
fn so_do_records_that_are_erased_and_texts_that_are_forgotten() {
    let actions = prop_oneof![8 => 0..ERASE, 3 => 8..11u8, 1 => Just(ERASE), 2 => Just(FORGET)];
    check_histories(30, effects(actions, &RECORDS), |mut devices, steps, seed| {
        play(&mut devices, steps);
        devices.converge(seed);
    });
}
