//! The connection that syncs every space on one relay.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use triplicate_protocol::ids::SpaceId;
use triplicate_protocol::link::RelayAddress;
use triplicate_protocol::wire::{Reply, Request, SpaceReply, SpaceRequest};
use triplicate_replica::Result;

use crate::channel::{Channel, Context};
use crate::handshake::Handshake;
use crate::{Client, Conversation, Routes};

pub struct Session {
    client: Arc<Client>,
    relay: RelayAddress,
    transport: &'static str,
    handshake: Handshake,
    routes: Routes,
    channels: BTreeMap<SpaceId, Channel>,
    agenda: Agenda,
    closing: Closing,
}

/// Which channels need attention, so that an idle space costs nothing.
#[derive(Default)]
struct Agenda {
    /// The store's version at the last poll.
    version: u64,
    due: BTreeSet<SpaceId>,
    timers: BTreeSet<(Duration, SpaceId)>,
    waiting: BTreeSet<SpaceId>,
    open: BTreeSet<SpaceId>,
}

impl Agenda {
    fn note(&mut self, space: SpaceId, channel: Option<&Channel>) {
        let states = [channel.is_some_and(Channel::is_waiting), channel.is_some_and(Channel::is_open)];
        for (spaces, is_among) in [&mut self.waiting, &mut self.open].into_iter().zip(states) {
            let _ = if is_among { spaces.insert(space) } else { spaces.remove(&space) };
        }
    }
}

/// How many closes of each space are unanswered. Replies about them belong to an opening that has ended.
#[derive(Default)]
struct Closing(BTreeMap<SpaceId, usize>);

impl Closing {
    fn note(&mut self, space: SpaceId, request: SpaceRequest) -> Request {
        if matches!(request, SpaceRequest::Close) {
            *self.0.entry(space).or_default() += 1;
        }
        Request::Space(space, request)
    }

    fn discards(&mut self, space: SpaceId, reply: &SpaceReply) -> bool {
        let Some(unanswered @ 1..) = self.0.get_mut(&space) else { return false };
        *unanswered -= usize::from(matches!(reply, SpaceReply::Left));
        true
    }
}

impl Conversation for Session {
    fn start(client: Arc<Client>, relay: RelayAddress, transport: &'static str, send: &mut dyn FnMut(Request)) -> Self {
        Self {
            client,
            relay,
            transport,
            handshake: Handshake::start(send),
            routes: Routes::default(),
            agenda: Agenda::default(),
            channels: BTreeMap::new(),
            closing: Closing::default(),
        }
    }

    fn receive(&mut self, reply: Reply, now: Duration, send: &mut dyn FnMut(Request)) -> Result<()> {
        match reply {
            Reply::Space(space, reply) if self.closing.discards(space, &reply) => {}
            Reply::Space(space, reply) => {
                if let Some(channel) = self.channels.get_mut(&space) {
                    self.agenda.due.insert(space);
                    let send = &mut |request: SpaceRequest| send(self.closing.note(space, request));
                    let Self { ref client, ref relay, transport, ref handshake, .. } = *self;
                    channel.receive(reply, &mut Context { client, relay, transport, handshake, now, send });
                }
            }
            other => self.handshake.receive(other, (&self.client.replica.identity, &self.relay), send)?,
        }
        Ok(())
    }

    fn poll(&mut self, now: Duration, send: &mut dyn FnMut(Request)) -> Result<Option<Duration>> {
        if !self.handshake.is_welcomed() {
            return Ok(None);
        }
        self.follow_routes(send)?;
        let versions = self.client.replica.versions();
        let changed = versions.for_sync_since(std::mem::replace(&mut self.agenda.version, versions.latest()));
        drop(versions);
        let Agenda { due, timers, .. } = &mut self.agenda;
        due.extend(changed.unwrap_or_else(|| self.channels.keys().copied().collect()));
        due.extend(timers.extract_if(..=(now, SpaceId([u8::MAX; 16])), |_| true).map(|(_, space)| space));
        for space in std::mem::take(due) {
            if let Some(channel) = self.channels.get_mut(&space) {
                let send = &mut |request: SpaceRequest| send(self.closing.note(space, request));
                let Self { ref client, ref relay, transport, ref handshake, .. } = *self;
                let again_at = channel.poll(&mut Context { client, relay, transport, handshake, now, send });
                self.agenda.timers.extend(again_at.map(|time| (time, space)));
            }
            self.agenda.note(space, self.channels.get(&space));
        }
        Ok(self.agenda.timers.first().map(|(time, _)| *time))
    }

    fn is_waiting(&self) -> bool {
        !self.handshake.is_welcomed() || !self.agenda.waiting.is_empty()
    }

    fn is_useful(&self) -> bool {
        !self.agenda.open.is_empty()
    }
}

impl Session {
    fn follow_routes(&mut self, send: &mut dyn FnMut(Request)) -> Result<()> {
        for (space, _) in self.routes.refresh(&self.client)? {
            self.agenda.due.insert(space);
            if self.routes.relays_of(space).contains(&self.relay) {
                self.channels.entry(space).or_insert_with(|| Channel::new(space));
            } else if self.channels.remove(&space).is_some() {
                send(self.closing.note(space, SpaceRequest::Close));
            }
        }
        Ok(())
    }
}
