//! Places inside a field, named so that they follow a list's item wherever it moves: reading, writing and conflicts.

use serde::{Deserialize, Serialize};
use triplicate_protocol::ids::DeviceId;

use super::{Composed, Nested};
use crate::list::{Item, ListView};
use crate::op::{FieldEdit, ItemId, ListEdit, ListId, Mark, NestedEdit, Path, Step};
use crate::record::field::end;
use crate::record::{Conflict, ConflictKind, FieldView, Part};
use crate::{Dot, Error, Json, Origin, Result, limits, too_deep};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Spot {
    pub item: Option<(ListId, ItemId)>,
    /// From the item, or else from the field.
    pub path: Path,
}

/// A nested write that does not show.
pub(crate) struct Hidden {
    path: Path,
    dot: Dot,
    origin: Origin,
    value: Option<Json>,
    shown: Option<Json>,
}

impl Composed<'_> {
    pub(crate) fn into_hidden(mut self) -> Vec<Hidden> {
        let hidden = self.hidden.iter().map(|(path, write)| Hidden {
            path: (*path).clone(),
            dot: write.dot,
            origin: write.content.origin,
            value: write.content.value.clone(),
            shown: self.root.at(path).map(|node| node.json()),
        });
        hidden.collect()
    }
}

impl Hidden {
    /// Agreeing on a value is no conflict.
    pub(crate) fn is_conflict(&self) -> bool {
        self.value != self.shown
    }
}

impl Spot {
    /// What `path` leads to now. The field must show an object or a list.
    pub fn at(field: &FieldView<'_>, path: &[Step]) -> Result<Self> {
        match (field.shown(), path) {
            (Some(Part::List(id, list)), [Step::At(at), rest @ ..]) => {
                Ok(Self { item: Some((id, ListView::new(field, id, list).item_at(*at)?)), path: rest.to_vec() })
            }
            (Some(part), _) if object_of(field).is_none() => Err(part.is_no("an object", &field.name)),
            _ => Ok(Self { item: None, path: path.to_vec() }),
        }
    }

    /// Looks at the value that the path starts from and the writes inside it, if that still shows.
    fn look<T>(&self, field: &FieldView<'_>, look: impl FnOnce(&Nested, &Json) -> T) -> Result<Option<T>> {
        let Some((list, item)) = self.item else { return Ok(object_of(field).map(|base| look(&field.nested, base))) };
        let item = ListView::showing(field, list).map(|list| list.item(item)).transpose()?.filter(Item::is_shown);
        Ok(item.and_then(|item| Some(look(&item.nested, item.base()?))))
    }

    /// `None` if nothing is there.
    pub fn value(&self, field: &FieldView<'_>) -> Result<Option<Json>> {
        Ok(self.look(field, |nested, base| nested.value_at(base, &self.path))?.flatten())
    }

    /// Whether it can be written with no parent made and no write of another device's superseded.
    pub fn is_free_for(&self, field: &FieldView<'_>, device: DeviceId) -> Result<bool> {
        let is_free = |nested: &Nested, base: &Json| {
            matches!(nested.missing_parent(base, &self.path), Ok(None)) && !nested.has_others_under(&self.path, device)
        };
        Ok(self.look(field, is_free)?.unwrap_or(false))
    }

    /// Its parents that are missing or null, outermost first. Fails if the path does not fit what is there.
    pub fn missing_parents(&self, field: &FieldView<'_>) -> Result<Vec<Self>> {
        let first = self.look(field, |nested, base| nested.missing_parent(base, &self.path))?;
        let depths = first.ok_or_else(|| gone(field))??.unwrap_or(self.path.len())..self.path.len();
        if self.path.len() > limits::JSON_DEPTH {
            return Err(too_deep());
        }
        Ok(depths.map(|depth| Self { item: self.item, path: self.path[..depth].to_vec() }).collect())
    }

    /// Makes an empty object here, as a parent for something else.
    pub fn start(&self, field: &FieldView<'_>) -> Result<FieldEdit> {
        Ok(self.edit(self.look(field, |nested, base| nested.start(base, &self.path))?.ok_or_else(|| gone(field))?))
    }

    /// Writes `value` here, or with `None` takes the key away. Its parent must be there.
    pub fn write(&self, field: &FieldView<'_>, value: Option<Json>) -> Result<FieldEdit> {
        let depth = self.path.len() + usize::from(self.item.is_some());
        value.iter().try_for_each(|value| value.validate_at(depth)).map_err(|_| too_deep())?;
        let edit = self.look(field, |nested, base| nested.write(base, &self.path, value))?;
        Ok(self.edit(edit.ok_or_else(|| gone(field))?))
    }

    fn edit(&self, edit: NestedEdit) -> FieldEdit {
        match self.item {
            Some((list, item)) => FieldEdit::List(list, Box::new(ListEdit::Edit { item, edit })),
            None => FieldEdit::Nested(Box::new(edit)),
        }
    }

    /// Ends the conflicts here in favour of what shows.
    pub fn end_hidden(&self, field: &FieldView<'_>) -> Result<FieldEdit> {
        let hidden = match self.item {
            None => hidden_in_object(field),
            Some((id, item)) => {
                let list = ListView::showing(field, id).ok_or_else(|| gone(field))?;
                match list.item(item)? {
                    shown if shown.is_shown() => shown.hidden(),
                    _ => return list.remove(item),
                }
            }
        };
        let ends = hidden.into_iter().filter(|hidden| hidden.path == self.path).map(|hidden| (hidden.path, hidden.dot));
        Ok(self.edit(NestedEdit { ends: ends.collect(), write: None }))
    }
}

fn gone(field: &FieldView<'_>) -> Error {
    Error::WrongKind(format!("field {:?} no longer holds the object or item that this is a part of", field.name))
}

/// The written object that shows.
fn object_of<'a>(field: &'a FieldView<'_>) -> Option<&'a Json> {
    field.shown()?.write()?.value().filter(|value| value.is_object())
}

fn hidden_in_object(field: &FieldView<'_>) -> Vec<Hidden> {
    match object_of(field) {
        _ if field.nested.is_empty() => Vec::new(),
        Some(base) => field.nested.over(base).into_hidden(),
        None => field.nested.over(&Json::default()).into_hidden(),
    }
}

/// Every conflict inside what the field shows, and every nested write that has lost its object.
pub(crate) fn conflicts(field: &FieldView<'_>) -> Result<Vec<Conflict>> {
    let mut conflicts = Vec::<Conflict>::new();
    let mut add =
        |kind, item: Option<(ListId, ItemId, u64)>, path: Path, [shown, hidden]: [Option<Json>; 2], origin| {
            let from_field = item.map(|(.., at)| Step::At(at)).into_iter().chain(path.iter().cloned()).collect();
            let inside = Some((Spot { item: item.map(|(list, item, _)| (list, item)), path }, from_field));
            if conflicts.iter().rev().take_while(|listed| listed.inside == inside).all(|listed| listed.hidden != hidden)
            {
                conflicts.push(Conflict { field: field.name.to_string(), kind, shown, hidden, origin, inside });
            }
        };
    for Hidden { path, origin, value, shown, .. } in hidden_in_object(field).into_iter().filter(Hidden::is_conflict) {
        add(ConflictKind::Value, None, path, [shown, value], Some(origin));
    }
    if let Some(Part::List(id, list)) = field.shown() {
        for (item_id, at, item) in ListView::new(field, id, list).troubled()? {
            let place = Some((id, item_id, at));
            if !item.is_shown() {
                add(ConflictKind::Deleted, place, Path::new(), [None, item.value()], None);
                continue;
            }
            for Hidden { path, origin, value, shown, .. } in item.hidden().into_iter().filter(Hidden::is_conflict) {
                add(ConflictKind::Value, place, path, [shown, value], Some(origin));
            }
        }
    }
    Ok(conflicts)
}

/// Ends those conflicts, and the lists that do not show.
pub(crate) fn end_all_hidden(field: &FieldView<'_>) -> Result<Vec<FieldEdit>> {
    let lists = field.parts().skip(1).filter_map(|part| match part {
        Part::List(id, list) => Some(Mark::List(id, list.edits())),
        _ => None,
    });
    let nested = hidden_in_object(field).into_iter().map(|hidden| Mark::Nested(hidden.path, hidden.dot));
    let mut edits = Vec::from_iter(end(nested.chain(lists).collect()));
    for (spot, _) in conflicts(field)?.into_iter().filter_map(|conflict| conflict.inside) {
        edits.extend(spot.item.map(|_| spot.end_hidden(field)).transpose()?);
    }
    Ok(edits)
}
