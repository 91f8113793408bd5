//! Verifying a store.

use crate::state::{digest, rebuild};
use crate::statements::Statements;
use crate::{Db, Error, Result, spaces};

/// Verifies the file, and that each space's state equals a rebuild. It changes nothing.
pub fn store(db: &mut Db) -> Result<()> {
    let findings: Vec<(String,)> = db.sql.rows("pragma integrity_check(5)", [])?;
    if findings.iter().any(|(finding,)| finding != "ok") {
        return Err(Error::corrupt(findings.into_iter().map(|(finding,)| finding).collect::<Vec<_>>().join("; ")));
    }
    for id in spaces::list(&db.sql)? {
        let stored = digest::of(&db.sql, spaces::find(&db.sql, id)?)?;
        let rebuilt = db.trial(|db| {
            // Texts are written too, so that memory stays bounded.
            db.work.is_trial = false;
            rebuild::space(db, id)?;
            digest::of(&db.sql, spaces::find(&db.sql, id)?)
        });
        db.forget_caches();
        if rebuilt? != stored {
            return Err(Error::corrupt(format!(
                "the state of space {id} differs from its log; a rebuild will mend it"
            )));
        }
    }
    Ok(())
}
