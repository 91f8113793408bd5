//! Creating, joining and sharing a space: the membership changes that an app asks for.

use rusqlite::params;
use triplicate_protocol::crypto::{Identity, Secret};
use triplicate_protocol::ids::SpaceId;
use triplicate_protocol::link::{Invite, RelayLink};
use triplicate_protocol::membership::{Action, Entry, Envelope, Note, Recipient, Role};

use super::{Intent, Route, Trust, home, moves, people};
use crate::journal::set_aside::{self, Obstacle};
use crate::remotes::cursors;
use crate::snapshots::due;
use crate::spaces::{self, SpaceRef};
use crate::statements::Statements;
use crate::{Db, Error, Result, trust};

pub fn create_space(db: &mut Db, relay: Option<RelayLink>) -> Result<SpaceId> {
    let key = Secret::generate(&mut db.rng);
    let first = Entry::create(&db.identity.as_founder(key.epoch()), &key, &mut db.rng)?;
    let space = spaces::insert(db, first.space(), &Route { relay, ..Route::default() })?;
    add_entries(db, space, vec![first])?;
    people::found(db, space).map(|()| space.id)
}

/// Prepares the join, which the next sync presents. A device that is already a member leaves the invite unused.
pub fn join(db: &mut Db, invite: &Invite) -> Result<()> {
    let space = match spaces::find(&db.sql, invite.space) {
        Err(Error::NotFound { .. }) => spaces::insert(db, invite.space, &Route::default())?,
        found => found?,
    };
    join_found(db, space, invite)
}

pub(super) fn join_found(db: &mut Db, space: SpaceRef, invite: &Invite) -> Result<()> {
    let trust = trust::of(db, space)?;
    if trust.roster.role(db.device()).is_some() && trust.route.joining.is_none() {
        return Ok(());
    }
    if trust.roster.members().get(&db.device()).is_some_and(|member| member.invites.contains(&invite.entry)) {
        return Err(Error::NotAllowed("this device has used that invite already; it needs a new one".to_owned()));
    }
    let (entry, device) = (Entry::join(&db.identity.as_guest(invite.entry), invite)?, db.device());
    trust::update_route(db, space, |route| {
        // A request to leave that never reached the relay must not undo this join.
        route.intents.retain(|intent| *intent != Intent::SetRole(device, None));
        route.relay = Some(RelayLink { address: invite.relay.clone(), token: None });
        route.invites.push((invite.entry, invite.secret.clone()));
        route.joining = Some((entry.bytes().to_vec().into(), invite.role));
        route.personal.is_entering = false;
    })
}

/// Notes that the relay turns this device away. If the device knows itself a member, the relay has lost what made it
/// one, so it is joining again and a new invite can take the place of that entry.
pub fn note_turned_away(db: &mut Db, space: SpaceRef) -> Result<()> {
    let (trust, device) = (trust::of(db, space)?, db.device());
    match (&trust.route.joining, trust.roster.entrances(device).next_back(), trust.roster.role(device)) {
        (None, Some(entry), Some(role)) => {
            trust::update_route(db, space, |route| route.joining = Some((entry.bytes().to_vec().into(), role)))
        }
        _ => Ok(()),
    }
}

/// `expires_in_ms` is counted from the relay's clock, as far as this device knows it.
pub fn invite(db: &mut Db, space: SpaceRef, role: Role, expires_in_ms: Option<u64>) -> Result<Invite> {
    let trust = trust_as_admin(db, space, "invite")?;
    let relay = trust.address().ok_or(Error::NoRelay)?.clone();
    let now_ms = cursors::relay_time(&db.sql, space, db.now_ms())?;
    let expires_at_ms = expires_in_ms.map(|life| now_ms.saturating_add(life));
    let secret = Secret::generate(&mut db.rng);
    let guest = Identity::new(&secret);
    let keys: Vec<&Secret> = trust.keys.to_share().map(|(_, key)| key).collect();
    let envelope = trust.roster.seal((Recipient::ThisInvite, guest.wrap_key()), &keys, &mut db.rng)?;
    let action = Action::Invite { signer_key: guest.signer_key(), wrap_key: guest.wrap_key(), role, expires_at_ms };
    let entry = append_entry(db, space, &action, vec![envelope])?;
    Ok(Invite { space: space.id, entry: entry.id(), secret, role, relay })
}

pub(crate) fn trust_as_admin(db: &mut Db, space: SpaceRef, action: &str) -> Result<std::sync::Arc<Trust>> {
    let trust = trust::of(db, space)?;
    trust.require(db.device(), Role::Admin, action)?;
    match trust.route.joining {
        Some(_) => Err(Error::NotAllowed(format!("cannot {action} before this device's first sync"))),
        None => Ok(trust),
    }
}

/// Queues a change for the next sync, after checking it against what is known now.
pub fn intend(db: &mut Db, space: SpaceRef, intent: Intent) -> Result<()> {
    let trust = trust::of(db, space)?;
    // It still stands for its person, which is not what someone who names it now would expect.
    if let Intent::SetRole(device, _) = intent
        && trust.roster.is_locked_out(device)
    {
        return Err(Error::not_found("member", device));
    }
    intent.check(&trust, db.device(), &trust.route.intents)?;
    queue(db, space, intent)
}

pub(super) fn queue(db: &mut Db, space: SpaceRef, intent: Intent) -> Result<()> {
    trust::update_route(db, space, |route| {
        route.intents.retain(|earlier| !intent.overrides(earlier));
        route.intents.push(intent);
    })
}

pub fn append_entry(db: &mut Db, space: SpaceRef, action: &Action, envelopes: Vec<Envelope>) -> Result<Entry> {
    let parents = trust::of(db, space)?.roster.heads();
    let entry = Entry::sign(&db.identity, parents, action, envelopes)?;
    add_entries(db, space, vec![entry.clone()])?;
    Ok(entry)
}

/// Adds an entry that only carries a note.
pub(crate) fn append_note(db: &mut Db, space: SpaceRef, note: Note) -> Result<()> {
    append_entry(db, space, &Action::Grant, vec![note.into_envelope(db.device())]).map(drop)
}

/// Adds entries, parents first, and acts on what they change.
pub fn add_entries(db: &mut Db, space: SpaceRef, entries: Vec<Entry>) -> Result<()> {
    let before = trust::of(db, space)?;
    if entries.iter().all(|entry| before.roster.contains(&entry.id())) {
        return Ok(());
    }
    let roster = before.roster.with(entries)?;
    for entry in roster.entries().skip(before.roster.entries().len()) {
        db.sql
            .run("insert into triplicate__entries (space, bytes) values (?, ?)", params![space.row, entry.bytes()])?;
    }
    spaces::revise(db, space)?;
    db.work.rosters.insert(space);
    let has_joined =
        before.route.joining.as_ref().is_some_and(|(join, _)| roster.entries().any(|it| it.bytes() == &join[..]));
    if has_joined {
        trust::update_route(db, space, |route| route.joining = None)?;
    }
    moves::follow_move(db, space, &before, &roster)?;
    home::follow(db, space, &before, &roster)?;
    db.work.arrivals.extend(roster.trims().next().map(|_| space.id));
    due::wake(db, space)?;
    set_aside::retry(db, space, &[Obstacle::NoKey, Obstacle::NotAllowed])
}
