//! The same with people: rogues who have their own phrase, and thieves who hold a whole store.

use std::collections::BTreeMap;

use rand::RngExt;
use rand::seq::{IndexedRandom, IteratorRandom};
use triplicate_protocol::crypto::Identity;
use triplicate_protocol::ids::{BatchId, DeviceId, EntryId};
use triplicate_protocol::membership::{Action, Entry, InviteState, Member, Role, Roster, Trim};
use triplicate_protocol::person::Card;
use triplicate_protocol::wire::{Cursor, SpaceReply, SpaceRequest};
use triplicate_relay::Limits;

use super::{Game, ROLES, wire};
use crate::support::{BareRelay, TestPerson, creating, paired};

const ROUNDS: usize = 14;
const FORGED: BatchId = BatchId([7; 32]);
/// Any attacker can make up a person.
const ROGUES: [TestPerson; 2] = [TestPerson(1000), TestPerson(1001)];

/// One who keeps the phrase safe.
#[derive(Clone)]
struct Honest {
    person: TestPerson,
    card: Card,
    devices: Vec<Identity>,
    stolen: Vec<DeviceId>,
    /// A thief has a device that is not locked out, and can pair any other.
    is_exposed: bool,
}

/// The founder stays a plain admin. `Game::devices` are the founder and then those that attackers hold.
struct World {
    game: Game,
    seed: u64,
    people: Vec<Honest>,
    lock_outs_after_restores: usize,
}

fn trim() -> Action {
    let (chunks, bases, rejects) = (vec![BatchId([1; 32])], Vec::new(), Vec::new());
    Action::Trim(Trim { chunks, up_to: Cursor::default(), bases, rejects, at_ms: 0, grace_ms: 0 })
}

fn principals(roster: &Roster) -> BTreeMap<DeviceId, Role> {
    let all = roster.members().keys().map(|device| roster.principal(*device));
    all.filter_map(|principal| Some((principal, roster.role(principal)?))).collect()
}

impl World {
    fn founder(&self) -> Identity {
        self.game.devices[0].clone()
    }

    fn sign(&self, author: &Identity, action: &Action) -> Entry {
        Entry::sign(author, self.game.roster.heads(), action, Vec::new()).unwrap()
    }

    fn decide(&mut self, author: &Identity, action: &Action) {
        assert!(self.game.amend(author, &[self.sign(author, action)]), "seed {}: {action:?}", self.seed);
        self.game.catch_up();
    }

    /// A device that is new to the space shows its card.
    fn enter(&mut self, device: &Identity, card: &Card) {
        let place = self.game.roster.people()[&card.person()].place.unwrap();
        let entry = Entry::sign(device, vec![place], &Action::Enter(card.clone()), Vec::new()).unwrap();
        let replies = self.game.open(device, &[entry]);
        assert!(replies.iter().any(|it| matches!(it, SpaceReply::Opened { .. })), "seed {}: {replies:?}", self.seed);
        self.game.catch_up();
    }

    /// The relay comes back with only these entries.
    fn restore(&mut self, to: Roster) {
        self.game.relay = BareRelay::new(Limits::default());
        self.game.send(&self.founder(), [SpaceRequest::Open(creating(wire(&to.entries_after(&[]))))]);
        self.game.roster = to;
    }

    fn admit(&mut self) {
        let (founder, guest) = (self.founder(), self.game.new_device());
        let (entry, invite) = self.game.invite(&founder, self.game.roster.heads(), None);
        assert!(self.game.amend(&founder, &[entry]));
        self.game.open(&guest, &[Entry::join(&guest, &invite).unwrap()]);
        self.game.catch_up();
        self.game.leaked.push(invite);
        if self.game.rng.random() {
            return self.game.devices.push(guest);
        }
        let person = TestPerson(self.game.rng.random());
        let card = person.card(0, &[&guest]);
        self.decide(&guest, &Action::Enter(card.clone()));
        self.people.push(Honest { person, card, devices: vec![guest], stolen: Vec::new(), is_exposed: false });
    }

    fn set_role(&mut self) {
        let founder = self.founder();
        let others = principals(&self.game.roster).into_keys().filter(|it| *it != founder.device());
        let Some(member) = others.choose(&mut self.game.rng) else { return };
        let role =
            *[None, Some(Role::Reader), Some(Role::Writer), Some(Role::Writer)].choose(&mut self.game.rng).unwrap();
        let devices = Vec::from_iter(self.game.roster.devices_of(member));
        self.decide(&founder, &Action::SetRole { device: member, role, accepted: Vec::new() });
        assert!(devices.iter().all(|it| self.game.roster.role(*it) == role), "seed {}: a device dodged", self.seed);
    }

    fn any_person(&mut self) -> Option<usize> {
        let roster = &self.game.roster;
        (0..self.people.len())
            .filter(|at| !self.people[*at].is_exposed && roster.role(self.people[*at].person.id()).is_some())
            .choose(&mut self.game.rng)
    }

    fn pair(&mut self) {
        let Some(at) = self.any_person() else { return };
        let (new, Honest { card, devices, .. }) = (self.game.new_device(), self.people[at].clone());
        self.people[at].card = paired(&card, &devices[0], &new);
        self.enter(&new, &self.people[at].card.clone());
        self.people[at].devices.push(new);
    }

    /// A device is stolen and used. Its person recovers and locks it out, and the relay may then lose that.
    fn steal(&mut self) {
        let Some(at) = self.any_person() else { return };
        let (new, person) = (self.game.new_device(), self.people[at].person);
        let which = self.game.rng.random_range(0..self.people[at].devices.len());
        let stolen = self.people[at].devices.remove(which);
        self.game.devices.push(stolen.clone());
        self.people[at].stolen.push(stolen.device());
        self.people[at].is_exposed = true;
        if self.has_left_after_attacks(person, &stolen) {
            return;
        }
        let honest = &mut self.people[at];
        honest.devices.push(new.clone());
        honest.card = person.card(honest.card.generation.number + 1, &Vec::from_iter(&honest.devices));
        let (card, kept) = (honest.card.clone(), Vec::from_iter(honest.devices.iter().map(Identity::device)));
        self.enter(&new, &card);
        let (backup, lock_out) = (self.game.roster.clone(), Action::LockOut { card, accepted: Vec::new() });
        let entry = self.sign(&new, &lock_out);
        self.decide(&new, &lock_out);
        if self.game.rng.random() {
            self.restore(backup);
            if self.has_left_after_attacks(person, &stolen) {
                return;
            }
            assert!(self.game.amend(&new, &[entry]), "seed {}: a lost lock-out was refused", self.seed);
            self.game.catch_up();
            self.lock_outs_after_restores += 1;
        }
        let mut left = Vec::from_iter(self.game.roster.devices_of(person.id()));
        left.retain(|device| !kept.contains(device));
        assert_eq!(left, [], "seed {}: a lock-out was dodged", self.seed);
        self.people[at].is_exposed = false;
    }

    /// Any of a person's devices can make them leave.
    fn has_left_after_attacks(&mut self, person: TestPerson, stolen: &Identity) -> bool {
        (0..4).for_each(|_| self.attack(Some(stolen)));
        self.game.roster.role(person.id()).is_none()
    }

    /// One entry of the kinds that people bring.
    fn forge(&mut self, gang: &mut Vec<Identity>, fork: &Roster) -> Option<Entry> {
        let (new, rng) = (self.game.new_device(), &mut self.game.rng);
        let (author, other) = (gang.choose(rng)?.clone(), gang.choose(rng)?.clone());
        let (any, last) = (fork.entries().map(Entry::id).choose(rng)?, fork.entries().last()?.id());
        let parents: Vec<EntryId> = [fork.heads(), fork.heads(), vec![any], vec![last]].choose(rng)?.clone();
        let known = fork.card_entries().map(|(_, card)| card).filter(|it| it.links().contains_key(&author.device()));
        let guest = if rng.random() { &new } else { &other };
        let card = match known.choose(rng).filter(|_| rng.random_ratio(2, 3)) {
            Some(card) => paired(card, &author, guest),
            None => ROGUES.choose(rng)?.card(rng.random_range(0..4), [&[&author][..], &[&author, guest]].choose(rng)?),
        };
        let (anyone, accepted) = (*fork.members().keys().choose(rng)?, vec![FORGED]);
        let action = match rng.random_range(0..16) {
            0..5 => Action::Enter(card),
            5..10 => Action::LockOut { card, accepted },
            10 => Action::SetRole { device: fork.principal(author.device()), role: None, accepted },
            11 => Action::SetRole { device: fork.principal(anyone), role: Some(*ROLES.choose(rng)?), accepted },
            12 | 13 => Action::Vouch { device: anyone, batches: accepted },
            _ => [Action::Switch, trim()].choose(rng)?.clone(),
        };
        let entry = Entry::sign(&author, parents, &action, Vec::new()).ok()?;
        gang.extend(entry.card().is_some_and(|it| it.links().contains_key(&new.device())).then_some(new));
        Some(entry)
    }

    fn attack(&mut self, leader: Option<&Identity>) {
        let before = self.game.roster.clone();
        let held = self.game.devices[1..].iter().sample(&mut self.game.rng, 2).into_iter().chain(leader).cloned();
        let mut gang = Vec::from_iter(held.filter(|it| before.role(it.device()) < Some(Role::Admin)));
        let (mut fork, mut invites) = (before.clone(), self.game.leaked.clone());
        for _ in 0..self.game.rng.random_range(1..6) {
            let forged = match self.game.rng.random_ratio(1, 3) {
                true => self.game.forge(&mut gang, &fork, &mut invites),
                false => self.forge(&mut gang, &fork),
            };
            fork = fork.with(forged).unwrap_or(fork);
        }
        let entries = fork.entries_after(&before.heads());
        for courier in gang.iter().filter(|_| !entries.is_empty()).sample(&mut self.game.rng, 2) {
            if !self.game.amend(courier, &entries) {
                self.game.open(courier, &entries);
            }
        }
        self.game.catch_up();
        self.game.taken += self.game.roster.entries().len() - before.entries().len();
        self.game.leaked = invites.into_iter().filter(|it| self.game.roster.contains(&it.entry)).collect();
        for device in &gang {
            let is_new = self.game.devices.iter().all(|known| known.device() != device.device());
            self.game
                .devices
                .extend((is_new && self.game.roster.members().contains_key(&device.device())).then(|| device.clone()));
        }
        self.check(&before, &Vec::from_iter(gang.iter().map(Identity::device)));
    }

    fn check(&self, before: &Roster, gang: &[DeviceId]) {
        let (after, seed) = (&self.game.roster, self.seed);
        // Whoever has a phrase has that person's role.
        let most = gang.iter().chain(&ROGUES.map(TestPerson::id)).map(|it| before.role(*it)).max().flatten();
        let is_held = |device: &DeviceId| self.game.devices[1..].iter().any(|it| it.device() == *device);
        for (device, member) in after.members() {
            let (had, person) = (before.role(*device), before.owner(*device).map(DeviceId::from));
            let has_left =
                person.is_some_and(|it| after.role(it).is_none() && before.devices_of(it).any(|it| is_held(&it)));
            let is_theirs = is_held(device) || !before.members().contains_key(device);
            assert!(is_theirs || has_left || member.role == had, "seed {seed}: another's role changed");
            assert!(member.role <= had.max(most), "seed {seed}: a role was gained");
            let is_let_in = after.is_accepted(*device, FORGED) && !before.is_accepted(*device, FORGED);
            let was_listed = || {
                after
                    .claimants(*device)
                    .any(|it| before.people().get(&it).is_some_and(|it| it.accepted.contains(&FORGED)))
            };
            assert!(!is_let_in || most >= Some(Role::Writer) || was_listed(), "seed {seed}: a batch was let in");
        }
        // One that a person's card names has its own role until it hands that over.
        let has_handed_over =
            |device| before.card_entries().any(|(it, _)| it.author() == device && before.is_in_force(&it.id()));
        let is_hidden = |(device, it): &(&DeviceId, &Member)| {
            before.principal(**device) != **device && !it.invites.is_empty() && !has_handed_over(**device)
        };
        let hidden = before.members().iter().filter(is_hidden).count();
        for role in ROLES {
            let count = |roster: &Roster| principals(roster).values().filter(|it| **it >= role).count();
            assert!(count(after) <= count(before) + hidden, "seed {seed}: one member became two");
        }
        let mut locked_out = self.people.iter().filter(|it| !it.is_exposed).flat_map(|it| &it.stolen);
        assert!(locked_out.all(|it| after.role(*it).is_none()), "seed {seed}: a device came back");
        assert!(after.invites().values().all(|it| it.state != InviteState::Open), "seed {seed}: an invite gets keys");
        assert_eq!((after.trims().count(), after.is_destroyed()), (before.trims().count(), false), "seed {seed}");
    }
}

/// `SEEDS=1000` tries more.
#[test]
fn no_thief_or_rogue_gains_a_role_lowers_another_or_keeps_a_lock_out_out() {
    let (seeds, mut taken, mut locked, mut resent) =
        (std::env::var("SEEDS").map_or(20, |it| it.parse().unwrap()), 0, 0, 0);
    for seed in 0..seeds {
        let mut world = World { game: Game::new(seed), seed, people: Vec::new(), lock_outs_after_restores: 0 };
        world.decide(&world.founder(), &Action::Switch);
        for round in 0..ROUNDS {
            match if round < 3 { 0 } else { world.game.rng.random_range(0..11) } {
                0 | 1 => world.admit(),
                2..5 => world.set_role(),
                5 => world.pair(),
                6..9 => world.steal(),
                9 => world.decide(&world.founder(), &trim()),
                _ => world.restore(world.game.roster.clone()),
            }
            (0..3).for_each(|_| world.attack(None));
        }
        taken += world.game.taken;
        (locked, resent) = (
            locked + world.people.iter().map(|it| it.stolen.len()).sum::<usize>(),
            resent + world.lock_outs_after_restores,
        );
    }
    println!("{taken} forgeries taken, {locked} devices stolen, {resent} lock-outs sent again");
    assert!(taken as u64 > 5 * seeds && resent as u64 > seeds / 5, "little was tried");
}
