//! Whose edits are alive in a record. Sets, lists and texts do not say whose their parts are.

use std::collections::BTreeMap;

use triplicate_protocol::ids::DeviceId;

use super::{Field, Record, Storage};
use crate::{Origin, Result};

/// What one device has alive in a record. It changes with each further edit by that device.
#[derive(Debug, Clone, Copy, Default, serde::Serialize)]
pub struct Edited {
    /// Its latest write or deletion, or the record's last edit.
    pub latest: Option<Origin>,
    /// How often it has added to the counters.
    pub additions: u64,
}

impl Field {
    fn origins(&self) -> impl Iterator<Item = Origin> {
        self.writes.alive().map(|write| write.content.origin).chain(self.nested.origins())
    }
}

impl Record {
    /// Of a deleted record, only the deletions and the last edit count.
    pub fn editors(&self, storage: &dyn Storage) -> Result<BTreeMap<DeviceId, Edited>> {
        let mut editors = BTreeMap::<DeviceId, Edited>::new();
        let fields = if self.is_live() { self.fields(storage)? } else { Vec::new() };
        let counters = fields.iter().flat_map(|field| field.counters.alive());
        for (device, additions) in counters.flat_map(|(_, counter)| &counter.adders) {
            let edited = editors.entry(*device).or_default();
            edited.additions = edited.additions.saturating_add(*additions);
        }
        let deletions = if self.is_deleted() { self.witnesses(storage)? } else { Vec::new() };
        let writes = fields.iter().flat_map(|field| field.origins());
        for origin in writes.chain(deletions.into_iter().map(|(_, origin)| origin)).chain(self.last_edit()) {
            let edited = editors.entry(origin.device).or_default();
            edited.latest = edited.latest.max(Some(origin));
        }
        Ok(editors)
    }

    /// The latest edit of these fields, where they tell, or else of the record.
    pub fn last_edit_of(&self, fields: &[&str], storage: &dyn Storage) -> Result<Option<Origin>> {
        let of = |name: &&str| {
            let field = self.field(name, storage)?;
            Ok(field.shown().and_then(|part| part.write().and(field.origins().max()).or(self.last_edit())))
        };
        let origins: Vec<Option<Origin>> = fields.iter().map(of).collect::<Result<_>>()?;
        Ok(origins.into_iter().flatten().max().or(self.last_edit()))
    }
}
