//! Taking in batches: checked, kept as they were signed, and merged as far as they can be.

use rusqlite::{Connection, params};
use triplicate_protocol::batch::{Batch, Kind};
use triplicate_protocol::codec;
use triplicate_protocol::ids::{BatchId, DeviceId};
use triplicate_protocol::wire::{Cursor, Item};

use super::spaces::Trust;
use super::{Db, SpaceRef};
use crate::sql::{Statements, Topic};
use crate::{Error, Result};
use triplicate_merge::op::{self, Op};
use triplicate_merge::text::cost;

/// Merged records are written out once this many are in memory.
const RECORDS_IN_MEMORY: usize = 4096;
/// Or once they come from this many bytes of operations, since a small page of batches can open to gigabytes.
const BYTES_IN_MEMORY: usize = 32 << 20;
/// The rest of a batch is given up after this many invalid operations. One that opens to zeros has millions.
const INVALID_OPERATIONS: usize = 100;

/// Why a batch is being merged.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Source {
    Relay,
    Rebuild,
}

/// What a page tells of the relay's history.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Page {
    Sound,
    /// A restored relay took a pack before it heard that its author was cut off, and deleted batches that still count.
    ShowsLoss,
}

pub(super) fn batch_at(connection: &Connection, row: i64) -> Result<Option<Batch>> {
    connection.one("select id, bytes from triplicate__batches where batch = ?", [row], |row| {
        let id = BatchId(row.get(0)?);
        let batch = Batch::parse(row.get(1)?).ok().filter(|batch| batch.id() == id);
        batch.ok_or_else(|| Error::corrupt(format!("batch {id} does not match its hash")))
    })
}

impl Db {
    /// Takes a page of the relay's history, and commits the cursor with it.
    pub fn receive_page(&mut self, space: SpaceRef, items: Vec<Item>, next: Cursor) -> Result<Page> {
        let (trust, mut page) = (self.trust(space)?, Page::Sound);
        for item in items {
            match item {
                Item::Batch(bytes) => page = page.max(self.receive_batch(space, &trust, bytes.into_vec())?),
                Item::Known(id) => drop(self.note_on_relay(space, id)?),
            }
        }
        let sql = "update triplicate__spaces set received = ? where space = ?";
        self.sql.run(sql, params![codec::encode(&next), space.row]).map(|_| page)
    }

    /// A batch that no member signed for this space fails, since an honest relay has none.
    pub fn receive_batch(&mut self, space: SpaceRef, trust: &Trust, bytes: Vec<u8>) -> Result<Page> {
        let forged = |detail: &dyn std::fmt::Display| {
            Error::BadRelay(format!("the relay sent a batch that no member made: {detail}"))
        };
        let batch = Batch::parse(bytes).map_err(|error| forged(&error))?;
        if self.note_on_relay(space, batch.id())? {
            return Ok(Page::Sound);
        }
        let header = batch.header();
        if header.space != space.id {
            return Err(forged(&"it belongs to another space"));
        }
        let author = trust.roster.members().get(&header.author).ok_or_else(|| forged(&"its author is unknown"))?;
        batch.verify(&author.signer_key).map_err(|error| forged(&error))?;
        if self.is_replaced(space, &batch)? {
            return Ok(Page::Sound);
        }
        if trust.route.moving_from.is_some() {
            self.note_heard_from(space, header.author)?;
        }
        let row = self.insert_batch(space, &batch, 0)?;
        self.admit(space, trust, row, &batch)?;
        let is_void_pack = matches!(header.kind, Kind::Pack(_)) && !trust.roster.counts(header.author, batch.id());
        Ok(if is_void_pack { Page::ShowsLoss } else { Page::Sound })
    }

    /// Notes that the relay has this batch, and says whether this store has it too.
    pub fn note_on_relay(&mut self, space: SpaceRef, id: BatchId) -> Result<bool> {
        let Some(row) = self.batch_row(space, id)? else { return Ok(false) };
        if self.sql.run("delete from triplicate__uploads where batch = ?", [row])? > 0 {
            self.touch_uploads(space);
            self.show_own_work_left_out(space, row..=row)?;
        }
        Ok(true)
    }

    pub fn batch_row(&self, space: SpaceRef, id: BatchId) -> Result<Option<i64>> {
        let sql = "select batch from triplicate__batches where space = ? and id = ?";
        self.sql.one(sql, params![space.row, id.0], |row| Ok(row.get(0)?))
    }

    pub(super) fn batch_at(&self, row: i64) -> Result<Batch> {
        batch_at(&self.sql, row)?.ok_or_else(|| Error::corrupt("a batch is missing"))
    }

    /// `keystrokes` is how many of its operations are known only to edit text.
    pub(super) fn insert_batch(&mut self, space: SpaceRef, batch: &Batch, keystrokes: usize) -> Result<i64> {
        let slack = self.slack_of(space, batch, keystrokes);
        let header = batch.header();
        let (run, number, pack) = match &header.kind {
            Kind::Kept => (None, None, None),
            Kind::Packable { run, number } => (Some(run.0), Some(number.cast_signed()), None),
            pack @ Kind::Pack(_) => (None, None, Some(codec::encode(pack))),
        };
        self.sql.run(
            "insert into triplicate__batches values (null, ?, ?, ?, ?, ?, ?, ?, ?)",
            params![space.row, batch.id().0, header.author.0, run, number, pack, slack, batch.bytes()],
        )?;
        Ok(self.sql.last_insert_rowid())
    }

    /// Merges a stored batch, or says in `set_aside` why not.
    pub(super) fn admit(&mut self, space: SpaceRef, trust: &Trust, row: i64, batch: &Batch) -> Result<()> {
        let author = batch.header().author;
        if author != self.device() && !trust.roster.counts(author, batch.id()) {
            return self.set_aside(space, row, "not_allowed", "its author may not write in this space");
        }
        let replaced = self.replaced_by(space, trust, batch)?;
        if !replaced.as_ref().is_some_and(|replaced| replaced.holds_all)
            && let Some((reason, detail)) = self.merge_batch(space, trust, batch, Source::Relay)?
        {
            self.set_aside(space, row, reason, &detail)?;
            // The relay deletes what a pack replaces, whatever the pack holds. Only what was merged of it may count.
            if replaced.is_some() {
                self.rebuild_without_some_batches(space)?;
            }
        }
        replaced.map_or(Ok(()), |replaced| self.drop_replaced(space, replaced))
    }

    fn set_aside(&mut self, space: SpaceRef, row: i64, reason: &str, detail: &str) -> Result<()> {
        self.sql
            .run("replace into triplicate__set_aside values (?, ?, ?, ?)", params![row, space.row, reason, detail])?;
        self.touch_uploads(space);
        Ok(())
    }

    /// Merges each operation that can be, and returns the reason and detail of what could not.
    pub(super) fn merge_batch(
        &mut self,
        space: SpaceRef,
        trust: &Trust,
        batch: &Batch,
        source: Source,
    ) -> Result<Option<(&'static str, String)>> {
        let Some(key) = trust.keys.get(&batch.header().epoch) else {
            return Ok(Some(("no_key", "this device has not been given its key".to_owned())));
        };
        let payload = match batch.open(key) {
            Ok(payload) => payload,
            Err(error) => return Ok(Some(("invalid", error.to_string()))),
        };
        let (mut obstacle, mut invalid) = (None, 0);
        for bytes in op::split_payload(&payload) {
            match bytes.map_err(Error::from).and_then(|bytes| Ok((self.decode_op(space, bytes)?, bytes))) {
                Ok((op, bytes)) => self.merge_stored_op(space, op, batch.header().author, bytes, source)?,
                Err(Error::NeedsUpgrade(detail)) => obstacle = Some(("needs_upgrade", detail)),
                Err(error) => (obstacle, invalid) = (obstacle.or(Some(("invalid", error.to_string()))), invalid + 1),
            }
            if invalid == INVALID_OPERATIONS {
                break;
            }
        }
        Ok(obstacle)
    }

    pub(super) fn decode_op(&self, space: SpaceRef, bytes: &[u8]) -> Result<Op> {
        let op = Op::decode(bytes, self.environment.effect_kinds)?;
        op.validate(space.id)?;
        cost::check(&op)?;
        Ok(op)
    }

    pub(super) fn merge_stored_op(
        &mut self,
        space: SpaceRef,
        op: Op,
        author: DeviceId,
        bytes: &[u8],
        source: Source,
    ) -> Result<()> {
        if self.merge_op(space, &op, author, bytes)?.is_some() {
            if source == Source::Relay && op.header.confirmed && author == self.device() {
                self.note_confirmed(space, op.header.id)?;
            }
            self.queue_text_changes(space, op);
        }
        self.work.unflushed_bytes += bytes.len();
        self.flush_if_large()
    }

    pub(super) fn flush_if_large(&mut self) -> Result<()> {
        let is_large = self.work.records.count() >= RECORDS_IN_MEMORY || self.work.unflushed_bytes >= BYTES_IN_MEMORY;
        if is_large { self.flush_projection() } else { Ok(()) }
    }

    /// Tries again the batches that were set aside for one of `reasons`.
    pub(super) fn retry_set_aside(&mut self, space: SpaceRef, reasons: &[&str]) -> Result<()> {
        let trust = self.trust(space)?;
        let sql = "select batch, reason from triplicate__set_aside where space = ? order by batch";
        for (row, reason) in self.sql.rows::<(i64, String)>(sql, [space.row])? {
            // A pack admitted earlier in this loop may have replaced it.
            if reasons.contains(&reason.as_str())
                && self.sql.run("delete from triplicate__set_aside where batch = ?", [row])? > 0
            {
                let batch = self.batch_at(row)?;
                // Refills left it out while it did not count, so the relay may have lost it since.
                let counts = trust.roster.counts(batch.header().author, batch.id());
                if reason == "not_allowed" && counts {
                    let sql = "insert or ignore into triplicate__uploads (batch, space, state) values (?, ?, 'queued')";
                    self.sql.run(sql, [row, space.row])?;
                }
                self.touch_uploads(space);
                self.admit(space, &trust, row, &batch)?;
                // What an unread pack stood for may still count, and only the relay has it now.
                let is_others_pack =
                    matches!(batch.header().kind, Kind::Pack(_)) && batch.header().author != self.device();
                if reason == "no_key" && is_others_pack && !counts {
                    self.start_reconciling(space)?;
                }
            }
        }
        Ok(())
    }

    /// Takes merged batches out of the state, because their author turns out to have been cut off.
    pub(super) fn disallow(&mut self, space: SpaceRef, batches: &[BatchId]) -> Result<()> {
        for id in batches {
            if let Some(row) = self.batch_row(space, *id)? {
                self.set_aside(space, row, "not_allowed", "its author was cut off before the relay had it")?;
                self.sql.run("delete from triplicate__uploads where batch = ?", [row])?;
            }
        }
        // What a pack among them had replaced may still count, and only the relay has it now.
        let sql = "select exists (select 1 from triplicate__set_aside join triplicate__batches b using (batch)
                   where b.space = ? and reason = 'not_allowed' and pack is not null)";
        if self.sql.value(sql, [space.row])? {
            self.start_reconciling(space)?;
        }
        self.rebuild_without_some_batches(space)
    }

    pub(super) fn rebuild_without_some_batches(&mut self, space: SpaceRef) -> Result<()> {
        // An operation that one of those batches had beaten to its id must be able to count again.
        self.sql.run(
            "update triplicate__log set fingerprint = ? where space = ? and fingerprint <> 0",
            [i64::MAX, space.row],
        )?;
        self.work.rebuilds.insert(space.id);
        Ok(())
    }

    /// Notes a change in what is waiting, refused or set aside.
    pub(super) fn touch_uploads(&mut self, space: SpaceRef) {
        self.touch(space, Topic::Batches);
        self.touch_sync(space);
    }
}
