//! The items that show, in order, in pages that each have a cell. So an edit reads a page or two, and the array is
//! copied from the stored JSON but for those. Where pages divide depends on the order of arrival, and shows nowhere.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_bytes::{ByteBuf, Bytes};
use triplicate_protocol::codec;

use crate::op::{ItemId, Position};
use crate::record::Storage;
use crate::record::cells::{Cells, Table, decode};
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

fn bytes_of(rows: &[Row<'_>]) -> usize {
    rows.iter().map(|row| row.json.len() + 1).sum()
}

/// Too many rows become pages that are half full, or full in a list that grows at its end.
fn divided<'a, 'b>(rows: &'a [Row<'b>], is_appended: bool) -> Vec<&'a [Row<'b>]> {
    let share = if is_appended || (rows.len() <= PAGE_ITEMS && bytes_of(rows) <= PAGE_BYTES) { 1 } else { 2 };
    let (mut items, mut bytes) = (0, 0);
    let stay_together = |row: &Row<'_>, next: &Row<'_>| {
        (items, bytes) = (items + 1, bytes + row.json.len() + 1);
        let fits = items * share < PAGE_ITEMS + share - 1 && (bytes + next.json.len()) * share < PAGE_BYTES;
        if !fits {
            (items, bytes) = (0, 0);
        }
        fits
    };
    rows.chunk_by(stay_together).collect()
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

    /// Has the item with each key show as that JSON, or with `None` not show.
    pub fn set(
        &mut self,
        prefix: &[u8],
        changes: &BTreeMap<Key, Option<Json>>,
        cells: &mut Cells,
        storage: &dyn Storage,
    ) -> Result<()> {
        let mut unused = self.0.iter().map(|page| page.number + 1).max().unwrap_or(0)..;
        // From the last page to the first, so that dividing one shifts none that is still to come.
        let (mut changes, mut done) = (changes.iter().rev().peekable(), Vec::new());
        while let Some((last, _)) = changes.peek() {
            let index = self.page_of(last);
            done.extend(self.0.drain(self.0.len().min(index + 1)..).rev());
            let old = self.0.pop();
            let page = old.as_ref().map(|page| Shelf { prefix, cells, storage }.read(page)).transpose()?;
            let rows = page.as_deref().map_or(Ok(Vec::new()), |page| rows(page))?;
            // Few keys are looked at, and none is decoded twice.
            let (keys, places) = (vec![OnceCell::new(); rows.len()], Vec::from_iter(0..rows.len()));
            let key_of = |at: usize| keys.get(at)?.get_or_init(|| decode::<Key>(rows[at].key).ok()).as_ref();
            let start = key_of(0).filter(|_| index > 0);
            let is_appended = done.is_empty() && key_of(rows.len().saturating_sub(1)) < Some(*last);
            let here = std::iter::from_fn(|| changes.next_if(|(key, _)| Some(*key) >= start));
            let here = Vec::from_iter(here.map(|(key, json)| (key, codec::encode(key), json)));
            let (mut merged, mut copied) = (Vec::<Row<'_>>::new(), 0);
            for (key, encoded, json) in here.iter().rev() {
                let at = places.partition_point(|at| key_of(*at) < Some(*key)).max(copied);
                merged.extend(&rows[copied..at]);
                merged.extend(json.as_ref().map(|json| Row { key: Bytes::new(encoded), json: json.as_str() }));
                copied = at + usize::from(key_of(at) == Some(*key));
            }
            merged.extend(&rows[copied..]);
            let mut number = old.map(|page| page.number);
            for rows in divided(&merged, is_appended).into_iter().rev() {
                let number = number.take().or_else(|| unused.next()).ok_or_else(lost)?;
                cells.set(cell_key(prefix, number), Some(&ByteBuf::from(codec::encode(rows))));
                let start = rows[0].key.to_vec().into();
                done.push(Page { start, number, items: rows.len(), bytes: bytes_of(rows), stored_at: None });
            }
            number.into_iter().for_each(|emptied| cells.set(cell_key(prefix, emptied), None::<&ByteBuf>));
        }
        self.0.extend(done.into_iter().rev());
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
