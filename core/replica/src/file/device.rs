//! The device's own secret.

use rand::rngs::StdRng;
use rusqlite::{Connection, params};
use triplicate_protocol::crypto::Secret;

use crate::statements::Statements;
use crate::{Error, Result};

const CONTEXT: &[u8] = b"device secret";

/// Reads the device's secret, making one for a new store and wrapping it once the app supplies a key.
pub(crate) fn secret(connection: &Connection, wrapping_key: Option<&Secret>, rng: &mut StdRng) -> Result<Secret> {
    let mut found = read(connection, wrapping_key)?;
    if found.is_none() {
        let new = Secret::generate(rng);
        let stored = wrapping_key.map_or_else(|| new.expose().to_vec(), |key| key.encrypt(CONTEXT, new.expose(), rng));
        connection.run(
            "insert into triplicate__device select ?, ?, 0 where not exists (select 1 from triplicate__device)",
            params![stored, wrapping_key.is_some()],
        )?;
        found = read(connection, wrapping_key)?;
    }
    let (secret, is_wrapped) = found.ok_or_else(|| Error::corrupt("the device's secret is missing"))?;
    if let Some(key) = wrapping_key.filter(|_| !is_wrapped) {
        wrap(connection, &secret, key, rng)?;
    }
    Ok(secret)
}

/// The secret, if there is one yet, and whether it is wrapped.
pub(super) fn read(connection: &Connection, wrapping_key: Option<&Secret>) -> Result<Option<(Secret, bool)>> {
    connection.one("select secret, is_wrapped from triplicate__device", [], |row| {
        let (mut bytes, is_wrapped) = (zeroize::Zeroizing::new(row.get::<_, Vec<u8>>(0)?), row.get(1)?);
        if is_wrapped {
            let key = wrapping_key.ok_or(Error::WrongKey)?;
            *bytes = key.decrypt("secret", CONTEXT, &bytes).map_err(|_| Error::WrongKey)?;
        }
        let bytes = bytes[..].try_into().map_err(|_| Error::corrupt("the device's secret is cut short"))?;
        Ok((Secret::from_bytes(bytes), is_wrapped))
    })
}

pub(super) fn rewrap(connection: &Connection, old: Option<&Secret>, new: &Secret, rng: &mut StdRng) -> Result<()> {
    read(connection, old)?.map_or(Ok(()), |(secret, _)| wrap(connection, &secret, new, rng))
}

fn wrap(connection: &Connection, secret: &Secret, key: &Secret, rng: &mut StdRng) -> Result<()> {
    // Its earlier form must not linger in a free page or in the WAL.
    connection.pragma_update(None, "secure_delete", "on")?;
    let wrapped = key.encrypt(CONTEXT, secret.expose(), rng);
    connection.run("update triplicate__device set secret = ?, is_wrapped = 1", [wrapped])?;
    Ok(connection.execute_batch("pragma secure_delete = off; pragma wal_checkpoint(truncate)")?)
}
