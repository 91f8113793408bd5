//! An app's calls: committing, confirming, syncing and reacting. Those that wait are polled here, on virtual time.

use std::collections::BTreeSet;

use triplicate::internals::client;
use triplicate::{ConfirmationState, Error, Receipt, Result, Verdict};
use triplicate_tests::simulation;

use crate::checks::{assert_is_no_bug, shows_held_work};
use crate::deed::Deed;
use crate::history::{Fate, Key, Work};
use crate::world::World;

const ATTEMPTS: u32 = 3;

/// A relay, and how often it had lost data.
type Era = (usize, u32);

pub struct Confirming {
    work: usize,
    attempts: u32,
    /// The sync that must finish before the next attempt. `None` while an attempt is unanswered.
    ask: Option<u64>,
    era: Era,
}

pub struct Syncing {
    ask: u64,
    era: Era,
    /// What the device and the relay had when the call began.
    held: BTreeSet<Key>,
    kept: BTreeSet<Key>,
}

impl World {
    /// Enters new work in the history, and returns its place there.
    pub fn begin(&mut self, device: usize, deed: Deed, uniquifier: Option<Key>) -> usize {
        let new_key = self.history.new_key();
        let key = match deed {
            Deed::Settle(apology, _) | Deed::Cut { apology, .. } => {
                *self.history.settlements.entry(apology).or_insert(new_key)
            }
            _ => uniquifier.unwrap_or(new_key),
        };
        let (author, has_uniquifier) = (self.id(device), uniquifier.is_some());
        self.history.works.push(Work {
            key,
            deed,
            has_uniquifier,
            device,
            author,
            operation: None,
            fate: Fate::Failed,
        });
        self.history.works.len() - 1
    }

    /// Returns why it was refused, if it was.
    pub fn commit(&mut self, work: usize) -> Option<Error> {
        let Work { device, .. } = self.history.works[work];
        if self.is_beyond_its_release(work) {
            return None;
        }
        let outcome = self.space(device).transact(|tx| self.history.works[work].build(tx));
        let refusal = outcome.as_ref().err().cloned();
        self.conclude(work, outcome);
        refusal
    }

    fn is_beyond_its_release(&self, work: usize) -> bool {
        let Work { device, ref deed, .. } = self.history.works[work];
        self.devices[&device].process.is_released && !deed.is_released()
    }

    fn conclude(&mut self, work: usize, outcome: Result<Receipt>) {
        self.note(format_args!("{:?}: {outcome:?}", self.history.works[work]));
        match outcome {
            Ok(receipt) => {
                self.note_number(work, &receipt);
                self.acknowledge(work, (!receipt.duplicate).then_some(receipt.id));
            }
            Err(error) => assert_is_no_bug(&error),
        }
    }

    fn acknowledge(&mut self, work: usize, operation: Option<triplicate::OperationId>) {
        let work = &mut self.history.works[work];
        (work.fate, work.operation) = (Fate::Acknowledged, operation.or(work.operation));
        let (device, key, kind) = (work.device, work.key, work.deed.kind());
        self.device(device).memory.held.insert(key);
        self.count(device, if operation.is_some() { kind } else { "repeat" });
    }

    fn era(&self, device: usize) -> Era {
        let address = self.space(device).status().unwrap().relay;
        let relay = self.relays.iter().position(|relay| Some(relay.link.address.to_string()) == address).unwrap();
        (relay, self.relays[relay].losses)
    }

    /// Starts confirming. An earlier call that is still waiting times out.
    pub fn confirm(&mut self, work: usize) {
        let Work { device, .. } = self.history.works[work];
        if self.is_beyond_its_release(work) {
            return;
        }
        let (ask, era) = (Some(simulation::ask(&self.space(device))), self.era(device));
        self.device(device).process.confirming = Some(Confirming { work, attempts: 0, ask, era });
    }

    pub fn sync(&mut self, device: usize) {
        let (held, era) = (self.holdings(device), self.era(device));
        let (ask, kept) = (simulation::ask(&self.space(device)), self.relays[era.0].keeps.clone());
        self.note(format_args!("device {device} calls sync"));
        self.device(device).process.syncing = Some(Syncing { ask, era, held, kept });
    }

    pub fn continue_calls(&mut self, device: usize) {
        let space = self.space(device);
        let process = &mut self.device(device).process;
        let confirming = process.confirming.take();
        if let Some(syncing) = process.syncing.take_if(|it| simulation::answer(&space, it.ask).is_some()) {
            self.finish_sync(device, &syncing);
        }
        self.device(device).process.confirming = confirming.and_then(|it| self.continue_confirming(device, it));
    }

    /// A sync that returns has given the relay all that the device had, and the device all that the relay had.
    fn finish_sync(&mut self, device: usize, Syncing { era, held, kept, .. }: &Syncing) {
        let (status, holds) = (self.space(device).status().unwrap(), self.holdings(device));
        let has_failed = client(&self.store(device)).status(self.space_id()).refused_work.is_some();
        if *era == self.era(device) && !has_failed && !shows_held_work(&status) && status.set_aside == 0 {
            let missed: Vec<_> = kept.difference(&holds).collect();
            assert!(missed.is_empty(), "device {device} finished a sync without the work {missed:?}");
            self.relays[era.0].keeps.extend(held);
            self.count(device, "sync");
        }
    }

    /// The steps of `Space::confirm`.
    fn continue_confirming(&mut self, device: usize, call: Confirming) -> Option<Confirming> {
        let (space, work) = (self.space(device), self.history.works[call.work].clone());
        let state = work.operation.and_then(|id| {
            space.query("select state from triplicate_confirmations where id = ?", id).unwrap().parse().unwrap().pop()
        });
        if state == Some(ConfirmationState::Done) {
            self.note(format_args!("{work:?} is confirmed"));
            self.acknowledge(call.work, work.operation);
            self.count(device, "confirm");
            if call.era == self.era(device) {
                self.relays[call.era.0].keeps.insert(work.key);
            }
            return None;
        }
        let Some(ask) = call.ask else {
            if state == Some(ConfirmationState::InDoubt) {
                return Some(call);
            }
            self.history.works[call.work].fate = Fate::Refused;
            self.count(device, "refused attempt");
            return (call.attempts < ATTEMPTS).then(|| Confirming { ask: Some(simulation::ask(&space)), ..call });
        };
        let Some(relay_now_ms) = simulation::answer(&space, ask) else { return Some(call) };
        match simulation::attempt(&space, work.operation, relay_now_ms, |tx| work.build(tx)) {
            Ok(receipt) if !receipt.duplicate => {
                self.note(format_args!("{work:?} is attempted: {receipt:?}"));
                self.note_number(call.work, &receipt);
                let work = &mut self.history.works[call.work];
                (work.fate, work.operation) = (Fate::InDoubt, Some(receipt.id));
                Some(Confirming { attempts: call.attempts + 1, ask: None, ..call })
            }
            outcome => {
                self.conclude(call.work, outcome);
                None
            }
        }
    }

    /// Works through up to `most` items of the feed. With `reacts`, it ships each order and settles each apology.
    pub fn follow_feed(&mut self, device: usize, most: usize, reacts: bool) {
        let feed = self.space(device).feed("clerk").unwrap();
        for _ in 0..most {
            let Some(item) = feed.peek().unwrap() else { return };
            let order = item.operation.as_ref().filter(|operation| operation.name.as_deref() == Some("order"));
            let order = order.map(|order| order.args.as_ref().unwrap().as_u64().unwrap() as Key);
            self.device(device).memory.fed.extend(order);
            let outcome = match (order, &item.apology) {
                (Some(order), _) if reacts => feed
                    .react(&item, |tx| tx.add("shipped", &order.to_string(), "times", 1).map(drop))
                    .map(|_| self.count(device, "react")),
                (_, Some(apology)) if reacts => {
                    let work = self.begin(device, Deed::Settle(apology.id, Verdict::Void), None);
                    let outcome = feed.react(&item, |tx| self.history.works[work].build(tx));
                    match outcome {
                        // It is for those who may write to settle.
                        Err(Error::BrokenRule { .. }) => feed.acknowledge(&item),
                        outcome => outcome.map(|receipt| self.conclude(work, Ok(receipt.unwrap()))),
                    }
                }
                _ => feed.acknowledge(&item),
            };
            if let Err(error) = outcome {
                return assert_is_no_bug(&error);
            }
        }
    }
}
