//! Whoever is no admin signs any entries that it can, with any parents. The relay must keep to what the admins decided.

mod people;

use std::collections::{BTreeMap, BTreeSet};

use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};
use serde_bytes::ByteBuf;
use triplicate_protocol::crypto::{Identity, Secret};
use triplicate_protocol::ids::{BatchId, DeviceId, EntryId, EpochId, SpaceId};
use triplicate_protocol::link::{Invite, RelayAddress, Trust};
use triplicate_protocol::membership::{Action, Entry, Recipient, Role, Roster};
use triplicate_protocol::wire::{Open, Reply, Request, SpaceReply, SpaceRequest};
use triplicate_relay::Limits;

use crate::support::{BareRelay, creating, empty_open};

const SEEDS: u64 = 60;
const ROUNDS: usize = 12;
const ATTACKS_PER_ROUND: usize = 6;
const NOW_MS: u64 = 1_000;
const ROLES: [Role; 4] = [Role::Reader, Role::Writer, Role::Admin, Role::Admin];

struct Game {
    rng: StdRng,
    relay: BareRelay,
    space: SpaceId,
    /// As the relay has it.
    roster: Roster,
    devices: Vec<Identity>,
    /// What the admins gave, kept without asking any roster.
    roles: BTreeMap<DeviceId, Role>,
    /// The invites that admins made and that can still be used, each with its maker.
    unused: BTreeMap<EntryId, DeviceId>,
    /// The invites whose secrets the others know: all that are used, expired or their own.
    leaked: Vec<Invite>,
    /// How many entries of theirs the relay took.
    taken: usize,
}

impl Game {
    fn new(seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let founder = Identity::new(&Secret::generate(&mut rng));
        let first = Entry::create(&founder, &Secret::generate(&mut rng), &mut rng).unwrap();
        let mut game = Self {
            rng,
            relay: BareRelay::new(Limits::default()),
            space: first.space(),
            roster: Roster::new(first.space()),
            devices: vec![founder.clone()],
            roles: BTreeMap::from([(founder.device(), Role::Admin)]),
            unused: BTreeMap::new(),
            leaked: Vec::new(),
            taken: 0,
        };
        game.send(&founder, [SpaceRequest::Open(creating(wire(&[first])))]);
        game.catch_up();
        game
    }

    fn send(&self, device: &Identity, requests: impl IntoIterator<Item = SpaceRequest>) -> Vec<SpaceReply> {
        let (mut session, space) = (self.relay.login(device), self.space);
        let replies = requests.into_iter().flat_map(|it| session.handle(Request::Space(space, it), NOW_MS).replies);
        replies.filter_map(|reply| if let Reply::Space(_, reply) = reply { Some(reply) } else { None }).collect()
    }

    fn amend(&self, device: &Identity, entries: &[Entry]) -> bool {
        let amend = SpaceRequest::Amend { entries: wire(entries), condition: None };
        self.send(device, [SpaceRequest::Open(empty_open()), amend]).contains(&SpaceReply::Amended(Ok(())))
    }

    fn open(&self, device: &Identity, entries: &[Entry]) -> Vec<SpaceReply> {
        self.send(
            device,
            [SpaceRequest::Open(Open { heads: self.roster.heads(), entries: wire(entries), ..empty_open() })],
        )
    }

    fn catch_up(&mut self) {
        let admin = self.any_device(true).unwrap();
        for reply in self.open(&admin, &[]) {
            match reply {
                SpaceReply::Roster { entries, .. } => {
                    let entries = entries.into_iter().map(|bytes| Entry::parse(bytes.into_vec()).unwrap());
                    self.roster = self.roster.with(entries).unwrap();
                }
                SpaceReply::Opened { .. } | SpaceReply::Trimmed(_) => {}
                other => panic!("an admin is shut out: {other:?}"),
            }
        }
    }

    fn any_device(&mut self, is_admin: bool) -> Option<Identity> {
        let fits = |device: &&Identity| (self.roles.get(&device.device()) == Some(&Role::Admin)) == is_admin;
        self.devices.iter().filter(fits).choose(&mut self.rng).cloned()
    }

    fn new_device(&mut self) -> Identity {
        Identity::new(&Secret::generate(&mut self.rng))
    }

    fn invite(&mut self, maker: &Identity, parents: Vec<EntryId>, expires_at_ms: Option<u64>) -> (Entry, Invite) {
        let (secret, role) = (Secret::generate(&mut self.rng), *ROLES.choose(&mut self.rng).unwrap());
        let keys = Identity::new(&secret);
        let action = Action::Invite { signer_key: keys.signer_key(), wrap_key: keys.wrap_key(), role, expires_at_ms };
        let entry = Entry::sign(maker, parents, &action, Vec::new()).unwrap();
        let relay = RelayAddress::parse("relay:1", Trust::Public).unwrap();
        (entry.clone(), Invite { space: self.space, entry: entry.id(), secret, role, relay })
    }

    fn decide(&mut self, admin: &Identity, action: &Action) {
        assert!(self.amend(admin, &[Entry::sign(admin, self.roster.heads(), action, Vec::new()).unwrap()]));
    }

    /// An admin invites, changes a role or revokes. Like the first release, it need not revoke a spent invite.
    fn govern(&mut self) {
        let admin = self.any_device(true).unwrap();
        let other = self.roles.keys().copied().filter(|it| *it != admin.device()).choose(&mut self.rng);
        match (self.rng.random_range(0..10), other) {
            (0..4, Some(device)) => {
                let role =
                    *[None, Some(Role::Reader), Some(Role::Writer), Some(Role::Admin)].choose(&mut self.rng).unwrap();
                self.decide(&admin, &Action::SetRole { device, role, accepted: Vec::new() });
                self.roles.remove(&device);
                self.roles.extend(role.map(|role| (device, role)));
                self.unused.retain(|_, maker| *maker != device || role == Some(Role::Admin));
            }
            (4, _) if !self.leaked.is_empty() => {
                let invite = self.leaked.choose(&mut self.rng).unwrap().entry;
                self.decide(&admin, &Action::Revoke(invite));
                self.unused.remove(&invite);
            }
            (choice, _) => {
                let (entry, invite) = self.invite(&admin, self.roster.heads(), (choice == 5).then_some(NOW_MS));
                assert!(self.amend(&admin, &[entry]));
                if choice == 6 {
                    self.unused.insert(invite.entry, admin.device());
                } else if choice != 5 {
                    let guest = self.new_device();
                    self.open(&guest, &[Entry::join(&guest, &invite).unwrap()]);
                    self.roles.insert(guest.device(), invite.role);
                    self.devices.push(guest);
                }
                self.leaked.extend((choice != 6).then_some(invite));
            }
        }
        self.catch_up();
    }

    /// One entry by one of `gang`, which may grow.
    fn forge(&mut self, gang: &mut Vec<Identity>, fork: &Roster, invites: &mut Vec<Invite>) -> Option<Entry> {
        let author = gang.choose(&mut self.rng)?.clone();
        let mut any_entry = || fork.entries().map(Entry::id).choose(&mut self.rng).unwrap();
        let (one, another) = (any_entry(), any_entry());
        let own_join = fork.entries().find(|entry| entry.author() == author.device()).map_or(one, Entry::id);
        let parents = [fork.heads(), vec![one], vec![one, another], vec![own_join]].choose(&mut self.rng)?.clone();
        let target = *fork.members().keys().choose(&mut self.rng)?;
        let accepted = vec![BatchId(self.rng.random())];
        let action = match self.rng.random_range(0..12) {
            0..3 => {
                let invite = if self.rng.random() { invites.last() } else { invites.choose(&mut self.rng) }?.clone();
                let guest = if self.rng.random_ratio(1, 4) { author } else { self.new_device() };
                gang.push(guest.clone());
                return Entry::join(&guest, &invite).ok();
            }
            3..5 => {
                let (entry, invite) = self.invite(&author, parents, None);
                invites.push(invite);
                return Some(entry);
            }
            5 | 6 => Action::SetRole { device: author.device(), role: None, accepted },
            7 | 8 => Action::SetRole {
                device: target,
                role: [None, ROLES.choose(&mut self.rng).copied()].choose(&mut self.rng).copied()?,
                accepted,
            },
            9 => Action::Revoke(*fork.invites().keys().choose(&mut self.rng)?),
            10 => Action::Rotate(EpochId(self.rng.random())),
            _ => [Action::Grant, Action::Destroy].choose(&mut self.rng)?.clone(),
        };
        Entry::sign(&author, parents, &action, Vec::new()).ok()
    }

    /// Those who are no admins sign a few entries, and one of them delivers these.
    fn attack(&mut self) {
        let mut gang: Vec<Identity> = (0..2).filter_map(|_| self.any_device(false)).collect();
        let (mut fork, mut invites) = (self.roster.clone(), self.leaked.clone());
        for _ in 0..self.rng.random_range(1..8) {
            let forged = self.forge(&mut gang, &fork, &mut invites);
            fork = fork.with(forged).unwrap_or(fork);
        }
        let entries = fork.entries_after(&self.roster.heads());
        let Some(courier) = gang.choose(&mut self.rng).filter(|_| !entries.is_empty()) else { return };
        if !self.amend(courier, &entries) {
            self.open(courier, &entries);
        }
        self.catch_up();

        for entry in entries.iter().filter(|entry| self.roster.contains(&entry.id())) {
            self.taken += 1;
            // Anyone may give up its own role.
            if matches!(entry.action(), Some(Action::SetRole { device, .. }) if *device == entry.author()) {
                let kept = self.roles.remove(&entry.author()).min(self.roster.role(entry.author()));
                self.roles.extend(kept.map(|role| (entry.author(), role)));
            }
        }
        // What the relay took is there for later attacks to build on.
        self.leaked = invites.into_iter().filter(|invite| self.roster.contains(&invite.entry)).collect();
        gang.retain(|it| self.roster.members().contains_key(&it.device()));
        gang.retain(|it| self.devices.iter().all(|known| known.device() != it.device()));
        self.devices.extend(gang);
    }

    fn check(&self, seed: u64) {
        let roles = self.roster.members().iter().filter_map(|(device, member)| Some((*device, member.role?)));
        assert_eq!(roles.collect::<BTreeMap<_, _>>(), self.roles, "seed {seed}: the roles");
        let has_expired =
            |to: &Recipient| matches!(to, Recipient::Invite(id) if self.roster.invites()[id].has_expired(NOW_MS));
        // Honest devices give every key to these, and to nobody else.
        let given: BTreeSet<Recipient> =
            self.roster.recipients().into_iter().map(|(to, _)| to).filter(|to| !has_expired(to)).collect();
        let members = self.roles.keys().map(|device| Recipient::Device(*device));
        let owed = members.chain(self.unused.keys().map(|invite| Recipient::Invite(*invite))).collect();
        assert_eq!(given, owed, "seed {seed}: who is given keys");
    }
}

fn wire(entries: &[Entry]) -> Vec<ByteBuf> {
    entries.iter().map(|entry| ByteBuf::from(entry.bytes())).collect()
}

#[test]
fn nobody_gains_or_takes_away_a_role_or_a_key_without_an_admin() {
    let mut taken = 0;
    for seed in 0..SEEDS {
        let mut game = Game::new(seed);
        for _ in 0..ROUNDS {
            game.govern();
            game.check(seed);
            for _ in 0..ATTACKS_PER_ROUND {
                game.attack();
                game.check(seed);
            }
        }
        taken += game.taken;
    }
    assert!(taken as u64 > SEEDS, "the relay took only {taken} entries, so little was tried");
}
