//! Keys and their uses: BLAKE3, Ed25519, XChaCha20-Poly1305 and HPKE, each from its own crate.

use std::fmt;

use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305};
use ed25519_dalek::{Signer, SigningKey, VerifyingKey};
use hpke::{Deserializable, Kem as _, OpModeR, OpModeS, Serializable};
use rand::CryptoRng;
use serde::{Deserialize, Serialize};
use zeroize::Zeroize;

use crate::ProtocolError;
use crate::ids::{DeviceId, EntryId, EpochId, PersonId, Tag};

type Kem = hpke::kem::X25519HkdfSha256;
type Kdf = hpke::kdf::HkdfSha256;
type WrapCipher = hpke::aead::ChaCha20Poly1305;
const WRAP_INFO: &[u8] = b"triplicate 1 envelope";
const NONCE_BYTES: usize = 24;
/// What [`Secret::encrypt`] adds: the nonce and the tag.
pub const SEALING_BYTES: usize = NONCE_BYTES + 16;

/// Hashes `parts` for one purpose. Each part is preceded by its length, so no two inputs run together.
pub fn hash<const N: usize>(purpose: &str, parts: &[&[u8]]) -> [u8; N] {
    finish(blake3::Hasher::new(), purpose, parts)
}

fn finish<const N: usize>(mut hasher: blake3::Hasher, purpose: &str, parts: &[&[u8]]) -> [u8; N] {
    for part in [purpose.as_bytes()].iter().chain(parts) {
        hasher.update(&(part.len() as u64).to_le_bytes()).update(part);
    }
    let mut output = [0; N];
    hasher.finalize_xof().fill(&mut output);
    output
}

/// Draws `N` random bytes.
pub fn random<const N: usize>(rng: &mut impl CryptoRng) -> [u8; N] {
    let mut bytes = [0; N];
    rng.fill_bytes(&mut bytes);
    bytes
}

/// Thirty-two secret bytes: wiped when dropped, and never printed.
#[derive(Clone, Serialize, Deserialize)]
pub struct Secret([u8; 32]);

impl Secret {
    /// Draws a new secret.
    pub fn generate(rng: &mut impl CryptoRng) -> Self {
        Self(random(rng))
    }

    /// Takes over stored bytes.
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// The bytes, for storing.
    pub fn expose(&self) -> &[u8; 32] {
        &self.0
    }

    /// An independent secret for one purpose.
    pub fn derive(&self, purpose: &str) -> Self {
        Self(blake3::derive_key(purpose, &self.0))
    }

    /// The name of this secret as a space key.
    pub fn epoch(&self) -> EpochId {
        EpochId(self.keyed_hash("epoch", &[]))
    }

    /// A hash that only holders of this secret can compute.
    pub fn keyed_hash<const N: usize>(&self, purpose: &str, parts: &[&[u8]]) -> [u8; N] {
        finish(blake3::Hasher::new_keyed(&self.0), purpose, parts)
    }

    /// The tag for `name` among things of one `kind`, under a space's first key.
    pub fn tag(&self, kind: &str, name: &str) -> Tag {
        Tag(self.keyed_hash("tag", &[kind.as_bytes(), name.as_bytes()]))
    }

    /// Encrypts under a random nonce, which starts the result, and binds it to `context`.
    pub fn encrypt(&self, context: &[u8], plaintext: &[u8], rng: &mut impl CryptoRng) -> Vec<u8> {
        self.encrypt_under(random(rng), context, plaintext)
    }

    /// Not generic, so that the cipher is compiled once, with this crate's optimisation.
    fn encrypt_under(&self, nonce: [u8; NONCE_BYTES], context: &[u8], plaintext: &[u8]) -> Vec<u8> {
        let ciphertext = self
            .cipher()
            .encrypt(&nonce.into(), Payload { msg: plaintext, aad: context })
            .expect("the cipher refuses only inputs of 256 GiB, far past every limit");
        [&nonce[..], &ciphertext].concat()
    }

    /// Reverses [`Secret::encrypt`].
    pub fn decrypt(&self, what: &'static str, context: &[u8], sealed: &[u8]) -> Result<Vec<u8>, ProtocolError> {
        let (nonce, ciphertext) =
            sealed.split_first_chunk::<NONCE_BYTES>().ok_or(ProtocolError::Undecryptable(what))?;
        self.cipher()
            .decrypt(&(*nonce).into(), Payload { msg: ciphertext, aad: context })
            .map_err(|_| ProtocolError::Undecryptable(what))
    }

    fn cipher(&self) -> XChaCha20Poly1305 {
        XChaCha20Poly1305::new(&self.derive("triplicate 1 encryption").0.into())
    }
}

impl Drop for Secret {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// An Ed25519 signature.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signature(#[serde(with = "serde_bytes")] pub [u8; 64]);

/// The public key that checks a device's or an invite's signatures.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct SignerKey(pub [u8; 32]);

impl SignerKey {
    /// The device that this key belongs to.
    pub fn device(&self) -> DeviceId {
        DeviceId(hash("device", &[&self.0]))
    }

    /// The person whose root key this is. It is never a device's id, or a device could lend its role to a root of its own.
    pub fn person(&self) -> PersonId {
        PersonId(hash("person", &[&self.0]))
    }

    /// Checks a signature made by [`Identity::sign`] for the same `what`.
    pub fn verify(&self, what: &'static str, parts: &[&[u8]], signature: &Signature) -> Result<(), ProtocolError> {
        let signature = ed25519_dalek::Signature::from_bytes(&signature.0);
        VerifyingKey::from_bytes(&self.0)
            .and_then(|key| key.verify_strict(&hash::<32>(what, parts), &signature))
            .map_err(|_| ProtocolError::BadSignature(what))
    }
}

/// The public key that space keys are wrapped to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct WrapKey(pub [u8; 32]);

impl WrapKey {
    /// Encrypts `plaintext` to this key's owner. Fails for the few keys that X25519 cannot use.
    pub fn wrap(&self, plaintext: &[u8], rng: &mut impl CryptoRng) -> Result<Vec<u8>, ProtocolError> {
        let unusable = |error: hpke::HpkeError| ProtocolError::malformed("public key", error);
        let key = <Kem as hpke::Kem>::PublicKey::from_bytes(&self.0).map_err(unusable)?;
        let (encapsulated, ciphertext) = hpke::single_shot_seal_with_rng::<WrapCipher, Kdf, Kem>(
            &OpModeS::Base,
            &key,
            WRAP_INFO,
            plaintext,
            &[],
            rng,
        )
        .map_err(unusable)?;
        Ok([&encapsulated.to_bytes()[..], &ciphertext].concat())
    }
}

/// The private keys of a device or an invite, all derived from one secret.
#[derive(Clone)]
pub struct Identity {
    signing: SigningKey,
    unwrapping: <Kem as hpke::Kem>::PrivateKey,
    wrap_key: WrapKey,
    /// Behind the wrapping keys that each serve one space.
    space_wrapping: Secret,
    device: DeviceId,
}

impl Identity {
    /// Derives the keys.
    pub fn new(secret: &Secret) -> Self {
        let signing = SigningKey::from_bytes(secret.derive("triplicate 1 signing").expose());
        let (unwrapping, public) = Kem::derive_keypair(secret.derive("triplicate 1 wrapping").expose());
        let device = SignerKey(signing.verifying_key().to_bytes()).device();
        let space_wrapping = secret.derive("triplicate 1 space wrapping");
        Self { signing, unwrapping, wrap_key: WrapKey(public.to_bytes().into()), space_wrapping, device }
    }

    /// This device, with a wrapping key only for the space that it starts with the key `epoch`.
    ///
    /// An envelope names no space, so one for a key that served two could be copied from one into the other.
    pub fn as_founder(&self, epoch: EpochId) -> Self {
        self.wrapping_for("founder", &epoch.0)
    }

    /// This device, with a wrapping key only for the space that it joins with `invite`.
    pub fn as_guest(&self, invite: EntryId) -> Self {
        self.wrapping_for("guest", &invite.0)
    }

    /// This device, with the wrapping key that it has as a person's. What is wrapped to that names its space.
    pub fn as_paired(&self) -> Self {
        self.wrapping_for("paired", &[])
    }

    fn wrapping_for(&self, purpose: &str, id: &[u8]) -> Self {
        let seed = Secret(self.space_wrapping.keyed_hash(purpose, &[id]));
        let (unwrapping, public) = Kem::derive_keypair(seed.expose());
        Self { unwrapping, wrap_key: WrapKey(public.to_bytes().into()), ..self.clone() }
    }

    /// The id that others know this identity by.
    pub fn device(&self) -> DeviceId {
        self.device
    }

    /// The public half of the signing key.
    pub fn signer_key(&self) -> SignerKey {
        SignerKey(self.signing.verifying_key().to_bytes())
    }

    /// The public half of the wrapping key.
    pub fn wrap_key(&self) -> WrapKey {
        self.wrap_key
    }

    /// Signs the hash of `parts`. `what` keeps a signature for one format from passing in another.
    pub fn sign(&self, what: &'static str, parts: &[&[u8]]) -> Signature {
        Signature(self.signing.sign(&hash::<32>(what, parts)).to_bytes())
    }

    /// Appends a signature of everything in `bytes`.
    pub fn sign_onto(&self, what: &'static str, bytes: &mut Vec<u8>) {
        let signature = self.sign(what, &[bytes]);
        bytes.extend_from_slice(&signature.0);
    }

    /// Reverses [`WrapKey::wrap`].
    pub fn unwrap(&self, wrapped: &[u8]) -> Result<Vec<u8>, ProtocolError> {
        let failed = || ProtocolError::Undecryptable("key envelope");
        let (encapsulated, ciphertext) = wrapped.split_at_checked(32).ok_or_else(failed)?;
        let encapsulated = <Kem as hpke::Kem>::EncappedKey::from_bytes(encapsulated).map_err(|_| failed())?;
        hpke::single_shot_open::<WrapCipher, Kdf, Kem>(
            &OpModeR::Base,
            &self.unwrapping,
            &encapsulated,
            WRAP_INFO,
            ciphertext,
            &[],
        )
        .map_err(|_| failed())
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Identity({})", self.device)
    }
}

/// Separates what [`Identity::sign_onto`] signed from its signature.
pub fn split_signature<'a>(what: &'static str, bytes: &'a [u8]) -> Result<(&'a [u8], Signature), ProtocolError> {
    let (signed, signature) =
        bytes.split_last_chunk().ok_or_else(|| ProtocolError::malformed(what, "it is cut short"))?;
    Ok((signed, Signature(*signature)))
}
