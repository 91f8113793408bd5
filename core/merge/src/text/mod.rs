//! Texts. Each era of a field is a history of Automerge changes, and nothing outside this folder calls Automerge.

pub mod cost;
mod document;
pub mod edits;
pub(crate) mod eras;
mod fallback;
pub mod fold;
mod index;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use document::{Document, FIRST_HEAD, Splice, empty, in_automerge, resume, seed};
use serde::{Deserialize, Serialize};

use crate::Json;
use crate::op::TextHead;
use crate::record::merging::{Merging, Tally};

/// What the record needs to know of a document, so that reading never loads one.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Text {
    pub heads: Vec<TextHead>,
    /// Shared, so that a draft's copy of a long text costs nothing.
    pub content: Arc<Json>,
    /// How many changes Automerge could not apply.
    pub rejected: u32,
    /// The era exists while either of these says that an edit has named it.
    is_edited: bool,
    overwrites: u64,
    /// The heads that overwrites had seen. With any other head, the text is alive.
    overwritten_at: Tally<TextHead>,
    /// The document has changed since it was last read.
    #[serde(skip)]
    pub(crate) is_stale: bool,
}

impl Text {
    fn was_overwritten(&self) -> bool {
        !self.overwritten_at.is_empty()
    }
}

/// By era.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Texts(BTreeMap<u32, Text>);

impl Texts {
    pub fn get_mut(&mut self, era: u32) -> Option<&mut Text> {
        self.0.get_mut(&era)
    }

    /// The changes themselves go to the document.
    pub fn note_edit(&mut self, era: u32) {
        let text = self.0.entry(era).or_default();
        (text.is_edited, text.is_stale, text.content) = (true, true, Arc::default());
    }

    /// Leaves the era as it is where a snapshot has dropped its changes.
    pub fn close(&mut self, era: u32) {
        if let Some(text) = self.0.get_mut(&era) {
            let (overwrites, overwritten_at) = (text.overwrites, std::mem::take(&mut text.overwritten_at));
            *text = Text { overwrites, overwritten_at, ..Text::default() };
        }
    }

    /// The eras that have a document.
    pub fn edited(&self) -> impl Iterator<Item = u32> {
        self.0.iter().filter(|(_, text)| text.is_edited).map(|(era, _)| *era)
    }

    pub fn supersede(&mut self, seen: &[(u32, Vec<TextHead>)], merging: &Merging<'_>) {
        for (era, heads) in seen {
            let text = self.0.entry(*era).or_default();
            merging.count(&mut text.overwrites);
            heads.iter().for_each(|head| _ = merging.tally(&mut text.overwritten_at, head));
            if text.overwrites == 0 && !text.is_edited {
                self.0.remove(era);
            }
        }
    }

    /// The highest era first.
    pub fn alive(&self) -> impl Iterator<Item = (u32, &Text)> + Clone {
        let is_alive = |text: &Text| text.heads.iter().any(|head| !text.overwritten_at.contains_key(head));
        self.0.iter().rev().filter(move |(_, text)| is_alive(text)).map(|(era, text)| (*era, text))
    }
}
