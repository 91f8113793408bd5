//! What devices have told a relay and what it has posted, kept apart from its own marks and rows.

use std::collections::{BTreeMap, BTreeSet};

use triplicate::{DeviceId, SpaceId};
use triplicate_protocol::wire::{Request, SpaceRequest};
use triplicate_relay::machine::Delivery;

use crate::world::World;

const FIRST_RETRY_MS: u64 = 2000;

#[derive(Default)]
pub struct Model {
    pub sleepers: BTreeMap<DeviceId, Sleeper>,
}

#[derive(Default)]
pub struct Sleeper {
    /// What the relay may hold. There are several after a write of unknown outcome, or a restore.
    pub tokens: BTreeSet<String>,
    ever_given: BTreeSet<String>,
    /// Every space in which it has given one.
    pub spaces: BTreeSet<SpaceId>,
    /// Where the relay surely has its token and is to wake it: the position up to which it is owed no post.
    pub served: BTreeMap<SpaceId, u64>,
    /// When it last gave a token or pulled, by the run's clock.
    pub came_at: u64,
    /// The latest post, unless the relay may have had reason to forget it.
    pub last: Option<Posted>,
    /// When a claim first failed that may yet have counted as a post.
    pub lost_claim_ms: Option<u64>,
    /// Each try so far, by its id.
    pub tried: Vec<String>,
}

pub struct Posted {
    pub id: String,
    /// When it was first tried, by the relay's clock and by the run's.
    pub first_ms: u64,
    pub first_at: u64,
    /// How many came before it with no word from the device since.
    pub unanswered: u32,
    pub tries: u32,
    /// The earliest time for another try.
    pub retry_ms: u64,
}

pub struct Try {
    pub device: DeviceId,
    pub id: String,
    pub token: String,
    pub number: u32,
    /// The work that the device would fetch if this woke it, in a history that the relay has not lost since.
    pub heads: BTreeMap<SpaceId, u64>,
    /// Its place among the device's tries.
    pub index: usize,
}

/// The part of a request that bears on wake-ups.
pub enum Word {
    Token(Option<String>),
    Fetched(u64),
    Entries,
}

impl Word {
    pub fn of(request: &Request) -> Option<(SpaceId, Self)> {
        let Request::Space(space, request) = request else { return None };
        let word = match request {
            SpaceRequest::Wake(token) => Self::Token(token.as_ref().map(|token| token.0.clone())),
            SpaceRequest::Pull(pull) => Self::Fetched(pull.after.position),
            SpaceRequest::Amend { .. } => Self::Entries,
            SpaceRequest::Open(open) if !open.entries.is_empty() => Self::Entries,
            _ => return None,
        };
        Some((*space, word))
    }
}

impl Model {
    /// A backup may have any token that was ever given, and none is sure to be there.
    pub fn note_loss(&mut self) {
        for sleeper in self.sleepers.values_mut() {
            sleeper.tokens.clone_from(&sleeper.ever_given);
            (sleeper.served, sleeper.last, sleeper.tried) = Default::default();
            // The backup may also have a post under way, begun at any time.
            sleeper.lost_claim_ms = Some(0);
        }
    }

    pub fn note_lost_claim(&mut self, device: DeviceId, now_ms: u64) {
        self.sleepers.entry(device).or_default().lost_claim_ms.get_or_insert(now_ms);
    }

    pub fn note_answer(&mut self, attempt: &Try, delivery: Delivery, is_settled: bool, now_ms: u64) {
        let sleeper = self.sleepers.entry(attempt.device).or_default();
        let is_latest = |it: &&mut Posted| (&it.id, it.tries) == (&attempt.id, attempt.number);
        let latest = sleeper.last.as_mut().filter(is_latest);
        let is_sure = is_settled && latest.is_some() && sleeper.lost_claim_ms.is_none();
        if let Some(latest) = latest {
            latest.retry_ms = match delivery {
                _ if !is_sure => 0,
                Delivery::Failed => now_ms + (FIRST_RETRY_MS << (attempt.number - 1).min(10)),
                Delivery::Delivered | Delivery::Gone => u64::MAX,
            };
        }
        match delivery {
            Delivery::Delivered if sleeper.tried.get(attempt.index) == Some(&attempt.id) => {
                for (space, served) in &mut sleeper.served {
                    *served = attempt.heads.get(space).map_or(*served, |head| *head.max(served));
                }
            }
            Delivery::Gone if sleeper.tokens.contains(&attempt.token) => {
                sleeper.tokens.retain(|_| !is_sure);
                // If the relay passed over this answer, its next try is of a post that began earlier.
                let began_ms = sleeper.last.take().filter(|_| !is_sure).map(|last| last.first_ms);
                (sleeper.served, sleeper.lost_claim_ms) = (Default::default(), began_ms.or(sleeper.lost_claim_ms));
            }
            _ => {}
        }
    }
}

impl World {
    /// Follows a request that a relay has handled. `is_open` says whether the space was open before it, and after.
    pub fn hear(&mut self, relay: usize, device: DeviceId, (space, word): (SpaceId, Word), is_open: [bool; 2]) {
        let (now, head) = (self.now(), self.relays[relay].head(space));
        let roster = matches!(word, Word::Entries).then(|| self.relays[relay].roster(space));
        // A node may take a token before it has heard that the device was removed.
        let is_owed = matches!(word, Word::Token(_)) && self.relays[relay].roster(space).role(device).is_some();
        let sleepers = &mut self.waking(relay).model.sleepers;
        if let Some(roster) = roster {
            let outsiders = sleepers.iter_mut().filter(|(device, _)| roster.role(**device).is_none());
            return outsiders.for_each(|(_, sleeper)| _ = sleeper.served.remove(&space));
        }
        let [true, is_taken] = is_open else { return };
        let sleeper = sleepers.entry(device).or_default();
        sleeper.came_at = now;
        match word {
            Word::Entries => {}
            Word::Fetched(position) => {
                sleeper.served.get_mut(&space).into_iter().for_each(|it| *it = position.max(*it))
            }
            Word::Token(token) => {
                // A new token starts afresh, and one with no space left may have been deleted.
                if sleeper.served.is_empty() || !sleeper.tokens.iter().eq(&token) {
                    sleeper.last = None;
                }
                sleeper.tokens.retain(|_| !is_taken);
                sleeper.tokens.extend(token.clone());
                sleeper.ever_given.extend(token.clone());
                sleeper.spaces.extend(token.as_ref().map(|_| space));
                match token {
                    None => sleeper.served.clear(),
                    Some(_) if is_taken && is_owed => _ = sleeper.served.entry(space).or_insert(head),
                    Some(_) => {}
                }
            }
        }
    }
}
