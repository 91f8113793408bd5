//! The items that show, in order, in pages that each have a cell. So an edit reads a page or two, and the array is
//! copied from the stored JSON but for those. Where pages divide depends on the order of arrival, and shows nowhere.

use serde::{Deserialize, Serialize};
use serde_bytes::{ByteBuf, Bytes};
use triplicate_protocol::codec;

use crate::op::{ItemId, Position};
use crate::record::Storage;
use crate::record::cells::{Cells, Table, decode};
use crate::record::merging::Merging;
use crate::{Error, Json, Result};

/// A page is divided once it passes either.
const PAGE_ITEMS: usize = 128;
const PAGE_BYTES: usize = 16 << 10;

/// What orders the items.
pub(super) type Key = (Position, ItemId);

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Row<'a> {
    /// Encoded, since few of a page's are ever looked at.
    #[serde(borrow)]
    key: &'a Bytes,
    json: &'a str,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Page {
    /// No later page has an item before this encoded key, and no earlier page one after it.
    start: ByteBuf,
    number: u64,
    items: usize,
    /// What they take of an array, with a comma each.
    bytes: usize,
    /// Where they are in the stored JSON's array, while they are as they were.
    #[serde(skip)]
    stored_at: Option<usize>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Pages(Vec<Page>);

/// Where one list's cells are.
#[derive(Clone, Copy)]
pub(super) struct Shelf<'a> {
    pub prefix: &'a [u8],
    pub cells: &'a Cells,
    pub storage: &'a dyn Storage,
}

fn cell_key(prefix: &[u8], page: u64) -> Vec<u8> {
    Table::Pages.key(&[prefix, &page.to_be_bytes()])
}

fn lost() -> Error {
    Error::Corrupt("a list has lost an item".to_owned())
}

fn rows(page: &[u8]) -> Result<Vec<Row<'_>>> {
    codec::decode("record", page).map_err(|_| lost())
}

fn is_before(encoded: &[u8], key: &Key) -> bool {
    decode::<Key>(encoded).is_ok_and(|other| other < *key)
}

impl Shelf<'_> {
    fn read(self, page: &Page) -> Result<ByteBuf> {
        self.cells.get(&cell_key(self.prefix, page.number), self.storage)?.ok_or_else(lost)
    }
}

impl Pages {
    pub fn len(&self) -> usize {
        self.0.iter().map(|page| page.items).sum()
    }

    pub fn array_bytes(&self) -> usize {
        self.0.iter().map(|page| page.bytes).sum::<usize>().max(1) + 1
    }

    pub fn note_in_json(&mut self) {
        let mut at = "[".len();
        for page in &mut self.0 {
            page.stored_at = Some(at);
            at += page.bytes;
        }
    }

    /// The page that has `key`, or would have.
    fn page_of(&self, key: &Key) -> usize {
        let later = self.0.get(1..).unwrap_or_default();
        later.partition_point(|page| decode::<Key>(&page.start).is_ok_and(|start| start <= *key))
    }

    /// Has the item with `key` show as `json`, or with `None` not show.
    pub fn set(&mut self, prefix: &[u8], key: &Key, json: Option<&Json>, merging: &mut Merging<'_>) -> Result<()> {
        let (index, encoded) = (self.page_of(key), codec::encode(key));
        let shelf = Shelf { prefix, cells: merging.cells, storage: merging.storage };
        let page = self.0.get(index).map(|page| shelf.read(page)).transpose()?;
        let mut rows = page.as_deref().map_or(Ok(Vec::new()), |page| rows(page))?;
        let at = rows.partition_point(|row| is_before(row.key, key));
        let is_there = rows.get(at).is_some_and(|row| **row.key == *encoded);
        let row = json.map(|json| Row { key: Bytes::new(&encoded), json: json.as_str() });
        rows.splice(at..at + usize::from(is_there), row);

        let is_full = rows.len() > PAGE_ITEMS || rows.iter().map(|row| row.json.len()).sum::<usize>() > PAGE_BYTES;
        // A list that grows at its end leaves full pages behind.
        let is_appended = index + 1 == self.0.len() && at + 1 == rows.len();
        let parts = rows.split_at(if !is_full {
            rows.len()
        } else if is_appended {
            at
        } else {
            rows.len() / 2
        });
        let mut number = page.is_some().then(|| self.0.remove(index).number);
        for rows in [parts.1, parts.0].into_iter().filter(|rows| !rows.is_empty()) {
            let unused = || self.0.iter().map(|page| page.number + 1).max().unwrap_or(0);
            let number = number.take().unwrap_or_else(unused);
            merging.cells.set(cell_key(prefix, number), Some(&ByteBuf::from(codec::encode(rows))));
            let (start, bytes) = (rows[0].key.to_vec().into(), rows.iter().map(|row| row.json.len() + 1).sum());
            self.0.insert(index, Page { start, number, items: rows.len(), bytes, stored_at: None });
        }
        number.into_iter().for_each(|emptied| merging.cells.set(cell_key(prefix, emptied), None::<&ByteBuf>));
        Ok(())
    }

    pub fn key_at(&self, mut index: usize, shelf: Shelf<'_>) -> Result<Option<Key>> {
        for page in &self.0 {
            match index.checked_sub(page.items) {
                Some(rest) => index = rest,
                None => return decode(rows(&shelf.read(page)?)?.get(index).ok_or_else(lost)?.key).map(Some),
            }
        }
        Ok(None)
    }

    /// How many items come before `key`.
    pub fn index_of(&self, key: &Key, shelf: Shelf<'_>) -> Result<usize> {
        let (earlier, rest) = self.0.split_at(self.page_of(key));
        let Some(page) = rest.first() else { return Ok(0) };
        let within = rows(&shelf.read(page)?)?.partition_point(|row| is_before(row.key, key));
        Ok(earlier.iter().map(|page| page.items).sum::<usize>() + within)
    }

    pub fn array(&self, stored: Option<&str>, shelf: Shelf<'_>) -> Result<Json> {
        let mut json = String::with_capacity(self.array_bytes());
        json.push('[');
        for page in &self.0 {
            match stored.zip(page.stored_at).and_then(|(array, at)| array.get(at..at + page.bytes - 1)) {
                Some(items) => json.extend([items, ","]),
                None => json.extend(rows(&shelf.read(page)?)?.iter().flat_map(|row| [row.json, ","])),
            }
        }
        json.truncate(self.array_bytes() - 1);
        json.push(']');
        Ok(Json::trusted(json))
    }
}
