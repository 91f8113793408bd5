//! The statements behind members' visits.

use triplicate_protocol::ids::DeviceId;

use super::Value::Bytes;
use super::tables::{array, integer};
use super::{StorageError, Tables};

impl Tables<'_> {
    /// Each member's latest visit, if that is from `since_ms` on.
    pub fn visits(&mut self, since_ms: u64) -> Result<Vec<(DeviceId, u64)>, StorageError> {
        let sql = "SELECT device, at_ms FROM visits WHERE space = $1 AND at_ms >= $2 ORDER BY device";
        self.select(sql, &[integer(since_ms)], |row| Ok((DeviceId(array(row, 0)?), row.integer(1)?.unsigned_abs())))
    }

    /// Records a visit. It replaces even a later one, which a wrong clock may have left.
    pub(crate) fn set_visit(&mut self, device: DeviceId, at_ms: u64) -> Result<(), StorageError> {
        let sql = "INSERT INTO visits (space, device, at_ms) VALUES ($1, $2, $3)
                   ON CONFLICT (space, device) DO UPDATE SET at_ms = $3";
        self.execute(sql, &[Bytes(&device.0), integer(at_ms)])
    }
}
