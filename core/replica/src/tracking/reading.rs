//! Reading changes, a page at a time.

use rusqlite::Connection;
use serde::de::DeserializeOwned;
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;
use triplicate_merge::from_json;

use super::{ChangeCursor, runs};
use crate::spaces::SpaceRef;
use crate::{Error, Result};

/// A page ends with the record that takes it past this.
const PAGE_BYTES: usize = 4 << 20;

/// A page of changes, the one that changed longest ago first. No record is in it twice.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Changes {
    /// The records.
    pub changes: Vec<Change>,
    /// Where to go on from, once they are all dealt with.
    pub cursor: ChangeCursor,
    /// Whether the page was cut short. If not, the reader now has the space as it was at one commit.
    pub has_more: bool,
}

/// A record that has changed, as it is now.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Change {
    /// Its collection.
    pub collection: String,
    /// Its id.
    pub id: String,
    /// Its fields, as the text of a JSON object. `None` if it is gone.
    #[serde(serialize_with = "as_json")]
    pub data: Option<String>,
    /// Where to go on from, once this and those before it are dealt with.
    pub cursor: ChangeCursor,
}

impl Change {
    /// Its fields, as `Space::get` would give them.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        Ok(self.data.as_deref().map(from_json).transpose()?)
    }
}

fn as_json<S: Serializer>(data: &Option<String>, serializer: S) -> Result<S::Ok, S::Error> {
    let raw = data.as_deref().map(serde_json::from_str::<&RawValue>).transpose();
    raw.map_err(serde::ser::Error::custom)?.serialize(serializer)
}

/// `None` if the space must be tracked first.
pub fn read(
    connection: &Connection,
    space: SpaceRef,
    since: Option<&ChangeCursor>,
    limit: usize,
) -> Result<Option<Changes>> {
    if limit == 0 {
        return Err(Error::invalid("a page of changes needs a limit of at least 1"));
    }
    let (head, began_at, after) = match (runs::head(connection, space.row)?, since) {
        (None, None) => return Ok(None),
        (Some(head), None) => (head, head.number, 0),
        (Some(head), Some(since)) if runs::has_passed(connection, space.row, since.head, head)? => {
            (head, since.began_at, since.position)
        }
        (_, Some(_)) => return Err(Error::CursorTooOld),
    };
    let at = |position| ChangeCursor { head, began_at, position };
    let mut statement = connection.prepare_cached(
        "select c.collection, c.id, data, number from triplicate__changes c
         left join triplicate__records r on status = 0 and r.collection = c.collection and r.id = c.id and r.space = c.space
         where c.space = ? and number > ? and (data is not null or number > ?) order by number",
    )?;
    let mut rows = statement.query((space.row, after, began_at))?;
    let (mut changes, mut bytes) = (Vec::<Change>::new(), 0);
    while let Some(row) = rows.next()? {
        if let Some(last) = changes.last().filter(|_| changes.len() == limit || bytes >= PAGE_BYTES) {
            return Ok(Some(Changes { cursor: last.cursor.clone(), changes, has_more: true }));
        }
        let change = Change { collection: row.get(0)?, id: row.get(1)?, data: row.get(2)?, cursor: at(row.get(3)?) };
        bytes += size_of::<Change>() + change.collection.len() + change.id.len();
        bytes += change.data.as_ref().map_or(0, String::len);
        changes.push(change);
    }
    Ok(Some(Changes { changes, cursor: at(head.number), has_more: false }))
}
