//! One text as an Automerge document.
//!
//! Every document starts with the same change, which makes the text object, so two devices that start a text edit one
//! object. Automerge may fail or panic on another device's changes; both are caught here.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use automerge::transaction::{CommitOptions, Transactable};
use automerge::{
    ActorId, Automerge, Change, ChangeHash, Cursor, CursorPosition, LoadOptions, ObjId, ObjType, PatchAction, PatchLog,
    ROOT, ReadDoc, SaveOptions, TextEncoding,
};
use serde_bytes::ByteBuf;
use triplicate_protocol::crypto::hash;

use super::rendering::Rendering;
use super::{fold, replay};
use crate::contain;
use crate::op::TextHead;
use crate::{Error, Result};

/// Where a chunk says what it is, after Automerge's magic number and checksum.
const CHUNK_TYPE_AT: usize = 8;
const DOCUMENT_CHUNK: u8 = 0;
const CHANGE_CHUNK: u8 = 1;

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

/// All positions are in code points.
#[derive(Clone)]
pub struct Document {
    pub(super) automerge: Automerge,
    pub(super) object: ObjId,
    pub(super) rendering: Rendering,
    /// How many of its chunks or changes were left out.
    pub rejected: u32,
}

fn hashes(heads: &[TextHead]) -> Vec<ChangeHash> {
    heads.iter().copied().map(ChangeHash).collect()
}

fn load(chunk: &[u8]) -> Result<Automerge> {
    let options = LoadOptions::new().text_encoding(TextEncoding::UnicodeCodePoint);
    contain(|| Automerge::load_with_options(chunk, options).map_err(Error::invalid))
}

fn changes_in(chunk: &[u8]) -> Result<Vec<Change>> {
    let parse = |change: &[u8]| Change::try_from(change).map_err(Error::invalid);
    contain(|| match chunk.get(CHUNK_TYPE_AT) {
        _ if fold::is_folded(chunk) => fold::unfold(chunk)?.iter().map(|change| parse(change)).collect(),
        Some(&CHANGE_CHUNK) => Ok(vec![parse(chunk)?]),
        Some(&DOCUMENT_CHUNK) => Ok(load(chunk)?.get_changes(&[])),
        _ => Err(Error::invalid("a text chunk is neither a change nor a document")),
    })
}

fn all_changes<'a>(chunks: impl Iterator<Item = &'a ByteBuf>) -> Result<Vec<Change>> {
    let mut changes = Vec::new();
    for chunk in chunks {
        changes.extend(changes_in(chunk)?);
    }
    Ok(changes)
}

impl Document {
    pub fn empty() -> Result<Self> {
        let mut automerge = Automerge::new_with_encoding(TextEncoding::UnicodeCodePoint).with_actor(ActorId::from([0]));
        let mut transaction = automerge.transaction();
        let object = transaction.put_object(ROOT, "text", ObjType::Text).map_err(Error::internal)?;
        transaction.commit_with(CommitOptions::default().with_time(0));
        Ok(Self { automerge, object, rendering: Rendering::default(), rejected: 0 })
    }

    /// The change that puts `start` into an empty text. It depends on `start` alone, so it counts once.
    pub fn seed(start: &str) -> Result<(TextHead, Option<ByteBuf>)> {
        let mut document = Self::empty()?;
        document.write_as(hash("text seed", &[start.as_bytes()]));
        let (heads, change) = document.splice(None, &[Splice::new(0, 0, start)])?;
        Ok((heads[0], change))
    }

    /// The document that `chunks` make, in any order. What cannot be applied is left out.
    pub fn from_chunks(chunks: &[ByteBuf]) -> Result<Self> {
        let mut document = Self::empty()?;
        // Loading a saved document is several times faster than applying its changes.
        let is_saved = |chunk: &&ByteBuf| chunk.get(CHUNK_TYPE_AT) == Some(&DOCUMENT_CHUNK) && !fold::is_folded(chunk);
        let largest = chunks.iter().filter(is_saved).max_by_key(|chunk| chunk.len());
        let loaded = largest.and_then(|chunk| load(chunk).ok()).filter(|loaded| {
            loaded.get_change_meta_by_hash(&document.automerge.get_heads()[0]).is_some()
                && loaded.get_missing_deps(&[]).is_empty()
        });
        let skipped = largest.filter(|_| loaded.is_some());
        document.automerge = loaded.unwrap_or(document.automerge);
        let changes = all_changes(chunks.iter().filter(|chunk| Some(*chunk) != skipped));
        match changes.and_then(|changes| document.apply(changes)) {
            Ok(()) => Ok(document),
            Err(_) => Self::sift(chunks),
        }
    }

    /// Adds chunks. After an error the document must be thrown away.
    pub fn absorb<'a>(&mut self, chunks: impl Iterator<Item = &'a ByteBuf>) -> Result<()> {
        let mut changes = all_changes(chunks)?;
        changes.retain(|change| self.automerge.get_change_meta_by_hash(&change.hash()).is_none());
        let is_little = changes.iter().map(Change::len).sum::<usize>() <= replay::MOST_LETTERS;
        let mut rest = changes.into_iter().peekable();
        while let Some(change) = rest.next_if(|change| is_little && self.can_replay(change)) {
            contain(|| self.replay(&change))?;
        }
        if rest.peek().is_some() { self.apply(rest.collect()) } else { Ok(()) }
    }

    fn apply(&mut self, changes: Vec<Change>) -> Result<()> {
        self.rendering.forget();
        contain(|| {
            self.automerge.apply_changes_batch(changes).map_err(Error::invalid)?;
            self.content(None).map(drop)
        })
    }

    /// Builds the document in an order that depends only on the set of chunks, so every device rejects the same ones.
    fn sift(chunks: &[ByteBuf]) -> Result<Self> {
        let mut document = Self::empty()?;
        let mut changes = BTreeMap::new();
        for chunk in chunks.iter().collect::<BTreeSet<_>>() {
            match changes_in(chunk) {
                Ok(found) => changes.extend(found.into_iter().map(|change| (change.hash(), change))),
                Err(_) => document.rejected += 1,
            }
        }
        let first = document.automerge.get_heads()[0];
        changes.remove(&first);
        document.apply_what_fits(&in_causal_order(first, changes));
        Ok(document)
    }

    fn apply_what_fits(&mut self, changes: &[Change]) {
        let mut trial = self.clone();
        if trial.apply(changes.to_vec()).is_ok() {
            *self = trial;
        } else if changes.len() <= 1 {
            self.rejected += 1;
        } else {
            let (earlier, later) = changes.split_at(changes.len() / 2);
            self.apply_what_fits(earlier);
            self.apply_what_fits(later);
        }
    }

    /// Sets the actor of later splices. It must be one that no other copy of this document will use.
    pub fn write_as(&mut self, actor: [u8; 16]) {
        self.automerge.set_actor(ActorId::from(actor));
    }

    /// The compact form, unless that would leave out a change that is rejected or still waiting for others.
    pub fn save(&self) -> Option<ByteBuf> {
        let is_whole = self.rejected == 0 && self.automerge.get_missing_deps(&[]).is_empty();
        is_whole.then(|| self.automerge.save_with_options(SaveOptions { deflate: true, retain_orphans: false }).into())
    }

    pub fn heads(&self) -> Vec<TextHead> {
        self.automerge.get_heads().into_iter().map(|head| head.0).collect()
    }

    pub fn contains(&self, heads: &[TextHead]) -> bool {
        hashes(heads).iter().all(|head| self.automerge.get_change_meta_by_hash(head).is_some())
    }

    /// `None` where `at` is the present, which Automerge reads much faster.
    fn past(&self, at: Option<&[TextHead]>) -> Option<Vec<ChangeHash>> {
        at.filter(|at| *at != self.heads()).map(hashes)
    }

    pub fn content(&self, at: Option<&[TextHead]>) -> Result<String> {
        match self.past(at) {
            Some(heads) => self.automerge.text_at(&self.object, &heads).map_err(Error::internal),
            None => self.rendering.read(&self.automerge, &self.object),
        }
    }

    pub fn length(&self, at: Option<&[TextHead]>) -> usize {
        match self.past(at) {
            Some(heads) => self.automerge.length_at(&self.object, &heads),
            None => self.automerge.length(&self.object),
        }
    }

    /// Edits the text as it was `at`. Returns the heads of that text with the edit, and the change if there is one.
    pub fn splice(&mut self, at: Option<&[TextHead]>, splices: &[Splice]) -> Result<(Vec<TextHead>, Option<ByteBuf>)> {
        let before = at.map_or_else(|| self.heads(), <[TextHead]>::to_vec);
        let mut transaction = match self.past(at) {
            Some(heads) => {
                self.rendering.forget();
                self.automerge.transaction_at(PatchLog::inactive(), &heads).map_err(Error::internal)?
            }
            None => self.automerge.transaction(),
        };
        let spliced = splices.iter().try_for_each(|it| self.rendering.splice(&mut transaction, &self.object, it));
        spliced.inspect_err(|_| self.rendering.forget())?;
        let (Some(head), _) = transaction.commit_with(CommitOptions::default().with_time(0)) else {
            return Ok((before, None));
        };
        let change =
            self.automerge.get_change_by_hash(&head).ok_or_else(|| Error::internal("a new change is missing"))?;
        Ok((vec![head.0], Some(change.raw_bytes().to_vec().into())))
    }

    /// What turns one version of the text into another.
    pub fn splices_between(&self, from: &[TextHead], to: &[TextHead]) -> Result<Vec<Splice>> {
        let patches = self.automerge.diff_obj(&self.object, &hashes(from), &hashes(to), false);
        let splices = patches.map_err(Error::internal)?.into_iter().filter_map(|patch| match patch.action {
            PatchAction::SpliceText { index, value, .. } => Some(Splice::new(index, 0, value.make_string())),
            PatchAction::DeleteSeq { index, length } => Some(Splice::new(index, length, "")),
            _ => None,
        });
        Ok(splices.collect())
    }

    /// Names the character at `index`, so it can be found after other edits.
    pub fn anchor(&self, at: &[TextHead], index: usize) -> Result<Vec<u8>> {
        let cursor =
            self.automerge.get_cursor(&self.object, CursorPosition::Index(index), self.past(Some(at)).as_deref());
        Ok(cursor.map_err(Error::internal)?.to_bytes())
    }

    /// Where the anchored character is or was, and whether it is still there.
    pub fn locate(&self, at: &[TextHead], anchor: &[u8]) -> Result<(usize, bool)> {
        let foreign = |_| Error::invalid("the cursor does not belong to this version of the text");
        let cursor = Cursor::try_from(anchor).map_err(foreign)?;
        let index = self.automerge.get_cursor_position(&self.object, &cursor, self.past(Some(at)).as_deref());
        let index = index.map_err(foreign)?;
        Ok((index, index < self.length(Some(at)) && self.anchor(at, index)? == anchor))
    }
}

/// The changes that follow from `first`, each after those it depends on, and otherwise by hash.
fn in_causal_order(first: ChangeHash, mut changes: BTreeMap<ChangeHash, Change>) -> Vec<Change> {
    let mut dependants: HashMap<ChangeHash, Vec<ChangeHash>> = HashMap::new();
    let mut unmet: HashMap<ChangeHash, usize> = HashMap::new();
    let mut ready = BTreeSet::from([first]);
    for (hash, change) in &changes {
        change.deps().iter().for_each(|dependency| dependants.entry(*dependency).or_default().push(*hash));
        unmet.insert(*hash, change.deps().len());
        ready.extend(change.deps().is_empty().then_some(*hash));
    }
    let mut ordered = Vec::with_capacity(changes.len());
    while let Some(hash) = ready.pop_first() {
        ordered.extend(changes.remove(&hash));
        for dependant in dependants.remove(&hash).unwrap_or_default() {
            let left = unmet.entry(dependant).or_insert(1);
            *left -= 1;
            ready.extend((*left == 0).then_some(dependant));
        }
    }
    ordered
}

#[cfg(test)]
mod tests {
    use super::*;

    fn typed(actor: u8, chunks: &[ByteBuf], text: &str) -> ByteBuf {
        let mut document = Document::from_chunks(chunks).unwrap();
        document.write_as([actor; 16]);
        document.splice(None, &[Splice::new(0, 0, text)]).unwrap().1.unwrap()
    }

    /// Stored texts depend on these hashes, so an Automerge upgrade must not change them.
    #[test]
    fn derived_changes_keep_their_hashes() {
        let hex = triplicate_protocol::ids::to_hex;
        assert_eq!(
            hex(&Document::empty().unwrap().heads()[0]),
            "ae2d83ba49ba3da829ff7fae54ab7e399f6a1d7a62591d4431e11a3e2f483019"
        );
        assert_eq!(
            hex(&Document::seed("hello").unwrap().0),
            "79eaad8a1251fdb1fc7b77a5832c8e3773228164770a2514fe3700ad09587d8c"
        );
    }

    #[test]
    fn keystrokes_typed_again_give_the_document_that_applying_them_would() {
        use rand::{RngExt, SeedableRng};
        let mut rng = rand::rngs::StdRng::seed_from_u64(1);
        let mut devices = [1, 2, 3].map(|actor| {
            let mut document = Document::from_chunks(&[]).unwrap();
            document.write_as([actor; 16]);
            (document, 0)
        });
        let (mut sent, mut replayed) = (Vec::<ByteBuf>::new(), 0);
        for _ in 0..600 {
            let (document, heard) = &mut devices[rng.random_range(0..3)];
            let stale = document.heads();
            if rng.random_bool(0.9) {
                for chunk in &sent[std::mem::replace(heard, sent.len())..] {
                    replayed += usize::from(document.can_replay(&changes_in(chunk).unwrap()[0]));
                    document.absorb([chunk].into_iter()).unwrap();
                }
            }
            assert_eq!(document.content(None).unwrap(), document.automerge.text(&document.object).unwrap());
            let base = rng.random_bool(0.1).then_some(&stale[..]);
            let length = document.length(base);
            let at = rng.random_range(0..=length);
            let (delete, text) =
                (rng.random_range(0..3).min(length - at), ["", "a", "é🦀", "word "][rng.random_range(0..4)]);
            sent.extend(document.splice(base, &[Splice::new(at, delete, text)]).unwrap().1);
        }
        let applied = Document::from_chunks(&sent).unwrap();
        for (document, heard) in &mut devices {
            document.absorb(sent[*heard..].iter()).unwrap();
            assert_eq!(document.heads(), applied.heads());
            assert_eq!(document.content(None).unwrap(), applied.content(None).unwrap());
        }
        assert!(replayed > 300, "only {replayed} were typed again");
    }

    #[test]
    fn the_kept_content_follows_automerge_around_an_element_of_several_letters() {
        let mut foreign = Document::empty().unwrap();
        foreign.write_as([1; 16]);
        foreign.automerge.transact(|tx| tx.insert(&foreign.object, 0, "three")).unwrap();
        for (at, delete) in [(2, 0), (0, 2), (1, 4), (5, 0)] {
            let mut document = foreign.clone();
            document.content(None).unwrap();
            document.splice(None, &[Splice::new(at, delete, "x")]).unwrap();
            assert_eq!(document.content(None).unwrap(), document.automerge.text(&document.object).unwrap());
        }
    }

    #[test]
    fn changes_that_clash_are_rejected_alike_in_any_order() {
        let honest = typed(1, &[], "honest ");
        let mut chunks = vec![honest, typed(2, &[], "one "), typed(2, &[], "two "), ByteBuf::from(b"junk".to_vec())];
        let first = Document::from_chunks(&chunks).unwrap();
        assert_eq!(first.rejected, 2);
        assert!(first.content(None).unwrap().contains("honest "));
        chunks.reverse();
        assert_eq!(Document::from_chunks(&chunks).unwrap().heads(), first.heads());
    }
}
