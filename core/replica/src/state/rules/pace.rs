//! Keeping shared rules from holding up a transaction. Each run of SQL has a budget, and this bounds their sum.

use super::{InForce, in_force};
use crate::spaces::SpaceRef;
use crate::{Db, Error, Result};

/// How far the shared rules may fall behind what their data allows, each time that they are applied.
const OVERTIME_SECONDS: usize = 5;
/// Data allows a millisecond for each run, and another for so many bytes.
const BYTES_PER_MS: usize = 10_000;

/// Runs a rule's SQL on so many bytes. The outer error says that the shared rules have had their time.
pub(super) fn timed<T>(db: &mut Db, rule: &InForce, bytes: usize, run: impl FnOnce(&mut Db) -> T) -> Result<T> {
    if !rule.is_shared {
        return Ok(run(db));
    }
    if db.work.rules_overtime_ms > 1000 * OVERTIME_SECONDS as u64 {
        let what = "the time that the shared rules take together".to_owned();
        return Err(Error::LimitExceeded { what, limit: OVERTIME_SECONDS, unit: "seconds" });
    }
    let (start_ms, outcome) = (db.now_ms(), run(db));
    let spent_ms = db.work.rules_overtime_ms.saturating_add(db.now_ms().saturating_sub(start_ms));
    db.work.rules_overtime_ms = spent_ms.saturating_sub(1 + (bytes / BYTES_PER_MS) as u64);
    Ok(outcome)
}

/// Pauses a rule that has run past a budget. That may be this device's slowness, so it is no apology.
pub(super) fn or_pause<T>(db: &mut Db, space: SpaceRef, rule: &InForce, outcome: Result<T>) -> Result<Option<T>> {
    let Err(error @ Error::LimitExceeded { .. }) = outcome else { return outcome.map(Some) };
    tracing::warn!(space = %space.id, %error, "a shared rule is paused");
    in_force::pause(db, space, rule, Some(&error))?;
    in_force::withdraw_apologies(db, space, &rule.name).map(|()| None)
}
