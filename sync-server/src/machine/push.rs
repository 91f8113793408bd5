//! Appending batches.

use std::collections::BTreeMap;

use triplicate_protocol::batch::{Batch, Condition, Kind};
use triplicate_protocol::ids::SpaceId;
use triplicate_protocol::membership::Roster;
use triplicate_protocol::wire::{Offer, Reason, Refusal};

use super::node::{Failure, Space, invalid};
use super::{history, line, trims};
use crate::Limits;
use crate::storage::{Append, Pack, Slot, StorageError, Tables};

/// Chunks may fill a space to this many times its quota: its history, a snapshot in its grace, and one that ends it.
const QUOTAS_WITH_CHUNKS: u64 = 3;
/// A larger batch would keep the network waiting while it is checked, and other spaces while it is written.
const PLAIN_BYTES: usize = 16 << 10;

/// An offer that has passed the checks that need no transaction.
pub(super) struct Candidate {
    batch: Batch,
    refill: bool,
    /// False if its author was not yet known.
    is_verified: bool,
}

impl From<&Append> for Candidate {
    fn from(append: &Append) -> Self {
        Self { batch: append.batch.clone(), refill: false, is_verified: true }
    }
}

impl Candidate {
    /// Checks the signature here when it can, so that the writers' lock is not held for it.
    pub fn check(offer: Offer, space: SpaceId, roster: &Roster, limits: &Limits) -> Result<Self, Refusal> {
        if offer.batch.len() > limits.batch_bytes {
            let detail =
                format!("the batch is over this relay's limit of {} bytes (max-batch-bytes)", limits.batch_bytes);
            return Err(Refusal::new(Reason::TooLarge, detail));
        }
        let batch = Batch::parse(offer.batch.into_vec()).map_err(invalid)?;
        if batch.header().space != space {
            return Err(Refusal::new(Reason::Invalid, "the batch belongs to another space"));
        }
        Ok(Self { is_verified: verify(&batch, roster)?, batch, refill: offer.refill })
    }

    pub fn is_pack(&self) -> bool {
        matches!(self.batch.header().kind, Kind::Pack(_))
    }

    pub fn is_chunk(&self) -> bool {
        self.batch.header().kind == Kind::Chunk
    }

    /// Returns the batch's new slot, or `None` if the space already has its work. The caller saves the state.
    pub fn append(
        &self,
        tables: &mut Tables<'_>,
        space: &mut Space,
        limits: &Limits,
        now_ms: u64,
    ) -> Result<Option<Slot>, Failure> {
        let (batch, header) = (&self.batch, self.batch.header());
        if !self.is_verified && !verify(batch, space.roster())? {
            return Err(Refusal::new(Reason::NotAllowed, "the batch's author is not a member of the space").into());
        }
        if tables.contains(batch)? || is_replaced(tables, space.roster(), batch)? {
            return Ok(None);
        }
        self.check_author(space, now_ms)?;
        if self.is_chunk() && !trims::names_chunk(space.roster(), batch) {
            return Err(Refusal::new(Reason::NotAllowed, "no trim by its author names the chunk").into());
        }
        if let Some(condition) = header.condition.as_ref().filter(|_| !self.refill) {
            let holds = holds(tables, space, condition)?;
            line::admit(&mut space.state.contenders, header, condition, holds, now_ms)?;
        }

        let replaced = Replaced::by(tables, batch)?;
        self.check_quota(space, limits, replaced.slots().map(|slot| slot.bytes).sum())?;
        for slot in &replaced.packable {
            tables.delete(&mut space.state, slot)?;
        }
        for pack in replaced.packs.values() {
            tables.delete_pack(&mut space.state, header.author, pack)?;
        }
        let slot = tables.append(&mut space.state, batch)?;
        tables.keep_cursors(&slot, replaced.slots())?;
        Ok(Some(slot))
    }

    /// The offer as a plain append, if it is one and `space` as last seen would take it.
    pub fn plain(offer: &Offer, space: &Space, limits: &Limits, now_ms: u64) -> Option<Append> {
        if offer.batch.len() > PLAIN_BYTES.min(limits.batch_bytes) {
            return None;
        }
        let it = Self { batch: Batch::parse(offer.batch.to_vec()).ok()?, refill: false, is_verified: false };
        let header = it.batch.header();
        let is_fit = header.space == space.roster().space()
            && !(it.is_pack() || it.is_chunk())
            && header.tags.is_empty()
            && header.condition.is_none()
            && it.check_author(space, now_ms).and_then(|()| it.check_quota(space, limits, 0)).is_ok()
            && verify(&it.batch, space.roster()) == Ok(true);
        is_fit.then(|| Append { onto: space.state.clone(), batch: it.batch })
    }

    fn check_author(&self, space: &Space, now_ms: u64) -> Result<(), Refusal> {
        let author = self.batch.header().author;
        if !space.roster().counts(author, self.batch.id()) {
            Err(Refusal::new(Reason::NotAllowed, "the batch's author may not write to the space"))
        } else if space.state.holds.iter().any(|hold| hold.device == author && now_ms < hold.until_ms) {
            Err(Refusal::new(Reason::Unavailable, "an admin is changing this device's role"))
        } else {
            Ok(())
        }
    }

    fn check_quota(&self, space: &Space, limits: &Limits, freed: u64) -> Result<(), Refusal> {
        let growth = (self.batch.bytes().len() as u64).saturating_sub(freed);
        let fits = |quota: u64| {
            let total = space.state.bytes + growth;
            let has_reserve = || self.is_chunk() && trims::awaits_chunk(space, &self.batch);
            total <= quota || (total <= quota.saturating_mul(QUOTAS_WITH_CHUNKS) && has_reserve())
        };
        match limits.space_bytes {
            Some(quota) if growth > 0 && !fits(quota) => {
                let detail = format!("the space would be over its quota of {quota} bytes (max-space-bytes)");
                Err(Refusal::new(Reason::OverQuota, detail))
            }
            _ => Ok(()),
        }
    }
}

/// Checks the signature. Returns false if `roster` does not have the author's key.
fn verify(batch: &Batch, roster: &Roster) -> Result<bool, Refusal> {
    let Some(author) = roster.members().get(&batch.header().author) else { return Ok(false) };
    batch.verify(&author.signer_key).map(|()| true).map_err(invalid)
}

fn holds(tables: &mut Tables<'_>, space: &Space, condition: &Condition) -> Result<bool, StorageError> {
    if condition.since == space.state.head {
        return Ok(true);
    }
    for tag in &condition.watched {
        if tables.is_tagged_after(*tag, condition.since.position)? {
            return Ok(false);
        }
    }
    history::is_whole_after(tables, &space.state, condition.since)
}

/// A pack that was taken before a cut-off arrived, and that does not count, replaces nothing.
fn is_replaced(tables: &mut Tables<'_>, roster: &Roster, batch: &Batch) -> Result<bool, StorageError> {
    let header = batch.header();
    let packs = tables.packs_over(header)?;
    let mut counted = packs.iter().filter(|pack| roster.counts(header.author, pack.slot.id));
    Ok(counted.any(|pack| pack.kind.replaces(pack.slot.id, &header.kind, batch.id())))
}

/// The stored batches that a new pack makes unnecessary.
#[derive(Default)]
struct Replaced {
    packable: Vec<Slot>,
    /// By position, since a pack is found under each of its runs.
    packs: BTreeMap<u64, Pack>,
}

impl Replaced {
    fn by(tables: &mut Tables<'_>, batch: &Batch) -> Result<Self, StorageError> {
        let (mut replaced, header) = (Self::default(), batch.header());
        let Kind::Pack(ranges) = &header.kind else { return Ok(replaced) };
        for same_run in ranges.chunk_by(|one, next| one.run == next.run) {
            for pack in tables.packs(header.author, same_run[0].run, same_run[0].first)? {
                if header.kind.replaces(batch.id(), &pack.kind, pack.slot.id) {
                    replaced.packs.insert(pack.slot.position(), pack);
                }
            }
            for range in same_run {
                replaced.packable.extend(tables.packable(header.author, range)?);
            }
        }
        Ok(replaced)
    }

    fn slots(&self) -> impl Iterator<Item = &Slot> {
        self.packable.iter().chain(self.packs.values().map(|pack| &pack.slot))
    }
}
