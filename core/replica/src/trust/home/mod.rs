//! The home space of this device's person. It syncs like any space, but apps do not see it among theirs.

mod listing;
pub mod phrase;

pub use listing::{decline, give_up_entering};
pub(super) use listing::{follow, list};
use triplicate_protocol::ids::{PersonId, SpaceId};
use triplicate_protocol::limits::DEVICES_PER_PERSON;
use triplicate_protocol::link::{PairingCode, RelayLink};
use triplicate_protocol::membership::{Action, Entry, Note, Role};
use triplicate_protocol::person::{Card, DeviceKeys, Pairing};

use super::{Personal, Route, Trust, membership};
use crate::file::forget;
use crate::spaces::{self, SpaceRef};
use crate::{Db, Error, Result, trust};

pub fn relay_is_too_old() -> Error {
    Error::NeedsUpgrade("the relay runs a release that does not know of people: upgrade it".to_owned())
}

fn require(db: &Db) -> Result<SpaceRef> {
    spaces::home(&db.sql)?.ok_or_else(|| Error::not_found("person", "this device is no person's"))
}

/// The cards that show this device to be its person's. There are none before it is paired, or once it is locked out.
pub(super) fn cards(db: &mut Db) -> Result<Vec<Card>> {
    let Some(home) = spaces::home(&db.sql)? else { return Ok(Vec::new()) };
    Ok(trust::of(db, home)?.roster.cards(db.device()))
}

fn own_card(db: &mut Db, action: &str) -> Result<Card> {
    let trust = trust::of(db, require(db)?)?;
    trust.require(db.device(), Role::Reader, action)?;
    let unpaired = || Error::NotAllowed(format!("cannot {action}: this device has yet to be paired"));
    cards(db)?.into_iter().next().ok_or_else(unpaired)
}

fn too_many_devices() -> Error {
    Error::LimitExceeded { what: "a person".to_owned(), limit: DEVICES_PER_PERSON, unit: "devices" }
}

/// Makes `id` the home space. One that never let this device in gives way to it.
fn adopt(db: &mut Db, id: SpaceId, person: PersonId) -> Result<SpaceRef> {
    if let Some(home) = spaces::home(&db.sql)? {
        let trust = trust::of(db, home)?;
        match trust.roster.members().get(&db.device()) {
            None => forget::drop_space(db, home)?,
            Some(member) if member.role.is_none() => {
                return Err(Error::NotAllowed("this device was locked out for good; use a new store".to_owned()));
            }
            Some(_) if home.id == id => return Ok(home),
            Some(_) => return Err(Error::NotAllowed("this device is already a person's".to_owned())),
        }
    }
    if spaces::find(&db.sql, id).is_ok() {
        return Err(Error::invalid("that names one of this store's own spaces, and not a person"));
    }
    let personal = Personal { home_of: Some(person), ..Personal::default() };
    spaces::insert(db, id, &Route { personal, ..Route::default() })
}

/// Drops a home space that has not let this device in.
pub fn abandon(db: &mut Db) -> Result<()> {
    match spaces::home(&db.sql)? {
        Some(home) if !trust::of(db, home)?.roster.members().contains_key(&db.device()) => forget::drop_space(db, home),
        _ => Ok(()),
    }
}

/// Each device is told by itself, since a stolen one could otherwise lead the rest away.
pub fn set_relay(db: &mut Db, link: RelayLink) -> Result<()> {
    trust::update_route(db, require(db)?, |route| route.relay = Some(link))
}

pub fn pairing_code(db: &mut Db, expires_in_ms: u64) -> Result<PairingCode> {
    let card = own_card(db, "pair a device")?;
    if card.is_full() {
        return Err(too_many_devices());
    }
    Ok(PairingCode {
        person: card.person(),
        invite: membership::invite(db, require(db)?, Role::Reader, Some(expires_in_ms))?,
    })
}

/// Prepares the join of the home space. The device that made the code pairs this one when it sees that.
pub fn join(db: &mut Db, code: &PairingCode) -> Result<()> {
    let home = adopt(db, code.invite.space, code.person)?;
    let trust = trust::of(db, home)?;
    let is_another_code = trust.route.invites.iter().all(|(invite, _)| *invite != code.invite.entry);
    if is_another_code && trust.roster.role(db.device()) == Some(Role::Reader) {
        let why = "this device has used another code, and waits for the device that made that one to sync";
        return Err(Error::NotAllowed(why.to_owned()));
    }
    membership::join_found(db, home, &code.invite)
}

/// Offers this device's keys, or pairs a device that has offered its own. Says whether there was either to do.
pub(super) fn pair_devices(db: &mut Db, home: SpaceRef, trust: &Trust) -> Result<bool> {
    let (roster, me) = (&trust.roster, db.device());
    let root = roster.entries().next().map(Entry::author_key);
    // An ordinary invite to someone's home space must not make this device theirs.
    let Some(root) = root.filter(|root| trust.route.personal.home_of == Some(root.person())) else { return Ok(false) };
    match roster.cards(me).into_iter().next() {
        None if roster.role(me) == Some(Role::Reader)
            && !trust.route.invites.is_empty()
            && roster.offered_keys(me).is_none() =>
        {
            membership::append_note(db, home, Note::Keys(DeviceKeys::new(&db.identity, root))).map(|()| true)
        }
        Some(mut card) if !card.is_full() => {
            let Some(keys) = roster.awaiting_pairing(me).pop() else { return Ok(false) };
            card.pairings.push(Pairing::sign(&db.identity, &card.generation, keys));
            membership::append_entry(db, home, &Action::Enter(card), Vec::new()).map(|_| true)
        }
        _ => Ok(false),
    }
}
