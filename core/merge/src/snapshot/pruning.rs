//! Making a snapshot's chunks from sorted rows, one record at a time.

use std::collections::BTreeMap;

use triplicate_protocol::ids::{DeviceId, SpaceId};

use super::chunks::{self, Writer};
use super::remains::Remains;
use super::{Fragment, Item, Summary, sifting};
use crate::Result;
use crate::erasure::{RecordHash, Tombstone};
use crate::op::{self, Effect, Op, RecordKey};
use crate::sequence::NumberEvent;

pub struct Pruner {
    space: SpaceId,
    summary: Summary,
    erased: BTreeMap<RecordHash, u32>,
    last_row: Vec<u8>,
    remains: Option<Remains>,
    writer: Writer,
}

impl Pruner {
    pub(super) fn new(space: SpaceId, summary: Summary, erased: BTreeMap<RecordHash, u32>) -> Self {
        let mut writer = Writer::default();
        erased.iter().for_each(|(&record, &lives)| writer.push(&Item::Erased(Tombstone { record, lives })));
        Self { space, summary, erased, last_row: Vec::new(), remains: None, writer }
    }

    /// Takes the next row in order of bytes.
    pub fn push(&mut self, row: &[u8]) -> Result<()> {
        if *row == *self.last_row {
            return Ok(());
        }
        row.clone_into(&mut self.last_row);
        match sifting::item_in(row)? {
            Item::Edits(Fragment { record, .. }) if self.is_erased(&record.key) => {}
            Item::Edits(Fragment { origin, record }) => {
                if self.remains.as_ref().is_some_and(|remains| remains.key != record.key) {
                    self.finish_record()?;
                }
                let remains = self.remains.get_or_insert_with(|| Remains::new(record.key));
                remains.push(origin, record.edits, &self.summary.coverage);
            }
            Item::Kept { device, operation, touched } => {
                self.finish_record()?;
                self.keep(device, Op::decode(&operation, op::LEVEL)?, touched);
            }
            whole => self.finish_record().map(|()| self.writer.push(&whole))?,
        }
        Ok(())
    }

    fn is_under(&self, Tombstone { record, lives }: Tombstone) -> bool {
        self.erased.get(&record).is_some_and(|erased| *erased >= lives)
    }

    fn is_erased(&self, key: &RecordKey) -> bool {
        !self.erased.is_empty() && self.is_under(Tombstone::of(self.space, key))
    }

    fn finish_record(&mut self) -> Result<()> {
        let emit = |fragment: Fragment| self.writer.push(&Item::Edits(fragment));
        self.remains.take().map_or(Ok(()), |remains| remains.finish(&mut self.summary, emit))
    }

    fn keep(&mut self, device: DeviceId, mut op: Op, mut touched: Vec<Tombstone>) {
        if op.header.id.time_ms() < self.summary.recipe.names_from_ms || touched.iter().any(|it| self.is_under(*it)) {
            (op.header.name, op.header.args, touched) = Default::default();
        }
        op.retain_effects(|mut effect| {
            match &mut effect {
                Effect::Settle { grounds, .. } if !self.erased.is_empty() => grounds.forget_row(),
                Effect::Sequence { event: NumberEvent::Issue { to, .. }, .. } => {
                    to.take_if(|(key, _)| self.is_erased(key));
                }
                _ => {}
            }
            Some(effect).filter(|effect| !matches!(effect, Effect::Record(record) if self.is_erased(&record.key)))
        });
        let header = &op.header;
        if header.name.is_some() || header.args.is_some() || header.uniquifier.is_some() || !op.effects.is_empty() {
            self.writer.push(&Item::Kept { device, operation: op.encode().into(), touched });
        }
    }

    /// The chunks of items that have been filled since this was last called.
    pub fn take_chunks(&mut self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.writer.full)
    }

    /// Returns the chunks of the summary, which go before all others. The last of those can then be taken.
    pub fn finish(&mut self) -> Result<Vec<Vec<u8>>> {
        self.finish_record()?;
        self.writer.close();
        let closed = std::mem::take(&mut self.summary.closed);
        self.summary.closed = closed.into_iter().filter(|(key, ..)| !self.is_erased(key)).collect();
        self.summary.late.retain(|(text, _)| self.summary.closed.contains(text));
        Ok(chunks::of_summary(&self.summary))
    }
}
