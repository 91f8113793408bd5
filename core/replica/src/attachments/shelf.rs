//! Where attachments' pieces are: a file for each in `<store>-attachments`, or rows in a backup or a store in memory.
//!
//! They stay encrypted as they travel, under keys that only the store has. Nothing records which pieces a file holds. One
//! that does not match its hash is simply not there, whether for a kill, a power cut or damage.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use rusqlite::Connection;
use triplicate_protocol::attachment::{AttachmentId, MANIFEST, Manifest};
use triplicate_protocol::ids::SpaceId;

use crate::file::location::{self, Location, beside};
use crate::file::write_behind;
use crate::spaces::SpaceRef;
use crate::{Db, Error, Result, Statements};

/// A store's folder of attachments, unless it is in memory.
#[derive(Debug, Clone, Default)]
pub struct Shelf(Option<PathBuf>);

impl Shelf {
    pub fn of(location: &Location) -> Self {
        match location {
            Location::File(store) => Self::beside(store),
            Location::Memory(_) => Self(None),
        }
    }

    pub(crate) fn beside(store: &Path) -> Self {
        Self(Some(beside(store, "-attachments")))
    }

    pub(super) fn folder(&self, name: impl ToString) -> Option<PathBuf> {
        Some(self.0.as_ref()?.join(name.to_string()))
    }

    pub(super) fn path(&self, space: SpaceId, id: AttachmentId) -> Option<PathBuf> {
        Some(self.folder(space)?.join(id.to_string()))
    }

    pub fn pieces(&self, space: SpaceRef, id: AttachmentId) -> Pieces {
        Pieces { space: space.row, id, path: self.path(space.id, id), file: None, manifest: None }
    }

    /// Deletes a space's files.
    pub(crate) fn remove_space(&self, space: SpaceId) -> Result<()> {
        self.folder(space).map_or(Ok(()), |folder| if_there(fs::remove_dir_all(folder)).map(drop))
    }

    /// Gives `other` every file that this has.
    pub(crate) fn share_all(&self, other: &Self) -> Result<()> {
        let (Some(from), Some(to)) = (&self.0, &other.0) else { return Ok(()) };
        for folder in if_there(fs::read_dir(from))?.into_iter().flatten() {
            let name = folder?.file_name();
            if name.to_str().is_some_and(|name| name.parse::<SpaceId>().is_ok()) {
                for file in fs::read_dir(from.join(&name))? {
                    let file = file?;
                    link(&file.path(), &to.join(&name).join(file.file_name()))?;
                }
            }
        }
        Ok(())
    }
}

/// One attachment's pieces.
pub struct Pieces {
    space: i64,
    id: AttachmentId,
    path: Option<PathBuf>,
    /// With whether it was opened for writing.
    file: Option<(File, bool)>,
    manifest: Option<Manifest>,
}

impl Pieces {
    pub fn id(&self) -> AttachmentId {
        self.id
    }

    /// What `accept` makes of the first copy of a piece that it takes.
    pub fn read_with<T>(
        &mut self,
        connection: &Connection,
        piece: u32,
        accept: impl Fn(Vec<u8>) -> Option<T>,
    ) -> Result<Option<T>> {
        if let Some(taken) = self.read_file(piece)?.and_then(&accept) {
            return Ok(Some(taken));
        }
        // The file may have been evicted, and another put in its place.
        self.file.take_if(|(_, writes)| !*writes);
        let sql = "select bytes from triplicate__pieces where space = ? and id = ? and piece = ?";
        Ok(connection.one(sql, (self.space, self.id.0, piece), |row| Ok(row.get(0)?))?.and_then(accept))
    }

    fn read_file(&mut self, piece: u32) -> Result<Option<Vec<u8>>> {
        let Some(place) = self.id.place(piece) else { return Ok(None) };
        if let (None, Some(path)) = (&self.file, &self.path) {
            self.file = if_there(File::open(path))?.map(|file| (file, false));
        }
        let length = place.end - place.start;
        let Some((file, _)) = &mut self.file else { return Ok((length == 0).then(Vec::new)) };
        file.seek(SeekFrom::Start(place.start))?;
        // A hole is told by its start, at no cost of reading and hashing it all.
        let mut bytes = Vec::with_capacity(length as usize);
        file.take(length.min(16)).read_to_end(&mut bytes)?;
        if length > 0 && bytes.iter().all(|byte| *byte == 0) {
            return Ok(None);
        }
        file.take(length - bytes.len() as u64).read_to_end(&mut bytes)?;
        Ok(Some(bytes))
    }

    fn manifest(&mut self, connection: &Connection) -> Result<Option<&Manifest>> {
        if self.manifest.is_none() {
            let id = self.id;
            self.manifest = self.read_with(connection, MANIFEST, |bytes| Manifest::parse(id, bytes).ok())?;
        }
        Ok(self.manifest.as_ref())
    }

    /// A piece, if it is here and matches its hash.
    pub fn read(&mut self, connection: &Connection, piece: u32) -> Result<Option<Vec<u8>>> {
        match self.manifest(connection)? {
            Some(manifest) if piece == MANIFEST => return Ok(Some(manifest.bytes().to_vec())),
            Some(_) => {}
            None => return Ok(None),
        }
        let manifest = self.manifest.take();
        let is_sound = |bytes: &Vec<u8>| manifest.as_ref().is_some_and(|it| it.check(piece, bytes).is_ok());
        let found = self.read_with(connection, piece, |bytes| Some(bytes).filter(is_sound));
        self.manifest = manifest;
        found
    }

    /// How many bytes of the content are here. It reads them all.
    pub fn count(&mut self, connection: &Connection) -> Result<u64> {
        let id = self.id;
        (1..id.pieces()).map(|piece| Ok(self.read(connection, piece)?.map_or(0, |_| id.content_in(piece)))).sum()
    }

    /// Fails unless `bytes` are that piece. The manifest must come first.
    pub fn check(&mut self, connection: &Connection, piece: u32, bytes: &[u8]) -> Result<()> {
        if piece == MANIFEST {
            self.manifest = Some(Manifest::parse(self.id, bytes.to_vec())?);
            return Ok(());
        }
        let id = self.id;
        let lacking = || Error::invalid(format!("piece {piece} of attachment {id} came before its piece 0"));
        Ok(self.manifest(connection)?.ok_or_else(lacking)?.check(piece, bytes)?)
    }

    /// Whether writing takes a transaction.
    pub fn are_in_rows(&self) -> bool {
        self.path.is_none()
    }

    /// Stores a piece that has been checked, in a row.
    pub fn write_row(&self, connection: &Connection, piece: u32, bytes: &[u8]) -> Result<()> {
        let sql = "replace into triplicate__pieces values (?, ?, ?, ?)";
        connection.run(sql, (self.space, self.id.0, piece, bytes)).map(drop)
    }

    /// Stores a piece that has been checked, in the file.
    pub fn write_file(&mut self, piece: u32, bytes: &[u8]) -> Result<()> {
        let (Some(path), Some(place)) = (&self.path, self.id.place(piece)) else {
            return Err(Error::internal("a piece has no place"));
        };
        let file = match &mut self.file {
            Some((file, true)) => file,
            other => &mut other.insert((open_for_writing(path)?, true)).0,
        };
        file.seek(SeekFrom::Start(place.start))?;
        file.write_all(bytes)?;
        write_behind::note(file, place);
        Ok(())
    }

    /// Waits until what was written is on disk.
    pub fn flush(&self) -> Result<()> {
        if let (Some((file, true)), Some(path)) = (&self.file, &self.path) {
            file.sync_data()?;
            location::flush_folder_of(path);
        }
        Ok(())
    }
}

pub(super) fn has(db: &Db, space: SpaceRef, id: AttachmentId) -> Result<bool> {
    let sql = "select exists (select 1 from triplicate__pieces where space = ? and id = ?)";
    Ok(db.shelf.path(space.id, id).is_some_and(|path| path.exists()) || db.sql.value(sql, (space.row, id.0))?)
}

/// This comes before the commit that notes it, so that a kill leaves no file that nothing knows of.
pub(super) fn remove(db: &Db, space: SpaceRef, id: AttachmentId) -> Result<()> {
    db.sql.run("delete from triplicate__pieces where space = ? and id = ?", (space.row, id.0))?;
    db.shelf.path(space.id, id).map_or(Ok(()), |path| if_there(fs::remove_file(path)).map(drop))
}

/// Gives the space `to` what `from` has of an attachment.
pub(super) fn share(db: &Db, from: SpaceRef, to: SpaceRef, id: AttachmentId) -> Result<()> {
    remove(db, to, id)?;
    let sql =
        "insert into triplicate__pieces select ?, id, piece, bytes from triplicate__pieces where space = ? and id = ?";
    db.sql.run(sql, (to.row, from.row, id.0))?;
    let paths = db.shelf.path(from.id, id).zip(db.shelf.path(to.id, id));
    paths.filter(|(from, _)| from.exists()).map_or(Ok(()), |(from, to)| link(&from, &to))
}

/// Two names can share a file, since the only bytes that are ever written at a place are the same.
fn link(from: &Path, to: &Path) -> Result<()> {
    make_folder_of(to)?;
    match fs::hard_link(from, to) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => {
            let mut copy = open_for_writing(to)?;
            io::copy(&mut File::open(from)?, &mut copy).and_then(|_| copy.sync_data())?;
        }
        _ => {}
    }
    location::flush_folder_of(to);
    Ok(())
}

pub(super) fn open_for_writing(path: &Path) -> Result<File> {
    make_folder_of(path)?;
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    Ok(options.read(true).write(true).create(true).truncate(false).open(path)?)
}

pub(super) fn make_folder_of(path: &Path) -> Result<()> {
    let Some(folder) = path.parent().filter(|folder| !folder.is_dir()) else { return Ok(()) };
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder)?;
    folder.ancestors().take(2).for_each(|folder| _ = location::flush_folder_of(folder));
    Ok(())
}

pub(super) fn if_there<T>(outcome: io::Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => Ok(Some(outcome?)),
    }
}
