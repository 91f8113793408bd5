//! What members tell each other without troubling the first release.
//!
//! An action that it does not know makes it ask for an upgrade. A note travels instead as an envelope that names no key,
//! which it passes over.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Entry, Envelope, Recipient, Role, Roster};
use crate::codec;
use crate::ids::{DeviceId, EpochId};
use crate::person::DeviceKeys;
use crate::wire::CAPABILITIES;

/// Said by an entry's author. One that this release does not know is ignored.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Note {
    /// The names of what the author's release can do.
    Supports(#[serde(deserialize_with = "codec::bounded")] Vec<String>),
    /// Named operations stay for so many days, or with `None` for good. Only an admin's counts.
    Retain(Option<u32>),
    /// The author is a person's, and waits for an admin to switch the space over.
    HasPerson,
    /// In a home space: the author agrees to be paired.
    Keys(DeviceKeys),
    /// Shares a rule, or drops one. Only an admin's counts.
    Rule(SealedRule),
}

/// A rule's name and definition, encrypted with a space key.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SealedRule {
    /// The key.
    pub epoch: EpochId,
    /// Bound to the word `rule`.
    #[serde(with = "serde_bytes")]
    pub ciphertext: Vec<u8>,
}

impl Note {
    /// What this release supports.
    pub fn of_this_release() -> Self {
        Self::Supports(CAPABILITIES.iter().map(ToString::to_string).collect())
    }

    /// For an entry by `author`.
    pub fn into_envelope(self, author: DeviceId) -> Envelope {
        Envelope { to: Recipient::Device(author), epochs: Vec::new(), wrapped: codec::encode(&self) }
    }
}

impl Entry {
    pub(super) fn notes(&self) -> impl Iterator<Item = Note> {
        let notes = self.envelopes().filter(|(to, it)| *to == Recipient::Device(self.author()) && it.epochs.is_empty());
        notes.filter_map(|(_, envelope)| codec::decode("note", &envelope.wrapped).ok())
    }
}

impl Roster {
    /// The members that have not said that they have this capability. A person's device has those that came with people.
    pub fn lacking(&self, capability: &str) -> Vec<DeviceId> {
        let able = self.who_said(|note| matches!(note, Note::Supports(all) if all.iter().any(|it| it == capability)));
        let plain = self.members().iter().filter(|(_, member)| member.role.is_some() && member.person.is_none());
        plain.map(|(device, _)| *device).filter(|device| !able.contains(device)).collect()
    }

    /// The members that have made such a note.
    pub fn who_said(&self, is_wanted: impl Fn(&Note) -> bool) -> BTreeSet<DeviceId> {
        let entries = self.entries().filter(|entry| entry.notes().any(|note| is_wanted(&note)));
        entries.map(Entry::author).filter(|author| self.role(*author).is_some()).collect()
    }

    /// The latest [`Note::Retain`] that counts, if there is one.
    pub fn retention(&self) -> Option<Option<u32>> {
        let days =
            |entry: &Entry| entry.notes().find_map(|it| if let Note::Retain(days) = it { Some(days) } else { None });
        self.all_by(Role::Admin, |entry| days(entry).is_some()).pop().and_then(days)
    }

    /// Each [`Note::Rule`] that counts, the latest last.
    pub fn rules(&self) -> impl Iterator<Item = SealedRule> {
        let rule = |entry: &Entry| entry.notes().find_map(|it| if let Note::Rule(it) = it { Some(it) } else { None });
        self.all_by(Role::Admin, |entry| rule(entry).is_some()).into_iter().filter_map(rule)
    }
}
