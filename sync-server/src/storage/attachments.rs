//! The statements behind attachments: those that a space holds, those that it lacks, and those being deleted.

use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::ids::DeviceId;

use super::Value::{self, Bytes, Integer};
use super::tables::{array, count, integer};
use super::{Row, SpaceState, StorageError, Tables};

/// However small an attachment is, it takes a row and a block of the disk.
const LEAST_CHARGE: u64 = 4096;

/// What the database knows of an attachment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Attachment {
    /// Its id.
    pub id: AttachmentId,
    /// How far it has come.
    pub standing: Standing,
    /// The position of the history's head when it was last offered.
    pub offered: u64,
    /// Its number among the space's lacks, or 0 if nobody is waiting for it.
    pub lack: u64,
}

/// How far an attachment has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// Members asked for it, and that is all. It counts against no quota.
    Asked {
        /// The first of them.
        by: DeviceId,
        /// Whether another has too.
        is_seconded: bool,
    },
    /// Its upload has begun.
    Begun,
    /// A member was told that all of it is stored.
    Promised,
}

/// Bytes that are to go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Deletion {
    /// `None` stands for all of the space's attachments.
    pub id: Option<AttachmentId>,
    /// How far it has come.
    pub pass: Pass,
    /// When a node may next take it up.
    pub due_ms: u64,
}

/// Bytes are deleted twice, since a piece that was being written can land after the first time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pass {
    /// The first is owed or under way.
    First = 0,
    /// Between the two, when a new upload may call off the second.
    Resting = 1,
    /// The second is under way.
    Second = 2,
}

impl Attachment {
    /// What an attachment counts for against the quota.
    pub fn charge(id: AttachmentId) -> u64 {
        id.stored_bytes().max(LEAST_CHARGE)
    }

    /// Whether the relay has taken it on.
    pub fn is_held(&self) -> bool {
        !matches!(self.standing, Standing::Asked { .. })
    }

    /// Whether that device's asking is the row's only reason.
    pub fn is_asked_only_by(&self, device: DeviceId) -> bool {
        self.standing == Standing::Asked { by: device, is_seconded: false }
    }

    /// Reads `id, offered, lack, asker, confirmed`.
    fn read(row: &dyn Row) -> Result<Self, StorageError> {
        let standing = match (row.bytes(3)?, row.integer(4)?) {
            ([], 0) => Standing::Begun,
            ([], _) => Standing::Promised,
            (_, confirmed) => Standing::Asked { by: DeviceId(array(row, 3)?), is_seconded: confirmed != 0 },
        };
        Ok(Self { id: AttachmentId(array(row, 0)?), standing, offered: count(row, 1)?, lack: count(row, 2)? })
    }
}

impl Deletion {
    /// One that nobody has begun.
    pub fn new(id: Option<AttachmentId>) -> Self {
        Self { id, pass: Pass::First, due_ms: 0 }
    }

    /// Reads `id, pass, due_ms`.
    fn read(row: &dyn Row) -> Result<Self, StorageError> {
        let id = if row.bytes(0)?.is_empty() { None } else { Some(AttachmentId(array(row, 0)?)) };
        let number = row.integer(1)?;
        let pass = [Pass::Resting, Pass::Second].into_iter().find(|pass| *pass as i64 == number);
        Ok(Self { id, pass: pass.unwrap_or(Pass::First), due_ms: count(row, 2)? })
    }
}

impl Tables<'_> {
    /// An attachment's row.
    pub fn attachment(&mut self, id: AttachmentId) -> Result<Option<Attachment>, StorageError> {
        let sql = "SELECT id, offered, lack, asker, confirmed FROM attachments WHERE space = $1 AND id = $2";
        Ok(self.select(sql, &[Bytes(&id.0)], Attachment::read)?.pop())
    }

    /// Up to `limit` rows, in the order of their ids.
    pub fn attachments(&mut self, after: Option<AttachmentId>, limit: usize) -> Result<Vec<Attachment>, StorageError> {
        let sql = "SELECT id, offered, lack, asker, confirmed FROM attachments WHERE space = $1 AND id > $2 ORDER BY id LIMIT $3";
        self.select(sql, &[key(&after), integer(limit as u64)], Attachment::read)
    }

    /// Creates or updates a row.
    pub(crate) fn save_attachment(&mut self, row: &Attachment) -> Result<(), StorageError> {
        let (asker, is_confirmed) = match &row.standing {
            Standing::Asked { by, is_seconded } => (&by.0[..], *is_seconded),
            held => (&[][..], *held == Standing::Promised),
        };
        self.execute(
            "INSERT INTO attachments (space, id, offered, lack, asker, confirmed) VALUES ($1, $2, $3, $4, $5, $6)
             ON CONFLICT (space, id) DO UPDATE SET offered = $3, lack = $4, asker = $5, confirmed = $6",
            &[Bytes(&row.id.0), integer(row.offered), integer(row.lack), Bytes(asker), Integer(is_confirmed.into())],
        )
    }

    /// Saves a row as the newest of the space's lacks, and counts that in `state`.
    pub(crate) fn save_lack(&mut self, state: &mut SpaceState, row: Attachment) -> Result<(), StorageError> {
        state.lacks += 1;
        self.save_attachment(&Attachment { lack: state.lacks, ..row })
    }

    /// Deletes a row, and counts it out of `state`.
    pub(crate) fn delete_attachment(&mut self, state: &mut SpaceState, row: &Attachment) -> Result<(), StorageError> {
        if row.is_held() {
            state.attachments = state.attachments.saturating_sub(1);
            state.attachment_bytes = state.attachment_bytes.saturating_sub(Attachment::charge(row.id));
        }
        self.execute("DELETE FROM attachments WHERE space = $1 AND id = $2", &[Bytes(&row.id.0)])
    }

    /// The newest `limit` lacks with numbers above `after`.
    pub fn lacks(&mut self, after: u64, limit: usize) -> Result<Vec<AttachmentId>, StorageError> {
        let sql = "SELECT id FROM attachments WHERE space = $1 AND lack > $2 AND lack > 0 ORDER BY lack DESC LIMIT $3";
        self.select(sql, &[integer(after), integer(limit as u64)], |row| array(row, 0).map(AttachmentId))
    }

    /// Deletes all but the newest `kept` of the rows that are there only because `asker` asked.
    pub(crate) fn forget_asks(&mut self, asker: DeviceId, kept: usize) -> Result<(), StorageError> {
        let sql = "SELECT lack FROM attachments WHERE space = $1 AND asker = $2 AND lack > 0
                   ORDER BY lack DESC LIMIT 1 OFFSET $3";
        let newest = self.select(sql, &[Bytes(&asker.0), integer(kept as u64)], |row| row.integer(0))?.pop();
        let sql = "DELETE FROM attachments WHERE space = $1 AND asker = $2 AND lack > 0 AND lack <= $3";
        newest.map_or(Ok(()), |newest| self.execute(sql, &[Bytes(&asker.0), Integer(newest)]))
    }

    /// The deletions that would take this attachment's bytes.
    pub(crate) fn deletions_of(&mut self, id: AttachmentId) -> Result<Vec<Deletion>, StorageError> {
        let sql = "SELECT id, pass, due_ms FROM deletions WHERE space = $1 AND id IN ($2, $3)";
        self.select(sql, &[Bytes(&id.0), key(&None)], Deletion::read)
    }

    /// Up to `limit` of the deletions that are due by then, the longest overdue first.
    pub fn deletions(&mut self, due_ms: u64, limit: usize) -> Result<Vec<Deletion>, StorageError> {
        let sql =
            "SELECT id, pass, due_ms FROM deletions WHERE space = $1 AND due_ms <= $2 ORDER BY due_ms, id LIMIT $3";
        self.select(sql, &[integer(due_ms), integer(limit as u64)], Deletion::read)
    }

    /// Creates or updates a deletion.
    pub(crate) fn save_deletion(&mut self, deletion: &Deletion) -> Result<(), StorageError> {
        let sql = "INSERT INTO deletions (space, id, pass, due_ms) VALUES ($1, $2, $3, $4)
                   ON CONFLICT (space, id) DO UPDATE SET pass = $3, due_ms = $4";
        self.execute(sql, &[key(&deletion.id), Integer(deletion.pass as i64), integer(deletion.due_ms)])
    }

    /// Takes a deletion on to `next`, or ends it, unless it has changed since it was read.
    pub(crate) fn advance_deletion(&mut self, from: &Deletion, next: Option<(Pass, u64)>) -> Result<(), StorageError> {
        let was = [key(&from.id), Integer(from.pass as i64), integer(from.due_ms)];
        let Some((pass, due_ms)) = next else {
            return self
                .execute("DELETE FROM deletions WHERE space = $1 AND id = $2 AND pass = $3 AND due_ms = $4", &was);
        };
        let sql = "SELECT 1 FROM deletions WHERE space = $1 AND id = $2 AND pass = $3 AND due_ms = $4";
        if self.exists(sql, &was)? { self.save_deletion(&Deletion { id: from.id, pass, due_ms }) } else { Ok(()) }
    }

    /// Forgets every attachment, and leaves word that their bytes are to go.
    pub(super) fn end_attachments(&mut self) -> Result<(), StorageError> {
        self.execute("DELETE FROM attachments WHERE space = $1", &[])?;
        self.save_deletion(&Deletion::new(None))
    }
}

fn key(id: &Option<AttachmentId>) -> Value<'_> {
    Bytes(id.as_ref().map_or(&[], |id| &id.0))
}
