//! A record as two columns: its JSON, and whatever merging needs that the JSON does not already say.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use triplicate_merge::op::{Edit, FieldEdit};
use triplicate_merge::record::Record;
use triplicate_merge::record::field::{Field, Part, Write};
use triplicate_merge::{Dot, Json, Origin};
use triplicate_protocol::codec;

use crate::statements::stored;
use crate::{Error, Result};

#[derive(Serialize, Deserialize)]
enum State {
    /// Every field is a value that one operation wrote, as in most records.
    Plain(Origin, Dot),
    /// The content of each text that shows is left out.
    Full(Box<Record>),
}

/// A record that one operation made of values alone, already in the form in which it is stored.
#[derive(Clone)]
pub struct Plain {
    pub origin: Origin,
    dot: Dot,
    pub data: String,
}

impl Plain {
    /// What `edits` make of no record at all, if they only write values, in the order of their names.
    pub fn made_by(edits: &[Edit], origin: Origin, dot: Dot) -> Option<Self> {
        let values = edits.iter().map(|edit| match edit {
            Edit::Field(name, FieldEdit::Write(Some(value))) => Some((name.as_str(), value)),
            _ => None,
        });
        let is_plain = values.clone().all(|value| value.is_some()) && !edits.is_empty();
        let values = is_plain.then(|| values.flatten()).filter(|it| it.clone().is_sorted_by(|a, b| a.0 < b.0))?;
        let size =
            values.clone().map(|(name, value)| name.len() + value.as_str().len() + r#""":,"#.len()).sum::<usize>();
        Some(Self { origin, dot, data: Json::object(values, size + 1) })
    }

    pub fn state(&self) -> Vec<u8> {
        codec::encode(&State::Plain(self.origin, self.dot))
    }

    pub fn to_record(&self) -> Result<Record> {
        decode(&self.state(), &self.data)
    }
}

fn plain(record: &Record) -> Option<State> {
    let first = record.fields.values().next()?.sole_write()?;
    let is_alike = |write: &Write| write.value.is_some() && (write.origin, write.dot) == (first.origin, first.dot);
    let is_plain = record.has_only_fields()
        && record.last_edit == Some(first.origin)
        && record.fields.values().all(|field| field.sole_write().is_some_and(is_alike));
    is_plain.then_some(State::Plain(first.origin, first.dot))
}

fn shown_text(field: &mut Field) -> Option<&mut String> {
    let Some(Part::Text(era, _)) = field.shown() else { return None };
    field.texts.get_mut(&era).map(|text| &mut text.content)
}

pub(super) fn encode(mut record: Record) -> Vec<u8> {
    codec::encode(&plain(&record).unwrap_or_else(|| {
        record.fields.values_mut().filter_map(shown_text).for_each(String::clear);
        State::Full(Box::new(record))
    }))
}

pub(super) fn decode(state: &[u8], data: &str) -> Result<Record> {
    let values = || serde_json::from_str::<BTreeMap<String, &RawValue>>(data).map_err(Error::corrupt);
    match stored(state)? {
        State::Plain(origin, dot) => {
            let field = |value: &RawValue| {
                Field::written(Write { origin, dot, value: Some(Json::trusted(value.get().to_owned())) })
            };
            Ok(Record::with_fields(origin, values()?.into_iter().map(|(name, value)| (name, field(value))).collect()))
        }
        State::Full(mut record) => {
            if record.fields.values().any(|field| matches!(field.shown(), Some(Part::Text(..)))) {
                for (name, value) in values()? {
                    if let Some(content) = record.fields.get_mut(&name).and_then(shown_text) {
                        *content = serde_json::from_str(value.get()).map_err(Error::corrupt)?;
                    }
                }
            }
            Ok(*record)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use triplicate_merge::Stamp;
    use triplicate_merge::record::field::Author;

    #[test]
    fn a_plain_record_is_what_merging_its_edits_gives() {
        let origin = Origin {
            stamp: Stamp::default(),
            id: triplicate_merge::operation_id(1, [1; 16]),
            device: triplicate_protocol::ids::DeviceId([2; 16]),
        };
        let write = |name: &str, value: Option<&str>| {
            Edit::Field(name.to_owned(), FieldEdit::Write(value.map(|value| Json::trusted(value.to_owned()))))
        };
        let edits =
            [write("\"a\n", Some("null")), write("b", Some(r#"{"c": [1, 2.0]}"#)), write("é", Some(r#""\u00e9""#))];
        let mut merged = Record::default();
        merged.merge(edits.iter(), &Author { origin, dot: origin.key(), has_arrived: &|_| Ok(true) }).unwrap();
        let plain = Plain::made_by(&edits, origin, origin.key()).unwrap();
        assert_eq!((plain.to_record().unwrap(), &plain.data), (merged.clone(), &merged.render()));
        assert_eq!(plain.state(), encode(merged));

        let (a, b) = (write("a", Some("1")), write("b", Some("2")));
        for other in [vec![], vec![b.clone(), a.clone()], vec![a.clone(), a.clone()], vec![a, write("b", None)]] {
            assert!(Plain::made_by(&other, origin, origin.key()).is_none(), "{other:?}");
        }
    }
}
