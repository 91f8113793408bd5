//! Fitting membership entries into messages.

use serde_bytes::ByteBuf;
use triplicate_protocol::ids::DeviceId;
use triplicate_protocol::limits::{ENTRY_BYTES, LIST_ITEMS};
use triplicate_protocol::membership::{Entry, Roster};
use triplicate_replica::{Error, Result};

pub fn on_wire(entries: &[Entry]) -> Vec<ByteBuf> {
    entries.iter().map(|entry| entry.bytes().to_vec().into()).collect()
}

/// How many of the first go in one message. At least one does.
pub fn how_many_fit<'a>(entries: impl IntoIterator<Item = &'a Entry>) -> usize {
    let mut bytes = 0;
    // One place is left for a join.
    let fitting = entries.into_iter().take(LIST_ITEMS - 1).take_while(|entry| {
        bytes += entry.bytes().len();
        bytes <= ENTRY_BYTES
    });
    fitting.count()
}

/// What to open a space with, on a relay that does not know `me` as a member. The rest follows in amendments.
pub fn for_opening(roster: &Roster, me: DeviceId, relay_has_space: bool) -> Result<Vec<ByteBuf>> {
    if how_many_fit(roster.entries()) == roster.entries().len() {
        return Ok(on_wire(&roster.entries_after(&[])));
    }
    let place = Vec::from_iter(roster.entrances(me).next_back().map(Entry::id));
    let (mut entries, _) = roster.entries_between(&[], &place);
    let newest = how_many_fit(entries.iter().rev());
    if newest == entries.len() {
        entries.extend(roster.entries_after(&place));
        Ok(on_wire(&entries[..how_many_fit(&entries)]))
    } else if relay_has_space {
        Ok(on_wire(&entries[entries.len() - newest..]))
    } else {
        let what = "a member that joined earlier must fill this relay: the membership log up to this device's join";
        Err(Error::LimitExceeded { what: what.to_owned(), limit: ENTRY_BYTES, unit: "bytes" })
    }
}
