//! The two ways in which an edit may change a record's state, each of which can be undone in any order.
//!
//! A kind of field that keeps its state in [`Entries`] and counts says only how to apply an edit. Withdrawing it, for an
//! operation that has lost to a duplicate, is the same code run with [`Direction::Withdraw`].

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use triplicate_protocol::codec;

use super::cells::{Cells, Storage, Table, decode};
use crate::list::open::OpenItems;
use crate::{Dot, Origin, Result};

/// The operation whose edits these are.
#[derive(Debug, Clone, Copy)]
pub struct Author {
    pub origin: Origin,
    pub dot: Dot,
    /// It has a uniquifier.
    pub is_withdrawable: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Direction {
    Apply,
    Withdraw,
}

/// One operation's edits on their way into a record, or out of it.
pub(crate) struct Merging<'a> {
    pub author: Author,
    pub direction: Direction,
    pub cells: &'a mut Cells,
    pub open_items: &'a mut OpenItems,
    pub storage: &'a dyn Storage,
    /// How many graves the record has. Most have none, and need not look.
    pub graves: &'a mut u64,
    /// Graves that are needed only until this operation is merged whole.
    pub spent: Vec<Vec<u8>>,
}

/// Stands for an entry that is superseded, while it may yet arrive or come back.
#[derive(Default, Serialize, Deserialize)]
struct Grave {
    /// How many withdrawable operations supersede it.
    holds: u64,
    /// One that is not withdrawable does.
    is_final: bool,
    /// What would come back, and whether that is withdrawable itself.
    entry: Option<(bool, ByteBuf)>,
}

impl Merging<'_> {
    /// 1, or -1 when withdrawing.
    pub fn sign(&self) -> i64 {
        if self.direction == Direction::Apply { 1 } else { -1 }
    }

    pub fn count(&self, count: &mut u64) {
        self.count_by(count, 1);
    }

    pub fn count_by(&self, count: &mut u64, edits: u64) {
        *count =
            if self.direction == Direction::Apply { count.saturating_add(edits) } else { count.saturating_sub(edits) };
    }

    /// Says whether that brought `item` into the tally, or took it out.
    pub fn tally<T: Ord + Clone>(&self, tally: &mut Tally<T>, item: &T) -> bool {
        let count = tally.entry(item.clone()).or_default();
        let was_absent = *count == 0;
        self.count(count);
        was_absent | (*count == 0 && tally.remove(item).is_some())
    }

    fn grave(&self, place: Place<'_>, dot: Dot) -> Result<Option<Grave>> {
        if *self.graves == 0 { Ok(None) } else { self.cells.get(&place.grave_of(dot), self.storage) }
    }

    fn set_grave(&mut self, key: Vec<u8>, existed: bool, grave: Option<Grave>) {
        *self.graves = (*self.graves + u64::from(grave.is_some())).saturating_sub(existed.into());
        self.cells.set(key, grave.as_ref());
    }

    pub fn finish(&mut self) {
        self.spent.sort_unstable();
        self.spent.dedup();
        std::mem::take(&mut self.spent).into_iter().for_each(|key| self.set_grave(key, true, None));
    }
}

/// A set, with how many edits put each item there.
pub(crate) type Tally<T> = BTreeMap<T, u64>;

/// Where in a record some entries are.
#[derive(Clone, Copy)]
pub(crate) struct Place<'a>(pub Table, pub &'a [u8]);

impl Place<'_> {
    fn grave_of(self, dot: Dot) -> Vec<u8> {
        Table::Graves.key(&[&dot.0, &[self.0 as u8], self.1])
    }
}

/// Something that one operation put in a place, and that stays until another names its dot.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Entry<T> {
    pub content: T,
    pub dot: Dot,
    pub is_withdrawable: bool,
}

/// The entries that are alive in one place, in order of content.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entries<T>(pub Vec<Entry<T>>);

impl<T> Default for Entries<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Ord + Serialize + DeserializeOwned> Entries<T> {
    fn take(&mut self, dot: Dot) -> Option<Entry<T>> {
        self.0.iter().position(|entry| entry.dot == dot).map(|index| self.0.remove(index))
    }

    fn insert(&mut self, entry: Entry<T>) {
        self.0.reserve_exact(1);
        self.0.insert(self.0.partition_point(|other| *other < entry), entry);
    }

    /// Puts `content` here under `dot`, in place of whatever was.
    pub fn add(&mut self, place: Place<'_>, dot: Dot, content: T, merging: &mut Merging<'_>) -> Result<()> {
        self.replace(place, dot, (merging.direction == Direction::Apply).then_some(content), merging)
    }

    fn replace(&mut self, place: Place<'_>, dot: Dot, content: Option<T>, merging: &mut Merging<'_>) -> Result<()> {
        let is_withdrawable = merging.author.is_withdrawable;
        let grave = if self.take(dot).is_some() { None } else { merging.grave(place, dot)? };
        match (grave, content) {
            (None, content) => {
                content.into_iter().for_each(|content| self.insert(Entry { content, dot, is_withdrawable }))
            }
            (Some(Grave { is_final: true, .. }), _) if is_withdrawable => {}
            (Some(Grave { is_final: true, .. }), _) => merging.spent.push(place.grave_of(dot)),
            (Some(grave), content) => {
                let entry = content.map(|content| (is_withdrawable, codec::encode(&content).into()));
                merging.set_grave(place.grave_of(dot), true, Some(Grave { entry, ..grave }));
            }
        }
        Ok(())
    }

    /// Ends the entry under `dot`, whether or not it has arrived.
    pub fn supersede(&mut self, place: Place<'_>, dot: Dot, merging: &mut Merging<'_>) -> Result<()> {
        // An operation can only take back what it has put here so far, and withdrawing it leaves nothing of either.
        if dot == merging.author.dot {
            return self.replace(place, dot, None, merging);
        }
        match merging.direction {
            Direction::Apply => self.bury(place, dot, merging),
            Direction::Withdraw => self.revive(place, dot, merging),
        }
    }

    fn bury(&mut self, place: Place<'_>, dot: Dot, merging: &mut Merging<'_>) -> Result<()> {
        let (alive, is_final) = (self.take(dot), !merging.author.is_withdrawable);
        let found = if alive.is_some() { None } else { merging.grave(place, dot)? };
        let existed = found.is_some();
        let mut grave = match (alive, found) {
            (Some(entry), _) if is_final && !entry.is_withdrawable => return Ok(()),
            (Some(entry), _) => {
                Grave { entry: Some((entry.is_withdrawable, codec::encode(&entry.content).into())), ..Grave::default() }
            }
            (None, Some(grave)) => grave,
            (None, None) if merging.storage.has_arrived(dot)? => return Ok(()),
            (None, None) => Grave::default(),
        };
        grave.holds += u64::from(!is_final);
        grave.is_final |= is_final;
        // Only a duplicate could arrive under this dot again.
        let is_over = matches!(grave.entry.take_if(|_| is_final), Some((false, _)));
        merging.set_grave(place.grave_of(dot), existed, Some(grave).filter(|_| !is_over));
        Ok(())
    }

    fn revive(&mut self, place: Place<'_>, dot: Dot, merging: &mut Merging<'_>) -> Result<()> {
        let Some(mut grave) = merging.grave(place, dot)? else { return Ok(()) };
        grave.holds = grave.holds.saturating_sub(1);
        let is_open = grave.holds == 0 && !grave.is_final;
        if let Some((is_withdrawable, content)) = grave.entry.take_if(|_| is_open) {
            self.insert(Entry { content: decode(&content)?, dot, is_withdrawable });
        }
        merging.set_grave(place.grave_of(dot), true, Some(grave).filter(|_| !is_open));
        Ok(())
    }

    /// Changes the entries that have a cell of their own under `key`. Says whether any were alive, before and after.
    pub fn in_cell(
        table: Table,
        key: &[&[u8]],
        merging: &mut Merging<'_>,
        change: impl FnOnce(&mut Self, Place<'_>, &mut Merging<'_>) -> Result<()>,
    ) -> Result<[bool; 2]> {
        let key = table.key(key);
        let mut entries: Self = merging.cells.get(&key, merging.storage)?.unwrap_or_default();
        let had_any = !entries.0.is_empty();
        change(&mut entries, Place(table, &key[1..]), merging)?;
        let has_any = !entries.0.is_empty();
        if had_any || has_any {
            merging.cells.set(key, Some(&entries).filter(|_| has_any));
        }
        Ok([had_any, has_any])
    }
}
