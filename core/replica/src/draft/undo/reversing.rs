//! Reversing one deed, unless it has been overtaken. Each function says whether nothing of the deed is left.

use triplicate_merge::list::ListView;
use triplicate_merge::op::{ItemId, ListId, RecordKey, ValueHash};
use triplicate_merge::record::Part;
use triplicate_merge::set::Set;
use triplicate_merge::value::held::{self, Held};
use triplicate_merge::{Dot, Json};

use super::{Change, Deed, history};
use crate::Result;
use crate::draft::Transaction;
use crate::draft::inside::ListAt;
use crate::journal::log;

fn hash(value: Option<&Json>) -> Option<ValueHash> {
    value.map(|value| ValueHash::of(value.as_str()))
}

impl Transaction<'_> {
    pub(super) fn reverse_deed(&mut self, key: &RecordKey, deed: Deed) -> Result<bool> {
        let (device, is_newest) = (self.db.device(), self.newest(key.clone())? == *key);
        let (record, storage) = self.fresh(key)?;
        let is_live = is_newest && record.is_live();
        match deed {
            Deed::Created | Deed::Restored { .. } if !is_live => Ok(true),
            Deed::Created if record.is_only_by(device) => self.delete_generation(key).map(|()| true),
            Deed::Restored { as_shown }
                if record.last_edit().is_some_and(|last| last.device == device)
                    && as_shown == ValueHash::of(&record.render(&storage)?) =>
            {
                self.delete_generation(key).map(|()| true)
            }
            Deed::Deleted if is_live => Ok(true),
            Deed::Deleted if is_newest => {
                let deletions = record.deletions();
                Ok(self.are_own(&deletions)? && self.restore_generation(key).map(|()| true)?)
            }
            Deed::Changed(field, change) if is_live => self.reverse_change(key, &field, change),
            _ => Ok(false),
        }
    }

    fn are_own(&self, dots: &[Dot]) -> Result<bool> {
        for dot in dots {
            let is_own = match log::author_of(&self.db.sql, self.space, *dot)? {
                Some(author) => author == self.db.device(),
                // A trim has taken it from the log, or it is this operation.
                None => *dot == self.draft.dot || history::has_dot(self.db, self.space, *dot)?,
            };
            if !is_own {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn reverse_change(&mut self, key: &RecordKey, field: &str, change: Change) -> Result<bool> {
        let device = self.db.device();
        let (is_set, counter) = self.with_field(key, field, |field| {
            let counter = if let Some(Part::Counter(era, _)) = field.shown() { Some(era) } else { None };
            Ok((matches!(field.shown(), Some(Part::Set(_))), counter))
        })?;
        match change {
            Change::Wrote { before, after, is_start } => {
                Ok(self.reverse_write(key, field, before, after, is_start)? || is_start)
            }
            Change::WroteInside { spot, before, after, is_start } => {
                let is_as_left = self.with_field(key, field, |field| {
                    Ok(spot.is_free_for(field, device)? && hash(spot.value(field)?.as_ref()) == after)
                })?;
                if is_as_left { self.write_spot(key, field, spot, before).map(|()| true) } else { Ok(is_start) }
            }
            Change::Added { era, by } if counter == Some(era) => {
                // The most negative number has no opposite.
                self.add_to(key, field, by.saturating_neg())?;
                (by == i64::MIN).then(|| self.add_to(key, field, 1)).transpose().map(|_| true)
            }
            Change::Inserted(element) if is_set => {
                let insertions = self.with_field(key, field, |field| Set::insertions_of(field, &element))?;
                let dots = Vec::from_iter(insertions.iter().map(|(_, dot)| *dot));
                Ok(self.are_own(&dots)? && self.remove_element(key, field, &element).map(|()| true)?)
            }
            Change::Removed(element) if is_set => self.insert_element(key, field, &element).map(|()| true),
            Change::Added { .. } | Change::Inserted(_) | Change::Removed(_) => Ok(false),
            Change::Typed { era, before, after } => self.reverse_typing(key, field, era, [&before, &after]),
            Change::ShowedItem { list, item, .. }
            | Change::RemovedItem { list, item }
            | Change::MovedItem { list, item, .. } => self.reverse_in_list((key, field, list), item, change),
        }
    }

    fn reverse_write(
        &mut self,
        key: &RecordKey,
        field: &str,
        before: Held,
        after: Option<ValueHash>,
        is_start: bool,
    ) -> Result<bool> {
        let device = self.db.device();
        let (is_as_left, is_contested, aside) = self.with_field(key, field, |field| {
            let is_as_left = hash(field.shown_value()?.as_deref()) == after;
            Ok((is_as_left, held::is_contested(field, device), held::step_aside(field, device)))
        })?;
        let edits = match (is_as_left, is_contested, aside) {
            (true, false, _) => self.with_field(key, field, |field| before.bring_back(field))?,
            (true, true, Some(aside)) if !is_start => vec![aside],
            _ => return Ok(false),
        };
        let before = self.with_field(key, field, Held::by)?;
        self.edit_field(key, field, edits)?;
        let change = self.with_field(key, field, |field| Ok(Change::wrote(before, field.shown_value()?.as_deref())))?;
        self.remember(key, field, change).map(|()| !is_contested)
    }

    fn reverse_in_list(
        &mut self,
        (key, field, id): (&RecordKey, &str, ListId),
        item: ItemId,
        change: Change,
    ) -> Result<bool> {
        let (list, device) = (ListAt { key, field, id }, self.db.device());
        if !self.with_field(key, field, |field| Ok(ListView::showing(field, id).is_some()))? {
            return Ok(false);
        }
        let (now, is_shared) =
            self.with_list(list, |it| Ok((it.item(item)?, it.is_edited_by_others(item, device)?)))?;
        match change {
            Change::ShowedItem { .. } if !now.is_shown() => {}
            Change::ShowedItem { as_shown, .. } if !is_shared || hash(now.value().as_ref()) == Some(as_shown) => {
                self.remove_item(list, item)?
            }
            Change::RemovedItem { .. } if now.is_shown() => {}
            Change::RemovedItem { .. } if self.are_own(&now.removals())? => {
                self.restore_item(list, item, now.removals())?
            }
            Change::MovedItem { from, to, .. } if now.position() == Some(&to) => self.place_item(list, item, from)?,
            _ => return Ok(false),
        }
        Ok(true)
    }
}
