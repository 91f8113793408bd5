//! Telling an encrypted file from a plain one, and a wrong key from damage.
//!
//! The cipher leaves a file's first 16 bytes to a salt, for which a raw key has no use. Ours hold a mark and a hash of the key.

use std::path::Path;

use rusqlite::{Connection, OpenFlags};
use triplicate_protocol::crypto::Secret;
use triplicate_protocol::ids::to_hex;
use triplicate_sqlite::{CAN_ENCRYPT, read_at, set_key};
use zeroize::Zeroizing;

use super::open::PAGE_BYTES;
use crate::{Error, Result};

const PLAIN_START: &[u8; 16] = b"SQLite format 3\0";
/// The last byte is the scheme's version.
const MARK: &[u8; 8] = b"TripEnc\x01";
/// What the cipher takes from each page, for a nonce and a tag.
pub(super) const RESERVED_BYTES: u8 = 32;
/// How many pages are tried before a key is called wrong.
const PROBES: u32 = 64;

/// What a file is opened with.
#[derive(Clone, Copy, Default)]
pub struct Key<'a> {
    pub secret: Option<&'a Secret>,
    /// Whether an empty file becomes an encrypted one. Any other stays what it is.
    pub encrypts: bool,
}

impl Key<'_> {
    /// For a new file that must be encrypted if `connection`'s is, and only then.
    pub(super) fn like(self, connection: &Connection) -> Self {
        Self { encrypts: is_encrypted(connection), ..self }
    }
}

fn start_for(secret: &Secret) -> Vec<u8> {
    [*MARK, secret.keyed_hash("store key check", &[])].concat()
}

/// The key and salt as the cipher takes them. With `raw:`, it does not stretch them as it would a password.
pub(super) fn spelt(secret: &Secret) -> Zeroizing<String> {
    let key = Zeroizing::new(to_hex(secret.derive("triplicate 1 store pages").expose()));
    Zeroizing::new(["raw:", &key, &to_hex(&start_for(secret))].concat())
}

pub(super) fn apply(connection: &Connection, secret: &Secret) -> Result<()> {
    set_key(connection, spelt(secret).as_bytes())?;
    // The cipher turns this on, which has every freed page written again.
    Ok(connection.pragma_update(None, "secure_delete", false)?)
}

/// Gives a new connection the key if its file needs one. A wrong key is refused before SQLite has touched the file or its log.
pub(super) fn unlock(connection: &Connection, path: &Path, key: Key<'_>) -> Result<()> {
    let mut start = [0; 16];
    read_at(connection, 0, &mut start)?;
    let is_marked = start.starts_with(MARK);
    match key.secret {
        _ if start == *PLAIN_START => Ok(()),
        _ if is_marked && !CAN_ENCRYPT => Err(Error::NeedsUpgrade(
            "the store is encrypted, and this program was built without the `encryption` feature".to_owned(),
        )),
        Some(secret) if start[..] == start_for(secret) => apply(connection, secret),
        Some(secret) if key.encrypts && path.metadata()?.len() == 0 => apply(connection, secret),
        // The start itself may be what is damaged.
        Some(secret) if CAN_ENCRYPT && opens_any_page(path, secret)? => apply(connection, secret),
        _ if is_marked => Err(Error::WrongKey),
        _ if start[..7] == MARK[..7] && start[7] > MARK[7] => {
            Err(Error::NeedsUpgrade("the store was encrypted by a newer release".to_owned()))
        }
        _ => Ok(()),
    }
}

/// It has a connection of its own, since a page that fails leaves one unfit for use.
fn opens_any_page(path: &Path, secret: &Secret) -> Result<bool> {
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    apply(&connection, secret)?;
    let pages = u32::try_from(path.metadata()?.len()).unwrap_or(u32::MAX) / PAGE_BYTES as u32;
    let mut spread = (0..pages).step_by(pages.div_ceil(PROBES).max(1) as usize);
    Ok(spread.any(|page| read_at(&connection, page * PAGE_BYTES as u32, &mut [0; PAGE_BYTES]) == Ok(true)))
}

/// Whether the connection has a key.
pub(super) fn is_encrypted(connection: &Connection) -> bool {
    connection.query_row("pragma cipher_salt", [], |_| Ok(())).is_ok()
}

/// Has a connection that is yet to be used decrypt damaged pages too, so that a changed byte costs one row and not a page.
pub(super) fn tolerate_damage(connection: &Connection, key: Key<'_>) -> Result<()> {
    let Some(secret) = key.secret.filter(|_| is_encrypted(connection)) else { return Ok(()) };
    connection.pragma_update(None, "hmac_check", false)?;
    apply(connection, secret)
}
