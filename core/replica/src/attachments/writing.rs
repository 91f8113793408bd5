//! Making an attachment from a stream. It is on disk before its value exists, and so before any operation names it.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rand::SeedableRng;
use rand::rngs::StdRng;
use triplicate_merge::attachment::{self, Attachment};
use triplicate_protocol::attachment::{AttachmentId, CHUNK_BYTES, MANIFEST, Sealer, check_size};
use triplicate_protocol::ids::{SpaceId, to_hex};
use triplicate_protocol::membership::Role;

use super::shelf::{self, Shelf, if_there};
use super::{Standing, cache, insert, update};
use crate::file::location;
use crate::spaces::SpaceRef;
use crate::{Db, Durability, Error, Replica, Result};

/// The shelf's folder for files that have no id yet.
const UNFINISHED: &str = "unfinished";

/// Where sealed chunks wait for their id.
enum Sink {
    Memory(Vec<Vec<u8>>),
    File(Unfinished),
}

/// A file that is deleted when this is dropped. Its lock tells it from those that a kill has left.
struct Unfinished {
    file: File,
    path: PathBuf,
}

impl Unfinished {
    fn create(folder: &Path, name: [u8; 16]) -> Result<Self> {
        for entry in if_there(fs::read_dir(folder))?.into_iter().flatten().flatten() {
            // An empty one may be about to be locked.
            let is_left = |file: File| file.metadata().is_ok_and(|it| it.len() > 0) && file.try_lock().is_ok();
            if File::open(entry.path()).is_ok_and(is_left) {
                drop(fs::remove_file(entry.path()));
            }
        }
        let path = folder.join(to_hex(&name));
        let file = shelf::open_for_writing(&path)?;
        // Where files cannot be locked, no one takes this one for a leftover either.
        drop(file.try_lock());
        Ok(Self { file, path })
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        drop(fs::remove_file(&self.path));
    }
}

pub struct Writing {
    replica: Arc<Replica>,
    space: SpaceId,
    rng: StdRng,
    sealer: Sealer,
    content: blake3::Hasher,
    /// Less than a chunk.
    waiting: Vec<u8>,
    /// After a failure it is not known what was taken, so there is no going on.
    sink: Result<Sink>,
}

impl Writing {
    pub fn start(replica: &Arc<Replica>, space: SpaceId) -> Result<Self> {
        replica.check_not_writing()?;
        replica.trust(space)?.require(replica.device(), Role::Writer, "attach a file")?;
        let sink = match Shelf::of(&replica.location).folder(UNFINISHED) {
            Some(folder) => Sink::File(Unfinished::create(&folder, replica.random())?),
            None => Sink::Memory(Vec::new()),
        };
        let mut rng = StdRng::from_seed(replica.random());
        let (sealer, content, waiting) = (Sealer::new(&mut rng), blake3::Hasher::new(), Vec::new());
        Ok(Self { replica: replica.clone(), space, rng, sealer, content, waiting, sink: Ok(sink) })
    }

    pub fn append(&mut self, mut bytes: &[u8]) -> Result<()> {
        self.sink.as_ref().map_err(Error::clone)?;
        while !bytes.is_empty() {
            let (taken, rest) = bytes.split_at(bytes.len().min(CHUNK_BYTES - self.waiting.len()));
            bytes = rest;
            if taken.len() == CHUNK_BYTES {
                self.seal(taken)?;
                continue;
            }
            self.waiting.extend_from_slice(taken);
            if self.waiting.len() == CHUNK_BYTES {
                self.seal_waiting()?;
            }
        }
        Ok(())
    }

    fn seal_waiting(&mut self) -> Result<()> {
        let waiting = std::mem::take(&mut self.waiting);
        if waiting.is_empty() { Ok(()) } else { self.seal(&waiting) }
    }

    fn seal(&mut self, chunk: &[u8]) -> Result<()> {
        let mut seal = || {
            self.replica.check_open()?;
            self.content.update(chunk);
            let sealed = self.sealer.seal(chunk, &mut self.rng)?;
            match self.sink.as_mut().map_err(|error| error.clone())? {
                Sink::Memory(chunks) => chunks.push(sealed),
                Sink::File(unfinished) => unfinished.file.write_all(&sealed)?,
            }
            Ok(())
        };
        seal().inspect_err(|error: &Error| self.sink = Err(error.clone()))
    }

    /// Appends all of a file, and fails if that changes meanwhile.
    pub fn append_file(&mut self, path: &Path) -> Result<()> {
        let unreadable = |error: std::io::Error| Error::Io(format!("cannot read {}: {error}", path.display()));
        let mut file = File::open(path).map_err(unreadable)?;
        let look = |file: &File| -> Result<_> {
            let found = file.metadata().map_err(unreadable)?;
            Ok(found.is_file().then(|| (found.len(), found.modified().ok())))
        };
        let (before, mut chunk) = (look(&file)?, Vec::with_capacity(CHUNK_BYTES));
        before.iter().try_for_each(|(size, _)| check_size(*size))?;
        loop {
            chunk.clear();
            (&mut file).take(CHUNK_BYTES as u64).read_to_end(&mut chunk).map_err(unreadable)?;
            if look(&file)? != before {
                return Err(Error::Io(format!("{} changed while it was being read", path.display())));
            }
            if chunk.is_empty() {
                return Ok(());
            }
            self.append(&chunk)?;
        }
    }

    pub fn finish(mut self) -> Result<Attachment> {
        self.seal_waiting()?;
        let Self { replica, space, sealer, content, sink, .. } = self;
        let (mut sink, (manifest, key), shelf) = (sink?, sealer.finish(), Shelf::of(&replica.location));
        let (id, is_durable) = (manifest.id(), replica.environment.is_durable);
        if let Sink::File(Unfinished { file, .. }) = &mut sink {
            file.write_all(manifest.bytes())?;
            is_durable.then(|| file.sync_data()).transpose()?;
        }
        // The row comes first, so that a kill leaves no file that nothing knows of. The operation's commit flushes it.
        replica.write_space(space, Durability::Relaxed, |db, space| {
            note_own(db, space, id, id.size())?;
            if let Sink::Memory(chunks) = &sink {
                let (pieces, all) = (shelf.pieces(space, id), [manifest.bytes()].into_iter());
                let mut numbered = (MANIFEST..).zip(all.chain(chunks.iter().map(Vec::as_slice)));
                numbered.try_for_each(|(piece, bytes)| pieces.write_row(&db.sql, piece, bytes))?;
            }
            cache::drop_long_loose(db, space)
        })?;
        if let (Sink::File(unfinished), Some(path)) = (&sink, shelf.path(space, id)) {
            shelf::make_folder_of(&path)?;
            fs::rename(&unfinished.path, &path)?;
            is_durable.then(|| location::flush_folder_of(&path));
        }
        Ok(attachment::new(id, key, content.finalize().into()))
    }
}

/// Notes that this device has brought so much of an attachment into the space, and so owes it to the relay.
pub(super) fn note_own(db: &mut Db, space: SpaceRef, id: AttachmentId, held: u64) -> Result<()> {
    insert(db, space, id, Standing::Loose)?;
    let assignments = "is_own = 1, held = max(held, ?3), owed_after = coalesce(owed_after, 0),
                       standing = iif(dead_in is null, standing, 'loose'), dead_in = null";
    update(db, space, id, assignments, held.cast_signed())
}
