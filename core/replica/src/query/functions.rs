//! SQL functions with which our views spell what the tables keep in short.

use rusqlite::Connection;
use rusqlite::functions::{Context, FunctionFlags};
use triplicate_merge::{Basis, Brief, Dot, Origin};
use triplicate_protocol::ids::{DeviceId, to_hex};

use crate::Result;
use crate::state::ledger::entries;

/// Reads the arguments `key, random, lead, logical, device`.
fn origin(call: &Context<'_>) -> rusqlite::Result<Origin> {
    let brief = Brief { random: call.get(1)?, lead_ms: call.get(2)?, logical: call.get(3)? };
    Ok(brief.origin(Dot(call.get(0)?).time_ms(), DeviceId(call.get(4)?)))
}

/// An app's SQL cannot name these.
pub(super) fn register(connection: &mut Connection) -> Result<()> {
    let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
    let kind = |call: &Context<'_>| call.get::<u8>(0).map(|kind| entries::KINDS.get(usize::from(kind)));
    connection.create_scalar_function("triplicate__id", 5, flags, |call| Ok(origin(call)?.id.to_string()))?;
    connection.create_scalar_function("triplicate__origin", 5, flags, |call| Ok(to_hex(&origin(call)?.to_bytes())))?;
    connection
        .create_scalar_function("triplicate__kind", 1, flags, move |call| Ok(kind(call)?.map(|(name, _)| *name)))?;
    connection.create_scalar_function("triplicate__basis", 1, flags, move |call| {
        Ok(kind(call)?.and_then(|(_, basis)| *basis).map(Basis::as_str))
    })?;
    connection.create_scalar_function("triplicate__holder", 1, flags, |call| {
        Ok(call.get::<Option<Vec<u8>>>(0)?.and_then(|entry| entries::holder(&entry)).map(|device| device.to_string()))
    })?;
    Ok(())
}
