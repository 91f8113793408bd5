//! What SQLite does for its own files, for those that a device and a relay keep beside them.

use std::fs::OpenOptions;
use std::io;
use std::path::Path;

/// Makes the folder's new names durable.
pub fn flush_folder(folder: &Path) -> io::Result<()> {
    let mut options = OpenOptions::new();
    // Windows opens a folder only with FILE_FLAG_BACKUP_SEMANTICS, and flushes only what is open for writing.
    #[cfg(windows)]
    std::os::windows::fs::OpenOptionsExt::custom_flags(&mut options, 0x0200_0000).write(true);
    options.read(true).open(folder)?.sync_all()
}
