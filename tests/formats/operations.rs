//! Version 2 of the operation: its bytes spelt out, and a history that pins what they merge to.

use data_encoding::HEXLOWER;
use serde_json::{Value, json};
use triplicate::{Space, Store, internals};
use triplicate_merge::op::{
    self, Edit, Effect, FieldEdit, ItemId, ListEdit, ListId, Mark, NestedEdit, NestedWrite, Op, Position, RecordKey,
    Step, ValueHash,
};
use triplicate_merge::sequence::NumberEvent;
use triplicate_merge::{ApologyKind, Dot, Grounds, Json, Verdict};
use triplicate_protocol::batch::Batch;
use triplicate_protocol::crypto::hash;
use triplicate_protocol::ids::Tag;
use triplicate_tests::forgery::{self, Content};
use triplicate_tests::simulation;

/// An operation with one edit of the record `r` in `c`.
fn spelt(level: Option<u8>, edit: &[u8]) -> Vec<u8> {
    with_effect(level, &[&[0, 1, b'c', 1, b'r', 0, 1], edit].concat())
}

pub fn with_effect(level: Option<u8>, effect: &[u8]) -> Vec<u8> {
    let version = 1 + u8::from(level.is_some());
    [&[version][..], &[7; 16], &[5, 0, 0, 0, 0, 0], level.as_slice(), &[1, effect.len() as u8], effect].concat()
}

#[track_caller]
fn assert_means(bytes: &[u8], edit: Edit) {
    let op = Op::decode(bytes, op::LEVEL).unwrap();
    assert!(matches!(&op.effects[..], [Effect::Record(record)] if record.edits == [edit]), "{op:?}");
    assert_eq!(op.encode(), bytes);
}

#[test]
fn what_version_1_can_say_is_written_in_it() {
    assert_means(&spelt(None, &[0, 1, b'f', 0, 0]), Edit::Field("f".to_owned(), FieldEdit::Write(None)));
}

#[test]
fn edits_inside_a_field_keep_their_bytes() {
    let (one, dot, item) = (Json::integer(1), Dot([3; 16]), ItemId([4; 16]));
    let (path, path_bytes) = (vec![Step::Key("k".to_owned()), Step::At(300)], [2, 0, 1, b'k', 1, 0xac, 2]);
    let (list, list_bytes) =
        (ListId::new(9, std::slice::from_ref(&one)), [&[9][..], &hash::<16>("list seed", &[&[1, 1, b'1']])].concat());
    let (position, position_bytes) = (Position(vec![([6; 4], -2)]), [1, 6, 6, 6, 6, 3]);
    let (ends, ends_bytes) = (vec![(path.clone(), dot)], [&[1][..], &path_bytes, &[3; 16]].concat());
    let write = NestedWrite { path: path.clone(), within: ValueHash::of("{}"), value: Some(one.clone()) };
    let nested = NestedEdit { ends: ends.clone(), write: Some(write) };
    let nested_bytes = [&ends_bytes[..], &[1], &path_bytes, &hash::<16>("value", &[b"{}"]), &[1, 1, b'1']].concat();
    let marks = vec![Mark::Nested(path, dot), Mark::List(list, 8)];
    let marks_bytes = [&[2, 0][..], &path_bytes, &[3; 16], &[1], &list_bytes, &[8]].concat();

    let in_list = [
        (ListEdit::Keep, vec![0]),
        (
            ListEdit::Insert { number: 5, position: position.clone(), value: one.clone() },
            [&[1, 5][..], &position_bytes, &[1, b'1']].concat(),
        ),
        (
            ListEdit::Move { item, position, ends: vec![dot] },
            [&[2][..], &[4; 16], &position_bytes, &[1], &[3; 16]].concat(),
        ),
        (ListEdit::Remove { item, seen: ends }, [&[3][..], &[4; 16], &ends_bytes].concat()),
        (ListEdit::Restore { item, removals: vec![dot] }, [&[4][..], &[4; 16], &[1], &[3; 16]].concat()),
        (ListEdit::Edit { item, edit: nested.clone() }, [&[5][..], &[4; 16], &nested_bytes].concat()),
    ];
    let in_list =
        in_list.map(|(edit, bytes)| (FieldEdit::List(list, Box::new(edit)), [&[10][..], &list_bytes, &bytes].concat()));
    let others = [
        (FieldEdit::End(marks.clone()), [&[7][..], &marks_bytes].concat()),
        (FieldEdit::Nested(Box::new(nested)), [&[8][..], &nested_bytes].concat()),
        (FieldEdit::StartList { era: 9, items: vec![one] }, vec![9, 9, 1, 1, b'1']),
    ];
    for (edit, bytes) in others.into_iter().chain(in_list) {
        assert_means(&spelt(Some(7), &[&[0, 1, b'f'][..], &bytes].concat()), Edit::Field("f".to_owned(), edit));
    }
    assert_means(
        &spelt(Some(7), &[&[3, 1, 1, b'f'][..], &marks_bytes].concat()),
        Edit::Saw(vec![("f".to_owned(), marks)]),
    );
}

#[test]
fn erasures_numbers_and_parts_keep_their_bytes_and_levels() {
    assert_means(&spelt(Some(8), &[0, 1, b'f', 11, 9]), Edit::Field("f".to_owned(), FieldEdit::Forget(9)));

    let key = RecordKey { collection: "c".to_owned(), id: "r".to_owned(), generation: 300 };
    let (key_bytes, cause) = ([1, b'c', 1, b'r', 0xac, 2], Dot([3; 16]));
    let number = |event| Effect::Sequence { sequence: "s".to_owned(), event };
    let (kind, subject, message) = (ApologyKind::NumberIssuedTwice, "s".to_owned(), "m".to_owned());
    let grounds = Grounds { kind, subject, cause, operations: Vec::new(), amount: None, message };
    // The name goes into the apology's id.
    assert_eq!(kind.as_str(), "number_issued_twice");
    for (level, effect, bytes) in [
        (8, Effect::Erase(key.clone()), [&[6][..], &key_bytes].concat()),
        (8, Effect::Gap(300.try_into().unwrap()), vec![7, 0xac, 2]),
        (9, number(NumberEvent::Reserve { first: 2, last: 150, holds_from: 1 }), vec![8, 1, b's', 0, 4, 0xac, 2, 2]),
        (9, number(NumberEvent::Issue { number: 3, to: None }), vec![8, 1, b's', 1, 6, 0]),
        (
            9,
            number(NumberEvent::Issue { number: 3, to: Some((key, "f".to_owned())) }),
            [&[8, 1, b's', 1, 6, 1][..], &key_bytes, &[1, b'f']].concat(),
        ),
        (9, number(NumberEvent::Skip { through: 3 }), vec![8, 1, b's', 2, 6]),
        (9, Effect::VoidPart { cause, pool: "p".to_owned(), amount: 3 }, [&[9][..], &[3; 16], &[1, b'p', 6]].concat()),
        (
            9,
            Effect::Settle { grounds, verdict: Verdict::Keep },
            [&[5, 7, 1, b's'][..], &[3; 16], &[0, 0, 1, b'm', 1]].concat(),
        ),
    ] {
        let bytes = with_effect(Some(level), &bytes);
        let op = Op::decode(&bytes, op::LEVEL).unwrap();
        assert_eq!((op.encode(), op.effects), (bytes, vec![effect]));
    }
}

/// Two releases whose tags differed could both reserve one block.
#[test]
fn a_sequence_keeps_its_tag() {
    let space = blank();
    space.transact(|tx| tx.skip_numbers("s", 3).map(drop)).unwrap();
    let trust = internals::client(space.store()).replica.trust(space.id()).unwrap();
    let key = trust.sealing_keys(space.store().device()).unwrap().0;
    let parts = ["tag", "sequence", "s"].map(|it| [&(it.len() as u64).to_le_bytes(), it.as_bytes()].concat());
    let tag = Tag(*blake3::keyed_hash(key.expose(), &parts.concat()).as_bytes().first_chunk().unwrap());
    assert_eq!(Batch::parse(simulation::seal(&space).unwrap().remove(0)).unwrap().header().tags, [tag]);
}

/// A dependency spells them, and lists' ids, sets and unique keys go by the spelling.
#[test]
fn floats_keep_their_spelling() {
    for (float, spelling) in [
        (1.0, "1.0"),
        (0.1, "0.1"),
        (-0.0, "-0.0"),
        (0.1 + 0.2, "0.30000000000000004"),
        (1e15, "1000000000000000.0"),
        (1e16, "1e+16"),
        (1e-5, "0.00001"),
        (1e-6, "1e-6"),
        (1e-7, "1e-7"),
        (f64::MAX, "1.7976931348623157e+308"),
        (f64::MIN, "-1.7976931348623157e+308"),
        (f64::MIN_POSITIVE, "2.2250738585072014e-308"),
        (f64::from_bits(1), "5e-324"),
    ] {
        assert_eq!(Json::of(&float).unwrap().as_str(), spelling);
        // The bindings pass values as text.
        assert_eq!(Json::of(&triplicate_merge::from_json::<Value>(spelling).unwrap()).unwrap().as_str(), spelling);
    }
}

pub fn blank() -> Space {
    Store::in_memory().unwrap().create_space(None).unwrap()
}

/// Two devices' concurrent work, an operation to a line in hex. Each has a uniquifier, so it does not matter who signs.
#[test]
fn a_history_of_lists_and_nested_writes_merges_as_it_did() {
    let lines = include_str!("operations/7.txt").lines();
    let (operations, space) = (Vec::from_iter(lines.map(|line| HEXLOWER.decode(line.as_bytes()).unwrap())), blank());
    operations.iter().for_each(|bytes| assert_eq!(&Op::decode(bytes, op::LEVEL).unwrap().encode(), bytes));
    forgery::send(&space, Content::Operations(&operations)).unwrap();
    let expected = json!({
        "lines": [{"n": 3}, {"n": 4, "by": "a"}, {"n": 10, "by": "b"}],
        "address": {"street": "b", "geo": {"lat": 1, "lon": 2}},
        "replaced": 0,
    });
    assert_eq!(space.get::<Value>("c", "r").unwrap().unwrap(), expected);
    let mut conflicts =
        Vec::from_iter(space.conflicts().unwrap().into_iter().map(|it| json!([it.path, it.kind, it.other])));
    conflicts.sort_by_key(Value::to_string);
    let expected = [json!([["address", "street"], "value", "a"]), json!([["lines", 0], "deleted", {"n": 20}])];
    assert_eq!((conflicts, space.deleted("c").unwrap().len()), (expected.into(), 1));
}
