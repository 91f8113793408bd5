//! Small JSON files beside the notes' own, for what must be known before that is open.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::Result;

pub struct SideFile(PathBuf);

impl SideFile {
    pub fn of(db: &Path, suffix: &str) -> Self {
        let mut path = db.as_os_str().to_owned();
        path.push(suffix);
        Self(path.into())
    }

    pub fn read<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        let bytes = match std::fs::read(&self.0) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            bytes => bytes?,
        };
        let damaged = |error| std::io::Error::other(format!("{} is damaged: {error}", self.0.display()));
        Ok(serde_json::from_slice(&bytes).map_err(damaged)?)
    }

    /// It is on disk when this returns, whole, and only its owner can read it.
    pub fn write(&self, value: &impl Serialize) -> Result<()> {
        let folder = self.0.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(&serde_json::to_vec(value)?)?;
        file.as_file().sync_all()?;
        file.persist(&self.0).map_err(|failure| failure.error)?;
        #[cfg(unix)]
        std::fs::File::open(folder)?.sync_all()?;
        Ok(())
    }
}
