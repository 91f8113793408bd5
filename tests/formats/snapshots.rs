//! What the pruner makes of a fixed history. Devices compare snapshots byte for byte while their `PRUNING` is equal.
//!
//! `snapshots/early.txt` and `late.txt` are the history. `N-early.txt` is the snapshot that pruning N makes of the first,
//! and `N-late.txt` of that snapshot and the second. Each has a batch or a chunk to a line, in hex.

use data_encoding::HEXLOWER;
use serde_json::{Value, json};
use triplicate::{Error, internals};
use triplicate_merge::Json;
use triplicate_merge::op::{self, Edit, Effect, FieldEdit, ListEdit, Op, RecordEdits, RecordKey};
use triplicate_merge::snapshot::{self, Item, PRUNING, Recipe, Sifter, Summary};
use triplicate_protocol::batch::Header;
use triplicate_protocol::codec;
use triplicate_protocol::ids::BatchId;
use triplicate_sync::Trimming;
use triplicate_tests::{forgery, simulation};

use crate::fixture::home;
use crate::operations::blank;

/// That of the history. A snapshot states its level, so a later one changes nothing here.
const LEVEL: u32 = 9;
const RAISE: &str = "the same batches now give other chunks, so devices of two releases would call each other's snapshots \
                     false: raise `snapshot::PRUNING`, and pin its chunks as `snapshot_story.rs` says";

/// A batch's id, header and payload.
pub type Opened = (BatchId, Header, Vec<u8>);
type Chunks = Vec<Vec<u8>>;

fn stored(name: &str) -> Vec<Vec<u8>> {
    let text = std::fs::read_to_string(home("snapshots").join(format!("{name}.txt"))).expect("see `snapshot_story.rs`");
    text.lines().map(|line| HEXLOWER.decode(line.as_bytes()).unwrap()).collect()
}

fn history(name: &str) -> Vec<Opened> {
    stored(name).iter().map(|bytes| codec::decode("a batch", bytes).unwrap()).collect()
}

fn operations(batches: &[Opened]) -> impl Iterator<Item = Op> {
    batches.iter().flat_map(|(.., payload)| op::split_payload(payload)).flat_map(|it| Op::decode(it.unwrap(), LEVEL))
}

fn summary(chunks: &Chunks) -> Summary {
    snapshot::summary_of::<Error>(chunks.iter().cloned().map(Ok)).unwrap()
}

fn items(chunks: &Chunks) -> Vec<Item> {
    chunks.iter().flat_map(|chunk| snapshot::read_chunk(chunk, op::LEVEL).unwrap().items().unwrap()).collect()
}

fn prune(base: Option<&Chunks>, batches: &[Opened], names_from_ms: u64) -> Chunks {
    let recipe = Recipe { pruning: PRUNING, level: LEVEL, names_from_ms };
    let mut sifter = Sifter::new(batches[0].1.space, recipe, &base.map(summary));
    base.into_iter().flat_map(items).for_each(|item| sifter.add_item(item).unwrap());
    batches.iter().for_each(|(_, header, payload)| sifter.survey(header.author, payload));
    batches.iter().for_each(|(id, header, payload)| sifter.add_batch(*id, header, payload));
    let mut pruner = sifter.finish().unwrap();
    sifter.rows.sort();
    sifter.rows.iter().for_each(|row| pruner.push(row).unwrap());
    [pruner.finish().unwrap(), pruner.take_chunks()].concat()
}

/// What this release makes of the history, by the name of the file that pins it.
pub fn pruned() -> [(String, Chunks); 2] {
    let early = history("early");
    let recent = operations(&early).find(|op| op.header.name.as_deref() == Some("recent")).unwrap().header.id.time_ms();
    let first = prune(None, &early, recent);
    let second = prune(Some(&first), &history("late"), recent);
    [(format!("{PRUNING}-early"), first), (format!("{PRUNING}-late"), second)]
}

#[test]
fn the_pruner_gives_the_chunks_that_it_did() {
    for (name, chunks) in pruned() {
        assert!(chunks == stored(&name), "{name}: {RAISE}");
    }
}

#[test]
fn a_chunk_ends_with_the_item_that_takes_it_to_256_kib() {
    let early = history("early");
    let (mut op, (id, header, _)) = (operations(&early).next().unwrap(), early[0].clone());
    op.header.name = None;
    let mut items_in_chunks = |length: usize| {
        op.effects = Vec::from_iter([("a", length), ("b", 0)].map(|(id, length)| {
            let key = RecordKey { collection: "c".to_owned(), id: id.to_owned(), generation: 0 };
            let write = FieldEdit::Write(Some(Json::string(&"x".repeat(length))));
            Effect::Record(RecordEdits { key, edits: vec![Edit::Field("f".to_owned(), write)] })
        }));
        let chunks = prune(None, &[(id, header.clone(), op::encode_payload(&[op.encode()]))], 0);
        Vec::from_iter(chunks[1..].iter().map(|chunk| (items(&vec![chunk.clone()]).len(), chunk.len())))
    };
    let filling = (256 << 10) - (items_in_chunks(300_000)[0].1 - 300_000);
    assert!(matches!(items_in_chunks(filling)[..], [(1, _), (1, _)]), "{RAISE}");
    assert!(matches!(items_in_chunks(filling - 1)[..], [(2, _)]), "{RAISE}");
}

#[test]
fn the_pinned_chunks_have_all_that_only_a_snapshot_can() {
    let chunks = stored("1-late");
    let (summary, items) = (summary(&chunks), items(&chunks));
    let fragments = items.iter().filter_map(|item| if let Item::Edits(it) = item { Some(it) } else { None });
    let edits = Vec::from_iter(fragments.flat_map(|it| &it.record.edits));
    let has_edit = |test: fn(&FieldEdit) -> bool| edits.iter().any(|it| matches!(it, Edit::Field(_, it) if test(it)));
    let kept = items.iter().filter_map(|it| if let Item::Kept { operation, .. } = it { Some(operation) } else { None });
    let kept = Vec::from_iter(kept.map(|bytes| Op::decode(bytes, op::LEVEL).unwrap()));
    let effects = || kept.iter().flat_map(|op| &op.effects);

    assert!(has_edit(|it| matches!(it, FieldEdit::Added { count: 2.., .. })));
    assert!(has_edit(|it| matches!(it, FieldEdit::List(_, it) if matches!(**it, ListEdit::Kept(_)))));
    assert!(has_edit(|it| matches!(it, FieldEdit::List(_, it) if matches!(**it, ListEdit::Unmove { .. }))));
    assert!(has_edit(|it| matches!(it, FieldEdit::StartSet { seed, .. } if seed.0 == [0; 16])));
    assert!(has_edit(
        |it| matches!(it, FieldEdit::Text { chunks, .. } if chunks.iter().any(|it| it.starts_with(b"fold")))
    ));
    assert!(effects().any(|it| matches!(it, Effect::Gap(_))));
    assert!(
        effects().any(|it| matches!(it, Effect::Settle { grounds, .. } if grounds.message.ends_with("was broken.")))
    );
    assert!(items.iter().any(|it| matches!(it, Item::Erased(_))));
    assert!(items.iter().any(|it| matches!(it, Item::Carried { .. })));
    // One device edited the text late. The other counts as late too, since its covered edit came again.
    assert_eq!((summary.closed.len(), summary.late.len()), (1, 2));
    // The name `old` was too old, and the record of `of Ada` was erased.
    let names = Vec::from_iter(kept.iter().filter_map(|op| op.header.name.as_deref()));
    assert_eq!(names, ["recent", "reserve-numbers", "settle"]);
}

/// The early one has no settlement, so it is valid in any space.
#[test]
fn a_stored_snapshot_merges_as_its_history_did() {
    let space = blank();
    let sealed = forgery::publish(&space, &stored("1-early"), &[]).unwrap();
    simulation::deliver(&space, &sealed).unwrap();
    let mut trimming = Trimming::when_due(space.id());
    while trimming.step(internals::client(space.store())).unwrap().is_none() {}

    let records = space.query("select id, data from triplicate_records where not deleted", ()).unwrap();
    let data = |row: &Value| serde_json::from_str(row["data"].as_str().unwrap()).unwrap();
    let records = records.to_json().into_iter().map(|row| (row["id"].as_str().unwrap().to_owned(), data(&row)));
    assert_eq!(Value::Object(records.collect()), early_records());
    assert_eq!((space.pool("books").unwrap().balance, space.conflicts().unwrap().len()), (17, 2));
    space.store().check().unwrap();
}

/// As the devices that wrote the early history showed them.
pub fn early_records() -> Value {
    json!({
        "values": {"kept": 0.1, "overwritten": 2, "contested": "b", "counter": 20, "set": ["a", "b"], "emptied": []},
        "nested": {"address": {"street": "b", "geo": {"lat": 3}}},
        "list": {"lines": [{"n": 3, "by": "a"}, {"n": 4}, {"n": 1}]},
        "text": {"body": "typed by b", "secret": "Ask."},
        "restored": {"n": 1},
        "bill": {"number": 1, "cents": 5},
    })
}
