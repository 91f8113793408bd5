//! What happened to a space's records: the log, last edits, deletions and conflicts.

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use triplicate_replica::journal::log;

use super::Space;
use crate::{ConflictKind, DeviceId, LoggedOperation, OperationId, PersonId, Receipt, Result, Side};

/// When and by whom a record was last edited.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LastEdit {
    /// By that device's clock, in milliseconds since 1970.
    pub edited_at: u64,
    /// The device.
    pub edited_by: DeviceId,
    /// Whose that device is or was. `None` for a plain device.
    #[serde(default)]
    pub person: Option<PersonId>,
}

/// A record that [`Space::restore`] can bring back.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DeletedRecord {
    /// Its collection.
    pub collection: String,
    /// Its id.
    pub id: String,
    /// The fields that it would have.
    pub data: serde_json::Map<String, Value>,
    /// When it was deleted or last edited, in milliseconds since 1970.
    pub edited_at: u64,
    /// By which device.
    pub edited_by: DeviceId,
}

/// A value that does not show, because of something that its author had not seen.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Conflict {
    /// The same on every device. Pass it to [`Space::resolve`].
    pub id: String,
    /// The record's collection.
    pub collection: String,
    /// The record's id.
    pub record: String,
    /// The field.
    pub field: String,
    /// What met what.
    pub kind: ConflictKind,
    /// What shows. `None` if the field is unset or the record deleted.
    #[serde(deserialize_with = "json_text")]
    pub shown: Option<Value>,
    /// What is hidden. `None` if that is an unset.
    #[serde(deserialize_with = "json_text")]
    pub other: Option<Value>,
    /// The operation that wrote the hidden value, if it is a plain one.
    pub operation: Option<OperationId>,
    /// Its device.
    pub device: Option<DeviceId>,
    /// Whose that device is or was.
    #[serde(default)]
    pub person: Option<PersonId>,
    /// Where inside the field it is, as [`Transaction::set`](crate::Transaction::set) takes it. The two values are then
    /// those at that path. `None` if it is the whole field.
    #[serde(default, deserialize_with = "json_text")]
    pub path: Option<Value>,
}

/// Reads a column that holds JSON as text.
fn json_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Value>, D::Error> {
    let text = Option::<String>::deserialize(deserializer)?;
    text.map(|text| serde_json::from_str(&text)).transpose().map_err(serde::de::Error::custom)
}

impl Space {
    /// Every operation that this device has, in stamp order. The view `triplicate_log` has them too.
    pub fn log(&self) -> Result<Vec<LoggedOperation>> {
        self.read(|connection, space| log::all(connection, space))
    }

    /// One operation.
    pub fn operation(&self, id: OperationId) -> Result<Option<LoggedOperation>> {
        self.read(|connection, space| log::find(connection, space, id))
    }

    /// When and by which device a record was last edited or deleted.
    pub fn last_edit(&self, collection: &str, id: &str) -> Result<Option<LastEdit>> {
        let sql = "select edited_at, edited_by from triplicate_records where collection = ? and id = ?";
        let Some(edit) = self.query(sql, (collection, id))?.parse::<LastEdit>()?.pop() else { return Ok(None) };
        let person = self.replica().trust(self.id())?.roster.members().get(&edit.edited_by).and_then(|it| it.person);
        Ok(Some(LastEdit { person, ..edit }))
    }

    /// A collection's deleted records, the latest first.
    pub fn deleted(&self, collection: &str) -> Result<Vec<DeletedRecord>> {
        self.query("select * from triplicate_deleted where collection = ? order by edited_at desc, id", collection)?
            .parse()
    }

    /// Every conflict. One ends when a device that has seen both sides puts or unsets the field.
    pub fn conflicts(&self) -> Result<Vec<Conflict>> {
        self.query("select * from triplicate_conflicts order by collection, record, field, id", ())?.parse()
    }

    /// Commits one [`Transaction::resolve`](crate::Transaction::resolve).
    pub fn resolve(&self, conflict: &str, side: Side) -> Result<Receipt> {
        self.transact(|transaction| transaction.resolve(conflict, side).map(drop))
    }
}
