//! One text with its history, whichever way it is held.
//!
//! Every text starts with the same change, which makes the text object, so two devices that start a text edit one object.

use serde_bytes::ByteBuf;
use triplicate_protocol::crypto::hash;

use super::fallback::InAutomerge;
use super::index::Index;
use crate::op::TextHead;
use crate::{Error, Result};

/// The hash of that change.
pub const FIRST_HEAD: TextHead = [
    0xae, 0x2d, 0x83, 0xba, 0x49, 0xba, 0x3d, 0xa8, 0x29, 0xff, 0x7f, 0xae, 0x54, 0xab, 0x7e, 0x39, 0x9f, 0x6a, 0x1d,
    0x7a, 0x62, 0x59, 0x1d, 0x44, 0x31, 0xe1, 0x1a, 0x3e, 0x2f, 0x48, 0x30, 0x19,
];

/// Removes `delete` units of a text at `at`, and puts `text` there.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Splice {
    /// Where, counted after any earlier splices of the same list.
    pub at: usize,
    /// How much to remove.
    pub delete: usize,
    /// What to insert.
    pub text: String,
}

impl Splice {
    /// Builds a splice.
    pub fn new(at: usize, delete: usize, text: impl Into<String>) -> Self {
        Self { at, delete, text: text.into() }
    }
}

/// All positions are in code points. A version is a list of heads that the document [`has`](Document::has).
pub trait Document: Send {
    /// Adds a chunk, and says whether any of it was new. After `None` the document must be thrown away.
    fn absorb(&mut self, chunk: &[u8]) -> Option<bool>;
    /// Whether it has every version of its text. One that was [resumed](resume) has only the later ones.
    fn is_whole(&self) -> bool;
    fn is_due_for_saving(&self) -> bool;
    /// What [`resume`] takes, unless that would leave out a change that is rejected or still waiting for others.
    fn save(&mut self) -> Option<Vec<u8>>;
    /// How many of its chunks or changes were left out.
    fn rejected(&self) -> u32;
    fn heads(&self) -> Vec<TextHead>;
    fn has(&self, version: &[TextHead]) -> bool;
    fn content(&mut self, version: &[TextHead]) -> Result<String>;
    fn length(&mut self, version: &[TextHead]) -> Result<usize>;
    fn bytes(&mut self, version: &[TextHead]) -> Result<usize> {
        self.content(version).map(|content| content.len())
    }
    /// Edits the text as it was at `version`. Returns the change and its hash, unless the splices do nothing.
    fn splice(&mut self, version: &[TextHead], splices: &[Splice]) -> Result<Option<(TextHead, ByteBuf)>>;
    /// What turns one version of the text into another.
    fn splices_between(&mut self, from: &[TextHead], to: &[TextHead]) -> Result<Vec<Splice>>;
    /// Names the letter at `position`, so it can be found after other edits.
    fn anchor(&mut self, version: &[TextHead], position: usize) -> Result<Vec<u8>>;
    /// Where the anchored letter is or was, and whether it is still there.
    fn locate(&mut self, version: &[TextHead], anchor: &[u8]) -> Result<(usize, bool)>;
}

pub(super) fn foreign_cursor() -> Error {
    Error::invalid("the cursor does not belong to this version of the text")
}

/// A text with no changes yet. Its edits are by `actor`, which no other copy of it may use.
pub fn empty(actor: [u8; 16]) -> Box<dyn Document> {
    Box::new(Index::new(actor))
}

/// The text that `chunks` make, in any order, for when a whole document would not absorb them.
pub fn in_automerge<'a>(chunks: impl Iterator<Item = &'a ByteBuf>, actor: [u8; 16]) -> Result<Box<dyn Document>> {
    Ok(Box::new(InAutomerge::of(chunks, actor)?))
}

/// Goes on from what [`Document::save`] gave.
pub fn resume(saved: &[u8], actor: [u8; 16]) -> Option<Box<dyn Document>> {
    Some(Box::new(Index::from_saved(saved, actor)?))
}

/// The change that puts `start` into an empty text, and the head that it leaves. It depends on `start` alone, so it
/// counts once.
pub fn seed(start: &str) -> Result<(TextHead, Option<ByteBuf>)> {
    let made = Index::new(hash("text seed", &[start.as_bytes()])).splice(&[FIRST_HEAD], &[Splice::new(0, 0, start)])?;
    Ok(made.map_or((FIRST_HEAD, None), |(head, change)| (head, Some(change))))
}
