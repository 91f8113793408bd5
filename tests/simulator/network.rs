//! Connections. Each is an ordered stream both ways, as QUIC and TCP give, so a lost packet is a delay or a cut.

use std::sync::Arc;
use std::time::Duration;

use triplicate::SpaceId;
use triplicate::internals::client;
use triplicate_protocol::batch::Batch;
use triplicate_protocol::codec;
use triplicate_protocol::wire::{AttachmentReply, AttachmentRequest, Reason, Reply, Request, SpaceReply, SpaceRequest};
use triplicate_relay::machine::{self, Output};
use triplicate_relay::storage::Append;
use triplicate_sync::transfers::Transfers;
use triplicate_tests::simulation::{self, Conversation};

use crate::checks::assert_is_no_bug;
use crate::describe;
use crate::wakes::model::Word;
use crate::world::{Event, World};

#[derive(Debug, Clone, Copy, PartialEq, Hash)]
pub enum End {
    Device,
    Relay,
}

/// What a connection carries.
#[derive(Clone, Copy, PartialEq)]
pub enum Lane {
    Sync,
    Attachments,
}

/// Far more polls than any conversation needs between two replies.
const MOST_EAGER_POLLS: u32 = 200;
/// Far more than settling anything takes. A log that grows without end would slow a run to a halt before any other check.
const MOST_AMENDMENTS: u32 = 500;

pub struct Weather {
    /// The longest that a frame takes, unless it stalls.
    pub latency: u64,
    pub stall_percent: u64,
    /// Stands in for large batches, of which a page holds few.
    pub page_items: u32,
}

impl Default for Weather {
    fn default() -> Self {
        Self { latency: 8, stall_percent: 0, page_items: u32::MAX }
    }
}

pub struct Link {
    pub device: usize,
    pub relay: usize,
    lane: Lane,
    device_end: Option<Box<dyn Conversation>>,
    relay_end: Option<machine::Session>,
    /// For each end, when the last frame sent to it arrives.
    arrives_at: [u64; 2],
    /// For each end, when frames stop arriving.
    cut_at: [u64; 2],
    is_poll_due: bool,
    /// How many polls in a row have asked for another at once.
    eager_polls: u32,
}

impl World {
    fn send(&mut self, number: usize, to: End, event: Event) {
        let longest = if self.dice.percent(self.weather.stall_percent) { 4000 } else { self.weather.latency };
        let (now, delay) = (self.now(), 1 + self.dice.time(longest));
        let Some(link) = self.links.get_mut(&number) else { return };
        let arrival = link.arrives_at[to as usize].max(now + delay);
        link.arrives_at[to as usize] = arrival;
        self.schedule(arrival - now, event);
    }

    /// Cuts links. Some of what is on its way still arrives, and each end finds out in its own time.
    pub fn cut(&mut self, is_affected: impl Fn(&Link) -> bool) {
        for number in self.links_where(is_affected) {
            for end in [End::Device, End::Relay] {
                let (last, timeout) = (self.dice.time(2 * self.weather.latency), self.dice.time(4000));
                let time = self.now() + last;
                let cut_at = &mut self.links.get_mut(&number).unwrap().cut_at[end as usize];
                *cut_at = time.min(*cut_at);
                self.schedule(last + timeout, Event::Hangup(number, end));
            }
        }
    }

    /// Holds up all that a device sends from now on.
    #[cfg(test)]
    pub fn stall(&mut self, device: usize, time: u64) {
        let end = self.now() + time;
        self.links
            .values_mut()
            .filter(|it| it.device == device)
            .for_each(|it| it.arrives_at[End::Relay as usize] = end);
    }

    /// Cuts links because their devices' processes have ended.
    pub fn disconnect(&mut self, is_affected: impl Fn(&Link) -> bool) {
        self.cut(&is_affected);
        self.links.values_mut().filter(|link| is_affected(link)).for_each(|link| link.device_end = None);
    }

    /// Ends a device's side of its links, while the relay hears nothing of that for some time.
    pub fn freeze(&mut self, device: usize, time: u64) {
        for number in self.links_where(|link| link.device == device) {
            self.links.get_mut(&number).unwrap().device_end = None;
            self.schedule(time, Event::Hangup(number, End::Relay));
        }
    }

    /// Cuts a relay's links because its processes have ended.
    pub fn dismiss(&mut self, relay: usize) {
        self.cut(|link| link.relay == relay);
        self.links.values_mut().filter(|link| link.relay == relay).for_each(|link| link.relay_end = None);
    }

    fn links_where(&self, is_wanted: impl Fn(&Link) -> bool) -> Vec<usize> {
        self.links.iter().filter(|(_, link)| is_wanted(link)).map(|(number, _)| *number).collect()
    }

    pub fn hang_up(&mut self, number: usize, end: End) {
        let Some(link) = self.links.get_mut(&number) else { return };
        let Link { device, relay, lane, .. } = *link;
        let closed = link.device_end.take_if(|_| end == End::Device).map(|it| (it.is_over(), it.is_useful()));
        let was_open = closed.is_some() || link.relay_end.take_if(|_| end == End::Relay).is_some();
        if link.device_end.is_none() && link.relay_end.is_none() {
            self.links.remove(&number);
        } else if was_open {
            let other = if end == End::Device { End::Relay } else { End::Device };
            self.send(number, other, Event::Hangup(number, other));
        }
        if let Some((is_over, was_useful)) = closed {
            match lane {
                Lane::Sync => self.note(format_args!("device {device} is disconnected")),
                Lane::Attachments if is_over => self.retire_carrier(device, relay),
                Lane::Attachments => self.lose_carrier(device, relay, was_useful),
            }
            let pause = self.dice.time(200);
            self.wake_in(device, pause);
        }
    }

    /// Does the real driver's job: keeps a connection to each relay that the store wants, and polls its sessions.
    pub fn drive(&mut self, device: usize) {
        let store = self.store(device);
        let wanted = simulation::relays(&store).unwrap();
        let offline_for = self.running(device).offline_until.saturating_sub(self.now());
        if offline_for > 0 {
            self.wake_in(device, offline_for);
        }
        for relay in 0..self.relays.len() {
            let is_wanted = wanted.contains(&self.relays[relay].link.address);
            match self.open_link(device, relay, Lane::Sync) {
                Some(number) if is_wanted => self.poll(number),
                Some(number) => self.hang_up(number, End::Device),
                _ if is_wanted && offline_for == 0 && !self.relays[relay].is_gone => {
                    self.connect(device, relay, Lane::Sync)
                }
                _ => {}
            }
            if self.has_attachments {
                self.carry(device, relay, is_wanted);
            }
        }
    }

    pub fn open_link(&self, device: usize, relay: usize, lane: Lane) -> Option<usize> {
        self.links_where(|it| (it.device, it.relay, it.lane) == (device, relay, lane) && it.device_end.is_some()).pop()
    }

    pub fn connect(&mut self, device: usize, relay: usize, lane: Lane) {
        let (number, mut requests) = (self.number(), Vec::new());
        let (store, address) = (&self.running(device).process.store, &self.relays[relay].link.address);
        let send = &mut |request| requests.push(request);
        let device_end: Option<Box<dyn Conversation>> = Some(match lane {
            Lane::Sync => Box::new(simulation::connect(store, address, send)),
            Lane::Attachments => Box::new(Transfers::start(client(store).clone(), address.clone(), "simulated", send)),
        });
        let node = self.dice.pick(self.relays[relay].nodes.clone()).unwrap();
        let relay_end = Some(machine::Session::new(node, self.dice.bytes()));
        let link = Link {
            device,
            relay,
            lane,
            device_end,
            relay_end,
            arrives_at: [0; 2],
            cut_at: [u64::MAX; 2],
            is_poll_due: false,
            eager_polls: 0,
        };
        self.links.insert(number, link);
        self.send_requests(number, requests);
    }

    fn send_requests(&mut self, number: usize, requests: Vec<Request>) {
        for request in requests {
            if self.is_verbose() {
                self.note(format_args!(
                    "  device {} sends {}",
                    self.links[&number].device,
                    describe::request(&request)
                ));
            }
            self.send(number, End::Relay, Event::Frame(number, End::Relay, codec::encode(&request)));
        }
    }

    /// Runs a device's session. Nothing leaves a process after it is killed.
    fn run_session<T>(
        &mut self,
        number: usize,
        work: impl FnOnce(&mut dyn Conversation, Duration, &mut dyn FnMut(Request)) -> triplicate::Result<T>,
    ) -> Option<T> {
        let (now, mut requests) = (Duration::from_millis(self.now()), Vec::new());
        let link = self.links.get_mut(&number)?;
        let session = link.device_end.as_deref_mut()?;
        let disk = &self.devices.get(&link.device).unwrap_or_else(|| &self.newcomers[&link.device]).process.disk;
        let outcome = work(session, now, &mut |request| requests.extend((!disk.state().is_dead).then_some(request)));
        self.send_requests(number, requests);
        outcome.inspect_err(assert_is_no_bug).inspect_err(|_| self.hang_up(number, End::Device)).ok()
    }

    pub fn poll(&mut self, number: usize) {
        let link = self.links.get_mut(&number).unwrap();
        link.is_poll_due = false;
        let (device, lane) = (link.device, link.lane);
        match self.run_session(number, |session, now, send| Ok((session.poll(now, send)?, session.is_over()))) {
            Some((_, true)) => self.hang_up(number, End::Device),
            Some((Some(time), _)) => {
                let delay = (time.as_millis() as u64 + 1).saturating_sub(self.now());
                let polls = &mut self.links.get_mut(&number).unwrap().eager_polls;
                *polls = if delay <= 1 && lane == Lane::Attachments { *polls + 1 } else { 0 };
                assert!(*polls < MOST_EAGER_POLLS, "the transfers of device {device} spin");
                self.wake_in(device, delay);
            }
            _ => {}
        }
    }

    pub fn deliver(&mut self, number: usize, end: End, frame: &[u8]) {
        if self.links.get(&number).is_some_and(|link| self.now() <= link.cut_at[end as usize]) {
            self.trace((number, end, frame));
            match end {
                End::Device => self.deliver_reply(number, Reply::decode(frame).unwrap()),
                End::Relay => self.deliver_request(number, Request::decode(frame).unwrap()),
            }
        }
    }

    /// The app may commit between a reply and the poll that follows it, but no other reply comes between them.
    fn deliver_reply(&mut self, number: usize, reply: Reply) {
        let device = self.links[&number].device;
        if self.links[&number].is_poll_due {
            self.poll(number);
        }
        let Some(link) = self.links.get_mut(&number).filter(|link| link.device_end.is_some()) else { return };
        link.is_poll_due = true;
        if self.is_verbose() {
            self.note(format_args!("  device {device} gets {}", describe::reply(&reply)));
        }
        if matches!(reply, Reply::Space(space, SpaceReply::Opened { .. }) if space == self.space_id()) {
            self.device(device).memory.was_given_ticket = true;
        }
        self.run_session(number, |session, now, send| session.receive(reply, now, send));
        let delay = self.dice.time(4);
        self.wake_in(device, delay);
        self.after_step(device);
    }

    fn deliver_request(&mut self, number: usize, mut request: Request) {
        let (mut offers, mut offered, mut promised) = (Vec::new(), None, None);
        match &mut request {
            Request::Space(_, SpaceRequest::Pull(pull)) => pull.max_items = pull.max_items.min(self.weather.page_items),
            Request::Space(_, SpaceRequest::Push(pushed)) => offers.clone_from(pushed),
            Request::Space(_, SpaceRequest::Amend { .. }) => {
                self.amendments += 1;
                assert!(self.amendments < MOST_AMENDMENTS, "devices never stop changing the membership");
            }
            Request::Attachment(_, AttachmentRequest::Offer(id)) => offered = Some(*id),
            _ => {}
        }
        let (word, mut heard) = (Word::of(&request).filter(|_| self.has_wake_ups), None);
        let relay = self.links[&number].relay;
        self.run_relay(number, |session, now, relay| {
            let is_open = |session: &machine::Session| word.as_ref().is_some_and(|(space, _)| session.is_open(*space));
            let (was_open, output) = (is_open(session), session.handle(request, now));
            heard = session.device().map(|device| (device, [was_open, is_open(session)]));
            // A push that completes a snapshot has the relay drop batches, which may be among those in the push.
            let has_dropped =
                |reply: &Reply| matches!(reply, Reply::Space(_, SpaceReply::Trimmed(it)) if it.dropped.is_some());
            for reply in output.replies.iter().filter(|_| !output.replies.iter().any(has_dropped)) {
                let Reply::Space(_, SpaceReply::Pushed { outcomes, .. }) = reply else { continue };
                for (offer, _) in offers.iter().zip(outcomes).filter(|(_, outcome)| outcome.is_ok()) {
                    let batch = Batch::parse(offer.batch.to_vec()).unwrap();
                    assert!(relay.has(&batch), "the relay acknowledged {batch:?} without having it");
                }
            }
            promised = offered.filter(|_| output.replies == [Reply::Attachment(AttachmentReply::Wanted(Vec::new()))]);
            output
        });
        self.history.promised.extend(promised);
        if let Some(((device, is_open), word)) = heard.zip(word) {
            self.hear(relay, device, word, is_open);
        }
    }

    /// A device that is refused goes on asking, and is told the same each time. That is not progress.
    fn note_activity(&mut self, pair: (usize, usize), reply: &Reply, is_shut_out: bool) {
        // After each roster, a device offers its refused entries again.
        if matches!(reply, Reply::Space(space, SpaceReply::Roster { .. }) if *space == self.space_id()) {
            self.outranked.remove(&pair);
        }
        match reply {
            Reply::Space(space, SpaceReply::Amended(Err(refusal))) if refusal.reason == Reason::NotAllowed => {
                self.outranked.extend((*space == self.space_id()).then_some(pair));
            }
            Reply::Space(_, SpaceReply::Roster { entries, .. }) if entries.is_empty() || is_shut_out => {}
            Reply::Space(_, SpaceReply::Closed(_) | SpaceReply::Left) => {}
            Reply::Attachment(AttachmentReply::Absent | AttachmentReply::Refused(_)) => {}
            _ => self.busy_at = self.now(),
        }
    }

    pub fn tell_news(&mut self, number: usize, space: SpaceId, append: Option<Arc<Append>>) {
        self.run_relay(number, |session, now, _| {
            append.and_then(|append| session.pass_on(&append)).unwrap_or_else(|| session.changed(space, now))
        });
    }

    fn run_relay(
        &mut self,
        number: usize,
        work: impl FnOnce(&mut machine::Session, u64, &crate::relay::Relay) -> Output,
    ) {
        let now = self.now();
        let Some(&mut Link { device, relay, lane, relay_end: Some(ref mut session), .. }) = self.links.get_mut(&number)
        else {
            return;
        };
        let output = work(session, self.relays[relay].time(now), &self.relays[relay]);
        if output.changed.is_some() {
            self.busy_at = now;
        }
        let is_shut_out = matches!(output.replies.last(), Some(Reply::Space(_, SpaceReply::Closed(_))));
        for reply in output.replies {
            // An errand that is stuck connects again after each rest.
            if lane == Lane::Sync || matches!(reply, Reply::Attachment(_)) {
                self.note_activity((device, relay), &reply, is_shut_out);
            }
            self.send(number, End::Device, Event::Frame(number, End::Device, codec::encode(&reply)));
        }
        if let Some(space) = output.changed {
            let has_it_open = |link: &Link| link.relay_end.as_ref().is_some_and(|session| session.is_open(space));
            for other in self.links_where(|link| link.relay == relay && has_it_open(link)) {
                if other != number {
                    let delay = self.dice.time(self.weather.latency);
                    // Another node hears only that the space has changed.
                    let append = output.appended.clone().filter(|_| (other + number).is_multiple_of(2));
                    self.schedule(delay, Event::News(other, space, append));
                }
            }
        }
        if output.close {
            self.hang_up(number, End::Relay);
        }
    }
}
