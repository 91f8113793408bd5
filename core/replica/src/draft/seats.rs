//! A transaction's effects on seats.

use std::time::Duration;

use triplicate_merge::op::{Claim, Effect, SeatEvent};
use triplicate_merge::seat::StandingClaim;
use triplicate_merge::{Verdict, clamp, limits};

use super::Transaction;
use crate::remotes::cursors;
use crate::state::seats;
use crate::{Error, Result};

impl Transaction<'_> {
    /// Holds a seat for `duration` by the relay's clock, or renews the holder's hold. It must be confirmed, and takes
    /// over a hold that has expired.
    pub fn hold(&mut self, seat: &str, holder: &str, duration: Duration) -> Result<&mut Self> {
        if duration.is_zero() {
            return Err(Error::invalid("a hold must last longer than zero seconds"));
        }
        self.seat_effect(("hold", duration), seat, holder, |tx| {
            let now_ms = tx.require_confirming("holding a seat")?.relay_now_ms;
            let until_ms = i64::try_from(u128::from(now_ms) + duration.as_millis())
                .map_err(|_| Error::invalid("that hold is too long"))?;
            tx.claim(seat, holder, Claim::Hold { until_ms }, now_ms)
        })
    }

    /// Books a seat that is available, or held by `holder`. It must be confirmed.
    pub fn book(&mut self, seat: &str, holder: &str) -> Result<&mut Self> {
        self.seat_effect(("book", Duration::ZERO), seat, holder, |tx| {
            let now_ms = tx.require_confirming("booking a seat")?.relay_now_ms;
            tx.claim(seat, holder, Claim::Book, now_ms)
        })
    }

    /// Gives up the holder's hold or booking. It works offline, and does nothing to a seat that no one has.
    pub fn release(&mut self, seat: &str, holder: &str) -> Result<&mut Self> {
        self.seat_effect(("release", Duration::ZERO), seat, holder, |tx| {
            let now_ms = cursors::relay_now_ms(tx.db, tx.space)?;
            let claims = tx.standing_claims(seat)?;
            let ends: Vec<_> = claims.iter().filter(|claim| claim.holder == holder).map(|claim| claim.id).collect();
            match claims.first() {
                Some(other) if ends.is_empty() && !has_expired(other, now_ms) => Err(taken(seat, other)),
                _ => Ok(SeatEvent { holder: holder.to_owned(), claim: None, ends }),
            }
        })
    }

    fn claim(&mut self, seat: &str, holder: &str, claim: Claim, now_ms: u64) -> Result<SeatEvent> {
        let claims = self.standing_claims(seat)?;
        let is_in_the_way = |other: &&StandingClaim| {
            other.claim == Claim::Book || (other.holder != holder && !has_expired(other, now_ms))
        };
        // Only the claim that shows has a say. Holds that met after a relay's restore would otherwise block each other.
        match claims.first().filter(is_in_the_way) {
            Some(other) => Err(taken(seat, other)),
            None => Ok(SeatEvent {
                holder: holder.to_owned(),
                claim: Some(claim),
                ends: claims.iter().map(|claim| claim.id).collect(),
            }),
        }
    }

    fn seat_effect(
        &mut self,
        asked: (&str, Duration),
        seat: &str,
        holder: &str,
        event: impl FnOnce(&mut Self) -> Result<SeatEvent>,
    ) -> Result<&mut Self> {
        limits::check_name("a seat name", seat)?;
        limits::check_name("a holder", holder)?;
        self.effect((asked, seat, holder), |tx| {
            let event = event(tx)?;
            let earlier = tx
                .draft
                .effects
                .iter()
                .filter(|effect| matches!(effect, Effect::Seat { seat: other, .. } if other == seat));
            let (id, operation) = ((tx.draft.dot, earlier.count() as u32), tx.draft.origin.id);
            let claims = tx.standing_claims(seat)?;
            claims.retain(|claim| !event.ends.contains(&claim.id));
            claims.extend(event.claim.map(|claim| StandingClaim { id, operation, holder: holder.to_owned(), claim }));
            triplicate_merge::seat::rank(claims);
            tx.draft.effects.push(Effect::Seat { seat: seat.to_owned(), event });
            Ok(())
        })
    }

    fn standing_claims(&mut self, seat: &str) -> Result<&mut Vec<StandingClaim>> {
        if !self.draft.seats.contains_key(seat) {
            let mut claims = seats::standing_claims(self.db, self.space, seat)?;
            if let Some(Effect::Settle { grounds, verdict: Verdict::Void }) = self.draft.effects.first() {
                claims.retain(|claim| claim.id.0 != grounds.cause);
            }
            self.draft.seats.insert(seat.to_owned(), claims);
        }
        Ok(self.draft.seats.entry(seat.to_owned()).or_default())
    }
}

fn has_expired(claim: &StandingClaim, now_ms: u64) -> bool {
    claim.until_ms().is_some_and(|until_ms| until_ms <= clamp(now_ms.into()))
}

fn taken(seat: &str, by: &StandingClaim) -> Error {
    Error::SeatTaken { seat: seat.to_owned(), holder: by.holder.clone() }
}
