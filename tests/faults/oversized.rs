//! Input past each stated limit, in a process with little memory and time.

use std::io::Write;

use serde_json::{Value, json};
use triplicate::{Error, Operation, Store, limits};
use triplicate_protocol::batch::Batch;
use triplicate_protocol::limits::{ENTRY_BYTES, LINK_CHARS, OPENED_BATCH_BYTES, SEALED_BATCH_BYTES};
use triplicate_protocol::membership::Entry;
use triplicate_tests::forgery::{self, Content};

use crate::members::{assert_set_aside, typing};
use crate::support::{given, in_child};

/// 768 MiB of data and 20 s of processor time. Past either, the kernel ends the process.
fn under_caps(test: impl FnOnce()) {
    if given().is_some() { test() } else { in_child("ulimit -d 786432; ulimit -t 20; exec", "") }
}

#[track_caller]
fn assert_over<T: std::fmt::Debug>(outcome: Result<T, impl Into<Error>>, name: &str, expected: usize) {
    let error = outcome.map_err(Into::into).unwrap_err();
    assert!(
        matches!(&error, Error::LimitExceeded { what, limit, .. } if what.contains(name) && *limit == expected),
        "{error:?}"
    );
}

#[test]
fn input_past_each_limit_is_refused_by_name() {
    under_caps(|| {
        let space = Store::in_memory().unwrap().create_space(None).unwrap();
        let past = |limit: usize| "x".repeat(limit + 1);
        let nested = |depth| (0..depth).fold(Value::Null, |inner, _| json!([inner]));
        let (name, id) = (past(limits::NAME_BYTES), past(limits::ID_BYTES));
        space.put(&name[1..], &id[1..], &json!({&name[1..]: nested(limits::JSON_DEPTH)})).unwrap();
        let before = space.digest().unwrap();

        assert_over(space.put(&name, "r", &json!({})), "collection name", limits::NAME_BYTES);
        assert_over(space.put("c", "r", &json!({&name: 1})), "field name", limits::NAME_BYTES);
        assert_over(space.put("c", &id, &json!({})), "record id", limits::ID_BYTES);
        assert_over(space.put("c", "r", &json!({"f": nested(limits::JSON_DEPTH + 1)})), "nesting", limits::JSON_DEPTH);
        assert_over(
            Operation::from_json(&format!(r#"{{"args": {}"#, "[".repeat(1 << 24))),
            "nesting",
            limits::JSON_DEPTH,
        );
        assert_over(
            space.put("c", "r", &json!({"f": past(limits::OPERATION_BYTES)})),
            "operation",
            limits::OPERATION_BYTES,
        );
        let text = past(limits::TEXT_BYTES);
        assert_over(space.transact(|tx| tx.splice("c", "r", "f", 0, 0, &text).map(drop)), "text", limits::TEXT_BYTES);
        assert_over(space.transact(|tx| tx.set_text("c", "r", "f", &text).map(drop)), "text", limits::TEXT_BYTES);
        assert_over(space.store().join(&past(LINK_CHARS)), "invite", LINK_CHARS);
        assert_over(space.set_relay(&past(LINK_CHARS)), "relay link", LINK_CHARS);
        assert_over(Batch::parse(past(SEALED_BATCH_BYTES).into()), "sealed batch", SEALED_BATCH_BYTES);
        assert_over(Entry::parse(past(ENTRY_BYTES).into()), "membership entry", ENTRY_BYTES);
        assert_eq!(space.digest().unwrap(), before);
    });
}

/// A zstd frame of zeros, 4 bytes for each 128 KiB, that claims to hold `stated` bytes.
fn zeros(size: u64, stated: u64) -> Vec<u8> {
    let mut frame = [&[0x28, 0xb5, 0x2f, 0xfd, 0xc0, 0x38][..], &stated.to_le_bytes()].concat();
    for blocks_left in (0..size >> 17).rev() {
        frame.extend([2 | u8::from(blocks_left == 0), 0, 0x10, 0]);
    }
    frame
}

#[test]
fn a_zstd_bomb_is_set_aside_whether_or_not_it_admits_its_size() {
    under_caps(|| {
        assert_eq!(zstd::decode_all(&zeros(1 << 20, 1 << 20)[..]).unwrap(), vec![0; 1 << 20]);
        assert_set_aside(
            Content::Compressed(&zeros(8 << 30, 8 << 30)),
            "an opened batch is over the limit of 67108864",
        );
        assert_set_aside(Content::Compressed(&zeros(8 << 30, 1 << 20)), "malformed batch");
    });
}

#[test]
fn a_batch_of_millions_of_empty_operations_is_given_up() {
    let size = OPENED_BATCH_BYTES as u64;
    under_caps(|| assert_set_aside(Content::Compressed(&zeros(size, size)), "malformed operation"));
}

fn number(value: u64) -> Vec<u8> {
    triplicate_protocol::codec::encode(&value)
}

fn sized(bytes: &[u8]) -> Vec<u8> {
    [&number(bytes.len() as u64), bytes].concat()
}

/// One value, repeated. The count is a power of 128, whose signed and unsigned encodings are the same.
fn run(count: u64, value: &[u8]) -> Vec<u8> {
    [&number(count), value].concat()
}

/// An Automerge chunk whose last table has these columns, each with its specification.
fn chunk(kind: u8, before: &[u8], columns: &[(u64, Vec<u8>)]) -> Vec<u8> {
    let mut body = [before, &number(columns.len() as u64)].concat();
    body.extend(
        columns.iter().flat_map(|(specification, data)| [number(*specification), number(data.len() as u64)].concat()),
    );
    body.extend(columns.iter().flat_map(|(_, data)| data));
    [&[0x85, 0x6f, 0x4a, 0x83, 0, 0, 0, 0, kind][..], &sized(&body)].concat()
}

fn change(columns: &[(u64, Vec<u8>)]) -> Vec<u8> {
    // No dependencies, an actor, its first change and counter, no time, message or other actors.
    chunk(1, &[0, 1, 7, 1, 1, 0, 0, 0], columns)
}

fn document(columns: &[(u64, Vec<u8>)]) -> Vec<u8> {
    // One actor, no heads, and no columns of changes.
    chunk(0, &[1, 1, 7, 0, 0], columns)
}

/// Sets `key` in the root to null, `count` times.
fn puts(count: u64, key: &[u8]) -> Vec<u8> {
    let (key, insert, action) = ((0x15, run(count, &sized(key))), (0x34, number(count)), (0x42, run(count, &[1])));
    change(&[key, insert, action, (0x56, run(count, &[0])), (0x70, run(count, &[0]))])
}

fn assert_text_is_set_aside(chunks: &[Vec<u8>], because: &str) {
    assert_set_aside(Content::Operations(&[forgery::with_chunks(&typing("x"), chunks).unwrap()]), because);
}

const TOO_MUCH_TEXT: &str = "inserts and deletes is over the limit of 8388608";

#[test]
fn an_automerge_change_whose_runs_expand_hugely_is_set_aside() {
    under_caps(|| {
        assert_eq!(automerge::Change::from_bytes(puts(128, b"k")).unwrap().len(), 128, "the bombs are well formed");
        assert_text_is_set_aside(&[puts(1 << 35, b"k")], TOO_MUCH_TEXT);
        assert_text_is_set_aside(&[puts(1 << 14, &[b'k'; 1 << 20])], TOO_MUCH_TEXT);
        assert_text_is_set_aside(&vec![puts(1 << 21, b"k"); 1000], TOO_MUCH_TEXT);
        let mut checksummed = puts(1 << 35, b"k");
        let hash = <sha2::Sha256 as sha2::Digest>::digest(&checksummed[8..]);
        checksummed[4..8].copy_from_slice(&hash[..4]);
        assert_text_is_set_aside(&[forgery::fold(&[checksummed]).unwrap()], TOO_MUCH_TEXT);
        assert_text_is_set_aside(&[change(&[(0x70, run(1, &number(1 << 35)))])], TOO_MUCH_TEXT);
    });
}

#[test]
fn a_compressed_automerge_chunk_is_set_aside_unopened() {
    under_caps(|| {
        let mut encoder = flate2::write::DeflateEncoder::new(Vec::new(), flate2::Compression::best());
        encoder.write_all(&[0; 1 << 20]).and_then(|()| encoder.flush()).unwrap();
        // Flushed blocks can follow one another: this is 2 GiB.
        let deflated = [encoder.get_ref().repeat(2048), vec![3, 0]].concat();
        // Automerge would inflate a document's column, or a chunk of this kind, whole.
        let compressed = [&[0x85, 0x6f, 0x4a, 0x83, 0, 0, 0, 0, 2][..], &sized(&deflated)].concat();
        for bomb in [document(&[(0x5f, deflated)]), [puts(128, b"k"), compressed.clone()].concat(), compressed] {
            assert_text_is_set_aside(&[bomb], "not a plain Automerge change");
        }
    });
}
