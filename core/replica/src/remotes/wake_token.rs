//! The token that relays post to wake this device.

use rusqlite::Connection;
use triplicate_protocol::limits::WAKE_TOKEN_BYTES;
use triplicate_protocol::link::Token;

use crate::statements::Statements;
use crate::{Db, Error, Result, spaces};

/// What relays are to be told. `None` if the app has never said, so that there is not even a token to take back.
pub fn get(connection: &Connection) -> Result<Option<Option<Token>>> {
    connection
        .one("select token from triplicate__wake_token", [], |row| Ok(row.get::<_, Option<String>>(0)?.map(Token)))
}

pub fn set(db: &mut Db, token: Option<&str>) -> Result<()> {
    match token.map(str::len) {
        Some(0) => return Err(Error::invalid("the wake token is empty")),
        Some(length) if length > WAKE_TOKEN_BYTES => {
            let what = "the wake token".to_owned();
            return Err(Error::LimitExceeded { what, limit: WAKE_TOKEN_BYTES, unit: "bytes" });
        }
        _ => {}
    }
    let sql =
        "insert into triplicate__wake_token values (0, ?1) on conflict do update set token = ?1 where token is not ?1";
    if db.sql.run(sql, [token])? > 0 {
        for id in spaces::list(&db.sql)? {
            db.touch_sync(spaces::find(&db.sql, id)?);
        }
    }
    Ok(())
}
