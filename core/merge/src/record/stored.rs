//! A record as it is stored: its JSON, and whatever merging needs that the JSON does not already say.
//!
//! A small record has that in one blob. A large one has a cell for each field, element and item, so that an edit
//! decodes only what it touches. This layout is a part of the projection's version.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use triplicate_protocol::codec;
use triplicate_protocol::ids::DeviceId;

use super::cells::{Storage, Table, decode};
use super::shown::Shown;
use super::{Author, Field, Head, LastEdit, Record};
use crate::op::{Edit, FieldEdit};
use crate::value::Writes;
use crate::{Brief, Dot, Error, Json, Origin, Result};

/// A record is large from the first time that its state or its JSON passes these.
const SMALL_STATE_BYTES: usize = 16 << 10;
const SMALL_JSON_BYTES: usize = 64 << 10;

/// A field, and whether what it shows is in the record's JSON and so left out.
type StoredField = (bool, Field);

#[derive(Serialize, Deserialize)]
enum State {
    /// Every field is a value that one operation wrote, as in most records. The dot is that of its uniquifier.
    Plain(Brief, Option<Dot>),
    Small(Head, Vec<(String, StoredField)>, Vec<(ByteBuf, ByteBuf)>),
    Large(Head),
}

/// What to write for a record.
pub struct Stored {
    pub last_edit: Origin,
    pub data: String,
    pub state: Vec<u8>,
    /// The cells to write or to delete, in order.
    pub cells: Vec<(Vec<u8>, Option<Vec<u8>>)>,
}

/// A record that one operation made of values alone, already in the form in which it is stored.
#[derive(Clone)]
pub struct Plain {
    author: Author,
    data: String,
}

impl Plain {
    /// What `edits` make of no record at all, if they only write values, in the order of their names.
    pub fn made_by(edits: &[Edit], author: Author) -> Option<Self> {
        let values = edits.iter().map(|edit| match edit {
            Edit::Field(name, FieldEdit::Write(Some(value))) => Some((name.as_str(), value)),
            _ => None,
        });
        let is_plain = values.clone().all(|value| value.is_some()) && !edits.is_empty();
        let values = is_plain.then(|| values.flatten()).filter(|it| it.clone().is_sorted_by(|a, b| a.0 < b.0))?;
        let size =
            values.clone().map(|(name, value)| name.len() + value.as_str().len() + r#""":,"#.len()).sum::<usize>();
        Some(Self { author, data: Json::object(values, size + 1) })
    }

    pub fn into_stored(self) -> Stored {
        let Author { origin, dot, is_withdrawable } = self.author;
        let state = codec::encode(&State::Plain(origin.brief(), is_withdrawable.then_some(dot)));
        Stored { last_edit: origin, data: self.data, state, cells: Vec::new() }
    }

    pub fn into_record(self) -> Record {
        let (mut record, Author { origin, is_withdrawable, .. }) = (Record::default(), self.author);
        let (firm, withdrawable) =
            (Some(origin).filter(|_| !is_withdrawable), Some(origin).filter(|_| is_withdrawable));
        record.head.last_edit = LastEdit { firm, withdrawable, is_shared: false };
        for (name, value) in Shown::of(self.data, &BTreeMap::new()).members() {
            let writes = Writes::only(self.author, Json::trusted(value.to_owned()));
            record.fields.insert_mut(name.into_owned(), Field { writes, ..Field::default() });
        }
        record
    }
}

/// Gives a stored field back what it shows.
pub(super) fn with_value(name: &str, (is_in_json, mut field): StoredField, shown: Option<&Shown>) -> Result<Field> {
    if is_in_json {
        let value = shown.and_then(|shown| shown.value(name));
        let value = value.ok_or_else(|| Error::Corrupt(format!("a record has lost its field {name:?}")))?;
        field.note_shown(value);
    }
    Ok(field)
}

impl Record {
    /// Reads the record numbered `row`, whose last edit has an id from `edited_at` and is by `edited_by`.
    pub fn load(row: i64, (edited_at, edited_by): (u64, DeviceId), data: String, state: &[u8]) -> Result<Self> {
        let (mut record, bytes) = (Self::default(), data.len() as u64);
        match decode(state)? {
            State::Plain(brief, dot) => {
                let origin = brief.origin(edited_at, edited_by);
                let author =
                    Author { origin, dot: dot.unwrap_or_else(|| origin.key()), is_withdrawable: dot.is_some() };
                record = Plain { author, data }.into_record();
            }
            State::Small(head, fields, cells) => {
                let shown = Shown::of(data, &head.long);
                for (name, field) in fields {
                    let field = with_value(&name, field, Some(&shown))?;
                    record.fields.insert_mut(name, field);
                }
                for (key, value) in cells {
                    record.cells.changed.insert_mut(key.into_vec(), Some(value.into_vec()));
                }
                record.head = head;
            }
            State::Large(head) => {
                record.shown = Some(Arc::new(Shown::of(data, &head.long)));
                (record.head, record.cells.stored_under) = (head, Some(row));
            }
        }
        Ok(Self { bytes_when_loaded: bytes.max(record.head.stored_bytes), ..record })
    }

    /// `None` if every operation that edited it has been withdrawn. No text may be stale.
    pub fn into_stored(mut self, storage: &dyn Storage) -> Result<Option<Stored>> {
        let Some(last_edit) = self.last_edit() else { return Ok(None) };
        let (data, is_shown) = (self.render(storage)?, !self.is_too_large_to_show());
        let (mut head, mut fields) = (std::mem::take(&mut self.head), Vec::with_capacity(self.fields.size()));
        let mut bytes = head.stored_bytes;
        for name in Vec::from_iter(self.fields.keys().cloned()) {
            let mut field = self.fields.get_mut(&name).map(std::mem::take).unwrap_or_default();
            let field_bytes = field.bytes(&name);
            let is_in_json = is_shown && field_bytes > 0;
            bytes += field_bytes;
            head.long.remove(&name);
            if is_in_json && field_bytes > SMALL_JSON_BYTES as u64 {
                head.long.insert(name.clone(), field_bytes as usize - super::shown::member_bytes(&name, 0));
            }
            field.shown_copy().filter(|_| is_in_json).into_iter().for_each(|copy| *copy = Json::default());
            fields.push((name, Some((is_in_json, field)).filter(|(_, field)| *field != Field::default())));
        }
        if self.cells.stored_under.is_none() && bytes <= SMALL_JSON_BYTES as u64 {
            let fields = fields.iter().filter_map(|(name, field)| Some((name.clone(), field.clone()?))).collect();
            let cells =
                self.cells.changed.iter().filter_map(|(key, value)| Some((key.clone().into(), value.clone()?.into())));
            let state = codec::encode(&State::Small(head.clone(), fields, cells.collect()));
            if state.len() <= SMALL_STATE_BYTES {
                return Ok(Some(Stored { last_edit, data, state, cells: Vec::new() }));
            }
        }
        let fields = fields
            .iter()
            .map(|(name, field)| (Table::Fields.key(&[name.as_bytes()]), field.as_ref().map(codec::encode)));
        let cells = fields.chain(self.cells.changed.iter().map(|(key, value)| (key.clone(), value.clone()))).collect();
        Ok(Some(Stored {
            last_edit,
            data,
            state: codec::encode(&State::Large(Head { stored_bytes: bytes, ..head })),
            cells,
        }))
    }
}
