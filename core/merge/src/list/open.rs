//! The items that are being edited. They stay decoded, and reach their cells and pages together when the record is next
//! read, so that many edits of a large item, or beside one, cost its size only once.

use std::collections::BTreeMap;

use rpds::RedBlackTreeMapSync;

use super::pages::Key;
use super::{Item, Lists, item_key, prefix};
use crate::Result;
use crate::op::{ItemId, ListId, Position};
use crate::record::Storage;
use crate::record::cells::Cells;
use crate::record::merging::Merging;

/// By field and list. Copying takes constant time.
pub(crate) type OpenItems = RedBlackTreeMapSync<(String, ListId), Open>;
/// Each item, with where its page has it.
type Open = RedBlackTreeMapSync<ItemId, (Option<Position>, Item)>;

fn shown_at(item: &Item) -> Option<Position> {
    item.position().filter(|_| item.is_shown()).cloned()
}

/// `change` is given the key of the item's cell.
pub(super) fn change_item(
    (field, list, id): (&str, ListId, ItemId),
    merging: &mut Merging<'_>,
    change: impl FnOnce(&mut Item, &[u8], &mut Merging<'_>) -> Result<()>,
) -> Result<()> {
    let (key, list) = (item_key(&prefix(field, list), id), (field.to_owned(), list));
    let mut open = merging.open_items.get_mut(&list).map(std::mem::take).unwrap_or_default();
    if !open.contains_key(&id) {
        let item: Item = merging.cells.get(&key, merging.storage)?.unwrap_or_default();
        open.insert_mut(id, (shown_at(&item), item));
    }
    let changed = open.get_mut(&id).map_or(Ok(()), |(_, item)| change(item, &key, merging));
    merging.open_items.insert_mut(list, open);
    changed
}

impl Lists {
    pub fn close(
        &mut self,
        field: &str,
        id: ListId,
        open: &Open,
        cells: &mut Cells,
        storage: &dyn Storage,
    ) -> Result<()> {
        let (prefix, mut rows) = (prefix(field, id), BTreeMap::<Key, _>::new());
        self.change(id, |list| {
            for (&id, (before, item)) in open {
                rows.extend(before.clone().map(|position| ((position, id), None)));
                rows.extend(shown_at(item).map(|position| ((position, id), item.value())));
                let _ =
                    if item.has_conflict() { list.with_conflicts.insert(id) } else { list.with_conflicts.remove(&id) };
                cells.set(item_key(&prefix, id), Some(item).filter(|item| **item != Item::default()));
            }
            list.pages.set(&prefix, &rows, cells, storage)
        })
    }
}
