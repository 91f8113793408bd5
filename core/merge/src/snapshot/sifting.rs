//! Taking operations apart into rows which, once sorted, bring each record's edits together.

use std::collections::{BTreeMap, BTreeSet};

use triplicate_protocol::batch::Header;
use triplicate_protocol::codec;
use triplicate_protocol::ids::{BatchId, DeviceId, SpaceId};

use super::{Coverage, Fragment, Item, Pruner, Recipe, Summary, source};
use crate::erasure::{RecordHash, Tombstone};
use crate::op::{self, Effect, Op, RecordKey};
use crate::{Error, OperationId, Result, Run};

/// Is given first the items of any earlier snapshots, then every batch to [`survey`](Self::survey), then each again to
/// [`add_batch`](Self::add_batch). The order of the batches makes no difference.
pub struct Sifter {
    space: SpaceId,
    summary: Summary,
    /// What the earlier snapshots cover.
    earlier: Coverage,
    erased: BTreeMap<RecordHash, u32>,
    surveyed: Coverage,
    /// The ids that come more than once, and for each operation that has one, the content that counts so far.
    repeated: BTreeSet<(DeviceId, u128)>,
    rivals: BTreeMap<(DeviceId, OperationId), Vec<u8>>,
    /// For the caller to take away.
    pub rows: Vec<Vec<u8>>,
    /// How many operations are newly covered.
    pub operations: u64,
}

impl Sifter {
    pub fn new<'a>(space: SpaceId, recipe: Recipe, bases: impl IntoIterator<Item = &'a Summary>) -> Self {
        let mut summary = Summary { recipe, ..Summary::default() };
        for base in bases {
            summary.coverage.add_all(&base.coverage);
            summary.closed.extend(base.closed.iter().cloned());
            summary.late.extend(base.late.iter().cloned());
            summary.clock = summary.clock.max(base.clock);
        }
        let (erased, surveyed, repeated, rivals, rows, operations) = Default::default();
        Self { space, earlier: summary.coverage.clone(), summary, erased, surveyed, repeated, rivals, rows, operations }
    }

    /// Takes an item of the earlier snapshots.
    pub fn add_item(&mut self, item: Item) -> Result<()> {
        match item {
            Item::Erased(tombstone) => self.erase(tombstone),
            Item::Carried { device, operation } => {
                self.repeated.extend(op::id_of(&operation).map(|id| (device, Run::number_of(id))));
                self.add_operation(device, Op::read(&operation, self.space, self.summary.recipe.level), &operation);
            }
            Item::Edits(fragment) => self.push_fragment(fragment),
            Item::Kept { device, operation, touched } => {
                self.push_kept(device, &Op::decode(&operation, op::LEVEL)?, touched);
            }
        }
        Ok(())
    }

    pub fn survey(&mut self, author: DeviceId, payload: &[u8]) {
        for id in op::split_payload(payload).flatten().filter_map(op::id_of) {
            match self.surveyed.has(author, id) {
                true => _ = self.repeated.insert((author, Run::number_of(id))),
                false => self.surveyed.add(author, id),
            }
        }
    }

    pub fn add_batch(&mut self, id: BatchId, header: &Header, payload: &[u8]) {
        self.summary.sources.insert(source(id));
        self.summary.coverage.add_batch(header.author, &header.kind);
        for (op, bytes) in op::read_payload(payload, self.space, self.summary.recipe.level) {
            self.add_operation(header.author, op, bytes);
        }
    }

    fn add_operation(&mut self, device: DeviceId, op: Result<Op>, bytes: &[u8]) {
        match op {
            Ok(op) if op.is_text_only() => self.take_apart(device, op),
            Ok(op) if self.earlier.has(device, op.header.id) => {}
            Ok(op) if self.repeated.contains(&(device, Run::number_of(op.header.id))) => {
                let best = self.rivals.entry((device, op.header.id)).or_insert_with(|| bytes.to_vec());
                if op::fingerprint(bytes) < op::fingerprint(best) {
                    bytes.clone_into(best);
                }
            }
            Ok(op) => self.take_apart(device, op),
            Err(Error::NeedsUpgrade(_)) => {
                self.push(&[&[3]], &Item::Carried { device, operation: bytes.to_vec().into() })
            }
            Err(_) => {}
        }
    }

    fn take_apart(&mut self, device: DeviceId, mut op: Op) {
        let (origin, header) = (op.origin(device), &op.header);
        let is_named = header.name.is_some() || header.args.is_some();
        let touched = op.keys().filter(|_| is_named).map(|key| Tombstone::of(self.space, key)).collect();
        let is_whole = header.uniquifier.is_some();
        self.summary.coverage.add(device, origin.id);
        (self.summary.clock, self.operations) = (self.summary.clock.max(origin.stamp), self.operations + 1);
        op.retain_effects(|effect| {
            match effect {
                Effect::Erase(key) => self.erase(Tombstone::of(self.space, &key)),
                Effect::Record(record) if !is_whole => self.push_fragment(Fragment { origin, record }),
                effect => return Some(effect),
            }
            None
        });
        if is_named || is_whole || !op.effects.is_empty() {
            self.push_kept(device, &op, touched);
        }
    }

    fn erase(&mut self, Tombstone { record, lives }: Tombstone) {
        let erased = self.erased.entry(record).or_default();
        *erased = lives.max(*erased);
    }

    fn push_fragment(&mut self, fragment: Fragment) {
        let (RecordKey { collection, id, generation }, origin) = fragment.place();
        // Names hold no NUL, so the rows sort as the keys do.
        let key = [collection.as_bytes(), &[0], id.as_bytes(), &[0], &generation.to_be_bytes()].concat();
        self.push(&[&[1], &key, &origin.to_bytes()], &Item::Edits(fragment));
    }

    fn push_kept(&mut self, device: DeviceId, op: &Op, touched: Vec<Tombstone>) {
        let item = Item::Kept { device, operation: op.encode().into(), touched };
        self.push(&[&[2], &op.origin(device).to_bytes()], &item);
    }

    /// A row is some bytes that sort it, an item, and the length of those bytes.
    fn push(&mut self, order: &[&[u8]], item: &Item) {
        let mut row = order.concat();
        let length = row.len() as u16;
        codec::encode_onto(item, &mut row);
        row.extend(length.to_le_bytes());
        self.rows.push(row);
    }

    /// Adds the last rows.
    pub fn finish(&mut self) -> Result<Pruner> {
        for ((device, _), bytes) in std::mem::take(&mut self.rivals) {
            self.take_apart(device, Op::decode(&bytes, self.summary.recipe.level)?);
        }
        Ok(Pruner::new(self.space, std::mem::take(&mut self.summary), std::mem::take(&mut self.erased)))
    }
}

pub(super) fn item_in(row: &[u8]) -> Result<Item> {
    let item = row.split_last_chunk().and_then(|(rest, length)| rest.get(usize::from(u16::from_le_bytes(*length))..));
    Ok(codec::decode("a row of a snapshot", item.unwrap_or_default())?)
}
