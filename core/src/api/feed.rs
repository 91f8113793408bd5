//! Feeds: each operation and apology that is new to this device, for a named consumer, at least once.

use std::time::Duration;

use rusqlite::params;
use triplicate_protocol::crypto::hash;
use triplicate_protocol::ids::to_hex;

use super::history::{LOGGED, logged};
use crate::sql::{Statements, Topic};
use crate::store::{Db, Durability, SpaceRef};
use crate::sync::Deadline;
use crate::{Apology, DeviceId, Error, LoggedOperation, Receipt, Result, Space, SpaceId, Task, Transaction, draft};
use triplicate_merge::limits;
use triplicate_merge::{Dot, REACTING};

/// A named consumer's place among a space's operations and apologies. It is stored, and starts at the beginning.
///
/// An item is given again, after a restart too, until it is acknowledged or reacted to.
///
/// ```
/// # let space = triplicate::Store::in_memory()?.create_space(None)?;
/// # space.transact(|tx| tx.name("order")?.add("stats", "all", "orders", 1).map(drop))?;
/// let feed = space.feed("shipping")?;
/// while let Some(item) = feed.peek()? {
///     feed.react(&item, |tx| match &item.operation {
///         Some(order) if order.name.as_deref() == Some("order") => tx.add("stats", "all", "shipments", 1).map(drop),
///         _ => Ok(()),
///     })?;
/// }
/// assert_eq!(space.query("select data ->> 'shipments' from stats", ())?.parse::<i64>()?, [1]);
/// # Ok::<(), triplicate::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Feed {
    space: Space,
    name: String,
}

/// Something new. Exactly one of its two parts is there.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct FeedItem {
    /// An operation that counts, from this device or another.
    pub operation: Option<LoggedOperation>,
    /// An apology that has opened.
    pub apology: Option<Apology>,
    /// The feed's two positions once this is done; 0 leaves one as it is.
    place: [i64; 2],
    /// The same on every device, whichever duplicate it has.
    cause: [u8; 16],
    /// Which feed gave it. Its place would make any other skip items.
    feed: (DeviceId, SpaceId, String),
}

impl Space {
    /// The feed of this name.
    pub fn feed(&self, name: &str) -> Result<Feed> {
        limits::check_name("a feed name", name)?;
        Ok(Feed { space: self.clone(), name: name.to_owned() })
    }
}

impl Feed {
    /// The first item that is not done, if there is one. Operations come in order of arrival, then apologies.
    pub fn peek(&self) -> Result<Option<FeedItem>> {
        let (item, apology) = self.space.read(|sql, space| {
            let places = "select operation_seq, apology_seq from triplicate__feeds where space = ? and name = ?";
            let (after_operation, after_apology): (i64, i64) = sql.rows(places, params![space.row, self.name])?.pop().unwrap_or_default();
            let next = format!("{LOGGED} where seq > ? and +space = ? and status = 1 order by seq limit 1");
            let item = sql.one(&next, [after_operation, space.row], |row| {
                let operation = logged(row)?;
                let cause = operation.uniquifier.as_deref().map_or(Dot(row.get(8)?), Dot::of_uniquifier).0;
                Ok(FeedItem { operation: Some(operation), apology: None, place: [row.get(7)?, 0], cause, feed: self.key() })
            })?;
            let next = "select seq, id from triplicate__apologies where seq > ? and +space = ? and status = 'open' order by seq limit 1";
            Ok((item, sql.rows::<(i64, String)>(next, [after_apology, space.row])?.pop()))
        })?;
        let (None, Some((seq, id))) = (&item, apology) else { return Ok(item) };
        let apology = self.space.apology(id.parse()?)?;
        Ok(Some(FeedItem {
            operation: None,
            cause: apology.id.0,
            apology: Some(apology),
            place: [0, seq],
            feed: self.key(),
        }))
    }

    /// Waits at most `timeout` for an item. [`Duration::MAX`] waits for good.
    pub fn next_within(&self, timeout: Duration) -> Task<'static, Option<FeedItem>> {
        let feed = self.clone();
        Task::new(async move {
            let client = feed.space.client();
            client.engine.watch_other_processes();
            let mut seen = None;
            let look = || {
                let version = Some(client.engine.signals.of_topics(&[Topic::Log, Topic::Apologies]));
                if std::mem::replace(&mut seen, version) == version { Ok(None) } else { feed.peek() }
            };
            client.wait_for(Deadline::after(timeout), look).await
        })
    }

    /// Marks an item as done.
    pub fn acknowledge(&self, item: &FeedItem) -> Result<()> {
        self.check_own(item)?;
        // Losing this in a power cut only gives the item again.
        self.space
            .client()
            .engine
            .write_space(self.space.id(), Durability::Relaxed, |db, space| self.advance(db, space, item))
    }

    /// Commits what `build` does together with marking the item done. If `build` fails, the item stays.
    ///
    /// The operation's uniquifier comes from the feed's name and the item's cause, so it counts once however many devices
    /// react. If `build` adds no effect, nothing is committed and the result is `None`.
    pub fn react(
        &self,
        item: &FeedItem,
        build: impl FnOnce(&mut Transaction<'_>) -> Result<()>,
    ) -> Result<Option<Receipt>> {
        self.check_own(item)?;
        let uniquifier = format!("{REACTING}{}", to_hex(&hash::<16>("reaction", &[self.name.as_bytes(), &item.cause])));
        self.space.write(|db, space| {
            let mut has_effects = true;
            let committed = draft::commit(db, space, |transaction| {
                build(transaction.react_under(&uniquifier)?)?;
                has_effects = transaction.has_effects();
                if has_effects { Ok(()) } else { Err(Error::Cancelled) }
            });
            let receipt = has_effects.then_some(committed).transpose()?;
            self.advance(db, space, item).map(|()| receipt)
        })
    }

    fn check_own(&self, item: &FeedItem) -> Result<()> {
        if item.feed == self.key() { Ok(()) } else { Err(Error::invalid("that item came from another feed")) }
    }

    fn key(&self) -> (DeviceId, SpaceId, String) {
        (self.space.store().device(), self.space.id(), self.name.clone())
    }

    fn advance(&self, db: &mut Db, space: SpaceRef, item: &FeedItem) -> Result<()> {
        let sql = "insert into triplicate__feeds values (?1, ?2, ?3, ?4)
                   on conflict do update set operation_seq = max(operation_seq, ?3), apology_seq = max(apology_seq, ?4)";
        db.sql.run(sql, params![space.row, self.name, item.place[0], item.place[1]]).map(drop)
    }
}
