//! Taking over a store that another release last opened.

use super::open;
use crate::journal::set_aside::{self, Obstacle};
use crate::statements::Statements;
use crate::{Db, Result, query, spaces};

pub(crate) fn was_opened_by_another_release(db: &Db) -> Result<bool> {
    db.sql.value("select effect_kinds <> ? from triplicate__device", [db.environment.effect_kinds])
}

pub(crate) fn renew_declarations(db: &mut Db) -> Result<()> {
    query::renew(&db.sql)?;
    db.touch_declarations();
    open::release_free_pages(db)
}

/// Merges the operations that were waiting for this release.
pub(crate) fn adopt_this_release(db: &mut Db) -> Result<()> {
    for id in spaces::list(&db.sql)? {
        set_aside::retry(db, spaces::find(&db.sql, id)?, &[Obstacle::NeedsUpgrade])?;
    }
    db.sql.run("update triplicate__device set effect_kinds = ?", [db.environment.effect_kinds]).map(drop)
}
