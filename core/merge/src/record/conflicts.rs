//! The values of a record that do not show.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::cells::{Storage, Table};
use super::merging::Entries;
use super::{FieldView, Part, Record};
use crate::nested::spots::{self, Spot};
use crate::op::{Mark, Path, Seen};
use crate::{Json, Origin, Result, limits};

type MarksByField = Vec<(String, Vec<Mark>)>;

/// What kind of conflict it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ConflictKind {
    /// Two devices wrote different values.
    Value,
    /// Two devices used the field as different kinds, or one overwrote a counter, set, list or text that another edited.
    Kind,
    /// One device edited the field while another deleted the record, or a list's item while another removed it.
    Deleted,
    /// A member sent changes to this text that cannot be applied. Every device leaves out the same ones.
    DamagedText,
}

impl ConflictKind {
    /// Its name in SQL and JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Value => "value",
            Self::Kind => "kind",
            Self::Deleted => "deleted",
            Self::DamagedText => "damaged_text",
        }
    }
}

#[derive(Debug)]
pub struct Conflict {
    pub field: String,
    pub kind: ConflictKind,
    /// `None` for an unset, and in a record that is deleted.
    pub shown: Option<Json>,
    pub hidden: Option<Json>,
    /// Known for a plain write.
    pub origin: Option<Origin>,
    /// Where it is inside the field, and the path that leads there now. The values are then those at that spot.
    pub inside: Option<(Spot, Path)>,
}

impl Record {
    /// The names of the only fields whose conflicts may have changed since it was loaded. `None` is all of them.
    pub fn changed_fields(&self) -> Option<impl Iterator<Item = &str>> {
        let is_partial = self.cells.stored_under.is_some() && !self.have_deletions_changed;
        is_partial.then(|| self.fields.keys().map(String::as_str))
    }

    /// Has [`Record::changed_fields`] be all of them, as when a later generation has come or gone.
    pub fn doubt_conflicts(&mut self) {
        self.have_deletions_changed = true;
    }

    /// Those of the changed fields. `is_replaced` says that a later generation hides this one, as a deletion does.
    pub fn conflicts(&self, is_replaced: bool, storage: &dyn Storage) -> Result<Vec<Conflict>> {
        let fields =
            if self.have_deletions_changed { self.fields(storage)? } else { self.held_fields(storage).collect() };
        let mut conflicts = Vec::new();
        if !is_replaced && !self.is_deleted() {
            for field in &fields {
                conflicts.extend(within(field)?);
                conflicts.extend(spots::conflicts(field)?);
            }
            return Ok(conflicts);
        }
        let deletions = self.witnesses(storage)?;
        let mut witnesses = BTreeMap::<&str, Vec<&Seen>>::new();
        for (name, seen) in deletions.iter().flat_map(|(seen, _)| seen) {
            witnesses.entry(name).or_default().push(seen);
        }
        let mut marks = self.marks_of_deletions(storage)?;
        for field in &fields {
            let marks = marks.remove(&*field.name).unwrap_or_default();
            if let Some(part) = field.shown()
                && field.has_more_than(witnesses.get(&*field.name).map_or(&[], Vec::as_slice), &marks)?
            {
                conflicts.push(hiding(field, ConflictKind::Deleted, part)?);
            }
        }
        Ok(conflicts)
    }

    /// By field.
    fn marks_of_deletions(&self, storage: &dyn Storage) -> Result<BTreeMap<String, BTreeSet<Mark>>> {
        let mut all = BTreeMap::<String, BTreeSet<Mark>>::new();
        for dot in &self.head.deletions {
            let saw: Option<Entries<MarksByField>> = self.cells.get(&Table::Marks.key(&[&dot.0]), storage)?;
            for (name, marks) in saw.into_iter().flat_map(|entries| entries.0).flat_map(|entry| entry.content) {
                all.entry(name).or_default().extend(marks);
            }
        }
        Ok(all)
    }
}

/// A set or list that is too large to show is too large to list.
fn listed_value(field: &FieldView<'_>, part: Part<'_>) -> Result<Option<Json>> {
    match part {
        Part::Set(set) if set.array_bytes() > limits::SHOWN_BYTES => Ok(None),
        Part::List(_, list) if list.array_bytes() > limits::SHOWN_BYTES => Ok(None),
        part => Ok(field.value(part)?.map(Cow::into_owned)),
    }
}

fn hiding(field: &FieldView<'_>, kind: ConflictKind, part: Part<'_>) -> Result<Conflict> {
    let (origin, hidden) = (part.write().map(|write| write.content.origin), listed_value(field, part)?);
    Ok(Conflict { field: field.name.to_string(), kind, shown: None, hidden, origin, inside: None })
}

/// The conflicts among the parts of a live record's field.
fn within(field: &FieldView<'_>) -> Result<Vec<Conflict>> {
    let (mut parts, mut conflicts) = (field.parts(), Vec::<Conflict>::new());
    let Some(shown) = parts.next() else { return Ok(conflicts) };
    let mut unattributed = Vec::new();
    match shown {
        Part::Counter(_, counter) => {
            unattributed.extend(counter.lost_starts().map(|start| (ConflictKind::Value, Some(start))))
        }
        Part::Text(_, text) if text.rejected > 0 => unattributed.push((ConflictKind::DamagedText, None)),
        _ => {}
    }
    let mut parts = parts.peekable();
    if parts.peek().is_none() && unattributed.is_empty() {
        return Ok(conflicts);
    }
    let value = listed_value(field, shown)?;
    for part in parts {
        let both_plain = shown.write().and(part.write()).is_some();
        let conflict = hiding(field, if both_plain { ConflictKind::Value } else { ConflictKind::Kind }, part)?;
        // Agreeing on a value is no conflict.
        if conflict.hidden != value && conflicts.iter().all(|listed| listed.hidden != conflict.hidden) {
            conflicts.push(conflict);
        }
    }
    for (kind, hidden) in unattributed {
        conflicts.push(Conflict {
            field: field.name.to_string(),
            kind,
            shown: None,
            hidden,
            origin: None,
            inside: None,
        });
    }
    conflicts.iter_mut().for_each(|conflict| conflict.shown.clone_from(&value));
    Ok(conflicts)
}
