//! The rules that admins have shared, as encrypted notes in the membership log. There no writer can drop one.

use std::collections::BTreeMap;

use triplicate_protocol::codec;
use triplicate_protocol::membership::{Note, SealedRule};

use super::{Trust, membership};
use crate::spaces::SpaceRef;
use crate::{Db, Error, Result};

const WHAT: &str = "rule";

/// Each name and its definition, as far as this device has the keys.
pub fn all(trust: &Trust) -> BTreeMap<String, String> {
    let open = |sealed: SealedRule| -> Option<(String, Option<String>)> {
        codec::decode(WHAT, &trust.keys.get(&sealed.epoch)?.decrypt(WHAT, WHAT.as_bytes(), &sealed.ciphertext).ok()?)
            .ok()
    };
    let latest = BTreeMap::from_iter(trust.roster.rules().filter_map(open));
    latest.into_iter().filter_map(|(name, definition)| Some((name, definition?))).collect()
}

/// `None` drops the rule.
pub fn append(db: &mut Db, space: SpaceRef, trust: &Trust, name: &str, definition: Option<&str>) -> Result<()> {
    let no_key =
        || Error::NotAllowed("cannot change a shared rule while the space's key is changing: sync first".to_owned());
    let (key, _) = trust.sealing_keys(db.device()).ok_or_else(no_key)?;
    let ciphertext = key.encrypt(WHAT.as_bytes(), &codec::encode(&(name, definition)), &mut db.rng);
    membership::append_note(db, space, Note::Rule(SealedRule { epoch: key.epoch(), ciphertext }))
}
