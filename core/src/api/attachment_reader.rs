//! Reading an attachment, and downloading whatever of it is not here.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::{Bound, Range, RangeBounds};
use std::path::Path;
use std::time::Duration;

use triplicate_merge::attachment::id_and_key;
use triplicate_protocol::attachment::{self, CHUNK_BYTES};
use triplicate_replica::Durability;
use triplicate_replica::attachments::shelf::{Pieces, Shelf};
use triplicate_replica::attachments::{cache, held};
use triplicate_sync::transfers::board::{self, Pin, Wish};

use super::task::yield_once;
use super::{Space, Task};
use crate::host::partial::Partial;
use crate::host::waiting::Waiter;
use crate::host::{Call, Deadline};
use crate::{Attachment, Error, Result};

/// How many chunks past the one that is needed a stream asks for.
const READ_AHEAD: u32 = 32;

/// An attachment's content as a stream, in which a player can seek. Reading blocks while it downloads.
///
/// Its [`io::Error`]s hold an [`Error`], which `?` gives back.
pub struct AttachmentReader {
    space: Space,
    attachment: Attachment,
    timeout: Duration,
    /// The read that is under way. Its waits have deadlines of their own.
    call: Call,
    pieces: Pieces,
    pin: Option<Pin>,
    /// The chunks that were last asked for.
    download: Option<(Range<u32>, Wish, Waiter)>,
    has_downloaded: bool,
    position: u64,
    /// The chunk that was last read, and its content.
    last: (u32, Vec<u8>),
}

impl Space {
    /// Opens an attachment for reading. Only the chunks that are read, and a few after them, are downloaded.
    ///
    /// Like every call that reads one, it connects only if it must, and even if the store is paused. `timeout` is how long
    /// it may go with no progress. After that it fails with [`Error::MissingAttachment`] if the relay lacks the bytes.
    pub fn open_attachment(&self, attachment: &Attachment, timeout: Duration) -> Result<AttachmentReader> {
        let ((id, _), replica, call) = (id_and_key(attachment), self.replica(), self.host().call(Duration::MAX));
        let pin = Some(self.host().client.board.pin(id));
        let pieces = self.read(|_, space| Ok(Shelf::of(&replica.location).pieces(space, id)))?;
        // The order of eviction is not worth a wait, or a failure on a full disk.
        if !replica.is_writing() {
            drop(replica.write_space(self.id(), Durability::Relaxed, |db, space| cache::note_used(db, space, id)));
        }
        let (download, has_downloaded, position, last) = Default::default();
        let (space, attachment) = (self.clone(), attachment.clone());
        Ok(AttachmentReader { space, attachment, timeout, call, pieces, pin, download, has_downloaded, position, last })
    }

    /// Reads some bytes of an attachment, or with `..` all. A range that passes the end stops there.
    pub fn read_attachment(
        &self,
        attachment: &Attachment,
        range: impl RangeBounds<u64>,
        timeout: Duration,
    ) -> Task<'static, Vec<u8>> {
        let start = match range.start_bound() {
            Bound::Included(start) => *start,
            Bound::Excluded(before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(last) => last.saturating_add(1),
            Bound::Excluded(end) => *end,
            Bound::Unbounded => u64::MAX,
        };
        self.with_reader(attachment, timeout, async move |mut reader| {
            let mut content = room_for(end.min(reader.attachment.size()).saturating_sub(start))?;
            reader.copy(start..end, &mut content).await.map(|()| content)
        })
    }

    /// Writes an attachment to a file, which appears whole or not at all, in place of any that was there.
    pub fn save_attachment(
        &self,
        attachment: &Attachment,
        path: impl AsRef<Path>,
        timeout: Duration,
    ) -> Task<'static, ()> {
        let path = path.as_ref().to_owned();
        self.with_reader(attachment, timeout, async move |mut reader| {
            let mut partial = Partial::beside(&path, &reader.space.replica().location)?;
            reader.copy(0..u64::MAX, &mut partial).await?;
            partial.finish()
        })
    }

    /// Downloads an attachment into the cache, for use offline. What has come stays if the task is dropped.
    pub fn fetch_attachment(&self, attachment: &Attachment, timeout: Duration) -> Task<'static, ()> {
        self.with_reader(attachment, timeout, async move |mut reader| {
            let id = reader.pieces.id();
            let is_whole = reader.space.read(|sql, space| held(sql, space, id))? == id.size();
            for piece in 1..id.pieces() {
                if !is_whole || reader.space.replica().read(|sql| reader.pieces.read(sql, piece))?.is_none() {
                    return reader.wait_for(id.pieces() - 1, 1..id.pieces()).await;
                }
                yield_once().await;
            }
            Ok(())
        })
    }

    fn with_reader<T, F: Future<Output = Result<T>> + Send>(
        &self,
        attachment: &Attachment,
        timeout: Duration,
        work: impl FnOnce(AttachmentReader) -> F + Send + 'static,
    ) -> Task<'static, T> {
        let (space, attachment) = (self.clone(), attachment.clone());
        Task::new(async move { work(space.open_attachment(&attachment, timeout)?).await })
    }
}

impl AttachmentReader {
    /// The cipher's own check is enough here, since the hash was checked when the chunk came.
    fn chunk_here(&mut self, piece: u32) -> Result<Option<Vec<u8>>> {
        let (_, key) = id_and_key(&self.attachment);
        let open = |sealed: Vec<u8>| attachment::open(key, piece, &sealed).ok();
        self.space.replica().read(|sql| self.pieces.read_with(sql, piece, open))
    }

    /// A chunk's content. If it has to be downloaded, so are those after it up to `end`.
    async fn chunk(&mut self, piece: u32, end: u32) -> Result<Vec<u8>> {
        loop {
            let is_coming = |(_, wish, _): &(Range<u32>, Wish, Waiter)| wish.left().contains(&piece);
            if !self.download.as_ref().is_some_and(is_coming) {
                if let Some(content) = self.chunk_here(piece)? {
                    return Ok(content);
                }
                if self.space.replica().read(|sql| self.pieces.read(sql, piece))?.is_some() {
                    let wrong = Error::InvalidInput(format!("the key of attachment {} is wrong", self.attachment.id()));
                    return self.chunk_here(piece)?.ok_or(wrong);
                }
            }
            // A download of all is counted as that, though its start was here already.
            let is_of_whole = end == self.pieces.id().pieces() && self.position == 0;
            self.wait_for(piece, if is_of_whole { 1..end } else { piece..end }).await?;
        }
    }

    /// Waits until `piece` has come, asking for `chunks` unless it is about to.
    async fn wait_for(&mut self, piece: u32, chunks: Range<u32>) -> Result<()> {
        let (host, space) = (self.space.host(), self.space.id());
        // One that has passed `piece` will not bring it again, though it may since have been evicted.
        let will_do = |asked: &Range<u32>, left: Range<u32>| {
            left.contains(&piece) && (piece - left.start < READ_AHEAD || *asked == chunks)
        };
        let (chunks, wish, waiter) = match self.download.take() {
            Some((asked, wish, waiter)) if will_do(&asked, wish.left()) => (asked, wish, waiter),
            earlier => {
                let waiter = earlier.map_or_else(|| host.waiter(space, self.call), |(.., waiter)| Ok(waiter));
                let waiter = waiter.map_err(|error| if error == Error::NoRelay { self.nowhere() } else { error })?;
                (chunks.clone(), Wish::new(&host.client, space, self.pieces.id(), chunks), waiter)
            }
        };
        self.has_downloaded = true;
        let ask = host.client.status(space).asks;
        loop {
            let reached = wish.left().start;
            if reached > piece {
                break;
            }
            let moved = waiter.until(ask, Deadline::after(self.timeout), |_| match wish.problem() {
                _ if wish.left().start > reached => Ok(Some(())),
                Some(problem) if !problem.may_pass() && !matches!(problem, Error::MissingAttachment(_)) => Err(problem),
                _ => Ok(None),
            });
            moved.await.map_err(|error| match (error, wish.problem()) {
                (Error::Timeout(_), Some(missing @ Error::MissingAttachment(_))) => missing,
                (Error::Timeout(_), Some(problem)) => Error::Timeout(problem.to_string()),
                (error, _) => error,
            })?;
        }
        self.download = Some((chunks, wish, waiter));
        Ok(())
    }

    fn nowhere(&self) -> Error {
        Error::MissingAttachment(format!("attachment {} is not here, and the space has no relay", self.attachment.id()))
    }

    async fn copy(&mut self, bytes: Range<u64>, out: &mut (impl Write + Send)) -> Result<()> {
        let chunks = self.pieces.id().pieces_with(bytes.clone());
        self.position = bytes.start;
        for piece in chunks.clone() {
            let (content, start) = (self.chunk(piece, chunks.end).await?, start_of(piece));
            let within = |at: u64| at.saturating_sub(start).min(content.len() as u64) as usize;
            out.write_all(&content[within(bytes.start)..within(bytes.end)])?;
            yield_once().await;
        }
        Ok(())
    }
}

/// Running out of memory while growing would end the app, and a 32-bit process has no room for a long film.
fn room_for(bytes: u64) -> Result<Vec<u8>> {
    let mut room = Vec::new();
    match room.try_reserve_exact(usize::try_from(bytes).unwrap_or(usize::MAX)) {
        Ok(()) => Ok(room),
        Err(_) => Err(Error::OutOfRange(format!("{bytes} bytes do not fit in memory: read the attachment in parts"))),
    }
}

fn start_of(piece: u32) -> u64 {
    u64::from(piece - 1) * CHUNK_BYTES as u64
}

impl Read for AttachmentReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let id = self.pieces.id();
        let Some(piece) = id.pieces_with(self.position..u64::MAX).next().filter(|_| !buffer.is_empty()) else {
            return Ok(0);
        };
        if self.last.0 != piece {
            self.call = self.space.host().call(Duration::MAX);
            let content = Task::new(self.chunk(piece, id.pieces().min(piece + READ_AHEAD))).wait();
            self.last = (piece, content.map_err(io::Error::other)?);
        }
        let mut rest = self.last.1.get((self.position - start_of(piece)) as usize..).unwrap_or_default();
        rest.read(buffer).inspect(|count| self.position += *count as u64)
    }
}

impl Seek for AttachmentReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.attachment.size().checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        let outside = || Error::OutOfRange("a position is before the start of the attachment".to_owned());
        self.position = position.ok_or_else(|| io::Error::new(io::ErrorKind::InvalidInput, outside()))?;
        Ok(self.position)
    }
}

impl Drop for AttachmentReader {
    fn drop(&mut self) {
        (self.download, self.pin) = (None, None);
        if self.has_downloaded {
            board::shrink_cache(&self.space.host().client);
        }
    }
}

impl std::fmt::Debug for AttachmentReader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("AttachmentReader").field("attachment", &self.attachment).finish_non_exhaustive()
    }
}
