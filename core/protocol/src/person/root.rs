//! The phrase, and the keys that come from it. No device stores it.

use bip39::{Language, Mnemonic};
use rand::CryptoRng;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{DeviceKeys, Generation, Pairing};
use crate::ProtocolError;
use crate::crypto::{self, Identity, Secret, WrapKey};
use crate::ids::{DeviceId, PersonId};
use crate::membership::{Action, Entry};

const WHAT: &str = "phrase";
const WORDS: usize = 12;

/// What a phrase unlocks.
#[derive(Debug)]
pub struct Root {
    signer: Identity,
    vaults: Secret,
}

/// Opens the space keys that were wrapped to a person in one generation. It can sign nothing for them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Vault {
    person: PersonId,
    secret: Secret,
}

impl Root {
    /// Draws a new root, and returns its phrase: 128 bits and a checksum, as English words of BIP 39.
    pub fn generate(rng: &mut impl CryptoRng) -> Result<(Self, String), ProtocolError> {
        let entropy = Zeroizing::new(crypto::random::<16>(rng));
        let words = Mnemonic::from_entropy_in(Language::English, &*entropy);
        Ok((Self::of(&*entropy), words.map_err(|error| ProtocolError::malformed(WHAT, error))?.to_string()))
    }

    /// Reads a phrase, whatever its letter case, and whatever spaces, marks or numbers stand between its words.
    pub fn from_phrase(phrase: &str) -> Result<Self, ProtocolError> {
        let phrase = Zeroizing::new(phrase.to_lowercase());
        if phrase.trim_start().starts_with("triplicate-") {
            return Err(ProtocolError::malformed(WHAT, "this is a link, an invite or a pairing code"));
        }
        let is_word = |part: &&str| part.chars().any(char::is_alphabetic);
        let words: Vec<&str> = phrase.split(|c: char| !c.is_alphanumeric()).filter(is_word).collect();
        if words.len() != WORDS {
            return Err(ProtocolError::malformed(WHAT, format!("it should have {WORDS} words, not {}", words.len())));
        }
        let parsed = Mnemonic::parse_in_normalized(Language::English, &Zeroizing::new(words.join(" ")));
        let (entropy, length) = parsed.map_err(|error| mistyped(&words, &error))?.to_entropy_array();
        Ok(Self::of(&Zeroizing::new(entropy)[..length]))
    }

    fn of(entropy: &[u8]) -> Self {
        let secret = Secret::from_bytes(crypto::hash("root", &[entropy]));
        Self { signer: Identity::new(&secret), vaults: secret.derive("triplicate 2 vaults") }
    }

    /// The id by which others know this person.
    pub fn person(&self) -> PersonId {
        self.signer.signer_key().person()
    }

    /// The first entry of the person's home space. It is always the same, so the phrase finds that space.
    pub fn home(&self) -> Result<Entry, ProtocolError> {
        Entry::sign(&self.signer, Vec::new(), &Action::Home, Vec::new())
    }

    /// The entry with which `device` can read the home space, and so learn the generation.
    pub fn visit(&self, device: &Identity) -> Result<Entry, ProtocolError> {
        Entry::join_with(device, self.home()?.id(), &self.signer)
    }

    /// The keys with which `device` agrees to be this person's.
    pub fn keys_of(&self, device: &Identity) -> DeviceKeys {
        DeviceKeys::new(device, self.signer.signer_key())
    }

    /// Says that from generation `number` on, the person has only these devices and those that they pair.
    pub fn generation(&self, number: u32, devices: Vec<DeviceKeys>) -> Generation {
        Generation::sign(&self.signer, number, self.vault(number).opener().1.wrap_key(), devices)
    }

    /// Adds a device to a generation.
    pub fn pair(&self, generation: &Generation, device: DeviceKeys) -> Pairing {
        Pairing::sign(&self.signer, generation, device)
    }

    /// Each generation has its own, so one that was on a stolen device is of no use after the lock-out.
    pub fn vault(&self, generation: u32) -> Vault {
        let secret = Secret::from_bytes(self.vaults.keyed_hash("vault", &[&generation.to_le_bytes()]));
        Vault { person: self.person(), secret }
    }
}

/// A word that is not in the list is no part of the secret, so it can be quoted.
fn mistyped(words: &[&str], error: &bip39::Error) -> ProtocolError {
    let detail = match error {
        bip39::Error::UnknownWord(at) => {
            let word: String = words.get(*at).into_iter().flat_map(|word| word.chars()).take(16).collect();
            format!("word {}, `{word}`, is not in the word list", at + 1)
        }
        _ => "its checksum is wrong: a word is out of place, or is another word of the list".to_owned(),
    };
    ProtocolError::malformed(WHAT, detail)
}

impl Vault {
    /// What envelopes call the vault with this key. It stands where a device's id would, so version 1 can parse them.
    pub(crate) fn name(person: PersonId, key: &WrapKey) -> DeviceId {
        DeviceId(crypto::hash("vault name", &[&person.0, &key.0]))
    }

    /// Its name in envelopes, and the keys that open them.
    pub fn opener(&self) -> (DeviceId, Identity) {
        let keys = Identity::new(&self.secret);
        (Self::name(self.person, &keys.wrap_key()), keys)
    }
}
