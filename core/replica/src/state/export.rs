//! A space's state as operations that make it again.

use std::collections::BTreeSet;

use rusqlite::Connection;
use serde_json::{Map, Value};
use triplicate_merge::attachment::named_in;
use triplicate_merge::op::RecordKey;
use triplicate_merge::record::{Part, Record, Storage};
use triplicate_merge::{Json, from_json, limits};

use super::records::cells::SpaceStorage;
use super::records::{self, POOL_SETTINGS};
use super::sequences;
use crate::attachments::copies;
use crate::attachments::shelf::Shelf;
use crate::draft::{Effect, Operation};
use crate::spaces::SpaceRef;
use crate::{Error, Result, Statements};

/// A record takes several lines once it passes this. It leaves room for a set, which an operation holds three times.
const LINE_BYTES: usize = limits::OPERATION_BYTES / 8;
/// Each write inside a value costs that value's size, so one is divided only if an operation could not hold it.
const PIECE_BYTES: usize = limits::OPERATION_BYTES - LINE_BYTES;

type Emit<'a> = &'a mut dyn FnMut(Operation) -> Result<()>;

/// Gives `emit` each operation in turn. Before one that names an attachment come those that carry it.
pub fn operations(connection: &Connection, shelf: &Shelf, space: SpaceRef, now_ms: u64, out: Emit<'_>) -> Result<()> {
    let mut carried = BTreeSet::new();
    let emit = &mut |operation: Operation| {
        let json = serde_json::to_vec(&operation).map_err(Error::internal)?;
        for id in named_in(&json).filter(|id| carried.insert(*id)) {
            copies::export(connection, shelf.pieces(space, id), out)?;
        }
        out(operation)
    };
    records(connection, space, emit)?;
    pools(connection, space, emit)?;
    for (sequence, through) in sequences::all(connection, space)? {
        emit(Operation::new([Effect::SkipNumbers { sequence, through }]))?;
    }
    uniquifiers(connection, space, emit)?;
    seats(connection, space, now_ms.cast_signed(), emit)
}

fn records(connection: &Connection, space: SpaceRef, emit: Emit<'_>) -> Result<()> {
    let sql = "select collection, id from triplicate__records
               where space = ? and status in (0, 1) and collection <> ? order by collection, id";
    let exported = connection.all(sql, (space.row, POOL_SETTINGS), |row| {
        let key = RecordKey { collection: row.get(0)?, id: row.get(1)?, generation: 0 };
        record(&key, &records::read_newest(connection, space, &key)?.1, &SpaceStorage(connection, space), emit)
    });
    exported.map(drop)
}

/// A counter, set or list is put whole and then touched, which gives it its kind and can be repeated.
fn record(key: &RecordKey, record: &Record, storage: &dyn Storage, emit: Emit<'_>) -> Result<()> {
    let mut line = Line { key, fields: Map::new(), edits: Vec::new(), bytes: 0 };
    let names = |field: &str| (key.collection.clone(), key.id.clone(), field.to_owned());
    let insert = |field: &str, element: &Json| -> Result<Effect> {
        let (collection, id, field) = names(field);
        Ok(Effect::Insert { collection, id, field, value: from_json(element.as_str())? })
    };
    for view in record.fields(storage)? {
        let (name, Some(part)) = (&*view.name, view.shown()) else { continue };
        let is_too_large = matches!(part, Part::Set(set) if set.array_bytes() > LINE_BYTES);
        let value = if is_too_large { None } else { view.value(part)? };
        // As an array, this set would be too large or too deep.
        if matches!(part, Part::Set(_)) && value.as_ref().is_none_or(|value| value.validate().is_err()) {
            for element in view.elements()? {
                line.make_room(name.len() + element.as_str().len(), emit)?;
                line.edits.push(insert(name, &element)?);
            }
            continue;
        }
        let (Some(value), (collection, id, field)) = (value, names(name)) else { continue };
        // Edits inside these can make them larger than any one operation.
        if matches!(part, Part::List(..) | Part::Object(_)) && value.as_str().len() > LINE_BYTES {
            line.in_pieces(&mut vec![name.into()], None, &value, emit)?;
            continue;
        }
        line.make_room(name.len() + value.as_str().len(), emit)?;
        match part {
            Part::Text(..) => {
                line.edits.push(Effect::SetText { collection, id, field, text: from_json(value.as_str())? });
                continue;
            }
            Part::Set(_) => line.edits.extend(view.elements()?.first().map(|it| insert(name, it)).transpose()?),
            Part::Counter(..) => line.edits.push(Effect::Add { collection, id, field, by: 0 }),
            Part::List(..) => line.edits.push(Effect::MakeList { collection, id, field }),
            Part::Object(_) | Part::Write(_) => {}
        }
        line.fields.insert(name.to_owned(), from_json(value.as_str())?);
    }
    let delete = || Effect::Delete { collection: key.collection.clone(), id: key.id.clone() };
    line.edits.extend(record.is_deleted().then(delete));
    emit(line.take())
}

/// One operation on a record, in the making.
struct Line<'a> {
    key: &'a RecordKey,
    fields: Map<String, Value>,
    edits: Vec<Effect>,
    bytes: usize,
}

impl Line<'_> {
    fn make_room(&mut self, bytes: usize, emit: Emit<'_>) -> Result<()> {
        if self.bytes + bytes > LINE_BYTES && !(self.fields.is_empty() && self.edits.is_empty()) {
            emit(self.take())?;
        }
        self.bytes += bytes;
        Ok(())
    }

    /// Writes `value` at `path`, or appends it to the list in `appended_to`: empty at first if it is large.
    fn in_pieces(
        &mut self,
        path: &mut Vec<Value>,
        appended_to: Option<&str>,
        value: &Json,
        emit: Emit<'_>,
    ) -> Result<()> {
        let list = path[0].as_str().map(str::to_owned).filter(|_| path.len() == 1 && !value.is_object());
        let is_large = list.is_some() || value.as_str().len() > PIECE_BYTES;
        let (first, pieces): (Value, Vec<(Value, Json)>) =
            match is_large.then(|| (value.as_members(), value.as_elements())) {
                Some((Some(members), _)) if value.is_object() => {
                    (Map::new().into(), members.into_iter().map(|(key, value)| (key.into(), value)).collect())
                }
                Some((_, Some(elements))) => {
                    let places = vec![Value::Null; if list.is_some() { 0 } else { elements.len() }];
                    (places.into(), elements.into_iter().enumerate().map(|(at, value)| (at.into(), value)).collect())
                }
                _ => (from_json(value.as_str())?, Vec::new()),
            };
        // Each effect adds about this much to an operation, besides its value.
        const OVERHEAD: usize = 2 * limits::NAME_BYTES;
        self.make_room(OVERHEAD + Json::of(&path)?.as_str().len() + first.to_string().len(), emit)?;
        let (collection, id) = (self.key.collection.clone(), self.key.id.clone());
        self.edits.push(match appended_to.map(str::to_owned) {
            Some(field) => Effect::ListInsert { collection, id, field, at: None, value: first },
            None => Effect::Set { collection, id, path: path.clone().into(), value: first },
        });
        for (step, piece) in pieces {
            path.push(step);
            self.in_pieces(path, list.as_deref(), &piece, emit)?;
            path.pop();
        }
        Ok(())
    }

    fn take(&mut self) -> Operation {
        let (collection, id, fields) =
            (self.key.collection.clone(), self.key.id.clone(), std::mem::take(&mut self.fields));
        self.bytes = 0;
        Operation::new([Effect::Put { collection, id, fields }].into_iter().chain(self.edits.drain(..)))
    }
}

/// An operation that counts once however often an export of `space` is applied.
fn once(space: SpaceRef, what: &str, name: &str, effects: impl IntoIterator<Item = Effect>) -> Operation {
    Operation { uniquifier: Some(format!("export:{}:{what}:{name}", space.id)), ..Operation::new(effects) }
}

fn pools(connection: &Connection, space: SpaceRef, emit: Emit<'_>) -> Result<()> {
    let sql = "select pool, floor, guess_up_to, balance from triplicate__pools where space = ? order by pool";
    for (pool, floor, guess_up_to, balance) in connection.rows::<(String, _, _, i64)>(sql, [space.row])? {
        let opening = match balance {
            0 => None,
            1.. => Some(Effect::Give { pool: pool.clone(), amount: balance }),
            _ => Some(Effect::WriteOff { pool: pool.clone(), amount: balance.saturating_neg() }),
        };
        let settings = Effect::Pool { pool: pool.clone(), floor, guess_up_to };
        emit(once(space, "pool", &pool, [settings].into_iter().chain(opening)))?;
    }
    Ok(())
}

/// Their effects are in the state already. Claiming them keeps that work from being done again.
fn uniquifiers(connection: &Connection, space: SpaceRef, emit: Emit<'_>) -> Result<()> {
    let sql = "select name, args, uniquifier from triplicate__log
               where space = ? and status = 1 and uniquifier not glob 'triplicate:*' order by key";
    let exported = connection.all(sql, [space.row], |row| {
        let args = row.get::<_, Option<String>>(1)?.map(|args| from_json(&args)).transpose()?;
        emit(Operation { name: row.get(0)?, args, uniquifier: row.get(2)?, ..Operation::default() })
    });
    exported.map(drop)
}

fn seats(connection: &Connection, space: SpaceRef, now_ms: i64, emit: Emit<'_>) -> Result<()> {
    let sql = "select seat, holder, (until - relay_clock_ahead - ?2) / 1000.0 as seconds
               from triplicate__seats join triplicate__spaces using (space)
               where space = ?1 and holder is not null and (until is null or seconds > 0) order by seat";
    for (seat, holder, seconds) in connection.rows::<(String, _, _)>(sql, [space.row, now_ms])? {
        let operation = match seconds {
            Some(seconds) => Operation::new([Effect::Hold { seat, holder, seconds }]),
            None => once(space, "seat", &seat, [Effect::Book { seat: seat.clone(), holder }]),
        };
        emit(Operation { confirm: true, ..operation })?;
    }
    Ok(())
}
