//! Admins govern honestly. Then some who are no admins sign whatever they can, with any parents, and all of it is delivered.

use std::collections::{BTreeMap, BTreeSet};

use rand::RngExt;
use rand::seq::{IndexedRandom, IteratorRandom};

use super::*;

const ROLES: [Role; 4] = [Role::Reader, Role::Writer, Role::Admin, Role::Admin];

/// A plain device or a person, as the admins know them. It is named by its first device.
#[derive(Clone, Default)]
struct Party {
    role: Option<Role>,
    was_admin: bool,
    devices: Vec<u8>,
    card: Option<Card>,
    stolen: Vec<u8>,
}

struct Story {
    rng: StdRng,
    log: Log,
    parties: BTreeMap<u8, Party>,
    /// Each with its maker and the device that it was meant for.
    invites: Vec<(EntryId, u8, u8)>,
    last_device: u8,
}

/// What some members and thieves hold between them.
#[derive(Default)]
struct Gang {
    devices: Vec<u8>,
    roots: Vec<u8>,
    invites: Vec<(EntryId, u8)>,
}

impl Story {
    fn new(seed: u64) -> Self {
        let founder = Party { role: ADMIN, was_admin: true, devices: vec![FOUNDER], ..Party::default() };
        let (log, parties) = (Log::unswitched(), BTreeMap::from([(FOUNDER, founder)]));
        let mut story = Self { rng: StdRng::seed_from_u64(seed), log, parties, invites: Vec::new(), last_device: 0 };
        (0..story.rng.random_range(0..3)).for_each(|_| story.govern());
        let admin = story.any_admin().1;
        story.log.act(admin, Action::Switch);
        for _ in 0..story.rng.random_range(3..14) {
            if story.rng.random() { story.govern() } else { story.change_devices() }
        }
        story
    }

    fn new_device(&mut self) -> u8 {
        self.last_device += 1;
        self.last_device
    }

    fn any_admin(&mut self) -> (u8, u8) {
        let (name, admin) = self.parties.iter().filter(|(_, it)| it.role == ADMIN).choose(&mut self.rng).unwrap();
        (*name, *admin.devices.choose(&mut self.rng).unwrap())
    }

    fn govern(&mut self) {
        let ((own, admin), role) = (self.any_admin(), *ROLES.choose(&mut self.rng).unwrap());
        let others = self.parties.iter_mut().filter(|(name, it)| **name != own && it.role.is_some());
        if let Some((&name, party)) = others.choose(&mut self.rng).filter(|_| self.rng.random_ratio(3, 5)) {
            party.role = *[None, READER, WRITER, ADMIN].choose(&mut self.rng).unwrap();
            party.was_admin |= party.role == ADMIN;
            self.log.set_role(admin, if party.card.is_some() { person(name) } else { device(name) }, party.role);
        } else {
            let guest = self.new_device();
            self.invites.push((self.log.enrol(admin, guest, role), admin, guest));
            let (was_admin, devices) = (role == Role::Admin, vec![guest]);
            self.parties.insert(guest, Party { role: Some(role), was_admin, devices, ..Party::default() });
        }
    }

    /// A member becomes a person, pairs a device, or recovers on one and locks out another.
    fn change_devices(&mut self) {
        let new = self.new_device();
        let (&name, party) = self.parties.iter_mut().filter(|(_, it)| it.role.is_some()).choose(&mut self.rng).unwrap();
        let at = self.rng.random_range(0..party.devices.len());
        party.card = Some(match party.card.take() {
            None => card(name, 0, &[name]),
            Some(old) if self.rng.random() => {
                party.devices.push(new);
                paired(&old, party.devices[at], new)
            }
            Some(old) => {
                party.stolen.push(party.devices.remove(at));
                party.devices.push(new);
                let next = card(name, old.generation.number + 1, &party.devices);
                self.log.lock_out(new, &next);
                next
            }
        });
        self.log.enter(*party.devices.last().unwrap(), party.card.as_ref().unwrap());
    }

    /// Returns whether the entry was one that a copy would store.
    fn forge(&mut self, gang: &mut Gang, new: u8) -> Option<EntryId> {
        let (rng, roster) = (&mut self.rng, &self.log.0);
        let author = *gang.devices.choose(rng)?;
        let ids = Vec::from_iter(roster.entries().map(Entry::id));
        let (one, another, last) = (*ids.choose(rng)?, *ids.choose(rng)?, *ids.last()?);
        let parents = [vec![one], vec![one], vec![last], vec![last], vec![last, another], roster.heads()];
        let parents = parents.choose(rng)?.clone();
        let people = roster.people().keys().map(|it| DeviceId::from(*it));
        let (anyone, role) = (roster.members().keys().copied().chain(people).choose(rng)?, *ROLES.choose(rng)?);
        let own = [device(author), roster.principal(device(author))];
        let (root, other) = (*gang.roots.choose(rng)?, *gang.devices.choose(rng)?);
        let seen = roster.entries().filter_map(Entry::card).filter(|it| it.links().contains_key(&device(author)));
        let card = match seen.choose(rng).filter(|_| rng.random_ratio(1, 3)) {
            Some(card) => paired(card, author, new),
            None => card(root, rng.random_range(0..4), [&[author][..], &[author, other], &[author, new]].choose(rng)?),
        };
        let (accepted, mut guests) = (vec![BATCH], Vec::new());
        let action = match rng.random_range(0..14) {
            0 | 1 => {
                let (invite, meant_for) = *if rng.random() { gang.invites.last() } else { gang.invites.choose(rng) }?;
                let guest = if rng.random_ratio(1, 4) { author } else { new };
                gang.devices.push(guest);
                return Some(self.log.join(guest, invite, meant_for));
            }
            2 | 3 => invitation(new, role),
            4 | 5 => Action::SetRole { device: *own.choose(rng)?, role: *[None, None, WRITER].choose(rng)?, accepted },
            6 => Action::SetRole { device: anyone, role: rng.random::<bool>().then_some(role), accepted },
            7 => Action::Revoke(*roster.invites().keys().choose(rng)?),
            8..=11 => {
                guests.extend(card.links().contains_key(&device(new)).then_some(new));
                if rng.random() { Action::Enter(card) } else { Action::LockOut { card, accepted } }
            }
            12 => Action::Vouch { device: anyone, batches: accepted },
            _ => [Action::Switch, Action::Destroy].choose(rng)?.clone(),
        };
        let id = self.log.add(Entry::sign(&identity(author), parents, &action, vec![]).ok()?).ok()?;
        gang.devices.extend(guests);
        gang.invites.extend(matches!(action, Action::Invite { .. }).then_some((id, new)));
        Some(id)
    }

    /// Returns how many forgeries were stored.
    fn attack(&mut self, seed: u64) -> usize {
        let (mut gang, mut most, mut can_dispute) = (Gang { roots: vec![200, 201], ..Gang::default() }, None, false);
        let parties = self.parties.clone();
        for (name, party) in parties.iter().sample(&mut self.rng, 3) {
            if party.role != ADMIN && self.rng.random_ratio(3, 4) {
                gang.devices.extend(party.devices.iter().chain(&party.stolen));
                gang.roots.push(*name);
                (most, can_dispute) = (most.max(party.role), can_dispute || party.was_admin);
            } else if !party.stolen.is_empty() {
                gang.devices.extend(&party.stolen);
                can_dispute = true;
            }
        }
        let is_known = |(_, maker, guest): &&(_, u8, u8)| gang.devices.contains(maker) || gang.devices.contains(guest);
        gang.invites = self.invites.iter().filter(is_known).map(|(id, _, guest)| (*id, *guest)).collect();
        let outsiders = parties.values().flat_map(|party| party.devices.iter().map(|it| (*it, party.role)));
        let outsiders = BTreeMap::from_iter(
            outsiders.filter(|(it, _)| !gang.devices.contains(it)).map(|(it, role)| (device(it), role)),
        );
        let mut stored = 0;
        for _ in 0..60 {
            let new = self.new_device();
            if self.forge(&mut gang, new).is_none() {
                continue;
            }
            stored += 1;
            let roster = &self.log.0;
            for (id, member) in roster.members() {
                let given = outsiders.get(id).copied();
                assert!(member.role <= given.unwrap_or(most), "seed {seed}: {id:.4} gained a role\n{}", self.log);
                assert!(
                    can_dispute || given.is_none_or(|it| member.role == it),
                    "seed {seed}: {id:.4} lost its role\n{}",
                    self.log
                );
                let may_write = most.max(member.role) >= WRITER;
                assert!(may_write || !roster.counts(*id, BATCH), "seed {seed}: {id:.4} wrote\n{}", self.log);
            }
            assert!(!roster.is_destroyed(), "seed {seed}");
        }
        stored
    }

    /// The same entries in another order that still has parents first.
    fn shuffled(&mut self) -> Vec<Entry> {
        let (mut left, mut placed, mut order) = (self.log.0.entries_after(&[]), BTreeSet::new(), Vec::new());
        while let Some(at) =
            (0..left.len()).filter(|at| left[*at].parents().iter().all(|it| placed.contains(it))).choose(&mut self.rng)
        {
            placed.insert(left[at].id());
            order.push(left.swap_remove(at));
        }
        order
    }
}

/// `SEEDS=10000` tries more.
#[test]
fn backdating_gains_nothing_and_any_order_of_arrival_gives_one_roster() {
    let (seeds, mut stored) = (std::env::var("SEEDS").map_or(100, |it| it.parse().unwrap()), 0);
    for seed in 0..seeds {
        let mut story = Story::new(seed);
        stored += story.attack(seed);
        let other = Log(Roster::new(story.log.0.space()).with(story.shuffled()).unwrap());
        assert_eq!(other.outcome(), story.log.outcome(), "seed {seed}");
    }
    println!("{stored} forgeries");
    assert!(stored as u64 > 5 * seeds, "only {stored} forgeries were stored, so little was tried");
}
