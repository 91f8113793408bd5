//! Passing an attachment's content a block at a time, for each language's own streams.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use triplicate::Error;

use crate::Result;
use crate::arguments::duration;
use crate::attachments::{Attachment, attachment, offset};
use crate::records::Export;
use crate::space::Space;
use crate::workers::{Cancellation, Workers};

/// One of the core's chunks, so that the first bytes after a seek come soon.
const FIRST_BLOCK_BYTES: u64 = 256 << 10;
/// Reading on doubles the block up to this, since each one that is downloaded costs a round trip.
const LARGEST_BLOCK_BYTES: u64 = 4 << 20;

/// Takes an attachment's content. Its methods use the disk, on the caller's thread.
#[derive(uniffi::Object)]
pub struct AttachmentWriter(Mutex<Option<triplicate::AttachmentWriter>>);

fn ended() -> Error {
    Error::NotAllowed("the attachment is already finished or discarded".to_owned())
}

#[uniffi::export]
impl AttachmentWriter {
    pub fn append(&self, bytes: Vec<u8>) -> Result<()> {
        Ok(self.0.lock().as_mut().ok_or_else(ended)?.write_all(&bytes).map_err(Error::from)?)
    }

    pub fn finish(&self) -> Result<Attachment> {
        let writer = self.0.lock().take();
        writer.ok_or_else(ended)?.finish().export()
    }

    /// Does now what dropping the handle would: deletes the content, unless it was finished.
    pub fn discard(&self) {
        self.0.lock().take();
    }
}

/// Gives an attachment's content. It reads by ranges, since a wait in the core's own reader cannot be cancelled.
#[derive(uniffi::Object)]
pub struct AttachmentReader {
    space: triplicate::Space,
    workers: Arc<Workers>,
    attachment: triplicate::Attachment,
    timeout: Duration,
    /// Where the last block ended, and the size of one that starts there.
    next: Mutex<(u64, u64)>,
}

#[uniffi::export]
impl AttachmentReader {
    /// Some bytes from `position` on, for the layer to keep and hand out. There are none only at the end.
    pub async fn block_at(&self, position: i64, cancellation: Arc<Cancellation>) -> Result<Vec<u8>> {
        let (start, (last_end, onward_size)) = (offset(position)?, *self.next.lock());
        let size = if start == last_end { onward_size } else { FIRST_BLOCK_BYTES };
        let end = start - start % FIRST_BLOCK_BYTES + size;
        let read = self.space.read_attachment(&self.attachment, start..end, self.timeout);
        let block = self.workers.run_until(cancellation, read).await?;
        *self.next.lock() = (end, LARGEST_BLOCK_BYTES.min(2 * size));
        Ok(block)
    }
}

#[uniffi::export]
impl Space {
    pub fn attachment_writer(&self) -> Result<Arc<AttachmentWriter>> {
        Ok(Arc::new(AttachmentWriter(Mutex::new(Some(self.space.attachment_writer()?)))))
    }

    /// It reads nothing yet.
    pub fn open_attachment(&self, attachment_json: String, timeout_seconds: f64) -> Result<Arc<AttachmentReader>> {
        Ok(Arc::new(AttachmentReader {
            space: self.space.clone(),
            workers: self.workers.clone(),
            attachment: attachment(&attachment_json)?,
            timeout: duration(timeout_seconds)?,
            next: Mutex::new((0, FIRST_BLOCK_BYTES)),
        }))
    }
}
