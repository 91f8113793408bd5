//! A document's present content, kept beside it, since reading that from Automerge walks the whole history.

use std::cell::RefCell;

use automerge::transaction::{Transactable, Transaction};
use automerge::{Automerge, ObjId, ReadDoc};

use super::Splice;
use crate::{Error, Result};

/// Each costs a pass over the content, so after this many unread it is quicker to start afresh.
const MOST_SPLICES: usize = 128;

#[derive(Clone, Default)]
pub(super) struct Rendering(RefCell<Option<Kept>>);

#[derive(Clone)]
struct Kept {
    content: String,
    since: Vec<Splice>,
}

impl Rendering {
    pub fn forget(&mut self) {
        *self.0.get_mut() = None;
    }

    /// Makes a splice in the document, and in the content if it is the present that is being edited.
    pub fn splice(&mut self, transaction: &mut Transaction<'_>, text: &ObjId, splice: &Splice) -> Result<()> {
        // Another implementation may have put several letters in one element, which Automerge does not split.
        let is_between_letters = |index: usize| match transaction.get(text, index) {
            Ok(Some((value, _))) => value.as_str().is_some_and(|letters| letters.chars().count() == 1),
            outcome => outcome.is_ok(),
        };
        let kept = self.0.get_mut();
        kept.take_if(|kept| {
            kept.since.len() >= MOST_SPLICES
                || ![splice.at, splice.at + splice.delete].into_iter().all(is_between_letters)
        });
        kept.iter_mut().for_each(|kept| kept.since.push(splice.clone()));
        let delete = isize::try_from(splice.delete).map_err(Error::internal)?;
        transaction.splice_text(text, splice.at, delete, &splice.text).map_err(Error::internal)
    }

    pub fn read(&self, automerge: &Automerge, text: &ObjId) -> Result<String> {
        let Kept { mut content, since } = match self.0.take() {
            Some(kept) => kept,
            None => Kept { content: automerge.text(text).map_err(Error::internal)?, since: Vec::new() },
        };
        for splice in since {
            let start = bytes_of_first(splice.at, &content);
            content.replace_range(start..start + bytes_of_first(splice.delete, &content[start..]), &splice.text);
        }
        self.0.replace(Some(Kept { content: content.clone(), since: Vec::new() }));
        Ok(content)
    }
}

fn bytes_of_first(letters: usize, text: &str) -> usize {
    let mut rest = text.chars();
    letters.checked_sub(1).map(|last| rest.nth(last));
    text.len() - rest.as_str().len()
}
