//! An admin's side of a trim: choosing what goes in, sealing the chunks, and proposing the entry that names them.

use rusqlite::Connection;
use triplicate_merge::snapshot::{PRUNING, Recipe};
use triplicate_protocol::batch::{Batch, Header, Kind};
use triplicate_protocol::ids::{BatchId, DeviceId, EntryId};
use triplicate_protocol::membership::{Action, Role, Trim};
use triplicate_protocol::wire::TRIMS;

use super::due::{self, DAY_MS};
use super::{Adopted, arrival, progress};
use crate::journal::batches;
use crate::journal::set_aside::Obstacle;
use crate::remotes::cursors;
use crate::spaces::SpaceRef;
use crate::trust::{self, Intent, Trust, membership, unread};
use crate::{Db, Environment, Error, Result, Statements, snapshots};

/// How long the relay keeps the history, so that members can check the snapshot and feeds can catch up.
const GRACE_MS: u64 = 7 * DAY_MS;

/// What an admin asks of a trim.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct TrimRequest {
    /// The relay drops the history with no grace period.
    pub is_now: bool,
    /// Members that lag, and snapshots that this device distrusts, do not stop it.
    pub is_forced: bool,
}

/// What a snapshot is to be made from.
pub struct Plan {
    /// Its chunks are yet to be added.
    pub trim: Trim,
    pub bases: Adopted,
    pub sources: Vec<i64>,
    pub recipe: Recipe,
    /// The size of the sources and bases.
    pub history_bytes: u64,
    earlier_trims: usize,
}

impl Plan {
    /// [`Error::Cancelled`] means that another trim has overtaken it.
    fn check_is_current(&self, connection: &Connection, space: SpaceRef, trust: &Trust) -> Result<()> {
        let is_newest = trust.roster.trims().count() == self.earlier_trims && !is_proposing(trust);
        if is_newest && snapshots::numbers(connection, space, true)? == self.bases.numbers() {
            Ok(())
        } else {
            Err(Error::Cancelled)
        }
    }
}

pub fn is_proposing(trust: &Trust) -> bool {
    trust.route.intents.iter().any(|intent| matches!(intent, Intent::Trim(..)))
}

/// Fails, saying why, if this device may not trim the space as it is.
pub fn check(
    connection: &Connection,
    space: SpaceRef,
    trust: &Trust,
    me: DeviceId,
    request: TrimRequest,
) -> Result<()> {
    trust.require(me, Role::Admin, "trim")?;
    let lagging =
        Vec::from_iter(trust.roster.lacking(TRIMS).into_iter().filter(|it| *it != me).map(|it| it.to_string()));
    if !lagging.is_empty() && !request.is_forced {
        return Err(Error::NeedsUpgrade(format!(
            "cannot trim: these devices have not synced with a release that can follow it: {}. Upgrade or remove them, or \
             force the trim, which stops their sync until they are upgraded",
            lagging.join(", ")
        )));
    }
    if let (Some(entry), false) = (distrusted(connection, space, trust)?.first(), request.is_forced) {
        return Err(Error::NotAllowed(format!(
            "cannot trim: the snapshot of entry {entry} differs from this device's history. Forcing the trim replaces it, \
             and loses any work that only it holds"
        )));
    }
    trust.sealing_keys(me).ok_or_else(no_key)?;
    if progress::lacks_dropped(connection, space, trust)? {
        return Err(Error::Timeout("cannot trim: this device has yet to take in the last snapshot".to_owned()));
    }
    if unread::awaits_key(connection, space, trust, me)? { Err(unread::key_has_not_come()) } else { Ok(()) }
}

fn no_key() -> Error {
    Error::Timeout("cannot trim: waiting for the space's new key".to_owned())
}

fn distrusted(connection: &Connection, space: SpaceRef, trust: &Trust) -> Result<Vec<EntryId>> {
    let found = trust
        .roster
        .trims()
        .map(|(entry, trim)| Ok(arrival::is_distrusted(connection, space, trim)?.then(|| entry.id())));
    found.filter_map(Result::transpose).collect()
}

/// Everything that counts here goes in, so that the snapshot has all that the relay had up to this device's cursor.
pub fn plan(
    connection: &Connection,
    space: SpaceRef,
    trust: &Trust,
    environment: &Environment,
    request: TrimRequest,
) -> Result<Plan> {
    let (bases, at_ms) =
        (Adopted::read(connection, space, trust)?, cursors::relay_time(connection, space, (environment.clock)())?);
    let sql = "select batch from triplicate__batches b where space = ? and is_named is null
               and not exists (select 1 from triplicate__set_aside where batch = b.batch and reason in (?, ?)) order by +batch";
    let sources = connection.all(sql, (space.row, Obstacle::NoKey, Obstacle::NotAllowed), |row| Ok(row.get(0)?))?;
    let sql = "select coalesce(sum(length(bytes)), 0) from triplicate__batches where space = ? and is_named is not 0";
    let trim = Trim {
        chunks: Vec::new(),
        up_to: cursors::progress(connection, space)?.received,
        bases: bases.entries(),
        rejects: distrusted(connection, space, trust)?,
        at_ms,
        grace_ms: if request.is_now { 0 } else { GRACE_MS },
    };
    Ok(Plan {
        trim,
        bases,
        sources,
        recipe: Recipe {
            pruning: PRUNING,
            level: environment.effect_kinds,
            names_from_ms: due::names_from_ms(trust, at_ms),
        },
        history_bytes: connection.value::<i64>(sql, [space.row])?.cast_unsigned(),
        earlier_trims: trust.roster.trims().count(),
    })
}

/// Stores a chunk that no entry names yet. Returns its id and size.
pub fn stage(db: &mut Db, space: SpaceRef, plan: &Plan, compressed: &[u8]) -> Result<(BatchId, usize)> {
    let trust = trust::of(db, space)?;
    plan.check_is_current(&db.sql, space, &trust)?;
    let (key, _) = trust.sealing_keys(db.device()).ok_or_else(no_key)?;
    let (author, epoch) = (db.device(), key.epoch());
    let header = Header { space: space.id, author, epoch, kind: Kind::Chunk, tags: Vec::new(), condition: None };
    let batch = Batch::seal_compressed(&header, compressed, key, &db.identity, &mut db.rng)?;
    batches::insert(db, space, &batch, 0).map(|_| (batch.id(), batch.bytes().len()))
}

/// Deletes one chunk of a trim that was given up, if there is any, and says so.
pub fn discard_staged(db: &mut Db, space: SpaceRef) -> Result<bool> {
    let trust = trust::of(db, space)?;
    let left = batches::chunks(&db.sql, space, false)?.pop().filter(|_| !is_proposing(&trust));
    left.map_or(Ok(false), |(row, _)| batches::delete(db, space, row).map(|()| true))
}

/// Has sync propose the entry, or adds it if the space has no relay.
pub fn propose(db: &mut Db, space: SpaceRef, plan: Plan) -> Result<()> {
    let trust = membership::trust_as_admin(db, space, "trim")?;
    plan.check_is_current(&db.sql, space, &trust)?;
    let Plan { trim, earlier_trims, .. } = plan;
    snapshots::chunk_rows(&db.sql, space, &trim)?.ok_or(Error::Cancelled)?;
    match trust.address() {
        Some(_) => membership::intend(db, space, Intent::Trim(trim, earlier_trims)),
        None => membership::append_entry(db, space, &Action::Trim(trim), Vec::new()).map(drop),
    }
}
