//! Accounting for every number of a sequence.

use std::collections::HashMap;

use rusqlite::Connection;
use triplicate_merge::Origin;
use triplicate_merge::sequence::{Gap, GapReason, Gaps};
use triplicate_protocol::ids::DeviceId;
use triplicate_protocol::membership::{Role, Roster};

use super::hand;
use crate::journal::log;
use crate::spaces::SpaceRef;
use crate::state::records;
use crate::{Result, Statements};

/// The numbers that no live record shows, in order. It reads the whole sequence.
pub fn gaps(
    connection: &Connection,
    space: SpaceRef,
    sequence: &str,
    (roster, me): (&Roster, DeviceId),
) -> Result<Vec<Gap>> {
    let (own, mut gaps) = (hand::sequence(connection, space, sequence)?, Gaps::default());
    add_issued(connection, space, sequence, &mut gaps)?;
    let sql = "select first, last, holds_from, seq from triplicate__blocks where (space, sequence) = (?, ?) order by position";
    let blocks: Vec<(i64, i64, Option<i64>, Origin)> = connection.all(sql, (space.row, sequence), |row| {
        Ok((row.get(0)?, row.get(1)?, row.get(2)?, log::at(connection, row.get(3)?)?.0))
    })?;
    // Each device's latest block says what it still holds, and this device knows better.
    let mut holds_from =
        HashMap::<_, _>::from_iter(blocks.iter().filter_map(|(.., from, by)| Some((by.device, (*from)?))));
    holds_from.insert(me, own.next.unwrap_or(i64::MAX));
    let skipped = blocks.iter().filter(|(.., from, _)| from.is_none()).map(|(_, last, ..)| *last).max().unwrap_or(0);
    for &(first, last, _, by) in blocks.iter().filter(|(.., from, _)| from.is_some()) {
        let (held, origin) =
            (holds_from.get(&by.device).map_or(first, |from| first.max(*from)), Some((by.device, by.id)));
        let can_write = roster.role(by.device) >= Some(Role::Writer);
        gaps.add((first, last.min(held - 1)), GapReason::Abandoned, origin);
        gaps.add((first, last.min(skipped)), GapReason::Abandoned, origin);
        gaps.add((first, last), if can_write { GapReason::Held } else { GapReason::DeviceGone }, origin);
    }
    for &(first, last, _, by) in blocks.iter().filter(|(.., from, _)| from.is_none()) {
        gaps.add((first, last), GapReason::Skipped, Some((by.device, by.id)));
    }
    Ok(gaps.finish())
}

fn add_issued(connection: &Connection, space: SpaceRef, sequence: &str, gaps: &mut Gaps) -> Result<()> {
    let sql = "select number, seq, collection, id, field from triplicate__numbers
               where (space, sequence) = (?, ?) order by number, position";
    let mut unshown = Vec::new();
    connection.all(sql, (space.row, sequence), |row| {
        let (number, seq, collection, id, field): (i64, i64, Option<String>, Option<String>, Option<String>) =
            row.try_into()?;
        let reason = match collection.zip(id).zip(field) {
            None => GapReason::Erased,
            Some(((collection, id), field)) => match records::read_fields(connection, space, &collection, &id)? {
                None => GapReason::Deleted,
                Some(fields) if fields.get(&field).and_then(|value| value.as_integer()) == Some(number) => {
                    gaps.add_shown(number);
                    return Ok(());
                }
                Some(_) => GapReason::Overwritten,
            },
        };
        unshown.push((number, seq, reason));
        Ok(())
    })?;
    for (number, seq, reason) in unshown {
        let (by, _, counts) = log::at(connection, seq)?;
        gaps.add((number, number), if counts { reason } else { GapReason::Duplicate }, Some((by.device, by.id)));
    }
    Ok(())
}
