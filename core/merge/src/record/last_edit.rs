//! Which operation edited a record last, in a form that a withdrawal can undo.

use serde::{Deserialize, Serialize};

use super::cells::{Table, decode, end_of};
use super::merging::{Direction, Merging};
use crate::{Origin, Result};

/// Withdrawable operations that come after `firm` have a cell each, but for the latest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct LastEdit {
    /// The latest operation that cannot be withdrawn.
    pub firm: Option<Origin>,
    /// The latest of all, if that is another.
    pub withdrawable: Option<Origin>,
    /// More than one device has edited it. A withdrawal leaves this set.
    pub is_shared: bool,
}

/// The latest sorts first.
fn key(origin: Origin) -> Vec<u8> {
    Table::Editors.key(&[&origin.to_bytes().iter().map(|byte| !byte).collect::<Vec<_>>()])
}

impl LastEdit {
    pub fn get(&self) -> Option<Origin> {
        self.withdrawable.or(self.firm)
    }

    pub fn note(&mut self, merging: &mut Merging<'_>) -> Result<()> {
        let (origin, all) = (merging.author.origin, [Table::Editors as u8]);
        self.is_shared |= self.get().is_some_and(|last| last.device != origin.device);
        if Some(origin) <= self.firm {
            return Ok(());
        }
        match (merging.direction, merging.author.is_withdrawable) {
            (Direction::Apply, false) => {
                if self.withdrawable.is_some() {
                    for (key, _) in merging.cells.between(&key(origin), &end_of(&all), usize::MAX, merging.storage)? {
                        merging.cells.set(key, None::<&Origin>);
                    }
                }
                (self.firm, self.withdrawable) = (Some(origin), self.withdrawable.filter(|latest| *latest > origin));
            }
            (Direction::Apply, true) => {
                let earlier = self.withdrawable.map(|latest| latest.min(origin));
                earlier.iter().for_each(|earlier| merging.cells.set(key(*earlier), Some(earlier)));
                self.withdrawable = self.withdrawable.max(Some(origin));
            }
            (Direction::Withdraw, _) if self.withdrawable == Some(origin) => {
                let next = merging.cells.between(&all, &end_of(&all), 1, merging.storage)?.pop();
                self.withdrawable = next.as_ref().map(|(_, origin)| decode(origin)).transpose()?;
                next.into_iter().for_each(|(key, _)| merging.cells.set(key, None::<&Origin>));
            }
            (Direction::Withdraw, _) => merging.cells.set(key(origin), None::<&Origin>),
        }
        Ok(())
    }
}
