//! A person with no store.

use rand::SeedableRng;
use rand::rngs::StdRng;
use triplicate_protocol::crypto::Identity;
use triplicate_protocol::ids::DeviceId;
use triplicate_protocol::membership::Action;
use triplicate_protocol::person::{Card, DeviceKeys, Pairing, Root};

/// `card` with one more device, on the word of `by`.
pub fn paired(card: &Card, by: &Identity, device: &Identity) -> Card {
    let (mut card, keys) = (card.clone(), DeviceKeys::new(device, card.generation.root));
    card.pairings.push(Pairing::sign(by, &card.generation, keys));
    card
}

#[derive(Clone, Copy)]
pub struct TestPerson(pub u64);

impl TestPerson {
    pub fn root(self) -> Root {
        Root::generate(&mut StdRng::seed_from_u64(self.0)).unwrap().0
    }

    pub fn id(self) -> DeviceId {
        self.root().person().into()
    }

    pub fn card(self, generation: u32, devices: &[&Identity]) -> Card {
        let root = self.root();
        Card::new(root.generation(generation, devices.iter().map(|it| root.keys_of(it)).collect()), &[])
    }

    pub fn lock_out(self, generation: u32, kept: &[&Identity]) -> Action {
        Action::LockOut { card: self.card(generation, kept), accepted: Vec::new() }
    }
}
