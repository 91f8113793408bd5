//! Each space's members as rows, for SQL to read. The roster has the last word, and a rebuild writes them again.

use std::collections::HashMap;

use triplicate_protocol::ids::DeviceId;
use triplicate_protocol::membership::Member;

use super::{Intent, Trust};
use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::state::rules;
use crate::{Db, Result, Statements, trust};

/// The person, the role, the name, and whether it is locked out.
type Row = (Option<[u8; 16]>, Option<String>, Option<String>, bool);

impl Trust {
    /// The name of a device or a person. One that this device has yet to send shows at once.
    pub fn shown_name(&self, member: DeviceId) -> Option<String> {
        let intended = self.route.intents.iter().find_map(|intent| match intent {
            Intent::Rename(named, name) if *named == member => Some(name.clone()),
            _ => None,
        });
        intended.or_else(|| self.name_of(member))
    }

    /// A device's name, or else its person's.
    pub fn device_name(&self, device: DeviceId, member: &Member) -> Option<String> {
        self.shown_name(device).or_else(|| self.shown_name(member.person?.into()))
    }
}

/// Writes the rows that differ, in the spaces whose entries or routes have changed.
pub(crate) fn flush(db: &mut Db) -> Result<()> {
    std::mem::take(&mut db.work.rosters).into_iter().try_for_each(|space| bring_in_step(db, space))
}

fn bring_in_step(db: &mut Db, space: SpaceRef) -> Result<()> {
    let trust = trust::unvetted(db, space)?;
    rules::note_roster(db, space);
    let sql = "select device, person, role, name, is_locked_out from triplicate__members where space = ?";
    let stored: HashMap<DeviceId, Row> = HashMap::from_iter(db.sql.all(sql, [space.row], |row| {
        Ok((DeviceId(row.get(0)?), (row.get(1)?, row.get(2)?, row.get(3)?, row.get(4)?)))
    })?);
    // A roster never loses a member, so there is no row to delete.
    for (&device, member) in trust.roster.members() {
        let (person, role) = (member.person.map(|it| it.0), member.role.map(|it| it.to_string()));
        let (row, before) =
            ((person, role, trust.device_name(device, member), member.is_locked_out), stored.get(&device));
        if before == Some(&row) {
            continue;
        }
        let sql = "replace into triplicate__members values (?, ?, ?, ?, ?, ?)";
        db.sql.run(sql, (space.row, device.0, row.0, row.1, row.2, row.3))?;
        db.touch(space, Topic::Devices);
        if before.is_some_and(|before| before.0 != person) {
            // Rules cannot read a person, so only live queries need to hear.
            db.work.changes.to(space.id).topics.extend([Topic::Log, Topic::Conflicts]);
        }
    }
    Ok(())
}
