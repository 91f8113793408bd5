//! Plain values. A write stays until another supersedes it, so concurrent ones stand side by side.

pub mod edits;
pub mod held;

use serde::{Deserialize, Serialize};

use crate::record::Author;
use crate::record::cells::Table;
use crate::record::merging::{Entries, Entry, Merging, Place};
use crate::{Dot, Json, Origin, Result};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Written {
    pub origin: Origin,
    /// `None` unsets.
    value: Option<Json>,
}

pub type Write = Entry<Written>;

impl Write {
    pub fn value(&self) -> Option<&Json> {
        self.content.value.as_ref()
    }

    /// Whether another kind can start from it as from nothing.
    pub fn is_blank(&self) -> bool {
        self.value().is_none_or(Json::is_null)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Writes(Entries<Written>);

impl Writes {
    pub fn only(Author { origin, dot, is_withdrawable }: Author, value: Json) -> Self {
        Self(Entries(vec![Entry { content: Written { origin, value: Some(value) }, dot, is_withdrawable }]))
    }

    pub fn write(&mut self, field: &str, value: Option<Json>, merging: &mut Merging<'_>) -> Result<()> {
        let Author { origin, dot, .. } = merging.author;
        self.0.add(Place(Table::Fields, field.as_bytes()), dot, Written { origin, value }, merging)
    }

    pub fn supersede(&mut self, field: &str, dots: &[Dot], merging: &mut Merging<'_>) -> Result<()> {
        dots.iter().try_for_each(|dot| self.0.supersede(Place(Table::Fields, field.as_bytes()), *dot, merging))
    }

    /// The latest first.
    pub fn alive(&self) -> impl Iterator<Item = &Write> + Clone {
        self.0.0.iter().rev()
    }

    pub fn latest_value(&mut self) -> Option<&mut Json> {
        self.0.0.last_mut()?.content.value.as_mut()
    }
}
