//! Packs in the tables: which batches are worth packing, and swapping a pack for those that it replaces.

use std::collections::BTreeSet;

use rusqlite::params;
use triplicate_protocol::batch::{Batch, Header, Kind};
use triplicate_protocol::codec;
use triplicate_protocol::ids::{BatchId, DeviceId};
use triplicate_protocol::membership::Role;

use super::inbound::batch_at;
use super::spaces::Trust;
use super::{Db, SpaceRef, stored_at};
use crate::Result;
use crate::sql::{Statements, Topic};
use triplicate_merge::pack::Contents;
use triplicate_merge::{Dot, op};

/// What a pack saves at least for each batch, and for each operation that only edits text.
pub(super) const BATCH_SLACK: usize = 200;
pub(super) const KEYSTROKE_SLACK: usize = 48;
/// Packing starts by itself once it would save this much.
pub(super) const DUE_SLACK: usize = 256 << 10;

/// The stored batches that a pack makes unnecessary.
pub(super) struct Replaced {
    rows: Vec<i64>,
    /// The log's keys for the operations that lose their ids.
    keystrokes: Vec<Dot>,
    /// Merging the pack would change nothing.
    pub holds_all: bool,
}

/// A pack that needs only encrypting and signing.
pub(super) struct Packed {
    pub kind: Kind,
    pub compressed: Vec<u8>,
    pub sources: Vec<i64>,
    pub keystrokes: Vec<Dot>,
}

/// The keys of the keystrokes in `old` whose ids `pack` does not bear.
pub(super) fn folded_away(old: &Contents, pack: &Contents) -> Vec<Dot> {
    let kept: BTreeSet<_> = pack.keystrokes.iter().collect();
    old.keystrokes.iter().filter(|key| !kept.contains(key)).copied().collect()
}

impl Db {
    /// What packing a new batch would save, if it is this device's and that is worth sending it again for.
    pub(super) fn slack_of(&mut self, space: SpaceRef, batch: &Batch, keystrokes: usize) -> Option<i64> {
        let (header, slack) = (batch.header(), BATCH_SLACK + keystrokes * KEYSTROKE_SLACK);
        let is_ours = header.author == self.device() && matches!(header.kind, Kind::Packable { .. });
        (is_ours && slack >= batch.bytes().len() / 4).then(|| {
            self.add_slack(space, BATCH_SLACK);
            slack as i64
        })
    }

    pub(super) fn add_slack(&mut self, space: SpaceRef, bytes: usize) {
        *self.work.slack.entry(space).or_default() += bytes as i64;
    }

    pub(super) fn flush_slack(&mut self) -> Result<()> {
        for (space, added) in std::mem::take(&mut self.work.slack) {
            self.sql.run("update triplicate__spaces set slack = slack + ? where space = ?", [added, space.row])?;
            if is_due(&self.sql, space)? {
                self.work.changes.due_for_packing.insert(space.id);
            }
        }
        Ok(())
    }

    /// The packs by `author`, with or without those that it was not allowed to write.
    fn packs_by(&self, space: SpaceRef, author: DeviceId, with_void: bool) -> Result<Vec<(i64, BatchId, Kind)>> {
        self.sql.all(
            "select batch, id, pack from triplicate__batches b indexed by triplicate__packs
             where space = ? and author = ? and pack is not null
             and (? or not exists (select 1 from triplicate__set_aside where batch = b.batch and reason = 'not_allowed'))",
            params![space.row, author.0, with_void],
            |row| Ok((row.get(0)?, BatchId(row.get(1)?), stored_at(row, 2)?)),
        )
    }

    pub(super) fn is_replaced(&self, space: SpaceRef, batch: &Batch) -> Result<bool> {
        let header = batch.header();
        let packs = if header.kind == Kind::Kept { Vec::new() } else { self.packs_by(space, header.author, false)? };
        Ok(packs.iter().any(|(_, id, pack)| pack.replaces(*id, &header.kind, batch.id())))
    }

    fn rows_replaced_by(&self, space: SpaceRef, batch: &Batch) -> Result<Vec<i64>> {
        let header = batch.header();
        let Kind::Pack(ranges) = &header.kind else { return Ok(Vec::new()) };
        let packs = self.packs_by(space, header.author, true)?.into_iter();
        let mut rows: Vec<i64> =
            packs.filter(|(_, id, pack)| header.kind.replaces(batch.id(), pack, *id)).map(|(row, ..)| row).collect();
        for range in ranges {
            rows.extend(self.sql.all(
                "select batch from triplicate__batches where space = ? and author = ? and run = ? and number between ? and ?",
                params![space.row, header.author.0, range.run.0, range.first.cast_signed(), range.last.cast_signed()],
                |row| Ok(row.get::<_, i64>(0)?),
            )?);
        }
        Ok(rows)
    }

    /// Compares a pack that has arrived with the batches here that it replaces. `None` if there are none, or if they
    /// must stay until its key comes.
    pub(super) fn replaced_by(&mut self, space: SpaceRef, trust: &Trust, batch: &Batch) -> Result<Option<Replaced>> {
        let rows = self.rows_replaced_by(space, batch)?;
        if rows.is_empty() || trust.is_owed_key(self.device(), batch.header()) {
            return Ok(None);
        }
        let payload = trust.open(batch);
        let is_readable = payload.as_ref().is_some_and(|payload| op::split_payload(payload).all(|bytes| bytes.is_ok()));
        let [mut old, mut pack] = [(); 2].map(|()| Contents::new(space.id, batch.header().author));
        pack.add(&payload.unwrap_or_default());
        pack.lighten();
        let mut are_merged = true;
        for row in &rows {
            let sql = "select reason from triplicate__set_aside where batch = ?";
            let reason = self.sql.rows::<(String,)>(sql, [row])?.pop();
            are_merged &= reason.is_none();
            if reason.is_none_or(|(reason,)| reason != "not_allowed") {
                old.add(&trust.open(&self.batch_at(*row)?).unwrap_or_default());
                old.lighten();
            }
        }
        // A dishonest pack leaves work out. A new device would never see that work, so it must go here too.
        if !pack.gist.covers(&old.gist) {
            self.rebuild_without_some_batches(space)?;
        }
        let holds_all = is_readable && are_merged && old.gist.covers(&pack.gist);
        Ok(Some(Replaced { rows, keystrokes: folded_away(&old, &pack), holds_all }))
    }

    /// The first release kept the batches that a pack replaces if it set that pack aside.
    pub fn finish_set_aside_packs(&mut self, space: SpaceRef) -> Result<()> {
        let sql = "select batch from triplicate__set_aside s cross join triplicate__batches using (batch)
                   where s.space = ? and reason <> 'not_allowed' and pack is not null";
        for (row,) in self.sql.rows::<(i64,)>(sql, [space.row])? {
            // One before it may have replaced it.
            if let Some(pack) = batch_at(&self.sql, row)?
                && !self.rows_replaced_by(space, &pack)?.is_empty()
            {
                let trust = self.trust(space)?;
                self.admit(space, &trust, row, &pack)?;
            }
        }
        Ok(())
    }

    /// Deletes what a pack replaces, and gives the room back.
    pub(super) fn drop_replaced(&mut self, space: SpaceRef, mut replaced: Replaced) -> Result<()> {
        for row in replaced.rows {
            self.sql.run("delete from triplicate__batches where batch = ?", [row])?;
            self.sql.run("delete from triplicate__uploads where batch = ?", [row])?;
            self.sql.run("delete from triplicate__set_aside where batch = ?", [row])?;
        }
        replaced.keystrokes.sort_unstable();
        let end = self.log_end()?;
        for key in replaced.keystrokes {
            let sql = "delete from triplicate__log where space = ? and key = ? and seq < ?";
            self.sql.run(sql, params![space.row, key.0, end])?;
        }
        self.touch(space, Topic::Log);
        self.touch_uploads(space);
        self.release_free_pages()
    }

    /// Seals a pack of this device's and queues it in place of its sources. Says whether that was still possible.
    pub(super) fn install_pack(&mut self, space: SpaceRef, packed: Packed) -> Result<bool> {
        let trust = self.trust(space)?;
        let Some((key, _)) = trust.sealing_keys(self.device()).filter(|_| trust.may_pack(self.device())) else {
            return Ok(false);
        };
        let (author, epoch) = (self.device(), key.epoch());
        let header = Header { space: space.id, author, epoch, kind: packed.kind, tags: Vec::new(), condition: None };
        let batch = Batch::seal_compressed(&header, &packed.compressed, key, &self.identity, &mut self.rng)?;
        let rows: BTreeSet<i64> = self.rows_replaced_by(space, &batch)?.into_iter().collect();
        // Another process, or a copy of this store, may have packed some of them meanwhile.
        if !packed.sources.iter().all(|source| rows.contains(source)) || self.is_replaced(space, &batch)? {
            return Ok(false);
        }
        // Whatever of theirs the relay has yet to acknowledge is now the pack's.
        let mut unsent = Vec::new();
        for row in &rows {
            let sql =
                "select operations, first_seq, last_seq from triplicate__uploads where batch = ? and operations > 0";
            unsent.extend(self.sql.rows::<(i64, i64, i64)>(sql, [row])?);
        }
        let together = unsent.into_iter().reduce(|a, b| (a.0 + b.0, a.1.min(b.1), a.2.max(b.2)));
        let (operations, first_seq, last_seq) = together.unwrap_or_default();
        let sources = (operations == 0).then(|| self.ids_on_relay(&rows)).transpose()?;
        let row = self.insert_batch(space, &batch, 0)?;
        self.sql.run(
            "insert into triplicate__uploads values (?, ?, 'queued', ?, 1, ?, ?, null, null, ?)",
            params![row, space.row, operations, first_seq, last_seq, sources.as_ref().map(codec::encode)],
        )?;
        let rows = rows.into_iter().collect();
        self.drop_replaced(space, Replaced { rows, keystrokes: packed.keystrokes, holds_all: true }).map(|()| true)
    }

    /// The ids under which the relay has the work of these batches.
    fn ids_on_relay(&self, rows: &BTreeSet<i64>) -> Result<Vec<BatchId>> {
        let mut ids = Vec::new();
        for &row in rows {
            match self.sources_of(row)? {
                Some(sources) => ids.extend(sources),
                None => ids.push(BatchId(self.sql.value("select id from triplicate__batches where batch = ?", [row])?)),
            }
        }
        Ok(ids)
    }

    fn sources_of(&self, row: i64) -> Result<Option<Vec<BatchId>>> {
        let sql = "select sources from triplicate__uploads where batch = ? and sources is not null";
        self.sql.one(sql, [row], |row| stored_at(row, 0))
    }

    /// Whether this is a pack that need not be sent, since the relay has all its work in batches that count.
    pub(super) fn is_spare(&mut self, space: SpaceRef, row: i64) -> Result<bool> {
        let (trust, me) = (self.trust(space)?, self.device());
        Ok(self.sources_of(row)?.is_some_and(|sources| sources.into_iter().all(|id| trust.roster.counts(me, id))))
    }
}

pub(super) fn is_due(connection: &rusqlite::Connection, space: SpaceRef) -> Result<bool> {
    connection.value("select slack >= ? from triplicate__spaces where space = ?", [DUE_SLACK as i64, space.row])
}

impl Trust {
    /// A batch's payload, if this device has the key and it fits.
    pub(super) fn open(&self, batch: &Batch) -> Option<Vec<u8>> {
        batch.open(self.keys.get(&batch.header().epoch)?).ok()
    }

    /// A cut-off lists batches by id, so a pack made after one would not count.
    pub(super) fn may_pack(&self, device: DeviceId) -> bool {
        self.roster.role(device) >= Some(Role::Writer) && !self.roster.is_destroyed()
    }
}
