//! Seats: every event of each, and who has it as a result.

use std::time::Duration;

use rusqlite::{Connection, params};
use triplicate_merge::op::Claim;
use triplicate_merge::seat::{Happening, standing_claims};
use triplicate_merge::{ApologyKind, Dot, Family, Grounds, Verdict};
use triplicate_protocol::codec;

use super::apologies;
use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::statements::{Statements, stored_at};
use crate::{Db, Result};

/// Adds an event, or with `None` withdraws it.
pub(super) fn set_event(
    db: &mut Db,
    space: SpaceRef,
    seat: &str,
    position: Vec<u8>,
    happening: Option<&Happening>,
) -> Result<()> {
    match happening {
        Some(happening) => db.sql.run(
            "insert into triplicate__seat_events values (?, ?, ?, ?, ?)",
            params![space.row, seat, position, happening.id.0.0, codec::encode(happening)],
        ),
        None => db.sql.run(
            "delete from triplicate__seat_events where space = ? and seat = ? and position = ?",
            params![space.row, seat, position],
        ),
    }?;
    db.work.seats.insert((space, seat.to_owned()));
    Ok(())
}

/// Looks again at the seats that a cause claimed, after its settlements changed.
pub(super) fn rejudge(db: &mut Db, space: SpaceRef, cause: Dot) -> Result<()> {
    let sql = "select seat from triplicate__seat_events indexed by triplicate__seat_events_by_cause where space = ? and cause = ?";
    let seats = db.sql.all(sql, params![space.row, cause.0], |row| Ok((space, row.get(0)?)))?;
    db.work.seats.extend(seats);
    Ok(())
}

/// A seat's events in stamp order, each with whether it is void.
pub(crate) fn history(db: &Db, space: SpaceRef, seat: &str) -> Result<Vec<(Happening, bool)>> {
    let sql = "select happening from triplicate__seat_events where space = ? and seat = ? order by position";
    db.sql.all(sql, params![space.row, seat], |row| {
        let happening: Happening = stored_at(row, 0)?;
        let is_void = apologies::verdict_on(db, space, happening.id.0, None)? == Some(Verdict::Void);
        Ok((happening, is_void))
    })
}

pub(crate) fn flush(db: &mut Db) -> Result<()> {
    for (space, seat) in std::mem::take(&mut db.work.seats) {
        let history = history(db, space, &seat)?;
        let claims = standing_claims(&history);
        let first = claims.first();
        let until = first
            .and_then(|it| if let Some(Claim::Hold { until_ms }) = it.event.claim { Some(until_ms) } else { None });
        if history.is_empty() {
            db.sql.run("delete from triplicate__seats where space = ? and seat = ?", params![space.row, seat])?;
        } else {
            let (holder, operation) = first.map(|it| (&it.event.holder, it.operation.to_string())).unzip();
            db.sql.run(
                "replace into triplicate__seats values (?, ?, ?, ?, ?)",
                params![space.row, seat, holder, until, operation],
            )?;
        }
        apologies::owe_exactly(db, space, Family::Seat, &seat, None, double_bookings(&seat, &claims))?;
        db.touch(space, Topic::Seats);
    }
    Ok(())
}

fn double_bookings(seat: &str, claims: &[&Happening]) -> Vec<Grounds> {
    let mut bookings = claims.iter().filter(|claim| claim.event.claim == Some(Claim::Book));
    let Some(first) = bookings.next() else { return Vec::new() };
    let grounds = bookings.filter(|later| later.id.0 != first.id.0).map(|later| Grounds {
        kind: ApologyKind::DoubleBooking,
        subject: seat.to_owned(),
        cause: later.id.0,
        operations: vec![later.operation, first.operation],
        amount: None,
        message: format!(
            "“{seat}” was booked for {}, but {} had booked it first.",
            later.event.holder, first.event.holder
        ),
    });
    grounds.collect()
}

/// How long until the next hold runs out, in any space.
pub fn next_expiry(connection: &Connection) -> Result<Option<Duration>> {
    let sql = "select min(t.until - s.relay_clock_ahead - triplicate_now())
               from triplicate__seats t join triplicate__spaces s using (space) where t.until > triplicate_now() + s.relay_clock_ahead";
    Ok(connection.value::<Option<f64>>(sql, [])?.map(|left_ms| Duration::from_millis((left_ms + 1.0) as u64)))
}
