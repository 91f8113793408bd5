//! Which records have work that exists only on this device.

use std::collections::BTreeSet;

use rusqlite::Connection;
use triplicate_merge::op::{self, Op};

use crate::Result;
use crate::journal::{batches, log};
use crate::spaces::SpaceRef;
use crate::statements::Statements;
use crate::trust::Trust;

/// The ids in a collection that this device has edited, in operations that the relay has not acknowledged.
pub fn records(connection: &Connection, space: SpaceRef, trust: &Trust, collection: &str) -> Result<BTreeSet<String>> {
    let mut ids = BTreeSet::new();
    let mut add = |op: &Op| {
        let keys = op.records().map(|record| &record.key).filter(|key| key.collection == collection);
        ids.extend(keys.map(|key| key.id.clone()));
    };
    // What a later release left here is passed over.
    let decode = |bytes: &[u8]| Op::decode(bytes, op::LEVEL).ok();
    connection.all("select body from triplicate__outbox where space = ?", [space.row], |row| {
        decode(&row.get::<_, Vec<u8>>(0)?).iter().for_each(&mut add);
        Ok(())
    })?;
    let sql = "select batch, first_seq from triplicate__uploads where space = ? and operations > 0";
    for (row, first_unsent) in connection.rows::<(i64, i64)>(sql, [space.row])? {
        let payload = batches::find(connection, row)?.and_then(|batch| trust.open(&batch)).unwrap_or_default();
        for op in op::split_payload(&payload).flatten().filter_map(decode) {
            // A pack also holds work that was sent before.
            if log::place_of(connection, space, op.header.id).is_ok_and(|(seq, _)| seq >= first_unsent) {
                add(&op);
            }
        }
    }
    Ok(ids)
}
