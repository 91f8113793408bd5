//! A record's hidden values, as rows.

use triplicate_merge::Json;
use triplicate_merge::nested::edits::spelt;
use triplicate_merge::nested::spots::Spot;
use triplicate_merge::op::RecordKey;
use triplicate_merge::record::{Conflict, ConflictKind, Record};
use triplicate_protocol::codec;
use triplicate_protocol::crypto::hash;
use triplicate_protocol::ids::to_hex;

use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::statements::maybe_stored_at;
use crate::{Db, Result, Statements};

/// Deletes those of the fields that have changed. Says whether that was all of the record's.
pub(super) fn delete_changed(db: &mut Db, space: SpaceRef, row: i64, record: &Record) -> Result<bool> {
    let Some(mut fields) = record.changed_fields() else { return delete_all(db, space, row).map(|()| true) };
    db.touch(space, Topic::Conflicts);
    let sql = "delete from triplicate__conflicts where record = ? and field = ?";
    fields.try_for_each(|field| db.sql.run(sql, (row, field)).map(drop))?;
    db.sql.value("select not exists (select 1 from triplicate__conflicts where record = ?)", [row])
}

pub(super) fn delete_all(db: &mut Db, space: SpaceRef, row: i64) -> Result<()> {
    db.touch(space, Topic::Conflicts);
    db.sql.run("delete from triplicate__conflicts where record = ?", [row]).map(drop)
}

pub(super) fn insert(
    db: &mut Db,
    space: SpaceRef,
    (row, key): (i64, &RecordKey),
    conflicts: &[Conflict],
) -> Result<()> {
    for (number, Conflict { field, kind, shown, hidden, origin, inside }) in (0_i64..).zip(conflicts) {
        let (spot, path) = inside.as_ref().map(|(spot, path)| (codec::encode(spot), spelt(field, path))).unzip();
        let what = [codec::encode(&(key, field, kind, hidden)), spot.clone().unwrap_or_default()].concat();
        let id = to_hex(&hash::<16>("conflict", &[&space.id.0, &what]));
        let (operation, device) = origin.map(|origin| (origin.id.to_string(), origin.device.0)).unzip();
        let [shown, hidden] = [shown, hidden].map(|value| value.as_ref().map(Json::as_str));
        db.sql.run(
            "insert into triplicate__conflicts values (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (row, field, number, space.row, id, kind.as_str(), operation, device, shown, hidden, path, spot),
        )?;
        db.touch(space, Topic::Conflicts);
    }
    Ok(())
}

/// A conflict as its row has it.
pub struct Listed {
    pub key: RecordKey,
    pub field: String,
    pub spot: Option<Spot>,
    pub met_deletion: bool,
    pub shown: Option<Json>,
    pub hidden: Option<Json>,
}

pub(crate) fn find(db: &Db, space: SpaceRef, id: &str) -> Result<Option<Listed>> {
    let sql = "select r.collection, r.id, r.generation, c.field, c.kind = ?, c.shown, c.other, c.spot
               from triplicate__conflicts c join triplicate__records r using (record) where c.space = ? and c.id = ?";
    db.sql.one(sql, (ConflictKind::Deleted.as_str(), space.row, id), |row| {
        let key = RecordKey { collection: row.get(0)?, id: row.get(1)?, generation: row.get(2)? };
        let value = |column: usize| row.get::<_, Option<String>>(column).map(|value| value.map(Json::trusted));
        let spot = maybe_stored_at(row, 7)?;
        Ok(Listed { key, field: row.get(3)?, spot, met_deletion: row.get(4)?, shown: value(5)?, hidden: value(6)? })
    })
}
