//! Taking over a store that another release last opened.

use rusqlite::{Connection, OpenFlags};
use triplicate_protocol::crypto::{Secret, hash};

use super::location::Location;
use super::{backup, open};
use crate::journal::outbox;
use crate::journal::set_aside::{self, Obstacle};
use crate::state::{self, rebuild};
use crate::{Db, Environment, Error, Result, Statements, query, spaces};

/// Step `n` takes a store from version `n` to the next. Released steps never change.
pub(super) const MIGRATIONS: [&str; 3] =
    [include_str!("migrations/1.sql"), include_str!("migrations/2.sql"), include_str!("migrations/3.sql")];

/// What the migrations make. Every other table of ours is the projection's, of this release or an earlier one.
const LASTING_TABLES: [&str; 35] = [
    "apologies",
    "attachment_policy",
    "attachments",
    "authors",
    "batches",
    "change_runs",
    "changes",
    "confirmations",
    "declarations",
    "device",
    "entries",
    "erasures",
    "feeds",
    "hands",
    "heard",
    "log",
    "outbox",
    "own_reports",
    "pieces",
    "reports",
    "risks",
    "routes",
    "rules",
    "sequences",
    "set_aside",
    "share_targets",
    "shortfalls",
    "snapshots",
    "spaces",
    "stretches",
    "swaps",
    "undo",
    "uploads",
    "versions",
    "wake_token",
];

fn store_version(connection: &Connection) -> Result<usize> {
    connection.value::<u32>("pragma user_version", []).map(|version| version as usize)
}

/// Whether its tables are as this release has them.
pub(crate) fn is_current(connection: &Connection) -> Result<bool> {
    if store_version(connection)? < MIGRATIONS.len() {
        return Ok(false);
    }
    match connection.value::<i64>("select projection from triplicate__versions", [])? {
        version if version > state::VERSION || store_version(connection)? > MIGRATIONS.len() => {
            Err(Error::NeedsUpgrade("the store was last opened by a newer release".to_owned()))
        }
        version => Ok(version == state::VERSION),
    }
}

/// Runs the migrations that the store has not had.
pub(super) fn migrate(connection: &Connection) -> Result<()> {
    MIGRATIONS.iter().skip(store_version(connection)?).try_for_each(|migration| connection.execute_batch(migration))?;
    outbox::add_checksums(connection)?;
    Ok(connection.pragma_update(None, "user_version", MIGRATIONS.len() as i64)?)
}

/// Puts empty tables in place of the projection, whichever release made it.
pub(crate) fn reset_projection(connection: &Connection) -> Result<()> {
    query::remove_search(connection)?;
    let sql = "select substr(name, 13) from sqlite_schema where type = 'table' and name glob 'triplicate__*'";
    for (table,) in connection.rows::<(String,)>(sql, [])? {
        if !LASTING_TABLES.contains(&table.as_str()) {
            connection.execute_batch(&format!("drop table triplicate__{table}"))?;
        }
    }
    connection.execute_batch(state::SCHEMA)?;
    connection.run("update triplicate__versions set projection = ?", [state::VERSION]).map(drop)
}

/// Migrates and rebuilds in one transaction, so that a kill or a full disk leaves the store as the old release had it.
pub(crate) fn bring_up_to_date(db: &mut Db) -> Result<()> {
    if is_current(&db.sql)? {
        return Ok(());
    }
    // Another process may get there first.
    db.transact(
        |db| if is_current(&db.sql)? { Ok(()) } else { migrate(&db.sql).and_then(|()| rebuild::everything(db)) },
    )?;
    // The WAL now holds all that was written. With a reader in the way, later commits empty it.
    drop(open::empty_wal(&db.sql));
    Ok(())
}

/// An upgraded copy in memory of an older store that cannot be written, so that it can still be read.
pub(crate) struct StandIn {
    pub location: Location,
    /// The copy lasts while this is open.
    _db: Db,
}

impl StandIn {
    pub fn of(store: &Location, environment: &Environment, seed: [u8; 32]) -> Result<(Self, Secret)> {
        let location = Location::Memory(hash("stand-in", &[&seed]));
        let mut copy = open::without_key(&location, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        backup::copy_to_nameless(&open::reader(store, environment.key())?, environment.key(), store, &mut copy)?;
        let db = Db::open(&location, environment.clone(), seed)?;
        let secret = db.secret.clone();
        Ok((Self { location, _db: db }, secret))
    }
}

pub(crate) fn was_opened_by_another_release(db: &Db) -> Result<bool> {
    db.sql.value("select effect_kinds <> ? from triplicate__device", [db.environment.effect_kinds])
}

pub(crate) fn renew_declarations(db: &mut Db) -> Result<()> {
    query::renew(&db.sql)?;
    db.touch_declarations();
    open::release_free_pages(db)
}

/// Merges the operations that were waiting for this release.
pub(crate) fn adopt_this_release(db: &mut Db) -> Result<()> {
    for id in spaces::list(&db.sql)? {
        set_aside::retry(db, spaces::find(&db.sql, id)?, &[Obstacle::NeedsUpgrade])?;
    }
    db.sql.run("update triplicate__device set effect_kinds = ?", [db.environment.effect_kinds]).map(drop)
}
