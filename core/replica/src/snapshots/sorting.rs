//! Sorting more rows than fit in memory.
//!
//! Sorted runs go to a file with no name beside the store, where a phone can write too. They hold what is being erased, so
//! they are encrypted with a key that is never stored.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::io::{Cursor, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use rand::SeedableRng;
use rand::rngs::StdRng;
use serde_bytes::{ByteBuf, Bytes};
use triplicate_protocol::codec;
use triplicate_protocol::crypto::Secret;

use crate::file::location::Location;
use crate::{Error, Result};

const RUN_BYTES: usize = 16 << 20;
/// Merging holds one of these for each run.
const BLOCK_BYTES: usize = 64 << 10;
const COMPRESSION_LEVEL: i32 = 1;

trait Spill: Read + Write + Seek + Send {}
impl<T: Read + Write + Seek + Send> Spill for T {}

#[derive(Default)]
struct Run {
    /// Where each is in the file, and its length.
    blocks: VecDeque<(u64, usize)>,
    rows: VecDeque<ByteBuf>,
}

/// Takes rows, and after [`Sorter::finish`] gives them back in order of bytes.
pub struct Sorter {
    file: Box<dyn Spill>,
    key: Secret,
    rng: StdRng,
    bytes: Vec<u8>,
    rows: Vec<Range<usize>>,
    runs: Vec<Run>,
    fronts: BinaryHeap<Reverse<(ByteBuf, usize)>>,
}

impl Sorter {
    pub fn beside(store: &Location, seed: [u8; 32]) -> Result<Self> {
        let file: Box<dyn Spill> = match store {
            Location::File(path) => Box::new(tempfile::tempfile_in(path.parent().unwrap_or(path))?),
            Location::Memory(_) => Box::<Cursor<Vec<u8>>>::default(),
        };
        let (mut rng, (bytes, rows, runs, fronts)) = (StdRng::from_seed(seed), Default::default());
        Ok(Self { file, key: Secret::generate(&mut rng), rng, bytes, rows, runs, fronts })
    }

    pub fn push(&mut self, row: &[u8]) -> Result<()> {
        self.rows.push(self.bytes.len()..self.bytes.len() + row.len());
        self.bytes.extend_from_slice(row);
        if self.bytes.len() < RUN_BYTES - BLOCK_BYTES { Ok(()) } else { self.spill() }
    }

    fn spill(&mut self) -> Result<()> {
        self.rows.sort_unstable_by(|one, other| self.bytes[one.clone()].cmp(&self.bytes[other.clone()]));
        let (mut run, mut block) = (Run::default(), Vec::new());
        for (index, row) in self.rows.iter().enumerate() {
            codec::encode_onto(Bytes::new(&self.bytes[row.clone()]), &mut block);
            if block.len() >= BLOCK_BYTES || index + 1 == self.rows.len() {
                let compressed = zstd::bulk::compress(&block, COMPRESSION_LEVEL)?;
                let sealed = self.key.encrypt(&[], &compressed, &mut self.rng);
                run.blocks.push_back((self.file.stream_position()?, sealed.len()));
                self.file.write_all(&sealed)?;
                block.clear();
            }
        }
        self.runs.push(run);
        self.rows.clear();
        self.bytes.clear();
        Ok(())
    }

    pub fn finish(&mut self) -> Result<()> {
        self.spill()?;
        (self.bytes, self.rows) = Default::default();
        (0..self.runs.len()).try_for_each(|run| self.advance(run))
    }

    fn advance(&mut self, number: usize) -> Result<()> {
        let run = &mut self.runs[number];
        if run.rows.is_empty()
            && let Some((at, length)) = run.blocks.pop_front()
        {
            let mut sealed = vec![0; length];
            self.file.seek(SeekFrom::Start(at)).and_then(|_| self.file.read_exact(&mut sealed))?;
            let compressed =
                self.key.decrypt("sorted rows", &[], &sealed).map_err(|error| Error::Io(error.to_string()))?;
            let block = zstd::decode_all(&compressed[..])?;
            let mut rest = &block[..];
            while !rest.is_empty() {
                let (row, after) = codec::decode_prefix("sorted rows", rest).map_err(Error::internal)?;
                run.rows.push_back(row);
                rest = after;
            }
        }
        self.fronts.extend(run.rows.pop_front().map(|row| Reverse((row, number))));
        Ok(())
    }

    pub fn pop(&mut self) -> Result<Option<ByteBuf>> {
        let Some(Reverse((row, run))) = self.fronts.pop() else { return Ok(None) };
        self.advance(run).map(|()| Some(row))
    }
}
