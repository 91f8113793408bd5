//! Many Automerge changes as one small chunk, from which the very same bytes come back.
//!
//! A saved document cannot serve in a pack: it must hold every change that its own depend on, other devices' too. This
//! leaves out what can be worked out again, hashes above all, and sorts the rest into streams that compress well. It
//! relies only on the change format of Automerge's storage specification.

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use sha2::{Digest, Sha256};
use triplicate_protocol::codec;

use crate::op::TextHead;
use crate::pack::stretches;
use crate::{Error, Result};

/// Starts a folded chunk. The last byte is the format's version.
const MARK: &[u8] = b"fold\x01";
/// The most that one chunk may unfold to.
const UNFOLDED_BYTES: usize = 8 << 20;
/// A change this large has little to lose by folding.
const FOLDABLE_BYTES: usize = 64 << 10;

const AUTOMERGE_MAGIC: [u8; 4] = [0x85, 0x6f, 0x4a, 0x83];
/// The magic number and the checksum. The hash covers all that follows.
pub(super) const UNHASHED_BYTES: usize = 8;
pub(super) const CHANGE_CHUNK: u8 = 1;
pub(super) const KEY_COUNTERS: u64 = 19;
pub(super) const VALUES: u64 = 87;
pub(super) const PREDECESSOR_COUNTERS: u64 = 115;

/// Each stream has its items in the order of the changes.
#[derive(Default, Serialize, Deserialize)]
struct Folded<'a> {
    #[serde(borrow)]
    shapes: Vec<Shape<'a>>,
    /// The dependencies that are not the change before.
    hashes: Vec<TextHead>,
    seq_steps: Vec<i64>,
    start_steps: Vec<i64>,
    shape_numbers: Vec<usize>,
    /// The step from the last counter, or `None` for the operation just before this change, as in steady typing.
    counters: Vec<Option<i64>>,
    values: ByteBuf,
}

/// What many changes have in common: typing one letter, say, or deleting one.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Shape<'a> {
    /// For each dependency, whether it is the change before.
    follows: Vec<bool>,
    actor: &'a [u8],
    /// The time, the message and the other actors.
    details: &'a [u8],
    #[serde(borrow)]
    columns: Vec<(u64, Column<'a>)>,
    extra: &'a [u8],
}

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Column<'a> {
    Fixed(&'a [u8]),
    /// The first counter, which comes between these two, is in its stream. The rest are differences already.
    Counters(i64, &'a [u8]),
    /// This many bytes of their stream.
    Values(usize),
}

/// What the next change is counted from.
#[derive(Default)]
struct Previous {
    hash: TextHead,
    seq: i64,
    start: i64,
    counter: i64,
}

pub fn is_folded(chunk: &[u8]) -> bool {
    chunk.starts_with(MARK)
}

/// `None` unless every one is a change that unfolds to the same bytes.
pub fn fold(changes: &[ByteBuf]) -> Option<ByteBuf> {
    let (mut folded, mut previous, mut numbers) =
        (Folded::default(), Previous::default(), foldhash::HashMap::default());
    for change in changes {
        let shape = folded.take_apart(change, &mut previous)?;
        let number = numbers.entry(shape).or_insert_with_key(|shape| {
            folded.shapes.push(shape.clone());
            folded.shapes.len() - 1
        });
        folded.shape_numbers.push(*number);
    }
    let mut chunk = MARK.to_vec();
    codec::encode_onto(&folded, &mut chunk);
    let mut expected = changes.iter();
    each_change(&chunk, Hashes::Exact, |_, change, _| (**expected.next()? == change).then_some(()))?;
    expected.next().is_none().then(|| chunk.into())
}

pub fn unfold(chunk: &[u8]) -> Result<Vec<ByteBuf>> {
    let mut changes = Vec::new();
    let unfolded = each_change(chunk, Hashes::Exact, |_, change, _| {
        changes.push(change.to_vec().into());
        Some(())
    });
    unfolded.map(|()| changes).ok_or_else(malformed)
}

pub(super) fn malformed() -> Error {
    Error::invalid("folded text changes are malformed")
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Hashes {
    Exact,
    /// For a reader that wants only sizes.
    Zeros,
}

/// Gives `visit` each change's hash, bytes and body. `None` if the chunk is malformed, or `visit` stops it.
pub(super) fn each_change(
    chunk: &[u8],
    hashes: Hashes,
    visit: impl FnMut(TextHead, &[u8], &[u8]) -> Option<()>,
) -> Option<()> {
    codec::decode::<Folded<'_>>("folded text", chunk.strip_prefix(MARK)?).ok()?.put_together(hashes, visit)
}

/// As few chunks as `chunks` fold into, in their order.
pub fn all(chunks: &[ByteBuf]) -> Vec<ByteBuf> {
    let is_foldable = |chunk: &ByteBuf| chunk.len() < FOLDABLE_BYTES && !is_folded(chunk);
    let alike = chunks.chunk_by(|one, next| is_foldable(one) && is_foldable(next));
    let fold = |changes: &[ByteBuf]| match changes {
        [_, _, ..] if let Some(chunk) = fold(changes) => vec![chunk],
        _ => changes.to_vec(),
    };
    alike.flat_map(|changes| stretches(changes, UNFOLDED_BYTES)).flat_map(fold).collect()
}

impl<'a> Folded<'a> {
    /// Adds a change to the streams, and returns what is left of it.
    fn take_apart(&mut self, change: &'a [u8], previous: &mut Previous) -> Option<Shape<'a>> {
        let hashed = change.get(UNHASHED_BYTES..)?;
        let input = &mut hashed.strip_prefix(&[CHANGE_CHUNK])?;
        read_size(input)?;
        let mut follows = Vec::new();
        for _ in 0..read_size(input)? {
            let dependency: TextHead = input.split_off(..size_of::<TextHead>())?.try_into().ok()?;
            follows.push(dependency == previous.hash);
            self.hashes.extend((dependency != previous.hash).then_some(dependency));
        }
        let actor = read_bytes(input)?;
        let [seq, start] = [read_unsigned(input)?, read_unsigned(input)?].map(u64::cast_signed);
        self.seq_steps.push(seq.wrapping_sub(previous.seq));
        self.start_steps.push(start.wrapping_sub(previous.start));
        (previous.hash, previous.seq, previous.start) = (Sha256::digest(hashed).into(), seq, start);

        let details = *input;
        read_signed(input)?;
        read_bytes(input)?;
        (0..read_size(input)?).try_for_each(|_| read_bytes(input).map(drop))?;
        let details = &details[..details.len() - input.len()];

        let sizes = (0..read_size(input)?).map(|_| Some((read_unsigned(input)?, read_size(input)?)));
        let sizes: Vec<_> = sizes.collect::<Option<_>>()?;
        let mut columns = Vec::with_capacity(sizes.len());
        for (kind, size) in sizes {
            columns.push((kind, self.take_column(kind, input.split_off(..size)?, previous)?));
        }
        Some(Shape { follows, actor, details, columns, extra: input })
    }

    fn take_column(&mut self, kind: u64, mut data: &'a [u8], previous: &mut Previous) -> Option<Column<'a>> {
        Some(match kind {
            VALUES => {
                self.values.extend_from_slice(data);
                Column::Values(data.len())
            }
            // A column that starts with 0 starts with nulls.
            KEY_COUNTERS | PREDECESSOR_COUNTERS if data.first().is_some_and(|first| *first != 0) => {
                let (run, counter) = (read_signed(&mut data)?, read_signed(&mut data)?);
                let step = counter.wrapping_sub(std::mem::replace(&mut previous.counter, counter));
                self.counters.push((counter != previous.start.wrapping_sub(1)).then_some(step));
                Column::Counters(run, data)
            }
            _ => Column::Fixed(data),
        })
    }

    fn put_together(&self, hashing: Hashes, mut visit: impl FnMut(TextHead, &[u8], &[u8]) -> Option<()>) -> Option<()> {
        let (mut hashes, mut counters, mut values) = (self.hashes.iter(), self.counters.iter(), &self.values[..]);
        let (mut change, mut previous, mut room) = (Vec::new(), Previous::default(), UNFOLDED_BYTES);
        let (mut body, mut data) = (Vec::new(), Vec::new());
        for (index, number) in self.shape_numbers.iter().enumerate() {
            let shape = self.shapes.get(*number)?;
            previous.seq = previous.seq.wrapping_add(*self.seq_steps.get(index)?);
            previous.start = previous.start.wrapping_add(*self.start_steps.get(index)?);
            room.checked_sub(shape.follows.len().checked_mul(size_of::<TextHead>())?)?;
            write_unsigned(&mut body, shape.follows.len() as u64);
            for follows in &shape.follows {
                body.extend_from_slice(if *follows { &previous.hash } else { hashes.next()? });
            }
            write_unsigned(&mut body, shape.actor.len() as u64);
            body.extend_from_slice(shape.actor);
            write_unsigned(&mut body, previous.seq.cast_unsigned());
            write_unsigned(&mut body, previous.start.cast_unsigned());
            body.extend_from_slice(shape.details);
            write_unsigned(&mut body, shape.columns.len() as u64);
            for (kind, column) in &shape.columns {
                let before = data.len();
                match *column {
                    Column::Fixed(bytes) => data.extend_from_slice(bytes),
                    Column::Values(size) => data.extend_from_slice(values.split_off(..size)?),
                    Column::Counters(run, rest) => {
                        let stepped = counters.next()?.map(|step| previous.counter.wrapping_add(step));
                        previous.counter = stepped.unwrap_or(previous.start.wrapping_sub(1));
                        write_signed(&mut data, run);
                        write_signed(&mut data, previous.counter);
                        data.extend_from_slice(rest);
                    }
                }
                write_unsigned(&mut body, *kind);
                write_unsigned(&mut body, (data.len() - before) as u64);
            }
            body.append(&mut data);
            body.extend_from_slice(shape.extra);
            previous.hash = frame(&body, hashing, &mut change);
            room = room.checked_sub(change.len())?;
            visit(previous.hash, &change, &body)?;
            body.clear();
        }
        Some(())
    }
}

/// The change with this body, and its hash.
pub fn framed(body: &[u8]) -> (TextHead, Vec<u8>) {
    let mut change = Vec::with_capacity(body.len() + 12);
    (frame(body, Hashes::Exact, &mut change), change)
}

fn frame(body: &[u8], hashes: Hashes, change: &mut Vec<u8>) -> TextHead {
    change.clear();
    change.extend_from_slice([AUTOMERGE_MAGIC, [0; 4]].as_flattened());
    change.push(CHANGE_CHUNK);
    write_unsigned(change, body.len() as u64);
    change.extend_from_slice(body);
    let hash: TextHead =
        if hashes == Hashes::Exact { Sha256::digest(&change[UNHASHED_BYTES..]).into() } else { [0; 32] };
    change[AUTOMERGE_MAGIC.len()..UNHASHED_BYTES].copy_from_slice(&hash[..4]);
    hash
}

/// The hash and body of a change, if [`framed`] would give it back.
pub fn unframed(change: &[u8]) -> Option<(TextHead, &[u8])> {
    let (checksum, hashed) = change.strip_prefix(&AUTOMERGE_MAGIC)?.split_at_checked(4)?;
    let (hash, sized): (TextHead, _) = (Sha256::digest(hashed).into(), hashed.strip_prefix(&[CHANGE_CHUNK])?);
    let body = read_bytes(&mut { sized })?;
    let size_bytes = body.len().max(1).ilog2() as usize / 7 + 1;
    (hash.starts_with(checksum) && sized.len() == size_bytes + body.len()).then_some((hash, body))
}

pub(super) fn read_unsigned(input: &mut &[u8]) -> Option<u64> {
    match input.first()? {
        ..0x80 => input.split_off_first().copied().map(u64::from),
        _ => leb128::read::unsigned(input).ok(),
    }
}

pub(super) fn read_signed(input: &mut &[u8]) -> Option<i64> {
    leb128::read::signed(input).ok()
}

pub(super) fn read_size(input: &mut &[u8]) -> Option<usize> {
    read_unsigned(input)?.try_into().ok()
}

pub(super) fn read_bytes<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let size = read_size(input)?;
    input.split_off(..size)
}

pub(super) fn write_unsigned(output: &mut Vec<u8>, number: u64) {
    match u8::try_from(number) {
        Ok(byte @ ..0x80) => output.push(byte),
        // Writing to a vector cannot fail.
        _ => drop(leb128::write::unsigned(output, number)),
    }
}

pub(super) fn write_signed(output: &mut Vec<u8>, number: i64) {
    match number {
        -0x40..0x40 => output.push(number.to_le_bytes()[0] & 0x7f),
        _ => drop(leb128::write::signed(output, number)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::{self, Splice};

    /// Every other change of two writers who take turns, so that half the dependencies are missing.
    fn one_writers_changes() -> Vec<ByteBuf> {
        let mut documents = [1, 2].map(|actor| text::empty([actor; 16]));
        let splices = [(0, 0, "héllo 🦀"), (2, 1, ""), (0, 0, "x"), (3, 3, "yz"), (1, 0, "a"), (0, 2, "")];
        let typed = (0..60_u8).map(|turn| {
            let (writer, (at, delete, text)) = (usize::from(turn / 5 % 2), splices[usize::from(turn) % splices.len()]);
            let heads = documents[writer].heads();
            let (_, change) = documents[writer].splice(&heads, &[Splice::new(at, delete, text)]).unwrap().unwrap();
            documents[1 - writer].absorb(&change).unwrap();
            (writer == 0, change)
        });
        typed.filter_map(|(is_ours, change)| is_ours.then_some(change)).collect()
    }

    #[test]
    fn changes_fold_without_those_that_they_depend_on() {
        let changes = one_writers_changes();
        assert_eq!(unfold(&fold(&changes).unwrap()).unwrap(), changes);
    }

    #[test]
    fn a_change_that_would_not_come_back_the_same_is_not_folded() {
        let mut changes = one_writers_changes();
        changes[3][5] ^= 1;
        assert_eq!(fold(&changes), None);
        assert_eq!(fold(&[b"junk".to_vec().into()]), None);
    }

    #[test]
    fn a_damaged_chunk_fails_or_unfolds_to_something_else() {
        let changes = one_writers_changes();
        let chunk = fold(&changes).unwrap();
        for at in 0..chunk.len() {
            assert!(unfold(&chunk[..at]).is_err());
            let mut damaged = chunk.to_vec();
            damaged[at] = damaged[at].wrapping_add(0x7f);
            assert!(unfold(&damaged).ok().is_none_or(|unfolded| unfolded != changes), "byte {at} means nothing");
        }
    }

    #[test]
    fn a_small_chunk_cannot_unfold_past_the_limit() {
        let extra = vec![0; 1 << 20];
        let repeated = |times: usize| {
            let shape = Shape { follows: Vec::new(), actor: &[], details: &[], columns: Vec::new(), extra: &extra };
            let (seq_steps, start_steps, shape_numbers) = (vec![1; times], vec![1; times], vec![0; times]);
            Folded { shapes: vec![shape], seq_steps, start_steps, shape_numbers, ..Folded::default() }
                .put_together(Hashes::Exact, |_, _, _| Some(()))
        };
        assert!(repeated(7).is_some() && repeated(9).is_none());
    }
}
