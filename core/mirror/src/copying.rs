//! Copying one space's changes, a page to a transaction.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashSet};

use triplicate::{Change, Changes, Error, Result, Space};

use crate::Mirrored;
use crate::catalogue::{self, Catalogue};
use crate::database::{Database, Row};

const PAGE_RECORDS: usize = 10_000;

struct Copying<'a> {
    database: &'a mut dyn Database,
    space: &'a Space,
    space_id: String,
    /// While starting over, the rows that no record has accounted for yet, by collection.
    stale: BTreeMap<String, HashSet<String>>,
    /// The target had none of the space, so only a record that changes meanwhile can be there already.
    is_first_copy: bool,
    written: u64,
    deleted: u64,
    started_over: bool,
    warnings: BTreeSet<String>,
}

pub fn catch_up(database: &mut dyn Database, space: &Space) -> Result<Mirrored> {
    let (stale, is_first_copy, written, deleted, started_over, warnings) = Default::default();
    let space_id = space.id().to_string();
    let mut copying =
        Copying { database, space, space_id, stale, is_first_copy, written, deleted, started_over, warnings };
    loop {
        copying.database.begin()?;
        let Changes { cursor, has_more, .. } = copying.advance()?;
        copying.database.run("commit", &[])?;
        if !has_more {
            let Copying { written, deleted, started_over, warnings, .. } = copying;
            return Ok(Mirrored { written, deleted, started_over, cursor, warnings: Vec::from_iter(warnings) });
        }
    }
}

impl Copying<'_> {
    /// One transaction's work. Returns the last page that it wrote.
    fn advance(&mut self) -> Result<Changes> {
        let mut catalogue = Catalogue::read(self.database)?;
        let stored = catalogue::cursor(self.database, &self.space_id)?;
        let since = stored.as_deref().and_then(|cursor| cursor.parse().ok());
        let page = match since.map(|since| self.space.changes(Some(&since), PAGE_RECORDS)) {
            None | Some(Err(Error::CursorTooOld)) => self.start_over(&mut catalogue, stored.is_some())?,
            Some(page) => self.write(&mut catalogue, page?)?,
        };
        let cursor = page.cursor.to_string();
        if stored.as_ref() != Some(&cursor) {
            catalogue::set_cursor(self.database, &self.space_id, &cursor)?;
        }
        Ok(page)
    }

    /// An earlier copy is replaced in one transaction. Readers then never see half of each, and two stores that mirror
    /// one space cannot keep undoing each other's first page.
    fn start_over(&mut self, catalogue: &mut Catalogue, had_cursor: bool) -> Result<Changes> {
        for (collection, table) in &catalogue.tables {
            let sql = format!("select id from {} where space = $1", self.database.quoted(table));
            let ids = self.database.run(&sql, &[&self.space_id])?;
            self.stale.insert(collection.clone(), ids.into_iter().flatten().collect());
        }
        self.is_first_copy = !had_cursor && self.stale.values().all(HashSet::is_empty);
        self.started_over = true;
        let mut page = self.write(catalogue, self.space.changes(None, PAGE_RECORDS)?)?;
        while page.has_more && !self.is_first_copy {
            page = self.write(catalogue, self.space.changes(Some(&page.cursor), PAGE_RECORDS)?)?;
        }
        for (collection, ids) in std::mem::take(&mut self.stale) {
            self.delete(catalogue, &collection, &Vec::from_iter(ids.iter().map(String::as_str)))?;
        }
        Ok(page)
    }

    fn write(&mut self, catalogue: &mut Catalogue, page: Changes) -> Result<Changes> {
        let mut collections = BTreeMap::<&str, (Vec<Row<'_>>, Vec<&str>)>::new();
        for Change { collection, id, data, .. } in &page.changes {
            self.stale.get_mut(collection).map(|stale| stale.remove(id));
            let (rows, gone) = collections.entry(collection).or_default();
            match data {
                Some(data) => rows.push((id, self.database.storable(data))),
                None => gone.push(id),
            }
        }
        for (collection, (rows, gone)) in collections {
            self.delete(catalogue, collection, &gone)?;
            if rows.iter().any(|(_, data)| matches!(data, Cow::Owned(_))) {
                self.warnings
                    .insert(format!("the target cannot hold U+0000, so {collection:?} has U+FFFD in its place"));
            }
            if !rows.is_empty() {
                let table = self.table(catalogue, collection)?;
                self.written += self.database.write(&table, &self.space_id, &rows, self.is_first_copy)?;
            }
        }
        Ok(page)
    }

    fn table(&mut self, catalogue: &mut Catalogue, collection: &str) -> Result<String> {
        if let Some(table) = catalogue.tables.get(collection) {
            return Ok(table.clone());
        }
        let table = catalogue.add(self.database, collection)?;
        if table != collection {
            self.warnings.insert(format!("the name {collection:?} is taken or too long, so its table is {table:?}"));
        }
        Ok(table)
    }

    fn delete(&mut self, catalogue: &Catalogue, collection: &str, ids: &[&str]) -> Result<()> {
        if let Some(table) = catalogue.tables.get(collection) {
            for ids in ids.chunks(PAGE_RECORDS) {
                self.deleted += self.database.delete(table, &self.space_id, ids)?;
            }
        }
        Ok(())
    }
}
