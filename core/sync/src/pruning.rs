//! Pruning stored batches and earlier snapshots into a snapshot's chunks, a step at a time. It only reads the store.

use std::cmp::Reverse;
use std::sync::Arc;

use triplicate_merge::snapshot::{Pruner, Reader, Recipe, Sifter};
use triplicate_protocol::batch::Batch;
use triplicate_protocol::ids::SpaceId;
use triplicate_replica::journal::batches;
use triplicate_replica::snapshots::sorting::Sorter;
use triplicate_replica::snapshots::{self, Adopted};
use triplicate_replica::{Error, Replica, Result};

/// About how much one step reads.
const STEP_BYTES: usize = 1 << 20;
const HELD_BYTES: usize = 4 << 20;

enum Stage {
    Bases(Box<Sifter>, Reader),
    /// With how many sources are done.
    Surveying(Box<Sifter>, usize),
    Sifting(Box<Sifter>, usize),
    Pruning(Box<Pruner>),
    Done,
}

pub(crate) struct Pruning {
    space: SpaceId,
    /// The newest first, since those are what packs replace.
    sources: Vec<i64>,
    /// The first few of them, so that a busy space's packs do not make this start over and over.
    held: Vec<Batch>,
    sorter: Sorter,
    stage: Stage,
    /// How many operations are newly covered.
    pub operations: u64,
}

/// What a step has made.
#[derive(Default)]
pub(crate) struct Chunks {
    pub items: Vec<Vec<u8>>,
    /// These come at the end, and go before all others.
    pub summary: Option<Vec<Vec<u8>>>,
}

impl Pruning {
    pub fn new(
        replica: &Arc<Replica>,
        space: SpaceId,
        recipe: Recipe,
        bases: &Adopted,
        mut sources: Vec<i64>,
    ) -> Result<Self> {
        sources.sort_unstable_by_key(|row| Reverse(*row));
        let stage = Stage::Bases(Box::new(Sifter::new(space, recipe, bases.summaries())), bases.reader());
        let (mut held, mut held_bytes) = (Vec::new(), 0);
        replica.read(|sql| {
            while let Some(row) = sources.get(held.len()).filter(|_| held_bytes < HELD_BYTES) {
                let batch = batches::find(sql, *row)?.ok_or(Error::Cancelled)?;
                held_bytes += batch.bytes().len();
                held.push(batch);
            }
            Ok(())
        })?;
        Ok(Self {
            space,
            sources,
            held,
            sorter: Sorter::beside(&replica.location, replica.random())?,
            stage,
            operations: 0,
        })
    }

    /// [`Error::Cancelled`] means that a source has gone meanwhile, as when a pack replaces it.
    pub fn step(&mut self, replica: &Arc<Replica>) -> Result<Chunks> {
        let (trust, mut bytes, mut chunks) = (replica.trust(self.space)?, 0, Chunks::default());
        while bytes < STEP_BYTES && chunks.summary.is_none() {
            let mut source = |done: usize| -> Result<_> {
                let Some(row) = self.sources.get(done) else { return Ok(None) };
                let read = || replica.read(|sql| batches::find(sql, *row))?.ok_or(Error::Cancelled);
                let batch = self.held.get(done).cloned().map_or_else(read, Ok)?;
                let payload = trust.open(&batch).unwrap_or_default();
                bytes += payload.len() + batch.bytes().len();
                Ok(Some((batch, payload)))
            };
            self.stage = match std::mem::replace(&mut self.stage, Stage::Done) {
                Stage::Bases(mut sifter, mut reader) => {
                    let open = |row: i64| replica.read(|sql| snapshots::open_chunk(sql, &trust, row));
                    match reader.next(&mut |row| open(row).inspect(|payload| bytes += payload.len()))? {
                        Some((item, _)) => sifter.add_item(item).map(|()| Stage::Bases(sifter, reader))?,
                        None => Stage::Surveying(sifter, 0),
                    }
                }
                Stage::Surveying(mut sifter, done) => match source(done)? {
                    Some((batch, payload)) => {
                        sifter.survey(batch.header().author, &payload);
                        Stage::Surveying(sifter, done + 1)
                    }
                    None => Stage::Sifting(sifter, 0),
                },
                Stage::Sifting(mut sifter, done) => match source(done)? {
                    Some((batch, payload)) => {
                        sifter.add_batch(batch.id(), batch.header(), &payload);
                        Stage::Sifting(sifter, done + 1)
                    }
                    None => self.start_pruning(*sifter)?,
                },
                Stage::Pruning(mut pruner) => {
                    match self.sorter.pop()? {
                        Some(row) => pruner.push(&row).map(|()| bytes += row.len())?,
                        None => chunks.summary = Some(pruner.finish()?),
                    }
                    chunks.items.extend(pruner.take_chunks());
                    Stage::Pruning(pruner)
                }
                Stage::Done => return Err(Error::Cancelled),
            };
            if let Stage::Bases(sifter, _) | Stage::Sifting(sifter, _) = &mut self.stage {
                sifter.rows.drain(..).try_for_each(|row| self.sorter.push(&row))?;
            }
        }
        Ok(chunks)
    }

    fn start_pruning(&mut self, mut sifter: Sifter) -> Result<Stage> {
        let pruner = sifter.finish()?;
        sifter.rows.iter().try_for_each(|row| self.sorter.push(row))?;
        self.operations = sifter.operations;
        self.sorter.finish().map(|()| Stage::Pruning(Box::new(pruner)))
    }
}
