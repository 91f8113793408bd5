//! Lets a page that outlived the program find the next launch, whose token is new.
//!
//! While the program is stopped, anyone on this computer can listen on its port. So the page shows nothing that it knows:
//! it asks for the token sealed under a secret that it was given earlier. `web/resume.js` is the page's side.

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::random;

/// A port, and the secret of the pages that it has served.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Berth {
    pub port: u16,
    pub secret: [u8; 32],
}

impl Berth {
    /// Each port has its own secret, or whoever holds the old port could pass on the answers of the new one.
    pub fn new(port: u16) -> Result<Self> {
        Ok(Self { port, secret: random::bytes()? })
    }

    /// The nonce, and then the token sealed. The page's `challenge` keeps an old answer from being replayed.
    pub(super) fn seal(&self, token: &str, challenge: &str) -> Result<Vec<u8>> {
        let (nonce, mut sealed) = (random::bytes::<NONCE_LEN>()?, token.as_bytes().to_vec());
        UnboundKey::new(&AES_256_GCM, &self.secret)
            .and_then(|key| {
                let nonce = Nonce::assume_unique_for_key(nonce);
                LessSafeKey::new(key).seal_in_place_append_tag(nonce, Aad::from(challenge), &mut sealed)
            })
            .map_err(|_| std::io::Error::other("the token cannot be sealed"))?;
        Ok([&nonce[..], &sealed].concat())
    }
}
