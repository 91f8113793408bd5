//! The device's own secret.

use rand::rngs::StdRng;
use rusqlite::params;
use triplicate_protocol::crypto::Secret;

use crate::statements::Statements;
use crate::{Error, Result};

/// Reads the device's secret, making one for a new store and wrapping it once the app supplies a key.
pub(crate) fn secret(
    connection: &rusqlite::Connection,
    wrapping_key: Option<&Secret>,
    rng: &mut StdRng,
) -> Result<Secret> {
    const CONTEXT: &[u8] = b"device secret";
    let read = || {
        connection.one("select secret, is_wrapped from triplicate__device", [], |row| {
            Ok((zeroize::Zeroizing::new(row.get::<_, Vec<u8>>(0)?), row.get::<_, bool>(1)?))
        })
    };
    let wrap = |secret: &Secret, rng: &mut StdRng| {
        wrapping_key.map_or_else(|| secret.expose().to_vec(), |key| key.encrypt(CONTEXT, secret.expose(), rng))
    };
    if read()?.is_none() {
        connection.run(
            "insert into triplicate__device select ?, ?, 0 where not exists (select 1 from triplicate__device)",
            params![wrap(&Secret::generate(rng), rng), wrapping_key.is_some()],
        )?;
    }
    let (mut bytes, is_wrapped) = read()?.ok_or_else(|| Error::corrupt("the device's secret is missing"))?;
    if is_wrapped {
        let key = wrapping_key.ok_or(Error::WrongKey)?;
        *bytes = key.decrypt("secret", CONTEXT, &bytes).map_err(|_| Error::WrongKey)?;
    }
    let secret =
        Secret::from_bytes(bytes[..].try_into().map_err(|_| Error::corrupt("the device's secret is cut short"))?);
    if wrapping_key.is_some() && !is_wrapped {
        // The bare secret must not linger in a free page or in the WAL.
        connection.pragma_update(None, "secure_delete", "on")?;
        connection.run("update triplicate__device set secret = ?, is_wrapped = 1", [wrap(&secret, rng)])?;
        connection.execute_batch("pragma secure_delete = off; pragma wal_checkpoint(truncate)")?;
    }
    Ok(secret)
}
