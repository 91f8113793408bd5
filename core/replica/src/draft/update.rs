//! Changing a record that exists, and working out the edits from a copy before and a copy after.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use triplicate_merge::nested::spots::Spot;
use triplicate_merge::op::{ItemId, Path, RecordKey, Step};
use triplicate_merge::record::Part;
use triplicate_merge::value::edits::IfEqual;
use triplicate_merge::{Json, limits};

use super::Transaction;
use super::inside::ListAt;
use super::matching::{self, Source};
use super::records::record_key;
use crate::{Error, Result};

fn named_fields(value: &(impl Serialize + ?Sized)) -> Result<BTreeMap<String, Json>> {
    let fields = Json::fields_of(value)?;
    fields.iter().try_for_each(|(name, _)| limits::check_name("a field name", name))?;
    Ok(BTreeMap::from_iter(fields))
}

/// Each key whose value differs, with both values.
fn differences<'a>(
    old: &'a BTreeMap<String, Json>,
    new: &'a BTreeMap<String, Json>,
) -> impl Iterator<Item = (&'a str, Option<&'a Json>, Option<&'a Json>)> {
    let keys = BTreeSet::from_iter(old.keys().chain(new.keys())).into_iter();
    keys.map(|key| (key.as_str(), old.get(key), new.get(key))).filter(|(_, old, new)| old != new)
}

/// The nested writes that take `old` to `new`. A part of `old` that is not `stored` is a default that the app's type made
/// up. It is written first, so that the value still fits the type, and devices that change it apart share it.
fn nested_writes(path: Path, [stored, old, new]: [Option<&Json>; 3]) -> Vec<(Path, Option<Json>)> {
    let members = |value: Option<&Json>| value.filter(|value| value.is_object())?.as_members();
    // Objects with no key in common are most likely two variants of an enum, which must not be mixed.
    let is_akin = |old: &BTreeMap<_, _>, new: &BTreeMap<_, _>| {
        old.is_empty() || new.is_empty() || old.keys().any(|key| new.contains_key(key))
    };
    match [stored, old, new].map(members) {
        [found, Some(was), Some(new)] if is_akin(&was, &new) => {
            let inside = |key: &str| [&path[..], &[Step::Key(key.to_owned())]].concat();
            let (default, stored) =
                (found.is_none().then(|| (path.clone(), old.cloned())), found.as_ref().unwrap_or(&was));
            let changes =
                differences(&was, &new).map(|(key, old, new)| nested_writes(inside(key), [stored.get(key), old, new]));
            default.into_iter().chain(changes.flatten()).collect()
        }
        _ => vec![(path, new.cloned())],
    }
}

/// What takes a counter from `old` to `new`. One that shows either end of its range may really lie beyond it.
fn difference(old: &Json, new: &Json) -> Option<i64> {
    new.as_integer()?.checked_sub(old.as_integer().filter(|old| ![i64::MIN, i64::MAX].contains(old))?)
}

enum Kind {
    Counter,
    Set,
    List,
    Plain,
    Other,
}

impl Transaction<'_> {
    /// Like [`Transaction::put`], but fails with [`Error::NotFound`] if the record is missing or deleted.
    pub fn update(&mut self, collection: &str, id: &str, fields: &(impl Serialize + ?Sized)) -> Result<&mut Self> {
        let (key, fields) = (record_key(collection, id)?, Vec::from_iter(named_fields(fields)?));
        self.effect(("update", collection, id, &fields), |tx| {
            let key = tx.live(key)?;
            tx.put_fields(key, fields.clone(), IfEqual::Leave)
        })
    }

    /// Writes what differs between two copies of a record, of which `before` was read in this transaction.
    ///
    /// Each field keeps its kind: a counter gets the difference, a set or list edits of its elements, a text a splice, and an
    /// object writes by path. A plain array of objects becomes a list. It fails as [`Transaction::update`] does.
    pub fn update_from<T: Serialize + ?Sized>(
        &mut self,
        collection: &str,
        id: &str,
        before: &T,
        after: &T,
    ) -> Result<&mut Self> {
        let (key, before, after) = (record_key(collection, id)?, named_fields(before)?, named_fields(after)?);
        let changed = Vec::from_iter(differences(&before, &after));
        self.whole_effect(("update_from", collection, id, &changed), |tx| {
            let key = tx.live(key)?;
            changed.iter().try_for_each(|(field, old, new)| match new {
                Some(new) => tx.update_field(&key, field, *old, new),
                None => tx.overwrite(&key, field, None),
            })
        })
    }

    fn live(&mut self, key: RecordKey) -> Result<RecordKey> {
        let key = self.newest(key)?;
        if self.record(&key)?.0.is_live() {
            Ok(key)
        } else {
            Err(Error::not_found("record", format!("{}/{}", key.collection, key.id)))
        }
    }

    fn update_field(&mut self, key: &RecordKey, field: &str, old: Option<&Json>, new: &Json) -> Result<()> {
        self.fresh(key)?;
        let (kind, stored) = self.with_field(key, field, |field| {
            let kind = match field.shown() {
                Some(Part::Counter(..)) => Kind::Counter,
                Some(Part::Set(_)) => Kind::Set,
                Some(Part::List(..)) => Kind::List,
                Some(Part::Object(_) | Part::Write(_)) | None => Kind::Plain,
                Some(Part::Text(..)) => return Ok((Kind::Other, None)),
            };
            Ok((kind, field.shown_value()?.map(|value| value.into_owned())))
        })?;
        let old = old.or(stored.as_ref());
        let arrays = || {
            Some([
                stored.as_ref().map_or(Some(Vec::new()), Json::as_elements)?,
                old?.as_elements()?,
                new.as_elements()?,
            ])
        };
        let are_objects = |arrays: &[Vec<Json>; 3]| arrays.iter().flatten().all(Json::is_object);
        match kind {
            Kind::Counter if let Some(by) = old.and_then(|old| difference(old, new)) => self.add_to(key, field, by),
            Kind::Set if let Some([_, old, new]) = arrays().map(|arrays| arrays.map(BTreeSet::from_iter)) => {
                old.difference(&new).try_for_each(|element| self.remove_element(key, field, element))?;
                new.difference(&old).try_for_each(|element| self.insert_element(key, field, element))
            }
            Kind::List if let Some(arrays) = arrays() => self.update_list(key, field, arrays),
            Kind::Plain if let Some(arrays) = arrays().filter(are_objects) => self.update_list(key, field, arrays),
            _ => nested_writes(Path::new(), [stored.as_ref(), old, Some(new)]).into_iter().try_for_each(|write| {
                match write {
                    (path, Some(value)) if path.is_empty() => {
                        self.put_fields(key.clone(), vec![(field.to_owned(), value)], IfEqual::Leave)
                    }
                    (path, value) => self.write_spot(key, field, Spot { item: None, path }, value),
                }
            }),
        }
    }

    fn update_list(&mut self, key: &RecordKey, field: &str, [stored, old, new]: [Vec<Json>; 3]) -> Result<()> {
        let list = self.start_list(key, field)?;
        let old = if old.len() == stored.len() { &old } else { &stored };
        let sources = matching::sources(old, &new);
        let kept = BTreeSet::from_iter(sources.iter().filter_map(Source::index));
        // Items are named before any of them moves, and only those that are needed.
        let item_at = |tx: &mut Self, index: usize| tx.with_list(list, |list| list.item_at(index as u64));
        let is_placed = |at: usize| !matches!(sources.get(at), None | Some(Source::Stays(_)));
        let mut items = Vec::with_capacity(new.len());
        for (at, source) in sources.iter().enumerate() {
            let needed = source.index().filter(|index| old[*index] != new[at] || is_placed(at) || is_placed(at + 1));
            items.push(needed.map(|index| item_at(self, index)).transpose()?);
        }
        for index in (0..old.len()).rev().filter(|index| !kept.contains(index)) {
            let item = item_at(self, index)?;
            self.remove_item(list, item)?;
        }
        let mut previous = None;
        for ((source, item), new) in sources.iter().zip(items).zip(&new) {
            previous = match (source, item) {
                (Source::New, _) => {
                    let at = self.index_after(list, previous)?;
                    Some(self.insert_item(list, at, new.clone())?)
                }
                (Source::Moves(_), Some(item)) => {
                    let (from, to) =
                        (self.with_list(list, |list| list.index_of(item))?, self.index_after(list, previous)?);
                    self.move_item(list, from, to - usize::from(from < to))?;
                    Some(item)
                }
                _ => item,
            };
            if let Some((index, item)) = source.index().zip(item).filter(|(index, _)| old[*index] != *new) {
                for (path, value) in nested_writes(Path::new(), [&stored[index], &old[index], new].map(Some)) {
                    self.write_spot(key, field, Spot { item: Some((list.id, item)), path }, value)?;
                }
            }
        }
        Ok(())
    }

    fn index_after(&mut self, list: ListAt<'_>, item: Option<ItemId>) -> Result<usize> {
        item.map_or(Ok(0), |item| self.with_list(list, |list| Ok(list.index_of(item)? + 1)))
    }
}
