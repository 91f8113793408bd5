//! One field of a record: the plain writes, counters, set, lists and texts that nothing has superseded.
//!
//! This is the one file that knows every kind. Where several are alive at once, one shows and the others are conflicts.
//! They show in the order text, list, set, counter and plain writes, of which the latest shows.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::cells::Storage;
use super::merging::Merging;
use super::{Record, shown};
use crate::counter::{Counter, Counters};
use crate::list::{List, ListView, Lists};
use crate::nested::Nested;
use crate::op::{FieldEdit, ListId, Mark, Seen};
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
    pub(crate) lists: Lists,
    pub(crate) nested: Nested,
    /// The latest write with the nested ones in it.
    #[serde(skip)]
    pub(super) composed: OnceLock<Arc<Json>>,
}

/// Something alive in a field.
#[derive(Debug, Clone, Copy)]
pub enum Part<'a> {
    Text(u32, &'a Text),
    List(ListId, &'a List),
    Set(&'a Set),
    Counter(u32, &'a Counter),
    /// A written object, in a field that has nested writes.
    Object(&'a Write),
    Write(&'a Write),
}

impl<'a> Part<'a> {
    /// The plain write that it is, or is built on.
    pub fn write(self) -> Option<&'a Write> {
        if let Self::Object(write) | Self::Write(write) = self { Some(write) } else { None }
    }

    /// The error for using a field that shows this as something else.
    pub fn is_no(self, wanted: &str, field: &str) -> Error {
        let held = match self {
            Self::Text(..) => "a text",
            Self::List(..) => "a list",
            Self::Set(_) => "a set",
            Self::Counter(..) => "a counter",
            Self::Object(_) | Self::Write(_) => "a value of another type",
        };
        Error::WrongKind(format!("field {field:?} holds {held}, so it cannot be used as {wanted}; unset it first"))
    }
}

impl Field {
    pub(super) fn apply(&mut self, name: &str, edit: &FieldEdit, merging: &mut Merging<'_>) -> Result<()> {
        self.composed.take();
        match edit {
            FieldEdit::Write(value) => self.writes.write(name, value.clone(), merging)?,
            FieldEdit::Add { era, by } => self.counters.add(*era, (i128::from(*by), 1), merging),
            FieldEdit::Added { era, sum, count } => self.counters.add(*era, (*sum, *count), merging),
            FieldEdit::Forget(_) => {}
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
            FieldEdit::End(marks) => {
                for mark in marks {
                    match mark {
                        Mark::Nested(path, dot) => {
                            self.nested.supersede(&[name.as_bytes(), &[0]], path, *dot, merging)?
                        }
                        Mark::List(id, edits) => self.lists.supersede(*id, *edits, merging),
                    }
                }
            }
            FieldEdit::Nested(edit) => self.nested.apply(&[name.as_bytes(), &[0]], edit, merging)?,
            FieldEdit::StartList { era, items } => self.lists.start(name, *era, items, merging)?,
            FieldEdit::List(id, edit) => self.lists.apply(name, *id, edit, merging)?,
        }
        Ok(())
    }

    /// Everything alive. The first shows.
    pub fn parts(&self) -> impl Iterator<Item = Part<'_>> {
        let texts = self.texts.alive().map(|(era, text)| Part::Text(era, text));
        let first = texts.chain(self.lists.alive().map(|(id, list)| Part::List(id, list)));
        let counters = self.counters.alive().map(|(era, counter)| Part::Counter(era, counter));
        let rest = counters.chain(self.writes.alive().map(|write| match write.value() {
            Some(value) if !self.nested.is_empty() && value.is_object() => Part::Object(write),
            _ => Part::Write(write),
        }));
        let is_alone = || first.clone().chain(rest.clone()).next().is_none();
        first.clone().chain(self.set.is_alive(is_alone).then_some(Part::Set(&self.set))).chain(rest)
    }

    pub fn shown(&self) -> Option<Part<'_>> {
        self.parts().next()
    }

    fn composed<'a>(&'a self, write: &'a Write) -> Option<Cow<'a, Json>> {
        let compose = |base: &Json| self.nested.over(base).json();
        let (base, is_latest) = (write.value()?, self.writes.alive().next() == Some(write));
        Some(match is_latest {
            true => Cow::Borrowed(&**self.composed.get_or_init(|| Arc::new(compose(base)))),
            false => Cow::Owned(compose(base)),
        })
    }

    /// What it takes of the record's JSON.
    pub(super) fn bytes(&self, name: &str) -> u64 {
        let value_bytes = self.shown().and_then(|part| match part {
            Part::Text(_, text) => Some(text.content.as_str().len()),
            Part::List(_, list) => Some(list.array_bytes()),
            Part::Set(set) => Some(set.array_bytes()),
            Part::Object(write) => self.composed(write).map(|object| object.as_str().len()),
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
            Part::List(..) | Part::Set(_) | Part::Counter(..) | Part::Object(_) => None,
        }
    }

    /// Takes note that the record's stored JSON has `value` for this field.
    pub(super) fn note_shown(&mut self, value: &str) {
        let value = || Json::trusted(value.to_owned());
        match self.shown() {
            Some(Part::List(id, _)) => self.lists.note_in_json(id),
            Some(Part::Set(_)) => self.set.is_in_json = true,
            Some(Part::Object(_)) => self.composed = Arc::new(value()).into(),
            _ => self.shown_copy().into_iter().for_each(|copy| *copy = value()),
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
    pub fn value<'p>(&'p self, part: Part<'p>) -> Result<Option<Cow<'p, Json>>> {
        Ok(match part {
            Part::Text(_, text) => Some(Cow::Borrowed(&text.content)),
            Part::List(id, list) => Some(Cow::Owned(ListView::new(self, id, list).array()?)),
            Part::Set(set) => Some(Cow::Owned(set.array(self)?)),
            Part::Object(write) => self.composed(write),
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
                Part::Object(write) | Part::Write(write) => seen.writes.push(write.dot),
                Part::List(..) => {}
            }
        }
        Ok(seen)
    }

    /// Names all that is alive here and that [`FieldView::seen`] leaves out.
    pub fn marks(&self) -> Vec<Mark> {
        let nested = self.nested.under(&[]).into_iter().map(|(path, dot)| Mark::Nested(path, dot));
        nested.chain(self.lists.alive().map(|(id, list)| Mark::List(id, list.edits()))).collect()
    }

    /// Whether anything alive here is new to all of `witnesses`, and to `marks`.
    pub(super) fn has_more_than(&self, witnesses: &[&Seen], marks: &BTreeSet<Mark>) -> Result<bool> {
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
                Part::List(id, list) => {
                    marks.range(Mark::List(id, list.edits())..=Mark::List(id, u64::MAX)).count() > 0
                }
                Part::Object(write) | Part::Write(write) => {
                    write.value().is_none() || any(&|seen| seen.writes.contains(&write.dot))
                }
            };
            if !is_seen {
                return Ok(true);
            }
        }
        Ok(self.nested.under(&[]).into_iter().any(|(path, dot)| !marks.contains(&Mark::Nested(path, dot))))
    }
}

/// The edit that supersedes `seen`, if that is anything.
pub(crate) fn supersede(seen: Seen) -> Option<FieldEdit> {
    (seen != Seen::default()).then(|| FieldEdit::Supersede(Box::new(seen)))
}

/// The edit that supersedes `marks`, if there are any.
pub(crate) fn end(marks: Vec<Mark>) -> Option<FieldEdit> {
    (!marks.is_empty()).then_some(FieldEdit::End(marks))
}
