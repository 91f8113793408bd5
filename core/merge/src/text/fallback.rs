//! A text that has a change which the index does not take, as an Automerge document.
//!
//! Automerge may fail or panic on another device's changes; both are caught here. What it makes of an odd change can
//! depend on the order of arrival, so the document is always built whole, in an order that depends only on the changes.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use automerge::transaction::{CommitOptions, Transactable};
use automerge::{
    ActorId, Automerge, Change, ChangeHash, Cursor, CursorPosition, ObjId, ObjType, PatchAction, PatchLog, ROOT,
    ReadDoc, TextEncoding,
};
use serde_bytes::ByteBuf;

use super::document::foreign_cursor;
use super::fold::{self, CHANGE_CHUNK, UNHASHED_BYTES};
use super::{Document, FIRST_HEAD, Splice};
use crate::op::TextHead;
use crate::{Error, Result, contain};

pub(super) struct InAutomerge {
    automerge: Automerge,
    object: ObjId,
    rejected: u32,
}

fn hashes(heads: &[TextHead]) -> Vec<ChangeHash> {
    heads.iter().copied().map(ChangeHash).collect()
}

fn changes_in(chunk: &[u8]) -> Result<Vec<Change>> {
    let parse = |change: &[u8]| Change::try_from(change).map_err(Error::invalid);
    contain(|| match chunk.get(UNHASHED_BYTES) {
        _ if fold::is_folded(chunk) => fold::unfold(chunk)?.iter().map(|change| parse(change)).collect(),
        Some(&CHANGE_CHUNK) => Ok(vec![parse(chunk)?]),
        _ => Err(Error::invalid("a text chunk is not a change")),
    })
}

impl InAutomerge {
    /// What cannot be applied is left out.
    pub fn of<'a>(chunks: impl Iterator<Item = &'a ByteBuf>, actor: [u8; 16]) -> Result<Self> {
        let mut automerge = Automerge::new_with_encoding(TextEncoding::UnicodeCodePoint).with_actor(ActorId::from([0]));
        let mut transaction = automerge.transaction();
        let object = transaction.put_object(ROOT, "text", ObjType::Text).map_err(Error::internal)?;
        transaction.commit_with(CommitOptions::default().with_time(0));
        let (mut document, mut changes) = (Self { automerge, object, rejected: 0 }, BTreeMap::new());
        for chunk in BTreeSet::from_iter(chunks) {
            match changes_in(chunk) {
                Ok(found) => changes.extend(found.into_iter().map(|change| (change.hash(), change))),
                Err(_) => document.rejected += 1,
            }
        }
        changes.remove(&ChangeHash(FIRST_HEAD));
        document.apply_what_fits(&in_causal_order(changes));
        document.automerge.set_actor(ActorId::from(actor));
        Ok(document)
    }

    fn apply_what_fits(&mut self, changes: &[Change]) {
        let mut trial = self.automerge.clone();
        let applied = contain(|| {
            trial.apply_changes_batch(changes.to_vec()).and_then(|()| trial.text(&self.object)).map_err(Error::invalid)
        });
        if applied.is_ok() {
            self.automerge = trial;
        } else if changes.len() <= 1 {
            self.rejected += 1;
        } else {
            drop(trial);
            let (earlier, later) = changes.split_at(changes.len() / 2);
            self.apply_what_fits(earlier);
            self.apply_what_fits(later);
        }
    }

    /// `None` where `version` is the present, which Automerge reads much faster.
    fn past(&self, version: &[TextHead]) -> Option<Vec<ChangeHash>> {
        (version != self.heads()).then(|| hashes(version))
    }
}

impl Document for InAutomerge {
    fn absorb(&mut self, _: &[u8]) -> Option<bool> {
        None
    }

    fn is_whole(&self) -> bool {
        true
    }

    fn is_due_for_saving(&self) -> bool {
        false
    }

    fn save(&mut self) -> Option<Vec<u8>> {
        None
    }

    fn rejected(&self) -> u32 {
        self.rejected
    }

    fn heads(&self) -> Vec<TextHead> {
        self.automerge.get_heads().into_iter().map(|head| head.0).collect()
    }

    fn has(&self, version: &[TextHead]) -> bool {
        !version.is_empty() && hashes(version).iter().all(|head| self.automerge.get_change_meta_by_hash(head).is_some())
    }

    fn content(&mut self, version: &[TextHead]) -> Result<String> {
        match self.past(version) {
            Some(heads) => self.automerge.text_at(&self.object, &heads),
            None => self.automerge.text(&self.object),
        }
        .map_err(Error::internal)
    }

    fn length(&mut self, version: &[TextHead]) -> Result<usize> {
        Ok(match self.past(version) {
            Some(heads) => self.automerge.length_at(&self.object, &heads),
            None => self.automerge.length(&self.object),
        })
    }

    fn splice(&mut self, version: &[TextHead], splices: &[Splice]) -> Result<Option<(TextHead, ByteBuf)>> {
        let mut transaction = match self.past(version) {
            Some(heads) => self.automerge.transaction_at(PatchLog::inactive(), &heads).map_err(Error::internal)?,
            None => self.automerge.transaction(),
        };
        for Splice { at, delete, text } in splices {
            let delete = isize::try_from(*delete).map_err(Error::internal)?;
            transaction.splice_text(&self.object, *at, delete, text).map_err(Error::internal)?;
        }
        let (Some(head), _) = transaction.commit_with(CommitOptions::default().with_time(0)) else { return Ok(None) };
        let change =
            self.automerge.get_change_by_hash(&head).ok_or_else(|| Error::internal("a new change is missing"))?;
        Ok(Some((head.0, change.raw_bytes().to_vec().into())))
    }

    fn splices_between(&mut self, from: &[TextHead], to: &[TextHead]) -> Result<Vec<Splice>> {
        let patches = self.automerge.diff_obj(&self.object, &hashes(from), &hashes(to), false);
        let splices = patches.map_err(Error::internal)?.into_iter().filter_map(|patch| match patch.action {
            PatchAction::SpliceText { index, value, .. } => Some(Splice::new(index, 0, value.make_string())),
            PatchAction::DeleteSeq { index, length } => Some(Splice::new(index, length, "")),
            _ => None,
        });
        Ok(splices.collect())
    }

    fn anchor(&mut self, version: &[TextHead], position: usize) -> Result<Vec<u8>> {
        let cursor =
            self.automerge.get_cursor(&self.object, CursorPosition::Index(position), self.past(version).as_deref());
        Ok(cursor.map_err(Error::internal)?.to_bytes())
    }

    fn locate(&mut self, version: &[TextHead], anchor: &[u8]) -> Result<(usize, bool)> {
        let cursor = Cursor::try_from(anchor).map_err(|_| foreign_cursor())?;
        let position = self.automerge.get_cursor_position(&self.object, &cursor, self.past(version).as_deref());
        let position = position.map_err(|_| foreign_cursor())?;
        Ok((position, position < self.length(version)? && self.anchor(version, position)? == anchor))
    }
}

/// The changes that follow from the first, each after those it depends on, and otherwise by hash.
fn in_causal_order(mut changes: BTreeMap<ChangeHash, Change>) -> Vec<Change> {
    let mut dependants: HashMap<ChangeHash, Vec<ChangeHash>> = HashMap::new();
    let mut unmet: HashMap<ChangeHash, usize> = HashMap::new();
    let mut ready = BTreeSet::from([ChangeHash(FIRST_HEAD)]);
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
