//! What settlements do to ledger entries: keeping them, and voiding them whole or in part.

use triplicate_merge::{Dot, Verdict, clamp};

use super::entries::WRITE_OFF;
use super::replay_later;
use crate::spaces::SpaceRef;
use crate::state::{apologies, claims};
use crate::{Db, Result, Statements};

/// Voids so many units of what a cause did in a pool, or with `None` withdraws that. [`apply`] must follow.
pub(crate) fn set_part(
    db: &Db,
    space: SpaceRef,
    (cause, pool): (Dot, &str),
    position: Vec<u8>,
    amount: Option<i64>,
) -> Result<()> {
    match amount {
        Some(amount) => db.sql.run(
            "insert into triplicate__voided_parts values (?, ?, ?, ?, ?)",
            (space.row, cause.0, pool, position, amount),
        ),
        None => db.sql.run(
            "delete from triplicate__voided_parts where (space, cause, pool, position) = (?, ?, ?, ?)",
            (space.row, cause.0, pool, position),
        ),
    }
    .map(drop)
}

/// For entries that have just been posted, whose settlements may have come first.
pub(crate) fn apply_earlier(db: &mut Db, space: SpaceRef, cause: Dot) -> Result<()> {
    if apologies::is_any_settled(db, space, cause)? { apply(db, space, cause) } else { Ok(()) }
}

/// Applies to a cause's entries whatever its settlements now say.
pub(crate) fn apply(db: &mut Db, space: SpaceRef, cause: Dot) -> Result<()> {
    for seq in claims::operations_of(&db.sql, space, cause)? {
        let sql = "select distinct p.pool, stamp from triplicate__ledger e indexed by triplicate__ledger_by_operation
                   cross join triplicate__pools p on p.number = e.pool where seq = ?";
        for (name, stamp) in db.sql.rows::<(String, Vec<u8>)>(sql, [seq])? {
            let verdict = apologies::verdict_on(db, space, cause, Some(&name))?.map(Verdict::as_str);
            let pool = replay_later(db, space, &name, &stamp)?;
            let sql = "update triplicate__ledger indexed by triplicate__ledger_by_operation
                       set verdict = ?, voided = null where seq = ? and pool = ?";
            db.sql.run(sql, (verdict, seq, pool))?;
            let sql = "select amount from triplicate__voided_parts where (space, cause, pool) = (?, ?, ?)";
            let parts = db.sql.all(sql, (space.row, cause.0, &name), |row| Ok(i128::from(row.get::<_, i64>(0)?)))?;
            if !parts.is_empty() && verdict != Some(Verdict::Void.as_str()) {
                take_off(db, (seq, pool), parts.into_iter().sum())?;
            }
        }
    }
    Ok(())
}

/// Takes `units` off an operation's takes, gives and write-offs in a pool, the last first.
fn take_off(db: &Db, (seq, pool): (i64, i64), mut units: i128) -> Result<()> {
    let sql = "select stamp, tie, number, amount from triplicate__ledger indexed by triplicate__ledger_by_operation
               where seq = ? and pool = ? and kind <= ? order by number desc";
    for (stamp, tie, number, amount) in db.sql.rows::<(Vec<u8>, Vec<u8>, u32, i64)>(sql, (seq, pool, WRITE_OFF))? {
        let voided = clamp(units).min(amount);
        units -= i128::from(voided);
        let sql =
            "update triplicate__ledger set verdict = iif(?1 = amount, 'void', verdict), voided = nullif(?1, amount)
                   where (pool, stamp, tie, number) = (?2, ?3, ?4, ?5)";
        db.sql.run(sql, (voided, pool, stamp, tie, number))?;
    }
    Ok(())
}
