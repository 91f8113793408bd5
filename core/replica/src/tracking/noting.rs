//! Giving the next number to each record whose data differs from when it last had one.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry::{Occupied, Vacant};

use rusqlite::Row;
use triplicate_merge::limits;
use triplicate_merge::op::RecordKey;

use super::runs::{self, Head};
use crate::spaces::SpaceRef;
use crate::{Db, Error, Result, Statements};

type Hash = [u8; 16];

/// Lasts for one pass over records, since another process may start tracking between any two.
#[derive(Default)]
pub(crate) struct Notes {
    /// By row. `None` for a space that is not tracked.
    spaces: BTreeMap<i64, Option<Numbering>>,
}

struct Numbering {
    head: Head,
    has_joined_run: bool,
}

/// Tracks a space from now on, unless another process got there first.
pub fn start(db: &mut Db, space: SpaceRef) -> Result<()> {
    if runs::head(&db.sql, space.row)?.is_some() {
        return Ok(());
    }
    runs::join(db, space.row, None)?;
    compare(db, Some(space))
}

/// Notes every difference from the projection, in one space or in one pass over all.
pub(crate) fn compare(db: &Db, space: Option<SpaceRef>) -> Result<()> {
    let (mut notes, rows) = (Notes::default(), space.map_or([0, i64::MAX], |space| [space.row; 2]));
    if !db.sql.value("select exists (select 1 from triplicate__change_runs where space between ? and ?)", rows)? {
        return Ok(());
    }
    let gone =
        "select space, collection, id from triplicate__changes c where space between ? and ? and hash is not null
                and not exists (select 1 from triplicate__records
                                where status = 0 and collection = c.collection and id = c.id and space = c.space)";
    for (space, collection, id) in db.sql.rows::<(i64, String, String)>(gone, rows)? {
        notes.note(db, space, [&collection, &id], || Ok(None))?;
    }
    let live =
        "select space, collection, id, data from triplicate__records where status = 0 and +space between ? and ?";
    let note = |row: &Row<'_>| notes.note(db, row.get(0)?, [text(row, 1)?, text(row, 2)?], || hash(row, 3).map(Some));
    db.sql.all(live, rows, note).map(drop)
}

impl Notes {
    /// Follows the writing of a record's row.
    pub fn record(&mut self, db: &Db, space: SpaceRef, RecordKey { collection, id, .. }: &RecordKey) -> Result<()> {
        if db.work.is_trial || db.work.is_rebuilding {
            return Ok(());
        }
        let sql = "select data from triplicate__records where status = 0 and collection = ? and id = ? and space = ?";
        self.note(db, space.row, [collection, id], || db.sql.one(sql, (collection, id, space.row), |row| hash(row, 0)))
    }

    fn note(
        &mut self,
        db: &Db,
        space: i64,
        [collection, id]: [&str; 2],
        hash: impl FnOnce() -> Result<Option<Hash>>,
    ) -> Result<()> {
        let numbering = match self.spaces.entry(space) {
            Occupied(known) => known.into_mut(),
            Vacant(new) => {
                new.insert(runs::head(&db.sql, space)?.map(|head| Numbering { head, has_joined_run: false }))
            }
        };
        let Some(Numbering { head, has_joined_run }) = numbering.as_mut().filter(|_| !limits::is_reserved(collection))
        else {
            return Ok(());
        };
        let hash = hash()?;
        let sql = match hash {
            Some(_) => {
                "insert into triplicate__changes values (?1, ?2, ?3, ?4, ?5)
                 on conflict (space, collection, id) do update set number = ?4, hash = ?5 where hash is not ?5"
            }
            None => {
                "update triplicate__changes set number = ?4, hash = ?5
                 where space = ?1 and collection = ?2 and id = ?3 and hash is not null"
            }
        };
        if db.sql.run(sql, (space, collection, id, head.number + 1, hash))? > 0 {
            if !std::mem::replace(has_joined_run, true) {
                runs::join(db, space, Some(*head))?;
            }
            head.number += 1;
        }
        Ok(())
    }
}

fn text<'a>(row: &'a Row<'_>, column: usize) -> Result<&'a str> {
    row.get_ref(column)?.as_str().map_err(Error::corrupt)
}

fn hash(row: &Row<'_>, column: usize) -> Result<Hash> {
    let hash = blake3::hash(row.get_ref(column)?.as_bytes().map_err(Error::corrupt)?);
    Ok(std::array::from_fn(|index| hash.as_bytes()[index]))
}
