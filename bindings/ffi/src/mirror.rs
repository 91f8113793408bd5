//! The crate `triplicate-mirror`.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::records::Export;
use crate::space::Space;
use crate::{Result, TriplicateError};

/// A database that spaces are copied to. Its calls block, and take turns.
#[derive(uniffi::Object)]
pub struct Mirror(Mutex<Option<triplicate_mirror::Mirror>>);

/// What one `catch_up` did.
#[derive(uniffi::Record)]
pub struct Mirrored {
    pub written: i64,
    pub deleted: i64,
    pub started_over: bool,
    pub cursor: String,
    pub warnings: Vec<String>,
}

#[uniffi::export]
impl Mirror {
    #[uniffi::constructor]
    pub fn open(target: String) -> Result<Self> {
        Ok(Self(Mutex::new(Some(triplicate_mirror::Mirror::open(&target)?))))
    }

    pub fn catch_up(&self, space: Arc<Space>) -> Result<Mirrored> {
        let closed = || TriplicateError::Closed { detail: "the mirror is closed".to_owned() };
        let it = self.0.lock().as_mut().ok_or_else(closed)?.catch_up(&space.space)?;
        let (written, deleted, cursor) = (it.written.export(), it.deleted.export(), it.cursor.export());
        Ok(Mirrored { written, deleted, started_over: it.started_over, cursor, warnings: it.warnings })
    }

    /// Drops the core's mirror, and so its connection.
    pub fn close_mirror(&self) {
        self.0.lock().take();
    }
}
