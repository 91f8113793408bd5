//! Files: storing them, and choosing which a device keeps.

use std::io::{self, Write};
use std::path::Path;

use triplicate_replica::attachments::cache;
use triplicate_replica::attachments::writing::Writing;
use triplicate_replica::{Durability, contain};
use triplicate_sync::transfers::board;

use super::{Space, Store};
use crate::{Attachment, AttachmentPolicy, Result};

/// Takes an attachment's content as a stream. Dropping it before [`AttachmentWriter::finish`] leaves nothing.
///
/// Its [`io::Error`]s hold an [`Error`](crate::Error), which `?` gives back.
pub struct AttachmentWriter(Writing);

impl AttachmentWriter {
    /// Returns the attachment once it is on disk.
    pub fn finish(self) -> Result<Attachment> {
        contain(|| self.0.finish())
    }
}

impl Write for AttachmentWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        contain(|| self.0.append(bytes)).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl std::fmt::Debug for AttachmentWriter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("AttachmentWriter").finish_non_exhaustive()
    }
}

impl Space {
    /// Stores a copy of a file, and returns the value that stands for it. Commits go on meanwhile.
    ///
    /// It is uploaded once an operation has that value, and is deleted if none does within a week. It fails if the file
    /// changes while it is read, or is past [`ATTACHMENT_BYTES`](crate::limits::ATTACHMENT_BYTES).
    ///
    /// ```
    /// # let space = triplicate::Store::in_memory()?.create_space(None)?;
    /// let photo = space.attach_file("Cargo.toml")?;
    /// space.put("deliveries", "17", &serde_json::json!({"photo": photo}))?;
    /// # Ok::<(), triplicate::Error>(())
    /// ```
    pub fn attach_file(&self, path: impl AsRef<Path>) -> Result<Attachment> {
        let mut writer = self.attachment_writer()?;
        contain(|| writer.0.append_file(path.as_ref()))?;
        writer.finish()
    }

    /// Like [`Space::attach_file`], for bytes in memory.
    pub fn attach(&self, content: &[u8]) -> Result<Attachment> {
        let mut writer = self.attachment_writer()?;
        writer.write_all(content)?;
        writer.finish()
    }

    /// Like [`Space::attach_file`], for a stream.
    pub fn attachment_writer(&self) -> Result<AttachmentWriter> {
        contain(|| Writing::start(self.replica(), self.id())).map(AttachmentWriter)
    }
}

impl Store {
    /// Which attachments this store keeps, and fetches ahead.
    pub fn attachment_policy(&self) -> Result<AttachmentPolicy> {
        self.replica().read(|sql| cache::policy(sql))
    }

    /// Sets that, for every process and until it is set again. What no longer fits is evicted at once.
    pub fn set_attachment_policy(&self, policy: AttachmentPolicy) -> Result<()> {
        if policy != self.attachment_policy()? {
            self.replica().write(Durability::Full, |db| cache::set_policy(db, policy))?;
        }
        board::shrink_cache(&self.host().client);
        Ok(())
    }

    /// Says whether the network is metered, which it is taken to be until then. That holds back only
    /// [`FetchAhead::Unmetered`](crate::FetchAhead::Unmetered).
    pub fn set_metered(&self, is_metered: bool) {
        self.host().client.board.set_metered(is_metered);
        self.replica().wake();
    }
}
