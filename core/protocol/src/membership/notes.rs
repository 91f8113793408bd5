//! What members tell each other without troubling the first release.
//!
//! An action that it does not know makes it ask for an upgrade. A note travels instead as an envelope that names no key,
//! which it passes over.

use serde::{Deserialize, Serialize};

use super::{Entry, Envelope, Recipient, Role, Roster};
use crate::codec;
use crate::ids::DeviceId;
use crate::wire::CAPABILITIES;

/// Said by an entry's author. One that this release does not know is ignored.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Note {
    /// The names of what the author's release can do.
    Supports(#[serde(deserialize_with = "codec::bounded")] Vec<String>),
    /// Named operations stay for so many days, or with `None` for good. Only an admin's counts.
    Retain(Option<u32>),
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
    fn notes(&self) -> impl Iterator<Item = Note> {
        let notes = self.envelopes().filter(|(to, it)| *to == Recipient::Device(self.author()) && it.epochs.is_empty());
        notes.filter_map(|(_, envelope)| codec::decode("note", &envelope.wrapped).ok())
    }
}

impl Roster {
    /// The members that have not said that they have this capability.
    pub fn lacking(&self, capability: &str) -> Vec<DeviceId> {
        let mut members = self.members().clone();
        for entry in self.entries() {
            if entry.notes().any(|note| matches!(note, Note::Supports(all) if all.iter().any(|it| it == capability))) {
                members.remove(&entry.author());
            }
        }
        members.into_iter().filter(|(_, member)| member.role.is_some()).map(|(device, _)| device).collect()
    }

    /// The latest [`Note::Retain`] that counts, if there is one.
    pub fn retention(&self) -> Option<Option<u32>> {
        let days =
            |entry: &Entry| entry.notes().find_map(|it| if let Note::Retain(days) = it { Some(days) } else { None });
        self.latest_by(Role::Admin, |entry| days(entry).is_some()).and_then(days)
    }
}
