//! People, and version 2 of membership. Devices, people and invites are named by numbers.

mod backdating;
mod cards;
mod cost;
mod home;
mod lock_outs;
mod phrase;
mod properties;
mod switching;

use std::sync::LazyLock;

use rand::SeedableRng;
use rand::rngs::StdRng;
use triplicate_protocol::ProtocolError;
use triplicate_protocol::crypto::Identity;
use triplicate_protocol::ids::{BatchId, DeviceId, EntryId};
use triplicate_protocol::membership::{Action, Entry, Role, Roster};
use triplicate_protocol::person::{Card, DeviceKeys, Pairing, Root};

use crate::links::invite;
use crate::{rng, secret};

const FOUNDER: u8 = 0;
const ADMIN: Option<Role> = Some(Role::Admin);
const WRITER: Option<Role> = Some(Role::Writer);
const READER: Option<Role> = Some(Role::Reader);
const BATCH: BatchId = BatchId([9; 32]);

fn identity(number: u8) -> Identity {
    static ALL: LazyLock<Vec<Identity>> = LazyLock::new(|| (0..=u8::MAX).map(crate::identity).collect());
    ALL[usize::from(number)].clone()
}

fn root(person: u8) -> Root {
    Root::generate(&mut StdRng::seed_from_u64(person.into())).unwrap().0
}

fn device(number: u8) -> DeviceId {
    identity(number).device()
}

fn person(number: u8) -> DeviceId {
    root(number).person().into()
}

fn card(person: u8, generation: u32, devices: &[u8]) -> Card {
    let root = root(person);
    Card::new(root.generation(generation, devices.iter().map(|it| root.keys_of(&identity(*it))).collect()), &[])
}

fn paired(card: &Card, by: u8, device: u8) -> Card {
    let (mut card, keys) = (card.clone(), DeviceKeys::new(&identity(device), card.generation.root));
    card.pairings.push(Pairing::sign(&identity(by), &card.generation, keys));
    card
}

fn invitation(number: u8, role: Role) -> Action {
    let keys = identity(number ^ 128);
    Action::Invite { signer_key: keys.signer_key(), wrap_key: keys.wrap_key(), role, expires_at_ms: None }
}

/// One copy of a space's membership. To act on an earlier copy is to backdate.
#[derive(Clone)]
struct Log(Roster);

impl Log {
    fn starting_with(first: Entry) -> Self {
        Self(Roster::new(first.space()).with([first]).unwrap())
    }

    fn unswitched() -> Self {
        Self::starting_with(Entry::create(&identity(FOUNDER), &secret(127), &mut rng()).unwrap())
    }

    fn switched() -> Self {
        let mut log = Self::unswitched();
        log.act(FOUNDER, Action::Switch);
        log
    }

    fn add(&mut self, entry: Entry) -> Result<EntryId, ProtocolError> {
        self.0 = self.0.with([entry.clone()])?;
        Ok(entry.id())
    }

    fn attempt(&mut self, author: u8, action: Action) -> Result<EntryId, ProtocolError> {
        self.add(Entry::sign(&identity(author), self.0.heads(), &action, vec![])?)
    }

    #[track_caller]
    fn act(&mut self, author: u8, action: Action) -> EntryId {
        self.attempt(author, action).unwrap()
    }

    /// With the invite at `entry`, which was made for the device `meant_for`.
    fn join(&mut self, device: u8, entry: EntryId, meant_for: u8) -> EntryId {
        self.add(Entry::join(&identity(device), &invite(entry, meant_for ^ 128)).unwrap()).unwrap()
    }

    /// Returns the invite.
    #[track_caller]
    fn enrol(&mut self, author: u8, device: u8, role: Role) -> EntryId {
        let entry = self.act(author, invitation(device, role));
        self.join(device, entry, device);
        entry
    }

    #[track_caller]
    fn set_role(&mut self, author: u8, member: DeviceId, role: Option<Role>) -> EntryId {
        self.act(author, Action::SetRole { device: member, role, accepted: Vec::new() })
    }

    #[track_caller]
    fn enter(&mut self, author: u8, card: &Card) -> EntryId {
        self.act(author, Action::Enter(card.clone()))
    }

    #[track_caller]
    fn lock_out(&mut self, author: u8, card: &Card) -> EntryId {
        self.act(author, Action::LockOut { card: card.clone(), accepted: Vec::new() })
    }

    /// Checks that it makes no difference which side came first.
    #[track_caller]
    fn merged(&self, other: &Self) -> Self {
        let [one, another] = [(self, other), (other, self)]
            .map(|(ours, theirs)| Self(ours.0.with(theirs.0.entries().cloned()).unwrap()));
        assert_eq!(one.outcome(), another.outcome());
        one
    }

    fn roles<const N: usize>(&self, devices: [u8; N]) -> [Option<Role>; N] {
        devices.map(|number| self.0.role(device(number)))
    }

    fn outcome(&self) -> String {
        let it = &self.0;
        let mut in_force = Vec::from_iter(it.entries().map(Entry::id).filter(|id| it.is_in_force(id)));
        in_force.sort();
        let keys = (it.current_epoch(), it.recipients());
        let rest = (it.is_switched(), it.is_destroyed(), it.unconfirmed_step_downs());
        format!("{:?}", (it.heads(), in_force, it.members(), it.people(), it.invites(), keys, rest))
    }
}

/// A line for each entry, to make sense of a failure.
impl std::fmt::Display for Log {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let position = |id: &EntryId| self.0.entries().take_while(|it| it.id() != *id).count();
        for (at, entry) in self.0.entries().enumerate() {
            let name = format!("{:?}", entry.action().unwrap()).split([' ', '(']).next().unwrap().to_owned();
            let detail = match (entry.action(), entry.card()) {
                (Some(Action::SetRole { device, role, .. }), _) => format!("{device:.4} {role:?}"),
                (Some(Action::Invite { role, .. }), _) => role.to_string(),
                (Some(Action::Revoke(invite)), _) => position(invite).to_string(),
                (_, Some(card)) => {
                    let devices = Vec::from_iter(card.links().keys().map(|it| format!("{it:.4}")));
                    format!("{:.4} {} {devices:?}", card.person(), card.generation.number)
                }
                _ => String::new(),
            };
            let parents = Vec::from_iter(entry.parents().iter().map(position));
            let void = if self.0.is_in_force(&entry.id()) { "" } else { " (void)" };
            writeln!(f, "{at} after {parents:?} by {:.4}: {name} {detail}{void}", entry.author())?;
        }
        Ok(())
    }
}
