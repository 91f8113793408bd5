//! One field of a record: the plain writes, counters, set and texts that nothing has superseded.
//!
//! This is the one file that knows every kind. Where several are alive at once, one shows and the others are conflicts.
//! Text shows before a set, a set before a counter, and a counter before plain writes, of which the latest shows.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::cells::Storage;
use super::merging::Merging;
use super::{Record, shown};
use crate::counter::{Counter, Counters};
use crate::op::{FieldEdit, Seen};
use crate::set::Set;
use crate::text::{Text, Texts};
use crate::value::{Write, Writes};
use crate::{Error, Json, Result};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Field {
    pub(crate) writes: Writes,
    pub(crate) counters: Counters,
    pub(crate) set: Set,
    pub(crate) texts: Texts,
}

/// Something alive in a field.
#[derive(Debug, Clone, Copy)]
pub enum Part<'a> {
    Text(u32, &'a Text),
    Set(&'a Set),
    Counter(u32, &'a Counter),
    Write(&'a Write),
}

impl Part<'_> {
    /// The error for using a field that shows this as something else.
    pub fn is_no(self, wanted: &str, field: &str) -> Error {
        let held = match self {
            Self::Text(..) => "a text",
            Self::Set(_) => "a set",
            Self::Counter(..) => "a counter",
            Self::Write(_) => "a value of another type",
        };
        Error::WrongKind(format!("field {field:?} holds {held}, so it cannot be used as {wanted}; unset it first"))
    }
}

impl Field {
    pub(super) fn apply(&mut self, name: &str, edit: &FieldEdit, merging: &mut Merging<'_>) -> Result<()> {
        match edit {
            FieldEdit::Write(value) => self.writes.write(name, value.clone(), merging)?,
            FieldEdit::Add { era, by } => self.counters.add(*era, *by, merging),
            FieldEdit::StartCounter { era, stamp, value } => self.counters.start(*era, (*stamp, *value), merging),
            FieldEdit::Insert(element) => self.set.insert(name, element, merging)?,
            FieldEdit::StartSet { seed, elements } => self.set.start(name, *seed, elements, merging)?,
            FieldEdit::Text { era, .. } => self.texts.note_edit(*era),
            FieldEdit::Supersede(seen) => {
                self.writes.supersede(name, &seen.writes, merging)?;
                self.set.supersede(name, &seen.insertions, merging)?;
                self.counters.supersede(&seen.counters, merging);
                self.texts.supersede(&seen.texts, merging);
            }
        }
        Ok(())
    }

    /// Everything alive. The first shows.
    pub fn parts(&self) -> impl Iterator<Item = Part<'_>> {
        let texts = self.texts.alive().map(|(era, text)| Part::Text(era, text));
        let counters = self.counters.alive().map(|(era, counter)| Part::Counter(era, counter));
        let rest = counters.chain(self.writes.alive().map(Part::Write));
        let is_alone = || texts.clone().chain(rest.clone()).next().is_none();
        texts.clone().chain(self.set.is_alive(is_alone).then_some(Part::Set(&self.set))).chain(rest)
    }

    pub fn shown(&self) -> Option<Part<'_>> {
        self.parts().next()
    }

    /// What it takes of the record's JSON.
    pub(super) fn bytes(&self, name: &str) -> u64 {
        let value_bytes = self.shown().and_then(|part| match part {
            Part::Text(_, text) => Some(text.content.as_str().len()),
            Part::Set(set) => Some(set.array_bytes()),
            Part::Counter(_, counter) => Some(counter.value().as_str().len()),
            Part::Write(write) => write.value().map(|value| value.as_str().len()),
        });
        value_bytes.map_or(0, |bytes| shown::member_bytes(name, bytes) as u64)
    }

    /// The JSON that shows, if the field holds a copy of it. That copy need not be stored.
    pub(super) fn shown_copy(&mut self) -> Option<&mut Json> {
        match self.shown()? {
            Part::Text(era, _) => self.texts.get_mut(era).map(|text| Arc::make_mut(&mut text.content)),
            Part::Write(_) => self.writes.latest_value(),
            Part::Set(_) | Part::Counter(..) => None,
        }
    }
}

/// A field in its record, which together know all of it. One that was never edited has no parts.
pub struct FieldView<'a> {
    pub name: Cow<'a, str>,
    pub(super) field: Cow<'a, Field>,
    pub(crate) record: &'a Record,
    pub(crate) storage: &'a dyn Storage,
}

impl std::ops::Deref for FieldView<'_> {
    type Target = Field;
    fn deref(&self) -> &Field {
        &self.field
    }
}

impl FieldView<'_> {
    /// `None` for an unset.
    pub fn value<'p>(&self, part: Part<'p>) -> Result<Option<Cow<'p, Json>>> {
        Ok(match part {
            Part::Text(_, text) => Some(Cow::Borrowed(&text.content)),
            Part::Set(set) => Some(Cow::Owned(set.array(self)?)),
            Part::Counter(_, counter) => Some(Cow::Owned(counter.value())),
            Part::Write(write) => write.value().map(Cow::Borrowed),
        })
    }

    /// The elements of its set, in order.
    pub fn elements(&self) -> Result<Vec<Json>> {
        let mut elements = Vec::from_iter(Set::insertions(self)?.into_iter().map(|(element, _)| element));
        elements.dedup();
        Ok(elements)
    }

    pub fn shown_value(&self) -> Result<Option<Cow<'_, Json>>> {
        self.shown().map_or(Ok(None), |part| self.value(part))
    }

    /// Names these parts, for an edit that supersedes them.
    pub fn seen<'p>(&self, parts: impl Iterator<Item = Part<'p>>) -> Result<Seen> {
        let mut seen = Seen::default();
        for part in parts {
            match part {
                Part::Text(era, text) => seen.texts.push((era, text.heads.clone())),
                Part::Set(_) => seen.insertions = Set::insertions(self)?,
                Part::Counter(era, counter) => seen.counters.push((era, counter.additions())),
                Part::Write(write) => seen.writes.push(write.dot),
            }
        }
        Ok(seen)
    }

    /// Whether anything alive here is new to all of `witnesses`.
    pub(super) fn has_more_than(&self, witnesses: &[&Seen]) -> Result<bool> {
        let any = |saw: &dyn Fn(&Seen) -> bool| witnesses.iter().any(|seen| saw(seen));
        for part in self.parts() {
            let is_seen = match part {
                Part::Text(era, text) => text
                    .heads
                    .iter()
                    .all(|head| any(&|seen| seen.texts.iter().any(|(at, heads)| *at == era && heads.contains(head)))),
                Part::Set(_) => Set::is_seen_by(self, witnesses)?,
                Part::Counter(era, counter) => {
                    any(&|seen| seen.counters.iter().any(|(at, count)| *at == era && *count >= counter.additions()))
                }
                Part::Write(write) => write.value().is_none() || any(&|seen| seen.writes.contains(&write.dot)),
            };
            if !is_seen {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// The edit that supersedes `seen`, if that is anything.
pub(crate) fn supersede(seen: Seen) -> Option<FieldEdit> {
    (seen != Seen::default()).then(|| FieldEdit::Supersede(Box::new(seen)))
}
