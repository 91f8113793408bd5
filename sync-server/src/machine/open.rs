//! Opening a space: creating it, redeeming an invite, and refilling lost membership.

use std::cell::OnceCell;

use serde_bytes::ByteBuf;
use triplicate_protocol::ids::{DeviceId, EntryId, SpaceId};
use triplicate_protocol::membership::{Entry, InviteState, Roster, UncheckedEntry};
use triplicate_protocol::person::Card;
use triplicate_protocol::wire::{Open, Reason, Refusal, SpaceReply, TrimProgress};

use super::admission::{Courier, is_by_phrase};
use super::amend::{Draft, Extended};
use super::node::{Caller, Failure, Node, Space, answer, invalid, not_member, removed, unknown_space};
use super::{amend, attachments, history, ticket, trims};
use crate::storage::{Access, Ending, StorageError, Tables};

/// A space as it is after a request to open it. Whether it serves the device is the caller's question.
pub(super) struct Found {
    pub space: Space,
    pub diverged: bool,
    pub is_changed: bool,
    pub progress: Option<TrimProgress>,
    pub lacks: Option<SpaceReply>,
}

/// Takes the entries out of `open`.
pub(super) fn open(node: &Node, id: SpaceId, caller: Caller, open: &mut Open, now_ms: u64) -> Result<Found, Failure> {
    let (device, uploaded) = (caller.device, std::mem::take(&mut open.entries));
    let found = |tables: &mut Tables<'_>, space: Space, is_changed: bool| {
        let state = &space.state;
        let agrees =
            history::includes(tables, state, open.received)? && history::includes(tables, state, open.acknowledged)?;
        let is_served = space.serves(caller).is_ok();
        let progress = if is_served { trims::progress(tables, &space, None)? } else { None };
        let lacks = if is_served { attachments::lacks(tables, &space, caller, None)? } else { None };
        Ok::<_, StorageError>(Found { space, diverged: !agrees, is_changed, progress, lacks })
    };
    let existing = node
        .storage
        .transact(Access::Read, id, |tables| node.look(tables)?.map(|space| found(tables, space, false)).transpose())?;
    if let Some(existing) = existing.as_ref().filter(|it| it.space.serves(caller).is_err()) {
        node.recent.lock().keep(id, &existing.space.membership, &node.limits);
    }
    if uploaded.is_empty() {
        return existing.ok_or_else(|| unknown_space().into());
    }

    let ticket_owner = open.ticket.as_ref().and_then(|it| ticket::owner(&node.secret, id, device, it));
    amend::check_count(&uploaded, &node.limits)?;
    let has_ticket = ticket_owner.is_some();
    let opener = Opener { node, device, uploaded: &uploaded, checked: OnceCell::new(), has_ticket, now_ms };
    let mut _creating = None;
    let base = match &existing {
        Some(existing) => existing.space.clone(),
        None if !opener.unchecked().any(|entry| entry.space() == id) => {
            let is_joining = opener.unchecked().any(|entry| entry.is_join_by(device));
            return Err(if is_joining { invite_unknown() } else { unknown_space() }.into());
        }
        None => {
            let owner = match (ticket_owner, &open.token) {
                (Some(owner), _) => owner,
                (None, Some(token)) => {
                    let owner = node.gate.admit(token, now_ms)?;
                    _creating = node.limits.spaces_per_owner.map(|_| node.creating.lock());
                    check_quota(node, &owner)?;
                    owner
                }
                (None, None) => {
                    return Err(Refusal::new(Reason::NotAdmitted, "creating a space here needs a token").into());
                }
            };
            Space::empty(id, owner)
        }
    };
    // Deciding first on a snapshot also keeps strangers away from the writers' lock.
    let draft = match (opener.next_roster(&base)?, existing) {
        (None, Some(existing)) => return Ok(existing),
        (next, _) => Draft::new(&base, Ok(next)),
    };

    let write = |tables: &mut Tables<'_>| {
        let mut space = node.look(tables)?.unwrap_or_else(|| Space::empty(id, base.state.owner));
        let next = draft.or_redo(&space, |space| opener.next_roster(space))?;
        let is_changed = next.is_some();
        if let Some(next) = next {
            amend::store(node, tables, &mut space, next, now_ms)?;
            tables.save(&space.state)?;
        }
        Ok(found(tables, space, is_changed)?)
    };
    Ok(node.storage.transact(Access::Write, id, |tables| answer(write(tables)))??)
}

fn check_quota(node: &Node, owner: &str) -> Result<(), Failure> {
    match node.limits.spaces_per_owner {
        Some(quota) if node.storage.spaces_owned_by(owner)? >= quota => {
            let detail =
                format!("this token or account already has its quota of {quota} spaces (max-spaces-per-owner)");
            Err(Refusal::new(Reason::OverQuota, detail).into())
        }
        _ => Ok(()),
    }
}

fn invite_unknown() -> Refusal {
    Refusal::new(Reason::InviteUnknown, "the invite is not on the relay yet: the device that made it must sync first")
}

fn invite_spent(how: &str) -> Refusal {
    Refusal::new(Reason::InviteSpent, format!("the invite {how}; ask for a new one"))
}

/// A device that opens a space with entries. Their signatures are checked only once it has shown a right to send them.
struct Opener<'a> {
    node: &'a Node,
    device: DeviceId,
    uploaded: &'a [ByteBuf],
    checked: OnceCell<Result<Vec<Entry>, Refusal>>,
    has_ticket: bool,
    now_ms: u64,
}

impl Opener<'_> {
    fn unchecked(&self) -> impl DoubleEndedIterator<Item = UncheckedEntry<'_>> {
        self.uploaded.iter().map(|bytes| UncheckedEntry(bytes))
    }

    fn entries(&self) -> Result<&[Entry], Refusal> {
        self.checked.get_or_init(|| amend::parse(self.uploaded, &self.node.limits)).as_deref().map_err(Refusal::clone)
    }

    fn next_roster(&self, space: &Space) -> Extended {
        let current = space.roster();
        let fresh = || self.unchecked().filter(|entry| !current.contains(&entry.id()));
        let join = fresh().rfind(|entry| entry.is_join_by(self.device));
        let join = join.or_else(|| fresh().rfind(|entry| entry.is_entering_by(self.device)));
        let join = join.map(|join| Entry::parse(join.0.to_vec()).map_err(invalid)).transpose()?;
        match (current.members().get(&self.device).map(|member| member.role), join.as_ref()) {
            _ if space.state.ended == Some(Ending::Deleted) => Ok(None),
            (Some(_), _) if space.state.ended.is_some() => Ok(None),
            (None, _) if space.state.ended.is_some() => {
                Err(Refusal::new(Reason::Destroyed, "an admin destroyed this space"))
            }
            (Some(Some(_)), _) => self.extend(current, self.entries()?, false),
            // Whoever was admitted before, or to create the space, brings its past, used and expired invites included.
            (None, _) if self.has_ticket || current.entries().len() == 0 => self.refill(current, join.as_ref()),
            // A removed device's ticket is from before the removal, and proves nothing now.
            (None, Some(entry)) if entry.card().is_some() => self.enter(current, entry),
            (Some(None), Some(entry)) if entry.card().is_some() => Ok(None),
            (_, Some(join)) => self.redeem(current, join),
            (Some(None), None) => Ok(None),
            (None, None) => Err(not_member()),
        }
    }

    fn extend(&self, current: &Roster, entries: &[Entry], is_refilling: bool) -> Extended {
        let courier = Courier { device: self.device, is_refilling, now_ms: self.now_ms };
        amend::extend(current, entries, courier, &self.node.limits)
    }

    fn refill(&self, current: &Roster, join: Option<&Entry>) -> Extended {
        let entries = self.entries()?;
        let is_here = |id: &EntryId| current.contains(id) || entries.iter().any(|entry| entry.id() == *id);
        if join.and_then(|join| join.parents().first()).is_some_and(|invite| !is_here(invite)) {
            return Err(invite_unknown());
        }
        let next = self.extend(current, entries, true)?.ok_or_else(not_member)?;
        match next.members().get(&self.device).map(|member| member.role) {
            Some(Some(_)) => Ok(Some(next)),
            Some(None) => Err(removed()),
            None => Err(not_member()),
        }
    }

    /// Takes the join and nothing else. Other entries could be a fork in which an outsider has invited itself.
    fn redeem(&self, current: &Roster, join: &Entry) -> Extended {
        if !is_by_phrase(join, current) {
            self.check_invite(current, join)?;
        }
        let next =
            self.extend(current, std::slice::from_ref(join), false)?.filter(|next| next.role(self.device).is_some());
        next.map(Some).ok_or_else(|| invite_spent("is older than this device's removal"))
    }

    /// Takes the entry with which a person's device comes in by itself, and nothing else.
    fn enter(&self, current: &Roster, entry: &Entry) -> Extended {
        if !entry.parents().iter().all(|parent| current.contains(parent)) {
            let detail = "the relay lacks this person's place in the space: another member must sync first";
            return Err(Refusal::new(Reason::InviteUnknown, detail));
        }
        let card = entry.card().filter(|card| card.links().contains_key(&self.device)).ok_or_else(not_member)?;
        let person = current.people().get(&card.person()).ok_or_else(not_member)?;
        // Whoever was locked out or removed can make any number of good cards, and must not have the log judged for each.
        if person.role.is_none() || card.generation.number < person.floor {
            return Err(removed());
        }
        // This stops at the first forged link of the device's own chain, whatever else is on the card.
        let pairings = Vec::from_iter(&card.pairings);
        Card::reaching(self.device, card.generation.clone(), &pairings).verify().map_err(invalid)?;
        let next = self.extend(current, std::slice::from_ref(entry), false)?;
        next.filter(|next| next.role(self.device).is_some()).map(Some).ok_or_else(removed)
    }

    fn check_invite(&self, roster: &Roster, join: &Entry) -> Result<(), Refusal> {
        let (id, invite) =
            join.parents().first().and_then(|id| roster.invites().get_key_value(id)).ok_or_else(invite_unknown)?;
        match invite.state {
            InviteState::Used => Err(invite_spent("has been used")),
            InviteState::Revoked if roster.has_lapsed(id) => Err(invite_spent("has expired")),
            InviteState::Revoked => Err(invite_spent("was revoked")),
            InviteState::Open if invite.has_expired(self.now_ms) => Err(invite_spent("has expired")),
            InviteState::Open => Ok(()),
        }
    }
}
