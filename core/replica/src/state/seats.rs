//! Seats: the claims on each that nothing has ended, and who has it as a result.

use std::time::Duration;

use rusqlite::Connection;
use triplicate_merge::op::{ClaimId, SeatEvent};
use triplicate_merge::seat::{self, StandingClaim};
use triplicate_merge::{Dot, Family, OperationId, Verdict};
use triplicate_protocol::codec;

use super::apologies;
use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::statements::stored_at;
use crate::{Db, Result, Statements};

/// Adds an event, made by an operation at a position, or with `None` withdraws it.
pub(super) fn set_event(
    db: &mut Db,
    space: SpaceRef,
    seat: &str,
    (id, event): (ClaimId, &SeatEvent),
    made: Option<(OperationId, Vec<u8>)>,
) -> Result<()> {
    let change = if made.is_some() { 1 } else { -1 };
    for (cause, number) in &event.ends {
        let sql = "insert into triplicate__seat_claims (space, seat, cause, number, ends) values (?1, ?2, ?3, ?4, ?5)
                   on conflict do update set ends = ends + ?5";
        db.sql.run(sql, (space.row, seat, cause.0, number, change))?;
    }
    if let Some(claim) = event.claim {
        let encoded = |operation| codec::encode(&StandingClaim { id, operation, holder: event.holder.clone(), claim });
        let (claim, position) = made.map(|(operation, position)| (encoded(operation), position)).unzip();
        let sql = "insert into triplicate__seat_claims values (?1, ?2, ?3, ?4, 0, ?5, ?6)
                   on conflict do update set position = ?5, claim = ?6";
        db.sql.run(sql, (space.row, seat, id.0.0, id.1, position, claim))?;
    }
    let sql = "insert into triplicate__seats (space, seat, events) values (?1, ?2, ?3) on conflict do update set events = events + ?3";
    db.sql.run(sql, (space.row, seat, change))?;
    db.work.seats.insert((space, seat.to_owned()));
    Ok(())
}

/// Looks again at the seats that a cause claims, after its settlements changed.
pub(super) fn rejudge(db: &mut Db, space: SpaceRef, cause: Dot) -> Result<()> {
    let sql = "select seat from triplicate__seat_claims indexed by triplicate__standing_by_cause
               where space = ? and cause = ? and ends = 0 and claim is not null";
    let seats = db.sql.all(sql, (space.row, cause.0), |row| Ok((space, row.get(0)?)))?;
    db.work.seats.extend(seats);
    Ok(())
}

/// A seat's claims, the one that holds first. A void one claims nothing, but what it ended stays ended.
pub(crate) fn standing_claims(db: &Db, space: SpaceRef, seat: &str) -> Result<Vec<StandingClaim>> {
    let sql = "select claim from triplicate__seat_claims indexed by triplicate__standing
               where space = ? and seat = ? and ends = 0 and claim is not null order by position";
    let claims = db.sql.all(sql, (space.row, seat), |row| {
        let claim: StandingClaim = stored_at(row, 0)?;
        Ok((apologies::verdict_on(db, space, claim.id.0, None)? != Some(Verdict::Void)).then_some(claim))
    })?;
    let mut claims = Vec::from_iter(claims.into_iter().flatten());
    seat::rank(&mut claims);
    Ok(claims)
}

/// Whom a cause booked the seat for.
pub(super) fn booked_for(connection: &Connection, space: SpaceRef, seat: &str, cause: Dot) -> Result<Option<String>> {
    let sql = "select claim from triplicate__seat_claims
               where (space, seat, cause) = (?, ?, ?) and claim is not null order by number desc limit 1";
    connection.one(sql, (space.row, seat, cause.0), |row| Ok(stored_at::<StandingClaim>(row, 0)?.holder))
}

pub(crate) fn flush(db: &mut Db) -> Result<()> {
    for (space, name) in std::mem::take(&mut db.work.seats) {
        let claims = standing_claims(db, space, &name)?;
        let (holder, operation) = claims.first().map(|it| (&it.holder, it.operation.to_string())).unzip();
        db.sql.run(
            "update triplicate__seats set (holder, until, operation) = (?, ?, ?) where space = ? and seat = ?",
            (holder, claims.first().and_then(StandingClaim::until_ms), operation, space.row, &name),
        )?;
        db.sql.run("delete from triplicate__seats where space = ? and seat = ? and events = 0", (space.row, &name))?;
        apologies::owe_exactly(db, space, Family::Seat, &name, apologies::ALL, seat::double_bookings(&name, &claims))?;
        db.touch(space, Topic::Seats);
    }
    Ok(())
}

/// How long until the next hold runs out, in any space.
pub fn next_expiry(connection: &Connection) -> Result<Option<Duration>> {
    let sql = "select min(t.until - s.relay_clock_ahead - triplicate_now())
               from triplicate__seats t join triplicate__spaces s using (space) where t.until > triplicate_now() + s.relay_clock_ahead";
    Ok(connection.value::<Option<f64>>(sql, [])?.map(|left_ms| Duration::from_millis((left_ms + 1.0) as u64)))
}
