//! Seats: every event of each, and who has it as a result.

use rusqlite::params;
use triplicate_protocol::codec;

use super::{Db, SpaceRef, stored_at};
use crate::Result;
use crate::sql::{Statements, Topic};
use triplicate_merge::Family;
use triplicate_merge::op::Claim;
use triplicate_merge::seat::{Happening, standing_claims};
use triplicate_merge::{ApologyKind, Dot, Grounds, Verdict};

impl Db {
    /// Adds an event, or with `None` withdraws it.
    pub(super) fn set_seat_event(
        &mut self,
        space: SpaceRef,
        seat: &str,
        position: Vec<u8>,
        happening: Option<&Happening>,
    ) -> Result<()> {
        match happening {
            Some(happening) => self.sql.run(
                "insert into triplicate__seat_events values (?, ?, ?, ?, ?)",
                params![space.row, seat, position, happening.id.0.0, codec::encode(happening)],
            ),
            None => self.sql.run(
                "delete from triplicate__seat_events where space = ? and seat = ? and position = ?",
                params![space.row, seat, position],
            ),
        }?;
        self.work.seats.insert((space, seat.to_owned()));
        Ok(())
    }

    /// Looks again at the seats that a cause claimed, after its settlements changed.
    pub(super) fn rejudge_seats(&mut self, space: SpaceRef, cause: Dot) -> Result<()> {
        let sql = "select seat from triplicate__seat_events indexed by triplicate__seat_events_by_cause where space = ? and cause = ?";
        let seats = self.sql.all(sql, params![space.row, cause.0], |row| Ok((space, row.get(0)?)))?;
        self.work.seats.extend(seats);
        Ok(())
    }

    /// A seat's events in stamp order, each with whether it is void.
    pub fn seat_history(&self, space: SpaceRef, seat: &str) -> Result<Vec<(Happening, bool)>> {
        let sql = "select happening from triplicate__seat_events where space = ? and seat = ? order by position";
        self.sql.all(sql, params![space.row, seat], |row| {
            let happening: Happening = stored_at(row, 0)?;
            let is_void = self.verdict_on(space, happening.id.0, None)? == Some(Verdict::Void);
            Ok((happening, is_void))
        })
    }

    /// The relay's clock, going by how far ahead of this device's it was when last heard.
    pub fn relay_now_ms(&self, space: SpaceRef) -> Result<u64> {
        let ahead = self.sql.value("select relay_clock_ahead from triplicate__spaces where space = ?", [space.row])?;
        Ok(self.now_ms().saturating_add_signed(ahead))
    }

    pub(super) fn flush_seats(&mut self) -> Result<()> {
        for (space, seat) in std::mem::take(&mut self.work.seats) {
            let history = self.seat_history(space, &seat)?;
            let claims = standing_claims(&history);
            let first = claims.first();
            let until = first
                .and_then(|it| if let Some(Claim::Hold { until_ms }) = it.event.claim { Some(until_ms) } else { None });
            if history.is_empty() {
                self.sql.run("delete from triplicate__seats where space = ? and seat = ?", params![space.row, seat])?;
            } else {
                let (holder, operation) = first.map(|it| (&it.event.holder, it.operation.to_string())).unzip();
                self.sql.run(
                    "replace into triplicate__seats values (?, ?, ?, ?, ?)",
                    params![space.row, seat, holder, until, operation],
                )?;
            }
            self.owe_exactly(space, Family::Seat, &seat, None, double_bookings(&seat, &claims))?;
            self.touch(space, Topic::Seats);
        }
        Ok(())
    }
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
