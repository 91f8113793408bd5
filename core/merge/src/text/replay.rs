//! Applying another device's keystroke by typing it again.
//!
//! Automerge walks a text's whole history to apply a change, which takes tens of milliseconds in a long one, but finds the
//! place for a local edit by index. The same edit to the same state by the same actor is the same change, as its hash shows.

use automerge::legacy::{ElementId, Key, Op, OpId, OpType};
use automerge::transaction::CommitOptions;
use automerge::{Change, Cursor, ReadDoc, ScalarValue};

use super::{Document, Splice};
use crate::{Error, Result};

/// Past this many letters, one walk for all is quicker.
pub(super) const MOST_LETTERS: usize = 64;

impl Document {
    /// Whether typing as the change's actor would give a change with its dependencies.
    pub(super) fn can_replay(&self, change: &Change) -> bool {
        let heads = self.automerge.get_heads();
        let is_actors =
            |hash| self.automerge.get_change_meta_by_hash(hash).is_some_and(|it| *it.actor == *change.actor_id());
        // Automerge adds the actor's last change to the dependencies, unless that is a head.
        let others: Vec<_> = change.deps().iter().filter(|dependency| !heads.contains(dependency)).collect();
        let names_its_last = match others[..] {
            [] => change.seq() == 1 || heads.iter().any(is_actors),
            [last] => is_actors(last),
            _ => false,
        };
        names_its_last
            && heads.iter().all(|head| change.deps().contains(head))
            && self.automerge.get_missing_deps(&[]).is_empty()
    }

    /// After an error the document must be thrown away.
    pub(super) fn replay(&mut self, change: &Change) -> Result<()> {
        let (ours, unlike) = (self.automerge.get_actor().clone(), || Error::invalid("a change is not plain typing"));
        self.automerge.set_actor(change.actor_id().clone());
        let mut transaction = self.automerge.transaction();
        for Op { action, key, insert, .. } in change.decode().operations {
            let index = match key {
                Key::Seq(ElementId::Head) => 0,
                Key::Seq(ElementId::Id(OpId(counter, actor))) => {
                    let cursor = Cursor::try_from(format!("{counter}@{actor}")).map_err(Error::invalid)?;
                    transaction.get_cursor_position(&self.object, &cursor, None).map_err(Error::invalid)?
                        + usize::from(insert)
                }
                Key::Map(_) => return Err(unlike()),
            };
            let splice = match action {
                OpType::Put(ScalarValue::Str(letter)) if insert => Splice::new(index, 0, letter),
                OpType::Delete => Splice::new(index, 1, ""),
                _ => return Err(unlike()),
            };
            self.rendering.splice(&mut transaction, &self.object, &splice)?;
        }
        let (hash, _) = transaction.commit_with(CommitOptions::default().with_time(change.timestamp()));
        self.automerge.set_actor(ours);
        if hash == Some(change.hash()) { Ok(()) } else { Err(unlike()) }
    }
}
