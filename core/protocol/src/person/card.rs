//! Which devices are a person's: those that the root lists for a generation, and those that they pair.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::crypto::{Identity, Signature, SignerKey, WrapKey};
use crate::ids::{DeviceId, PersonId};
use crate::limits::DEVICES_PER_PERSON;
use crate::{ProtocolError, codec};

const CONSENT: &str = "device's consent";
const GENERATION: &str = "list of devices";
const PAIRING: &str = "pairing";

/// A device's public keys, signed by it for one person. Without that, anyone could claim another's device and lock it out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeviceKeys {
    /// Checks what it signs.
    pub signer_key: SignerKey,
    /// Receives its keys, in all the person's spaces.
    pub wrap_key: WrapKey,
    consent: Signature,
}

impl DeviceKeys {
    /// Agrees that `device` is of the person with this root key.
    pub fn new(device: &Identity, root: SignerKey) -> Self {
        let wrap_key = device.as_paired().wrap_key();
        Self { signer_key: device.signer_key(), wrap_key, consent: device.sign(CONSENT, &[&root.0, &wrap_key.0]) }
    }

    /// Checks that the device agreed to be of the person with this root key.
    pub fn verify(&self, root: SignerKey) -> Result<(), ProtocolError> {
        self.signer_key.verify(CONSENT, &[&root.0, &self.wrap_key.0], &self.consent)
    }
}

/// The root's list of a person's devices. Each lock-out makes the next.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Generation {
    /// The key that signed it.
    pub root: SignerKey,
    /// The first is 0.
    pub number: u32,
    /// Receives the keys of the person's spaces, so that the phrase can read them.
    pub vault_key: WrapKey,
    /// The devices.
    pub devices: Vec<DeviceKeys>,
    signature: Signature,
}

impl Generation {
    pub(super) fn sign(root: &Identity, number: u32, vault_key: WrapKey, devices: Vec<DeviceKeys>) -> Self {
        let signature = root.sign(GENERATION, &[&codec::encode(&(number, vault_key, &devices))]);
        Self { root: root.signer_key(), number, vault_key, devices, signature }
    }

    fn signers(&self) -> BTreeSet<[u8; 32]> {
        self.devices.iter().map(|keys| keys.signer_key.0).chain([self.root.0]).collect()
    }

    fn verify(&self) -> Result<(), ProtocolError> {
        self.root.verify(GENERATION, &[&codec::encode(&(self.number, self.vault_key, &self.devices))], &self.signature)
    }

    /// Whether a device that came in by `link` is not of this generation or a later one.
    ///
    /// Two lists with one number each exclude what they leave out, so only what both have stays.
    pub fn excludes(&self, link: &Link) -> bool {
        let is_listed = |anchor: SignerKey| self.devices.iter().any(|keys| keys.signer_key == anchor);
        link.generation < self.number || (link.generation == self.number && !link.anchor.is_none_or(is_listed))
    }
}

/// Adds a device to one generation, on the word of the root or of a device that is in it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pairing {
    /// Who signed it.
    pub by: SignerKey,
    /// The new device.
    pub device: DeviceKeys,
    signature: Signature,
}

impl Pairing {
    /// Signs one.
    pub fn sign(by: &Identity, generation: &Generation, device: DeviceKeys) -> Self {
        Self { by: by.signer_key(), device, signature: by.sign(PAIRING, &[&Self::content(generation, &device)]) }
    }

    fn content(generation: &Generation, device: &DeviceKeys) -> Vec<u8> {
        codec::encode(&(generation.root, generation.number, device))
    }
}

/// How a card makes one device the person's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Link {
    /// The device's.
    pub keys: DeviceKeys,
    /// The card's.
    pub generation: u32,
    /// The device that paired it, unless the root did or lists it.
    pub paired_by: Option<DeviceId>,
    /// The listed device at which its chain of pairings starts, unless that starts at the root.
    pub anchor: Option<SignerKey>,
}

/// Proves by itself that some devices are a person's.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Card {
    /// Where its chains start.
    pub generation: Generation,
    /// Each after the one that paired its signer.
    pub pairings: Vec<Pairing>,
}

impl Card {
    /// With those of `pairings` that add a device, as far as there is room. Each must follow the one that adds its signer.
    pub fn new(generation: Generation, pairings: &[&Pairing]) -> Self {
        let mut signers = generation.signers();
        let room = DEVICES_PER_PERSON.saturating_sub(generation.devices.len());
        let adds = |it: &&&Pairing| signers.contains(&it.by.0) && signers.insert(it.device.signer_key.0);
        Self { generation, pairings: pairings.iter().filter(adds).take(room).map(|it| (*it).clone()).collect() }
    }

    /// Like [`Card::new`], but with the chain to `device` first, so that no other can crowd it out.
    pub fn reaching(device: DeviceId, generation: Generation, pairings: &[&Pairing]) -> Self {
        let mut signers = generation.signers();
        let adds = |it: &&Pairing| signers.contains(&it.by.0) && signers.insert(it.device.signer_key.0);
        let tree: Vec<&Pairing> = pairings.iter().copied().filter(adds).collect();
        let (mut chain, mut wanted) = (Vec::new(), device);
        for &pairing in tree.iter().rev() {
            if pairing.device.signer_key.device() == wanted {
                chain.push(pairing);
                wanted = pairing.by.device();
            }
        }
        chain.reverse();
        Self::new(generation, &[chain, tree].concat())
    }

    /// Whose it is.
    pub fn person(&self) -> PersonId {
        self.generation.root.person()
    }

    fn size(&self) -> usize {
        self.generation.devices.len() + self.pairings.len()
    }

    /// Whether it has room for no more devices.
    pub fn is_full(&self) -> bool {
        self.size() >= DEVICES_PER_PERSON
    }

    /// Its devices, if its signatures hold.
    pub fn links(&self) -> BTreeMap<DeviceId, Link> {
        let link = |keys, paired_by, anchor| Link { keys, generation: self.generation.number, paired_by, anchor };
        let mut links = BTreeMap::new();
        for keys in self.generation.devices.iter().take(DEVICES_PER_PERSON) {
            links.insert(keys.signer_key.device(), link(*keys, None, Some(keys.signer_key)));
        }
        for Pairing { by, device, .. } in self.pairings.iter().take(DEVICES_PER_PERSON) {
            let chain = match *by == self.generation.root {
                true => Some(link(*device, None, None)),
                false => links.get(&by.device()).map(|signer: &Link| link(*device, Some(by.device()), signer.anchor)),
            };
            if let Some(chain) = chain {
                links.entry(device.signer_key.device()).or_insert(chain);
            }
        }
        links
    }

    /// Checks every signature, the root's first and then the pairings' in order.
    pub fn verify(&self) -> Result<(), ProtocolError> {
        let root = self.generation.root;
        if self.size() > DEVICES_PER_PERSON {
            return Err(ProtocolError::NotAllowed("it names too many devices"));
        }
        self.generation.verify()?;
        self.pairings.iter().try_for_each(|Pairing { by, device, signature }| {
            by.verify(PAIRING, &[&Pairing::content(&self.generation, device)], signature)
                .and_then(|()| device.verify(root))
        })?;
        self.generation.devices.iter().try_for_each(|keys| keys.verify(root))
    }
}
