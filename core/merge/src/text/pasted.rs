//! Writing a text in one go, and reading it until it is edited, without building its document.
//!
//! Most texts that are imported, or that a new device catches up on, are such, and a document costs about a microsecond a letter.

use std::sync::LazyLock;

use super::Document;
use super::fold::{self, KEY_COUNTERS, VALUES};
use crate::op::TextHead;

/// Shorter ones have their columns spelt differently, and are cheap anyway.
const FEWEST_LETTERS: usize = 8;
/// The low bits of a value's size, for a string.
const STRING: u64 = 6;

static EMPTY_HEAD: LazyLock<Option<TextHead>> = LazyLock::new(|| Document::empty().ok()?.heads().pop());

/// The head and content of the document that has only this chunk, if that is exactly what Automerge writes for it.
pub fn read_pasted(chunk: &[u8]) -> Option<(TextHead, String)> {
    let (actor, values) = fold::actor_and_values(chunk)?;
    let content = String::from_utf8(values).ok().filter(|_| actor.len() == 16)?;
    let (head, expected) = write_pasted(actor, &content)?;
    (expected == chunk).then_some((head, content))
}

/// The head and change by which a new `actor` puts `content` in an empty text. `None` leaves it to Automerge.
pub fn write_pasted(actor: &[u8], content: &str) -> Option<(TextHead, Vec<u8>)> {
    fold::framed(&body_that_pastes(actor, content)?)
}

fn body_that_pastes(actor: &[u8], content: &str) -> Option<Vec<u8>> {
    let sizes: Vec<u64> = content.chars().map(|letter| (letter.len_utf8() as u64) << 4 | STRING).collect();
    let count = Some(sizes.len()).filter(|count| *count >= FEWEST_LETTERS)?;
    let run = |length: usize, value: u8| [signed(length as i64), vec![value]].concat();
    let columns = [
        // Each is in the object 1 of the first of the other actors,
        (1, run(count, 1)),
        (2, run(count, 1)),
        // and comes after the one before, but for the first,
        (17, [vec![0, 1], run(count - 1, 0)].concat()),
        (KEY_COUNTERS, [signed(-2), vec![0, 2], run(count - 2, 1)].concat()),
        // and is an insertion that sets a string,
        (52, [vec![0], unsigned(count as u64)].concat()),
        (66, run(count, 1)),
        (86, run_lengths(&sizes)),
        (VALUES, content.as_bytes().to_vec()),
        // and replaces nothing.
        (112, run(count, 0)),
    ];
    // One dependency; the actor; its first change, from operation 2, at time 0, with no message; one other actor, [0].
    let mut body = [&[1], &(*EMPTY_HEAD)?[..], &[16], actor, &[1, 2, 0, 0, 1, 1, 0, columns.len() as u8]].concat();
    body.extend(columns.iter().flat_map(|(kind, data)| [unsigned(*kind), unsigned(data.len() as u64)].concat()));
    columns.iter().for_each(|(_, data)| body.extend_from_slice(data));
    Some(body)
}

/// A repeated value follows its count. Values that do not repeat follow their negated count.
fn run_lengths(values: &[u64]) -> Vec<u8> {
    let runs: Vec<&[u64]> = values.chunk_by(PartialEq::eq).collect();
    let encode = |runs: &[&[u64]]| {
        let count = if runs[0].len() == 1 { -(runs.len() as i64) } else { runs[0].len() as i64 };
        signed(count).into_iter().chain(runs.iter().flat_map(|run| unsigned(run[0]))).collect::<Vec<_>>()
    };
    runs.chunk_by(|one, next| one.len() == 1 && next.len() == 1).flat_map(encode).collect()
}

fn signed(number: i64) -> Vec<u8> {
    let mut bytes = Vec::new();
    leb128::write::signed(&mut bytes, number).map(|_| bytes).unwrap_or_default()
}

fn unsigned(number: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    leb128::write::unsigned(&mut bytes, number).map(|_| bytes).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::Splice;

    #[test]
    fn what_automerge_writes_for_a_paste_is_read_alike() {
        for content in ["12345678", "é🦀aé日本語 xx éé\0\n", &"long ".repeat(4000), &"aé".repeat(200)] {
            let (head, change) = Document::seed(content).unwrap();
            assert_eq!(read_pasted(&change.unwrap()), Some((head, content.to_owned())));
        }
    }

    #[test]
    fn a_paste_is_written_as_automerge_writes_it() {
        for (actor, content) in
            [([0; 16], "12345678"), ([0xff; 16], "é🦀aé日本語 e\u{301}\r\n👩‍👧"), ([7; 16], &"long ".repeat(4000))]
        {
            let mut document = Document::empty().unwrap();
            document.write_as(actor);
            let (heads, change) = document.splice(None, &[Splice::new(0, 0, content)]).unwrap();
            assert_eq!(write_pasted(&actor, content), Some((heads[0], change.unwrap().into_vec())));
        }
    }

    #[test]
    fn any_other_chunk_is_left_to_automerge() {
        let change = Document::seed("12345678").unwrap().1.unwrap();
        for at in 0..change.len() {
            let mut damaged = change.clone();
            damaged[at] ^= 1;
            assert_eq!(read_pasted(&damaged), None);
        }
        let mut document = Document::empty().unwrap();
        document.write_as([1; 16]);
        let backwards = [Splice::new(0, 0, "second half"), Splice::new(0, 0, "first half")];
        assert_eq!(read_pasted(&document.splice(None, &backwards).unwrap().1.unwrap()), None);
    }
}
