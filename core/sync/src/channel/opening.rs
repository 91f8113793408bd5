//! Opening a space, and what the relay says of its membership.

use serde_bytes::ByteBuf;
use triplicate_protocol::ids::EntryId;
use triplicate_protocol::link::Token;
use triplicate_protocol::membership::{Action, Entry, Role};
use triplicate_protocol::wire::{Head, Open, PEOPLE, Reason, Refusal, SpaceRequest, Ticket, TrimProgress};
use triplicate_replica::journal::packs;
use triplicate_replica::remotes::{cursors, uploads};
use triplicate_replica::snapshots::{due, progress};
use triplicate_replica::trust::{self, home, membership, moves, upkeep};
use triplicate_replica::{Durability, Error, Result, contain};

use super::{Channel, Context, Phase};
use crate::entries;
use crate::flow::Flow;

impl Channel {
    /// It sends entries only once it has been `turned_away` without them.
    pub(super) fn open(&mut self, turned_away: Option<Reason>, context: &mut Context<'_>) -> Result<()> {
        self.opened_at_ask = context.client.status(self.space).asks;
        let replica = &context.client.replica;
        let trust = replica.trust(self.space)?;
        let (row, progress) =
            replica.read_space(self.space, |sql, space| Ok((space.row, cursors::progress(sql, space)?)))?;
        self.is_farewell = trust.address() != Some(context.relay);
        let (mut entries, mut token) = (Vec::new(), None);
        if let Some(reason) = turned_away {
            if trust.needs_people() && !context.relay_has(PEOPLE) {
                return Err(home::relay_is_too_old());
            }
            entries = entries::for_opening(&trust.roster, replica.device(), reason != Reason::UnknownSpace)?;
            entries.extend(trust.route.joining.iter().map(|(join, _)| join.clone()));
            let provided = context
                .client
                .token_provider
                .as_ref()
                // Joining needs no token, and an invite can name anyone's relay.
                .filter(|_| trust.route.joining.is_none())
                .map(|provide| contain(|| Ok(provide(&context.relay.to_string()))));
            token = provided.transpose()?.flatten().map(Token).or_else(|| trust.route.relay.as_ref()?.token.clone());
        }
        let (heads, ticket) = (trust.roster.heads(), trust.route.ticket.clone());
        (context.send)(SpaceRequest::Open(Open {
            heads,
            entries,
            token,
            ticket,
            received: progress.received,
            acknowledged: progress.acknowledged,
        }));
        self.flow = Flow { history: (row, progress.history), cursor: progress.received, ..Flow::default() };
        self.phase = Phase::Opening { with_entries: turned_away.is_some() };
        Ok(())
    }

    pub(super) fn on_closed(&mut self, refusal: Refusal, context: &mut Context<'_>) -> Result<()> {
        // Its join may be new, or one that the relay has lost.
        let (replica, is_removed) = (&context.client.replica, refusal.reason == Reason::Removed);
        let is_rejoining = is_removed && replica.trust(self.space)?.role(replica.device()).is_some();
        let is_unknown = is_rejoining || matches!(refusal.reason, Reason::UnknownSpace | Reason::NotMember);
        match self.phase {
            _ if self.is_farewell && refusal.reason != Reason::Unavailable => self.end_farewell(context),
            Phase::Opening { with_entries: false } if is_unknown => self.open(Some(refusal.reason), context),
            Phase::Opening { .. }
                if matches!(refusal.reason, Reason::Removed | Reason::NotMember | Reason::Destroyed)
                    && replica.trust(self.space)?.route.personal.is_entering =>
            {
                replica.write_space(self.space, Durability::Relaxed, home::give_up_entering)?;
                Err(refusal.into())
            }
            Phase::Open if is_unknown => Err(Error::Offline(refusal.detail)),
            Phase::Opening { with_entries }
                if is_rejoining
                    || matches!(refusal.reason, Reason::InviteSpent | Reason::InviteUnknown)
                    || (with_entries && refusal.reason == Reason::NotAllowed) =>
            {
                replica.write_space(self.space, Durability::Relaxed, |db, space| {
                    membership::note_turned_away(db, space)
                })?;
                Err(refusal.into())
            }
            _ => Err(refusal.into()),
        }
    }

    pub(super) fn end_farewell(&mut self, context: &mut Context<'_>) -> Result<()> {
        let replica = &context.client.replica;
        replica.write_space(self.space, Durability::Relaxed, |db, space| moves::note_farewell(db, space, context.relay))
    }

    pub(super) fn on_roster(
        &mut self,
        entries: Vec<ByteBuf>,
        heads: Vec<EntryId>,
        context: &mut Context<'_>,
    ) -> Result<()> {
        (self.flow.relay_heads, self.flow.upkept) = (heads, None);
        self.flow.refused.clear();
        if entries.is_empty() {
            return Ok(());
        }
        let forged = |error: Error| match error {
            Error::InvalidInput(detail) | Error::NotAllowed(detail) => {
                Error::BadRelay(format!("the relay sent false membership: {detail}"))
            }
            other => other,
        };
        let entries: Result<Vec<_>, _> = entries.into_iter().map(|bytes| Entry::parse(bytes.into_vec())).collect();
        let entries = entries.map_err(|error| forged(error.into()))?;
        let cuts_off = |entry: &Entry| match entry.action() {
            Some(Action::SetRole { role, .. }) => *role < Some(Role::Writer),
            action => matches!(action, Some(Action::LockOut { .. })),
        };
        let me = context.client.replica.device();
        if self.is_open() && entries.iter().any(|entry| entry.author() != me && cuts_off(entry)) {
            (context.send)(self.flow.probe_after_cut_off());
        }
        context.client.replica.write_space(self.space, Durability::Full, |db, space| {
            let known = trust::of(db, space)?;
            for entry in entries.iter().filter(|entry| !self.is_farewell && !known.roster.contains(&entry.id())) {
                moves::note_heard_from(db, space, entry.author())?;
            }
            membership::add_entries(db, space, entries).map_err(forged)?;
            upkeep::drop_met_intents(db, space)?;
            upkeep::queue_lock_outs(db, space)
        })?;
        context.client.board.hurry(self.space);
        Ok(())
    }

    pub(super) fn on_trimmed(&mut self, progress: TrimProgress, context: &mut Context<'_>) -> Result<()> {
        self.flow.trims = progress;
        if !self.is_open() || self.is_farewell {
            return Ok(());
        }
        self.write(Durability::Relaxed, context, |flow, db, space| progress::note(db, space, &flow.trims)).map(drop)
    }

    pub(super) fn on_opened(
        &mut self,
        ticket: Ticket,
        diverged: bool,
        head: Head,
        context: &mut Context<'_>,
    ) -> Result<()> {
        (self.phase, self.flow.relay_has_people) = (Phase::Open, context.relay_has(PEOPLE));
        if self.is_farewell {
            return Ok(());
        }
        if diverged {
            return self.start_over(context);
        }
        (self.flow.end, self.flow.relay_now_ms) = (head.cursor.position, head.now_ms);
        let opened = self.write(Durability::Relaxed, context, |flow, db, space| {
            moves::note_opened(db, space, ticket)?;
            progress::note(db, space, &flow.trims)?;
            due::wake(db, space)?;
            cursors::note_relay_clock(db, space, head.now_ms)?;
            packs::finish_set_aside_packs(db, space)?;
            flow.is_reconciling = uploads::is_reconciling(&db.sql, space)?;
            if flow.is_caught_up() { cursors::note_synced(db, space) } else { Ok(()) }
        })?;
        if opened.is_some() {
            self.ask_for_more(context);
            self.report_progress(context);
        }
        Ok(())
    }
}
