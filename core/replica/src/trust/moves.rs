//! Moving a space to another relay, and following an admin who did.

use triplicate_protocol::ids::{DeviceId, EntryId};
use triplicate_protocol::link::{RelayAddress, RelayLink};
use triplicate_protocol::membership::{Action, Entry, Role, Roster};
use triplicate_protocol::wire::Ticket;

use super::{Route, Trust, membership};
use crate::attachments::errands;
use crate::spaces::SpaceRef;
use crate::{Db, Result, trust};

impl Route {
    /// Whether this device has put its move in the log, and has yet to tell the old relay.
    fn is_announcing(&self) -> bool {
        self.moving_from.is_some() && self.moving_from == self.old_relay
    }
}

/// Points this device at another relay. The others hear of it only once it works, so a wrong link strands nobody.
pub fn set_relay(db: &mut Db, space: SpaceRef, link: RelayLink) -> Result<()> {
    trust::update_route(db, space, |route| {
        let is_another = |old: &RelayAddress| *old != link.address;
        let is_announced = route.is_announcing() && route.relay.as_ref().is_some_and(|it| is_another(&it.address));
        let current = route.relay.take().map(|link| link.address);
        route.moving_from = route.moving_from.take().filter(|_| !is_announced).or(current).filter(is_another);
        route.old_relay = route.old_relay.take().filter(is_another);
        route.relay = Some(link);
    })
}

/// Notes that the relay serves this device. If that ends a move, an admin tells the others through the old relay.
pub fn note_opened(db: &mut Db, space: SpaceRef, ticket: Ticket) -> Result<()> {
    let trust = trust::of(db, space)?;
    let (route, is_admin) = (&trust.route, trust.roster.role(db.device()) == Some(Role::Admin));
    let (mut moving_from, mut old_relay) = (route.moving_from.clone(), route.old_relay.clone());
    if let Some((from, to)) = moving_from.clone().zip(trust.address().cloned()).filter(|_| is_admin) {
        let action = Action::Move { from: from.clone(), to };
        if trust.roster.last_move().and_then(Entry::action) != Some(&action) {
            membership::append_entry(db, space, &action, Vec::new())?;
            old_relay = Some(from);
        } else if !route.is_announcing() {
            moving_from = None;
        }
    }
    let is_same = (&moving_from, &old_relay) == (&route.moving_from, &route.old_relay);
    if is_same && route.ticket.as_ref() == Some(&ticket) && route.joining.is_none() {
        return Ok(());
    }
    // Another relay can have been given the same history, and none of the attachments.
    if route.ticket.as_ref().is_some_and(|earlier| *earlier != ticket) {
        errands::doubt_all(db, space)?;
    }
    // A device that had only forgotten the space is served without its join, and leaves the invite unused.
    trust::update_route(db, space, |route| {
        (route.ticket, route.joining, route.personal.is_entering) = (Some(ticket), None, false);
        (route.old_relay, route.moving_from) = (old_relay, moving_from);
    })
}

/// Notes that something new by `author` has come through the current relay.
pub fn note_heard_from(db: &mut Db, space: SpaceRef, author: DeviceId) -> Result<()> {
    let (trust, me) = (trust::of(db, space)?, db.device());
    let has_yet_to_announce = trust.roster.role(me) == Some(Role::Admin) && !trust.route.is_announcing();
    if author == me || trust.route.moving_from.is_none() || has_yet_to_announce {
        return Ok(());
    }
    trust::update_route(db, space, |route| route.moving_from = None)
}

/// Notes that there is no more to tell a relay that the space has left.
pub fn note_farewell(db: &mut Db, space: SpaceRef, relay: &RelayAddress) -> Result<()> {
    trust::update_route(db, space, |route| {
        if route.old_relay.take_if(|old| old == relay).is_some() {
            route.moving_from.take_if(|from| from == relay);
        }
    })
}

/// Follows a move that `roster` has and `before` had not.
pub(super) fn follow_move(db: &mut Db, space: SpaceRef, before: &Trust, roster: &Roster) -> Result<()> {
    // An invite that was made after a move already has the right address.
    let invites: Vec<EntryId> = before.route.invites.iter().map(|(id, _)| *id).collect();
    let is_news = |entry: &&Entry| {
        !before.roster.contains(&entry.id()) && roster.entries_after(&invites).iter().any(|it| it.id() == entry.id())
    };
    if let Some(entry) = roster.last_move().filter(is_news)
        && let Some(Action::Move { from, to }) = entry.action()
        && before.address() == Some(from)
        && entry.author() != db.device()
    {
        trust::update_route(db, space, |route| route.relay = Some(RelayLink { address: to.clone(), token: None }))?;
    }
    Ok(())
}
