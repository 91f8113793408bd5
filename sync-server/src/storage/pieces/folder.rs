//! Pieces in the data folder: a sparse file for each attachment, with a mark for each piece at its end.
//!
//! A piece is written and then marked, with no wait for the disk. A power cut could keep the mark and lose the piece, so
//! the mark names the process that made it, and any other checks the piece before believing it. Once the whole file has
//! been synced, its marks say so instead.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::PathBuf;

use triplicate_protocol::attachment::{AttachmentId, MANIFEST, Manifest};
use triplicate_protocol::ids::SpaceId;

use super::{Pieces, ranges};
use crate::RelayError;
use crate::data_dir::{create_private_folder, random, sync_folder};
use crate::storage::StorageError;

type Mark = [u8; 8];
const MISSING: Mark = [0; 8];
const DURABLE: Mark = *b"durable.";

/// Pieces in files named `SPACE/ID`.
pub(super) struct Folder {
    root: PathBuf,
    /// The mark of what this process has written or checked.
    arrived: Mark,
}

impl Folder {
    /// The folder is made when it is first needed.
    pub fn new(root: PathBuf) -> Result<Self, RelayError> {
        Ok(Self { root: std::path::absolute(&root).map_err(RelayError::file(&root))?, arrived: random()? })
    }

    fn folder(&self, space: SpaceId) -> PathBuf {
        self.root.join(space.to_string())
    }

    fn path(&self, space: SpaceId, id: AttachmentId) -> PathBuf {
        self.folder(space).join(id.to_string())
    }

    fn open(&self, space: SpaceId, id: AttachmentId, writes: bool) -> io::Result<Option<PieceFile>> {
        let file = File::options().read(true).write(writes).open(self.path(space, id));
        Ok(if_there(file)?.map(|file| PieceFile { file, id }))
    }

    fn open_or_create(&self, space: SpaceId, id: AttachmentId) -> io::Result<PieceFile> {
        if let Some(file) = self.open(space, id, true)? {
            return Ok(file);
        }
        create_private_folder(&self.folder(space))?;
        Ok(PieceFile { file: File::options().write(true).create(true).truncate(false).open(self.path(space, id))?, id })
    }

    /// Checks the pieces that another process marked. Without a sound manifest they count as missing, for now.
    fn check_inherited(&self, file: &PieceFile, marks: &mut [Mark]) -> io::Result<()> {
        let is_inherited = |mark: &Mark| ![MISSING, DURABLE, self.arrived].contains(mark);
        if !marks.iter().any(is_inherited) {
            return Ok(());
        }
        let Ok(manifest) = Manifest::parse(file.id, file.read(MANIFEST)?) else {
            marks.iter_mut().filter(|mark| is_inherited(mark)).for_each(|mark| *mark = MISSING);
            marks[MANIFEST as usize] = MISSING;
            return Ok(());
        };
        for (piece, mark) in (0..).zip(marks).filter(|(_, mark)| is_inherited(mark)) {
            let is_sound = piece == MANIFEST || manifest.check(piece, &file.read(piece)?).is_ok();
            *mark = if is_sound { self.arrived } else { MISSING };
            file.mark(piece, *mark)?;
        }
        Ok(())
    }

    fn make_durable(&self, space: SpaceId, file: &PieceFile, marks: &[Mark]) -> io::Result<()> {
        let mut fresh = (0..).zip(marks).filter(|(_, mark)| **mark != DURABLE).map(|(piece, _)| piece);
        if let Err(error) = file.file.sync_all() {
            // The system may now serve from memory what it failed to write, and report nothing the next time.
            fresh.for_each(|piece| drop(file.mark(piece, MISSING)));
            return Err(error);
        }
        self.folder(space).ancestors().take(3).try_for_each(sync_folder)?;
        fresh.try_for_each(|piece| file.mark(piece, DURABLE))
    }
}

impl Pieces for Folder {
    fn put(&self, space: SpaceId, id: AttachmentId, piece: u32, bytes: Vec<u8>) -> Result<(), StorageError> {
        let file = self.open_or_create(space, id).map_err(failure)?;
        file.write(piece, &bytes).and_then(|()| file.mark(piece, self.arrived)).map_err(failure)
    }

    fn get(&self, space: SpaceId, id: AttachmentId, piece: u32) -> Result<Option<Vec<u8>>, StorageError> {
        let Some(file) = self.open(space, id, false).map_err(failure)? else { return Ok(None) };
        let is_marked = file.marks(piece..piece + 1).map_err(failure)? != [MISSING];
        is_marked.then(|| file.read(piece)).transpose().map_err(failure)
    }

    fn discard(&self, space: SpaceId, id: AttachmentId, piece: u32) -> Result<(), StorageError> {
        let Some(file) = self.open(space, id, true).map_err(failure)? else { return Ok(()) };
        file.mark(piece, MISSING).map_err(failure)
    }

    fn settle(&self, space: SpaceId, id: AttachmentId) -> Result<Vec<Range<u32>>, StorageError> {
        let Some(file) = self.open(space, id, true).map_err(failure)? else { return Ok(ranges(0..id.pieces())) };
        let mut marks = file.marks(0..id.pieces()).map_err(failure)?;
        self.check_inherited(&file, &mut marks).map_err(failure)?;
        let missing = ranges((0..).zip(&marks).filter(|(_, mark)| **mark == MISSING).map(|(piece, _)| piece));
        if missing.is_empty() && marks.iter().any(|mark| *mark != DURABLE) {
            self.make_durable(space, &file, &marks).map_err(failure)?;
        }
        Ok(missing)
    }

    fn remove(&self, space: SpaceId, ids: &[AttachmentId]) -> Result<(), StorageError> {
        ids.iter().try_for_each(|id| if_there(fs::remove_file(self.path(space, *id))).map(drop)).map_err(failure)
    }

    fn remove_space(&self, space: SpaceId) -> Result<(), StorageError> {
        if_there(fs::remove_dir_all(self.folder(space))).map(drop).map_err(failure)
    }
}

/// One attachment's file, opened for one call.
struct PieceFile {
    file: File,
    id: AttachmentId,
}

impl PieceFile {
    fn place(&self, piece: u32) -> io::Result<Range<u64>> {
        self.id.place(piece).ok_or_else(|| ErrorKind::InvalidInput.into())
    }

    fn place_of_mark(&self, piece: u32) -> u64 {
        self.id.stored_bytes() + u64::from(piece) * size_of::<Mark>() as u64
    }

    fn at(&self, offset: u64) -> io::Result<&File> {
        (&self.file).seek(SeekFrom::Start(offset)).map(|_| &self.file)
    }

    /// Gives fewer bytes where the file ends early.
    fn read_range(&self, range: Range<u64>) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity((range.end - range.start) as usize);
        self.at(range.start)?.take(range.end - range.start).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn read(&self, piece: u32) -> io::Result<Vec<u8>> {
        self.read_range(self.place(piece)?)
    }

    fn write(&self, piece: u32, bytes: &[u8]) -> io::Result<()> {
        let start = self.place(piece)?.start;
        self.at(start)?.write_all(bytes)?;
        // This starts the write to disk without waiting. Left to the last offer, it would stall the database's syncs.
        #[cfg(target_os = "linux")]
        let _ = rustix::fs::fadvise(
            &self.file,
            start,
            std::num::NonZero::new(bytes.len() as u64),
            rustix::fs::Advice::DontNeed,
        );
        Ok(())
    }

    fn marks(&self, pieces: Range<u32>) -> io::Result<Vec<Mark>> {
        let bytes = self.read_range(self.place_of_mark(pieces.start)..self.place_of_mark(pieces.end))?;
        let mut marks = bytes.as_chunks().0.to_vec();
        marks.resize(pieces.len(), MISSING);
        Ok(marks)
    }

    fn mark(&self, piece: u32, mark: Mark) -> io::Result<()> {
        self.at(self.place_of_mark(piece))?.write_all(&mark)
    }
}

fn if_there<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}

fn failure(error: io::Error) -> StorageError {
    StorageError::Unavailable(match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => "the disk that holds attachments is full".into(),
        _ => format!("cannot use the folder of attachments: {error}"),
    })
}
