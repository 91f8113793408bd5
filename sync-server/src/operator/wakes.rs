//! Copying and checking what the relay keeps to wake a space's members.

use triplicate_protocol::ids::SpaceId;
use triplicate_protocol::limits::WAKE_TOKEN_BYTES;

use super::Operator;
use crate::machine::{is_member, load_roster};
use crate::storage::{Access, StorageError};

impl Operator {
    /// A token that `other` has already may be newer, and stays.
    pub(super) fn copy_wake_tokens_into(&self, other: &Self, space: SpaceId) -> Result<(), StorageError> {
        for device in other.storage.transact(Access::Read, space, |tables| tables.marks())?.into_keys() {
            let ours = self.storage.sleeper(device)?;
            other.storage.change_sleeper(device, |theirs, _| {
                *theirs = theirs.take().or_else(|| ours.clone());
                Ok(())
            })?;
        }
        Ok(())
    }

    pub(super) fn wake_problems(&self, space: SpaceId) -> Result<Vec<String>, StorageError> {
        let (marks, mut problems) = self.storage.transact(Access::Read, space, |tables| {
            let marks = tables.marks()?;
            let Some(state) = tables.state()?.filter(|_| !marks.is_empty()) else { return Ok(Default::default()) };
            let roster = load_roster(tables, None)?;
            let wrong = marks.iter().filter(|(device, mark)| {
                !is_member(&roster, **device) || mark.position > state.head.position || mark.waits > mark.position
            });
            let problems =
                wrong.map(|(device, _)| format!("the wake-up mark of {device} does not agree with the space"));
            let problems: Vec<String> = problems.collect();
            Ok((marks, problems))
        })?;
        for device in marks.into_keys() {
            if self.storage.sleeper(device)?.is_some_and(|it| !(1..=WAKE_TOKEN_BYTES).contains(&it.token.0.len())) {
                problems.push(format!("the wake token of {device} is empty or too long"));
            }
        }
        Ok(problems)
    }
}
