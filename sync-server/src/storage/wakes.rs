//! The statements behind wake-ups: a mark for each member of a space that wants them, and a row for each such device.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use triplicate_protocol::codec;
use triplicate_protocol::ids::{DeviceId, SpaceId};
use triplicate_protocol::link::Token;

use super::Value::{self, Bytes, Integer};
use super::tables::{array, count, decoded, integer};
use super::{Access, Storage, StorageError, Tables};

/// Where a member that wants waking stands in a space's history.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Mark {
    /// It has fetched this far, or the history has been judged for it this far.
    pub position: u64,
    /// The head at which others' work was last found waiting for it, or 0 once it has fetched that.
    pub waits: u64,
}

/// A device that wants waking.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sleeper {
    /// What to post.
    pub token: Token,
    /// When to post it next.
    pub due_ms: Option<u64>,
    /// What has been posted.
    pub posts: Posts,
}

/// The posts about one device.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Posts {
    /// When the last was first tried.
    pub last_ms: u64,
    /// How often it has been tried, or 0 once it is over.
    pub tries: u32,
    /// More work came after its latest try began.
    pub is_outdated: bool,
    /// How many there have been since the device last came.
    pub unanswered: u32,
}

impl Tables<'_> {
    /// The space's marks.
    pub fn marks(&mut self) -> Result<BTreeMap<DeviceId, Mark>, StorageError> {
        let rows = self.select("SELECT device, position, waits FROM wake_marks WHERE space = $1", &[], |row| {
            Ok((DeviceId(array(row, 0)?), Mark { position: count(row, 1)?, waits: count(row, 2)? }))
        })?;
        Ok(rows.into_iter().collect())
    }

    pub(crate) fn has_mark(&mut self, device: DeviceId) -> Result<bool, StorageError> {
        self.exists("SELECT 1 FROM wake_marks WHERE space = $1 AND device = $2", &[Bytes(&device.0)])
    }

    pub(crate) fn set_mark(&mut self, device: DeviceId, mark: Mark) -> Result<(), StorageError> {
        let sql = "INSERT INTO wake_marks (space, device, position, waits) VALUES ($1, $2, $3, $4)
                   ON CONFLICT (space, device) DO UPDATE SET position = $3, waits = $4";
        self.execute(sql, &[Bytes(&device.0), integer(mark.position), integer(mark.waits)])
    }

    pub(crate) fn delete_mark(&mut self, device: DeviceId) -> Result<(), StorageError> {
        self.execute("DELETE FROM wake_marks WHERE space = $1 AND device = $2", &[Bytes(&device.0)])
    }

    /// Whether a batch after position `after`, and up to `last`, is by another than `device`.
    pub(crate) fn has_others_work(&mut self, device: DeviceId, after: u64, last: u64) -> Result<bool, StorageError> {
        let sql =
            "SELECT 1 FROM batches WHERE space = $1 AND position > $2 AND position <= $3 AND author <> $4 LIMIT 1";
        self.exists(sql, &[integer(after), integer(last), Bytes(&device.0)])
    }
}

/// One device's rows within a transaction. Its id stands where a space's would, as `$1` and as the writers' lock.
pub(crate) struct DeviceTables<'a, 'b>(&'a mut Tables<'b>);

impl DeviceTables<'_, '_> {
    fn sleeper(&mut self) -> Result<Option<Sleeper>, StorageError> {
        let rows = self.0.select("SELECT due_ms, posts, token FROM wake_tokens WHERE device = $1", &[], |row| {
            let token = String::from_utf8(row.bytes(2)?.to_vec());
            let token = token.map(Token).map_err(|_| StorageError::Damaged("a wake token is not text".into()))?;
            Ok(Sleeper { token, due_ms: row.integer(0)?.try_into().ok(), posts: decoded(row, 1)? })
        });
        Ok(rows?.pop())
    }

    fn save(&mut self, sleeper: Option<&Sleeper>) -> Result<(), StorageError> {
        let Some(Sleeper { token, due_ms, posts }) = sleeper else {
            return self.0.execute("DELETE FROM wake_tokens WHERE device = $1", &[]);
        };
        let sql = "INSERT INTO wake_tokens (device, due_ms, posts, token) VALUES ($1, $2, $3, $4)
                   ON CONFLICT (device) DO UPDATE SET due_ms = $2, posts = $3, token = $4";
        self.0.execute(
            sql,
            &[due_ms.map_or(Integer(-1), integer), Bytes(&codec::encode(posts)), Bytes(token.0.as_bytes())],
        )
    }

    /// Whether it has a mark in any space.
    pub fn has_marks(&mut self) -> Result<bool, StorageError> {
        self.0.exists("SELECT 1 FROM wake_marks WHERE device = $1 LIMIT 1", &[])
    }

    /// Whether work waits for it in any space.
    pub fn has_waiting_work(&mut self) -> Result<bool, StorageError> {
        self.0.exists("SELECT 1 FROM wake_marks WHERE device = $1 AND waits > 0 LIMIT 1", &[])
    }
}

impl dyn Storage + '_ {
    /// The row of a device that wants waking.
    pub fn sleeper(&self, device: DeviceId) -> Result<Option<Sleeper>, StorageError> {
        self.transact(Access::Read, SpaceId(device.0), |tables| DeviceTables(tables).sleeper())
    }

    /// Has `change` alter a device's row. It is tried out on a snapshot first, since most calls change nothing.
    pub(crate) fn change_sleeper<T>(
        &self,
        device: DeviceId,
        change: impl Fn(&mut Option<Sleeper>, &mut DeviceTables<'_, '_>) -> Result<T, StorageError>,
    ) -> Result<T, StorageError> {
        let run = |access| {
            self.transact(access, SpaceId(device.0), |tables| {
                let tables = &mut DeviceTables(tables);
                let before = tables.sleeper()?;
                let mut after = before.clone();
                let value = change(&mut after, tables)?;
                if access == Access::Write && after != before {
                    tables.save(after.as_ref())?;
                }
                Ok((value, after != before))
            })
        };
        match run(Access::Read)? {
            (_, true) => Ok(run(Access::Write)?.0),
            (value, false) => Ok(value),
        }
    }

    /// Up to `limit` devices whose token is to be posted, the longest overdue first.
    pub fn due_sleepers(&self, now_ms: u64, limit: usize) -> Result<Vec<DeviceId>, StorageError> {
        let sql = "SELECT device FROM wake_tokens WHERE due_ms >= 0 AND due_ms <= $1 ORDER BY due_ms LIMIT $2";
        self.select_devices(sql, &[integer(now_ms), integer(limit as u64)])
    }

    /// The devices that have a token, and no space left to be woken for.
    pub(crate) fn stray_sleepers(&self) -> Result<Vec<DeviceId>, StorageError> {
        let sql =
            "SELECT device FROM wake_tokens t WHERE NOT EXISTS (SELECT 1 FROM wake_marks m WHERE m.device = t.device)";
        self.select_devices(sql, &[])
    }

    /// The spaces whose history goes beyond one of their marks.
    pub(crate) fn spaces_past_marks(&self) -> Result<Vec<SpaceId>, StorageError> {
        let sql = "SELECT DISTINCT m.space FROM wake_marks m JOIN spaces s ON s.space = m.space WHERE s.position > m.position";
        self.select_spaces(sql, &[])
    }

    fn select_devices(&self, sql: &'static str, values: &[Value<'_>]) -> Result<Vec<DeviceId>, StorageError> {
        Ok(self.select_spaces(sql, values)?.into_iter().map(|id| DeviceId(id.0)).collect())
    }
}
