//! Copying what can be read of a damaged store into a new one.
//!
//! Only the log, the attachments and the secrets are copied. Each row is checked as if another device had sent it, and merging makes the
//! projection again.

mod damaged_file;
mod first_page;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;

use rusqlite::params;
use rusqlite::types::Value;
use serde::Serialize;
use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::batch::{Batch, Kind};
use triplicate_protocol::ids::{DeviceId, SpaceId};
use triplicate_protocol::membership::Entry;

use super::cipher::Key;
use super::location::{self, Location, Scratch};
use super::salvage::damaged_file::DamagedFile;
use super::{backup, open};
use crate::attachments::shelf::Shelf;
use crate::journal::{batches, inbound, log, outbox};
use crate::remotes::uploads::{self, OwnWork};
use crate::snapshots::arrival;
use crate::spaces::{self, SpaceRef};
use crate::state::sequences::hand;
use crate::state::{risks, rules, texts};
use crate::statements::Statements;
use crate::trust::{self, Route, membership};
use crate::{Db, Environment, Error, Result, query};

/// What `Options::salvage` saved.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Salvage {
    /// The new store's device.
    pub device: DeviceId,
    /// If not, the device's secret was lost, and each space must be joined again with a new invite.
    pub same_device: bool,
    /// The spaces found.
    pub spaces: Vec<SpaceId>,
    /// Those that need their relay link again.
    pub lost_relay: Vec<SpaceId>,
    /// How many operations that no relay had acknowledged are queued again.
    pub unsent: u64,
    /// Whether there may have been more of those.
    pub may_have_lost_unsent: bool,
    /// The tables of which something could not be read. The next sync brings back whatever the relay has.
    pub damaged: Vec<&'static str>,
    /// Why copying stopped once the unsent work was safe, as on a full disk.
    pub stopped_by: Option<String>,
}

struct Rescue {
    source: DamagedFile,
    /// By their rows in the damaged store.
    spaces: BTreeMap<i64, SpaceRef>,
    lost_relay: Vec<SpaceId>,
    /// The batches that no relay had acknowledged, by row, and how many operations each holds.
    unsent: HashMap<i64, i64>,
}

pub fn salvage(damaged: &Path, new: &Path, environment: Environment, seed: [u8; 32]) -> Result<Salvage> {
    let Location::File(damaged) = Location::file(damaged, false)? else { return Err(Error::internal("no file")) };
    let was_encrypted = backup::is_encrypted(&Location::File(damaged.clone()), environment.key())?;
    let environment = Environment { encrypts: environment.encrypts || was_encrypted, ..environment };
    location::create_new(new)?;
    let (unfinished, location) = (Scratch(new.to_owned()), Location::File(new.to_owned()));
    let empty = open::writer(&location, environment.key(), None)?;
    let source = DamagedFile::open(&damaged, new, Key { encrypts: was_encrypted, ..environment.key() })?;
    let secrets: Vec<(Vec<u8>, bool)> = source.rows("device", "secret, is_wrapped")?;
    let secret = secrets.into_iter().find(|(secret, is_wrapped)| *is_wrapped || secret.len() == 32);
    if let Some((secret, is_wrapped)) = &secret {
        empty.run("insert into triplicate__device values (?, ?, 0)", params![secret, is_wrapped])?;
    }
    let mut db = Db::open(&location, environment, seed)?;
    let mut rescue = Rescue { source, spaces: BTreeMap::new(), lost_relay: Vec::new(), unsent: HashMap::new() };
    db.transact(|db| {
        rescue.copy_spaces(db)?;
        if rescue.spaces.is_empty() {
            return Err(Error::corrupt(format!("no space can be found in {}", damaged.display())));
        }
        rescue.copy_attachments(db, &damaged)?;
        rescue.copy_outbox(db)?;
        rescue.copy_batches(db, true)?;
        rescue.copy_confirmations(db)
    })?;
    std::mem::forget(unfinished);
    let rest = db.transact(|db| rescue.copy_batches(db, false).and_then(|()| rescue.copy_settings(db)));
    let unsent = rescue.spaces.values().map(|space| Ok(uploads::backlog(&db.sql, *space)?.operations));
    let unsent = unsent.sum::<Result<u64>>()?;
    let damaged = rescue.source.damaged();
    let has_lost = |table: &str| damaged.contains(table);
    let knows_all_spaces = !has_lost("spaces") || !has_lost("entries");
    let has_all_batches = !has_lost("batches") || (!has_lost("uploads") && rescue.unsent.is_empty());
    Ok(Salvage {
        device: db.device(),
        // A secret that opens no route has been damaged itself, unless they all have.
        same_device: secret.is_some()
            && (rescue.lost_relay.len() < rescue.spaces.len() || rescue.is_member(&mut db)?),
        spaces: spaces::of_the_app(&db.sql)?,
        lost_relay: rescue.lost_relay,
        unsent,
        may_have_lost_unsent: has_lost("outbox") || !has_all_batches || !knows_all_spaces,
        damaged: damaged.into_iter().collect(),
        stopped_by: rest.err().map(|error| error.to_string()),
    })
}

/// Whether a row was taken. Only a failure of the new store stops the salvage.
fn is_taken<T>(outcome: Result<T>) -> Result<bool> {
    match outcome {
        Err(error) if error.is_storage_failure() => Err(error),
        outcome => Ok(outcome.is_ok()),
    }
}

impl Rescue {
    fn copy_spaces(&mut self, db: &mut Db) -> Result<()> {
        let mut entries = BTreeMap::<i64, Vec<Entry>>::new();
        for (row, bytes) in self.source.rows("entries", "space, bytes")? {
            match Entry::parse(bytes) {
                Ok(entry) => entries.entry(row).or_default().push(entry),
                Err(_) => self.source.note_damage("entries"),
            }
        }
        let listed = self.source.rows::<(i64, String)>("spaces", "rowid, id")?;
        let mut ids: BTreeMap<i64, SpaceId> =
            listed.iter().flat_map(|(row, id)| id.parse().map(|id| (*row, id))).collect();
        // A signed entry is the better witness.
        ids.extend(entries.iter().map(|(row, entries)| (*row, entries[0].space())));
        let routes: HashMap<i64, Vec<u8>> = self.source.rows("routes", "rowid, sealed")?.into_iter().collect();
        for (row, id) in ids {
            if spaces::find(&db.sql, id).is_ok() {
                continue;
            }
            let route = routes.get(&row).and_then(|sealed| Route::unseal(&db.secret, id, sealed).ok());
            let space = spaces::insert(db, id, &Route::default())?;
            for entry in entries.remove(&row).unwrap_or_default() {
                if !is_taken(membership::add_entries(db, space, vec![entry]))? {
                    self.source.note_damage("entries");
                }
            }
            // Last, so that old entries do not move it. A home space is known by its entries too.
            let trust = trust::of(db, space)?;
            let home_of = trust.roster.host().filter(|_| trust.roster.owner(db.device()).is_some());
            trust::update_route(db, space, |blank| blank.personal.home_of = home_of)?;
            match route {
                Some(route) => trust::update_route(db, space, |blank| *blank = route)?,
                None => self.lost_relay.push(id),
            }
            self.spaces.insert(row, space);
        }
        Ok(())
    }

    fn is_member(&self, db: &mut Db) -> Result<bool> {
        let trusts = self.spaces.values().map(|space| trust::of(db, *space)).collect::<Result<Vec<_>>>()?;
        Ok(trusts.iter().any(|trust| trust.roster.members().contains_key(&db.device())))
    }

    /// Merging then finds them, and takes whichever pieces match their hashes.
    fn copy_attachments(&self, db: &Db, damaged: &Path) -> Result<()> {
        Shelf::beside(damaged).share_all(&db.shelf)?;
        if !self.source.has("pieces", "bytes") {
            return Ok(());
        }
        self.source.scan("pieces", "space, id, piece, bytes", |row| {
            let (Some(space), Ok((_, id, piece, bytes))) =
                (space_of(&self.spaces, row), <(i64, _, u32, Vec<u8>)>::try_from(row))
            else {
                return Ok(false);
            };
            let (id, is_last) = (AttachmentId(id), piece.saturating_add(1) == AttachmentId(id).pieces());
            let (mut pieces, fits) =
                (db.shelf.pieces(space, id), id.place(piece).is_some_and(|it| it.end - it.start == bytes.len() as u64));
            fits.then(|| pieces.write_file(piece, &bytes)).transpose()?;
            is_last.then(|| pieces.flush()).transpose().map(|_| fits)
        })
    }

    fn copy_outbox(&self, db: &mut Db) -> Result<()> {
        let mut seen = HashSet::new();
        let columns = if self.source.has("outbox", "checksum") { "space, body, checksum" } else { "space, body, null" };
        self.source.scan("outbox", columns, |row| {
            let body = row.get(1).and_then(|body| Ok(outbox::checked(body, row.get(2)?)));
            let (Some(space), Ok(Ok(body))) = (space_of(&self.spaces, row), body) else {
                return Ok(false);
            };
            let op = inbound::decode_op(db, space, &body).ok().filter(|op| seen.insert(op.header.id));
            let Some(op) = op else { return Ok(false) };
            outbox::commit(db, space, &op, &body)?;
            texts::queue_changes(db, space, op)?;
            db.flush_if_over(inbound::BYTES_IN_MEMORY).map(|()| true)
        })
    }

    /// Copies the batches that no relay had acknowledged, or else the others. The next sync compares them all.
    fn copy_batches(&mut self, db: &mut Db, unsent: bool) -> Result<()> {
        let uploads: HashMap<i64, i64> = self.source.rows("uploads", "rowid, operations")?.into_iter().collect();
        if unsent {
            self.unsent.extend(uploads.iter().filter(|(_, operations)| **operations > 0));
        }
        self.source.scan("batches", "space, rowid, id, bytes", |row| {
            let number = row.get(1).unwrap_or(0);
            let operations = self.unsent.get(&number).copied();
            if unsent && operations.is_none() {
                return Ok(true);
            }
            let batch = row.get(3).ok().and_then(|bytes| Batch::parse(bytes).ok());
            let batch = batch.filter(|batch| row.get(2).is_ok_and(|id: [u8; 32]| id == batch.id().0));
            let (Some(space), Some(batch)) = (space_of(&self.spaces, row), batch) else { return Ok(false) };
            self.unsent.remove(&number);
            let (id, is_unsent_chunk) =
                (batch.id(), batch.header().kind == Kind::Chunk && uploads.contains_key(&number));
            let is_copied = copy_batch(db, space, batch, operations)?;
            if is_unsent_chunk && let Some(row) = batches::row_of(&db.sql, space, id)? {
                uploads::queue_refill(db, space, row)?;
            }
            Ok(is_copied)
        })?;
        for space in self.spaces.values_mut() {
            // Reconciling doubts that the relay has any batch, and a snapshot of this device's own would then wait for it.
            *space = arrival::consider_if_due(db, *space)?;
            uploads::start_reconciling(db, *space)?;
        }
        Ok(())
    }

    fn copy_confirmations(&self, db: &mut Db) -> Result<()> {
        self.source.scan("confirmations", "space, attempt, id, state, name, uniquifier, detail, refusal, draws", |row| {
            let (Some(space), Ok(attempt)) = (space_of(&self.spaces, row), row.get::<_, Option<Vec<u8>>>(1)) else { return Ok(false) };
            let is_signed = |bytes: &Vec<u8>| Batch::parse(bytes.clone()).and_then(|it| it.verify(&db.identity.signer_key())).is_ok();
            let rest: Result<Vec<Value>, _> = (2..9).map(|index| row.get(index)).collect();
            let (true, Ok(rest)) = (attempt.iter().all(is_signed), rest) else { return Ok(false) };
            let values = rest.into_iter().chain([space.row.into(), log::end(db)?.into(), attempt.into()]);
            let sql = "insert or ignore into triplicate__confirmations
                       (id, state, name, uniquifier, detail, refusal, draws, space, after_seq, attempt) values (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
            Ok(db.sql.run(sql, rusqlite::params_from_iter(values))? == 1)
        })
    }

    fn copy_settings(&self, db: &mut Db) -> Result<()> {
        for (_, json) in self.source.settings::<(String, String)>("declarations") {
            if !is_taken(
                serde_json::from_str(&json).map_err(Error::invalid).and_then(|it| query::declare(&db.sql, &it)),
            )? {
                self.source.note_damage("declarations");
            }
        }
        db.touch_declarations();
        db.flush()?;
        for (row, name, stored) in self.source.settings::<(i64, String, String)>("rules") {
            let declare = |space: &SpaceRef| {
                is_taken(rules::from_stored(stored).and_then(|rule| rules::declare(db, *space, &name, Some(&rule))))
            };
            if !self.spaces.get(&row).map_or(Ok(false), declare)? {
                self.source.note_damage("rules");
            }
        }
        for (row, pool, target) in self.source.settings::<(i64, String, i64)>("share_targets") {
            let sql = "insert or ignore into triplicate__share_targets values (?, ?, ?)";
            db.sql.run(sql, params![self.spaces.get(&row).map(|space| space.row), pool, target])?;
        }
        let costs = self.source.has("risks", "pattern").then(|| self.source.settings::<(i64, String, f64)>("risks"));
        for (row, pattern, cost) in costs.into_iter().flatten() {
            self.spaces.get(&row).map(|space| is_taken(risks::set(db, *space, &pattern, Some(cost)))).transpose()?;
        }
        // The numbers in hand stay behind, since a lost operation may have issued some.
        let blocks =
            self.source.has("sequences", "block").then(|| self.source.settings::<(i64, String, i64)>("sequences"));
        for (row, name, block) in blocks.into_iter().flatten() {
            self.spaces.get(&row).map(|space| is_taken(hand::set_block(db, *space, &name, Some(block)))).transpose()?;
        }
        Ok(())
    }
}

fn space_of(spaces: &BTreeMap<i64, SpaceRef>, row: &rusqlite::Row<'_>) -> Option<SpaceRef> {
    spaces.get(&row.get(0).ok()?).copied()
}

/// This device's own batches are kept even if the membership that would verify them is lost.
fn copy_batch(db: &mut Db, space: SpaceRef, batch: Batch, unsent_operations: Option<i64>) -> Result<bool> {
    let trust = trust::of(db, space)?;
    if batches::row_of(&db.sql, space, batch.id())?.is_some() {
        return Ok(true);
    }
    if batch.header().author != db.device() || batch.header().kind == Kind::Chunk {
        return is_taken(inbound::receive_batch(db, space, &trust, batch.into_bytes()).map(drop));
    }
    let (row, first_seq) = (batches::insert(db, space, &batch, 0)?, log::end(db)? + 1);
    inbound::admit(db, space, &trust, row, &batch)?;
    if let Some(operations) = unsent_operations {
        let last_seq = log::end(db)?;
        let work = OwnWork { operations, first_seq: first_seq.min(last_seq), last_seq };
        uploads::queue_own(db, space, row, batch.header().kind != Kind::Kept, work)?;
    }
    Ok(true)
}
