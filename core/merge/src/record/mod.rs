//! One generation of a record: its fields, its deletions, and the conflicts among them.

pub mod field;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::op::{Edit, Seen};
use crate::{Dot, Json, Origin};
use field::{Author, Field, Part};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Record {
    /// `None` until an operation touches it.
    pub last_edit: Option<Origin>,
    pub fields: BTreeMap<String, Field>,
    /// The deletions in force, and what each had seen.
    deletions: BTreeMap<Dot, Vec<(String, Seen)>>,
    /// Deletions that were cancelled before they arrived.
    awaited: BTreeSet<Dot>,
}

/// What kind of conflict it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ConflictKind {
    /// Two devices wrote different values.
    Value,
    /// Two devices used the field as different kinds, or one overwrote a counter, set or text that another edited.
    Kind,
    /// One device edited the field while another deleted the record.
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

/// A value that does not show.
#[derive(Debug)]
pub struct Hidden<'a> {
    pub field: &'a str,
    pub kind: ConflictKind,
    pub value: Option<Json>,
    /// Known for a plain write.
    pub origin: Option<Origin>,
}

impl Record {
    pub fn with_fields(last_edit: Origin, fields: BTreeMap<String, Field>) -> Self {
        Self { last_edit: Some(last_edit), fields, ..Self::default() }
    }

    /// Merges all of one operation's edits to this record. Each operation is merged once.
    pub fn merge<'a>(&mut self, edits: impl Iterator<Item = &'a Edit> + Clone, author: &Author<'_>) -> Result<()> {
        self.last_edit = self.last_edit.max(Some(author.origin));
        edits.clone().try_for_each(|edit| self.apply(edit, author))?;
        self.awaited.remove(&author.dot);
        for edit in edits {
            if let Edit::Field(name, _) = edit
                && let Some(field) = self.fields.get_mut(name)
            {
                field.stop_awaiting(author.dot);
            }
        }
        Ok(())
    }

    pub fn apply(&mut self, edit: &Edit, author: &Author<'_>) -> Result<()> {
        match edit {
            Edit::Field(name, edit) => self.fields.entry(name.clone()).or_default().apply(edit, author)?,
            Edit::Delete(_) if self.awaited.contains(&author.dot) => {}
            Edit::Delete(seen) => drop(self.deletions.insert(author.dot, seen.clone())),
            Edit::Restore(deletions) => {
                for dot in deletions {
                    if self.deletions.remove(dot).is_none() && author.is_early_for(*dot)? {
                        self.awaited.insert(*dot);
                    }
                }
            }
        }
        Ok(())
    }

    /// Gives the writes made under `dot` to a duplicate that made the very same edits.
    pub fn reattribute(&mut self, dot: Dot, origin: Origin) {
        for field in self.fields.values_mut() {
            field.writes.iter_mut().filter(|write| write.dot == dot).for_each(|write| write.origin = origin);
            field.writes.sort_by_key(|write| write.origin);
        }
    }

    /// Moves over what `other` knows of each text's document, which merging edits does not recompute.
    pub fn take_texts_from(&mut self, other: Self) {
        for (name, field) in other.fields {
            for (era, text) in field.texts.into_iter().filter(|(_, text)| text.is_stale || !text.heads.is_empty()) {
                let ours = self.fields.entry(name.clone()).or_default().texts.entry(era).or_default();
                (ours.heads, ours.content, ours.rejected) = (text.heads, text.content, text.rejected);
                ours.is_stale = text.is_stale;
            }
        }
    }

    pub fn is_deleted(&self) -> bool {
        !self.deletions.is_empty()
    }

    pub fn deletions(&self) -> Vec<Dot> {
        self.deletions.keys().copied().collect()
    }

    /// Whether nothing about deleting is remembered.
    pub fn has_only_fields(&self) -> bool {
        self.deletions.is_empty() && self.awaited.is_empty()
    }

    /// Everything alive, for a deletion to name.
    pub fn seen(&self) -> Vec<(String, Seen)> {
        self.fields.iter().map(|(name, field)| (name.clone(), field.seen(|_| true))).collect()
    }

    /// The JSON object of what shows.
    pub fn render(&self) -> String {
        let shown = self.fields.iter().filter_map(|(name, field)| Some((name.as_str(), field.shown()?.value()?)));
        Json::object(shown, 256)
    }

    /// `is_replaced` says that a later generation exists, which hides this one as a deletion does.
    pub fn conflicts(&self, is_replaced: bool) -> Vec<Hidden<'_>> {
        let mut conflicts = Vec::new();
        for (name, field) in &self.fields {
            if !is_replaced && !self.is_deleted() {
                field_conflicts(name, field, &mut conflicts);
                continue;
            }
            let witnesses = self.deletions.values().flatten().filter(|(seen_name, _)| seen_name == name);
            if field.has_more_than(&witnesses.map(|(_, seen)| seen).collect::<Vec<_>>()) {
                conflicts.extend(field.shown().map(|part| Hidden::of(name, ConflictKind::Deleted, part)));
            }
        }
        conflicts
    }
}

impl<'a> Hidden<'a> {
    fn of(field: &'a str, kind: ConflictKind, part: Part<'_>) -> Self {
        let origin = if let Part::Write(write) = part { Some(write.origin) } else { None };
        Self { field, kind, value: part.value().map(|value| value.into_owned()), origin }
    }
}

fn field_conflicts<'a>(name: &'a str, field: &Field, conflicts: &mut Vec<Hidden<'a>>) {
    let mut parts = field.parts();
    let Some(shown) = parts.next() else { return };
    let first = conflicts.len();
    for part in parts {
        let both_plain = matches!((shown, part), (Part::Write(_), Part::Write(_)));
        let hidden = Hidden::of(name, if both_plain { ConflictKind::Value } else { ConflictKind::Kind }, part);
        // Agreeing on a value is no conflict.
        let is_listed = conflicts[first..].iter().any(|listed| listed.value == hidden.value);
        if !is_listed && hidden.value.as_ref() != shown.value().as_deref() {
            conflicts.push(hidden);
        }
    }
    let unattributed = |kind: ConflictKind, value: Option<Json>| Hidden { field: name, kind, value, origin: None };
    match shown {
        Part::Counter(_, counter) => conflicts.extend(
            counter
                .lost_starts()
                .iter()
                .map(|start| unattributed(ConflictKind::Value, Some(Json::trusted(start.to_string())))),
        ),
        Part::Text(_, text) if text.rejected > 0 => conflicts.push(unattributed(ConflictKind::DamagedText, None)),
        _ => {}
    }
}
