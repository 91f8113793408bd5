//! The list of a person's spaces: adding to it, and bringing here those that are on it.

use triplicate_protocol::membership::{Action, Entry, Listing, Roster};

use super::cards;
use crate::file::forget;
use crate::spaces::{self, SpaceRef};
use crate::trust::{self, Trust, membership, people};
use crate::{Db, Error, Result};

pub(in crate::trust) fn list(db: &mut Db, listing: Listing) -> Result<()> {
    let Some(home) = spaces::home(&db.sql)? else { return Ok(()) };
    if trust::of(db, home)?.roster.lists(&listing) || cards(db)?.is_empty() {
        return Ok(());
    }
    membership::append_entry(db, home, &Action::List(listing), Vec::new()).map(drop)
}

/// Acts on the entries that have made `after` of a space's roster.
pub(in crate::trust) fn follow(db: &mut Db, space: SpaceRef, before: &Trust, after: &Roster) -> Result<()> {
    let me = db.device();
    if before.route.personal.home_of.is_none() {
        let is_in = |roster: &Roster| roster.owner(me).is_some() && roster.role(me).is_some() && !roster.is_destroyed();
        let has_left = is_in(&before.roster) && !is_in(after) && after.owner(me).is_some();
        return if has_left { list(db, Listing { space: space.id, place: None }) } else { Ok(()) };
    }
    let cards = after.cards(me);
    if cards != before.roster.cards(me) {
        people::spread(db, &cards)?;
    }
    // A sibling may have marked as left a space that the person has since come back to.
    for action in after.entries().skip(before.roster.entries().len()).filter_map(Entry::action) {
        if let Action::List(Listing { space, place: None }) = action
            && let Ok(space) = spaces::find(&db.sql, *space)
        {
            spaces::revise(db, space)?;
        }
    }
    enter_listed(db, space)
}

pub(super) fn enter_listed(db: &mut Db, home: SpaceRef) -> Result<()> {
    let trust = trust::of(db, home)?;
    let (Some(relay), Some(card)) = (trust.address(), cards(db)?.into_iter().next()) else { return Ok(()) };
    for (id, address, entry) in trust.roster.places(relay) {
        match spaces::find(&db.sql, id) {
            Err(Error::NotFound { .. }) if trust.route.personal.declined.contains(&(id, entry)) => {}
            Err(Error::NotFound { .. }) => people::enter(db, (id, address, entry), &card)?,
            found => drop(found?),
        }
    }
    Ok(())
}

/// Keeps a space that is about to be forgotten from coming back by itself.
pub fn decline(db: &mut Db, space: SpaceRef) -> Result<()> {
    let Some(home) = spaces::home(&db.sql)? else { return Ok(()) };
    let trust = trust::of(db, home)?;
    let places = trust.address().map(|relay| trust.roster.places(relay)).unwrap_or_default();
    trust::update_route(db, home, |route| {
        route.personal.declined.retain(|(id, _)| *id != space.id);
        route.personal.declined.extend(places.iter().filter(|(id, ..)| *id == space.id).map(|(id, _, at)| (*id, *at)));
    })
}

/// Drops a listed space that has turned this device away for good, if it never had any of it.
pub fn give_up_entering(db: &mut Db, space: SpaceRef) -> Result<()> {
    if !trust::of(db, space)?.route.personal.is_entering {
        return Ok(());
    }
    decline(db, space)?;
    forget::drop_space(db, space)
}
