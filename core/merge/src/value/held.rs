//! What a field showed before it was overwritten, and the edits that bring that back as the kind that it was.

use serde::{Deserialize, Serialize};
use triplicate_protocol::ids::DeviceId;

use super::edits::{clear, overwrite};
use crate::op::{FieldEdit, ListEdit, ListId, Seen};
use crate::record::field::supersede;
use crate::record::{FieldView, Part};
use crate::{Dot, Json, Result};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Held {
    /// A text too, since a string becomes one at its next edit.
    Value(Option<Json>),
    Set(Vec<Json>),
    /// These two outlast being overwritten, and any edit makes them alive again.
    Counter(u32),
    List(ListId),
}

impl Held {
    /// The field's texts must not be stale.
    pub fn by(field: &FieldView<'_>) -> Result<Self> {
        Ok(match field.shown() {
            Some(Part::Counter(era, _)) => Self::Counter(era),
            Some(Part::List(id, _)) => Self::List(id),
            Some(Part::Set(_)) => Self::Set(field.elements()?),
            _ => Self::Value(field.shown_value()?.map(|value| value.into_owned())),
        })
    }

    /// What the field holds, if another kind can start from that as from nothing.
    pub fn if_blank(field: &FieldView<'_>) -> Option<Self> {
        match field.shown() {
            None => Some(Self::Value(None)),
            Some(Part::Write(write)) if write.is_blank() => Some(Self::Value(write.value().cloned())),
            Some(_) => None,
        }
    }

    pub fn bring_back(self, field: &FieldView<'_>) -> Result<Vec<FieldEdit>> {
        let revival = match self {
            Self::Value(value) => return overwrite(field, value),
            Self::Set(elements) if elements.is_empty() => vec![FieldEdit::StartSet { seed: Dot([0; 16]), elements }],
            Self::Set(elements) => elements.into_iter().map(FieldEdit::Insert).collect(),
            Self::Counter(era) => vec![FieldEdit::Add { era, by: 0 }],
            Self::List(id) => vec![FieldEdit::List(id, Box::new(ListEdit::Keep))],
        };
        Ok([clear(field, None)?, revival].concat())
    }
}

/// Whether overwriting the field would end a write by another device than `device`, or anything that is hidden.
pub fn is_contested(field: &FieldView<'_>, device: DeviceId) -> bool {
    let is_own = |part: Part<'_>| part.write().is_some_and(|write| write.content.origin.device == device);
    !field.parts().skip(1).all(is_own)
        || field.shown().is_some_and(|part| part.write().is_some() && !is_own(part))
        || field.nested.has_others_under(&[], device)
}

/// Supersedes the write by `device` that shows, if that uncovers another's.
pub fn step_aside(field: &FieldView<'_>, device: DeviceId) -> Option<FieldEdit> {
    let own = field.shown()?.write().filter(|write| write.content.origin.device == device)?;
    field.parts().nth(1).and_then(|_| supersede(Seen { writes: vec![own.dot], ..Seen::default() }))
}
