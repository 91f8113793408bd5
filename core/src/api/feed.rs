//! Feeds: each operation and apology that is new to this device, for a named consumer, at least once.

use std::time::Duration;

use triplicate_merge::{Dot, REACTING, limits};
use triplicate_protocol::crypto::hash;
use triplicate_protocol::ids::to_hex;
use triplicate_replica::Durability;
use triplicate_replica::journal::feeds::{self, Next, Place};
use triplicate_replica::query::Topic;

use super::{Apology, Space, Task};
use crate::host::Deadline;
use crate::internals::{self, Built, Draft};
use crate::{DeviceId, Error, LoggedOperation, Receipt, Result, SpaceId, Transaction};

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
    /// Where the feed is once this is done.
    place: Place,
    /// The same on every device, whichever duplicate it has.
    cause: Dot,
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
        let Some((next, place)) = self.space.read(|sql, space| feeds::next(sql, space, &self.name))? else {
            return Ok(None);
        };
        let (operation, apology, cause) = match next {
            Next::Operation(operation, cause) => (Some(operation), None, cause),
            Next::Apology(id) => (None, Some(self.space.apology(id)?), Dot(id.0)),
        };
        Ok(Some(FeedItem { operation, apology, place, cause, feed: self.key() }))
    }

    /// Waits at most `timeout` for an item. [`Duration::MAX`] waits for good.
    pub fn next_within(&self, timeout: Duration) -> Task<'static, Option<FeedItem>> {
        let feed = self.clone();
        Task::new(async move {
            let host = feed.space.host();
            host.watch_other_processes();
            let mut seen = None;
            let look = || {
                let version =
                    Some(host.replica.versions().of_topics(Some(feed.space.id()), &[Topic::Log, Topic::Apologies]));
                if std::mem::replace(&mut seen, version) == version { Ok(None) } else { feed.peek() }
            };
            host.wait_for(Deadline::after(timeout), look).await
        })
    }

    /// Whether a trim has dropped operations that this feed had not been given, so that its consumer should read the
    /// state instead. A feed that starts after a trim has missed some. It stays set until [`Feed::clear_missed`].
    pub fn has_missed(&self) -> Result<bool> {
        self.space.read(|sql, space| feeds::has_missed(sql, space, &self.name))
    }

    /// Says that the consumer has made up for what it missed.
    pub fn clear_missed(&self) -> Result<()> {
        self.space.write(|db, space| feeds::clear_missed(db, space, &self.name))
    }

    /// Marks an item as done.
    pub fn acknowledge(&self, item: &FeedItem) -> Result<()> {
        self.check_own(item)?;
        // Losing this in a power cut only gives the item again.
        self.space.replica().write_space(self.space.id(), Durability::Relaxed, |db, space| {
            feeds::advance(db, space, &self.name, item.place)
        })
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
        self.react_with(item, |draft| draft.build(build))
    }

    pub(crate) fn react_with(&self, item: &FeedItem, build: impl FnOnce(Draft) -> Built) -> Result<Option<Receipt>> {
        self.check_own(item)?;
        let uniquifier =
            format!("{REACTING}{}", to_hex(&hash::<16>("reaction", &[self.name.as_bytes(), &item.cause.0])));
        let mut draft = internals::begin(&self.space)?;
        draft.react_under(&uniquifier)?;
        let (draft, built) = build(draft);
        draft.commit_reaction(built, |db, space| feeds::advance(db, space, &self.name, item.place))
    }

    fn check_own(&self, item: &FeedItem) -> Result<()> {
        if item.feed == self.key() {
            Ok(())
        } else {
            Err(Error::InvalidInput("that item came from another feed".to_owned()))
        }
    }

    fn key(&self) -> (DeviceId, SpaceId, String) {
        (self.space.store().device(), self.space.id(), self.name.clone())
    }
}
