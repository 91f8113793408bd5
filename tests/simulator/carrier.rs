//! When attachments get their connection, as the host's carrier decides it.

use std::time::Duration;

use triplicate::Error;
use triplicate::internals::client;
use triplicate_sync::backoff::{Backoff, EAGER, PATIENT};
use triplicate_sync::transfers::agenda::{self, Agenda};

use crate::network::{End, Lane};
use crate::world::World;

/// What a process remembers of one relay between connections.
pub struct Carrier {
    agenda: Agenda,
    backoff: Backoff,
    pub paused_until: u64,
}

impl Default for Carrier {
    fn default() -> Self {
        Self { agenda: Agenda::default(), backoff: Backoff::starting_at(Duration::from_millis(100)), paused_until: 0 }
    }
}

impl World {
    fn carrier(&mut self, device: usize, relay: usize) -> &mut Carrier {
        self.device(device).process.carriers.entry(relay).or_default()
    }

    pub fn carry(&mut self, device: usize, relay: usize, is_wanted: bool) {
        match self.open_link(device, relay, Lane::Attachments) {
            Some(number) if is_wanted => self.poll(number),
            Some(number) => self.hang_up(number, End::Device),
            None if is_wanted => self.connect_if_needed(device, relay),
            None => drop(self.device(device).process.carriers.remove(&relay)),
        }
    }

    fn connect_if_needed(&mut self, device: usize, relay: usize) {
        let (store, address, now) = (self.store(device), self.relays[relay].link.address.clone(), self.now());
        let (client, Carrier { agenda, paused_until, .. }) = (client(&store), self.carrier(device, relay));
        if let pause @ 1.. = paused_until.saturating_sub(now) {
            self.wake_in(device, pause);
        } else if !(agenda.is_stale(client) && agenda.has_any(client, &address).unwrap()) {
            if let Some(wait) = agenda.due_in(client) {
                assert!(!wait.is_zero(), "device {device} spins while it waits for an errand");
                self.wake_in(device, wait.as_millis() as u64);
            }
        } else {
            *agenda = Agenda::default();
            match self.running(device).offline_until > now || self.relays[relay].is_gone {
                true => self.lose_carrier(device, relay, false),
                false => self.connect(device, relay, Lane::Attachments),
            }
        }
    }

    /// Follows a connection that was closed because nothing was left to carry.
    pub fn retire_carrier(&mut self, device: usize, relay: usize) {
        self.carrier(device, relay).backoff.reset();
    }

    pub fn lose_carrier(&mut self, device: usize, relay: usize, was_useful: bool) {
        let (store, [jitter, ..], now) = (self.store(device), self.dice.bytes(), self.now());
        let (client, problem) = (client(&store), Error::Offline("the connection was lost".to_owned()));
        agenda::note_disconnection(client, &self.relays[relay].link.address, &problem).unwrap();
        let carrier = self.carrier(device, relay);
        if was_useful {
            carrier.backoff.reset();
        }
        let longest = if client.awaited().is_empty() { PATIENT } else { EAGER };
        let pause = carrier.backoff.next(longest, [jitter]).as_millis() as u64;
        carrier.paused_until = now + pause;
        self.wake_in(device, pause);
    }
}
