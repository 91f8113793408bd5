//! What the user picked: files, a folder's files, or archives. All of it is checked against the limits before any is imported.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};

use serde::Deserialize;
use unicode_normalization::UnicodeNormalization;
use zip::{ExtraField, ZipArchive};

use super::names::MOST_FOLDERS_DEEP;
use super::{Fate, Report, dates, export, names};
use crate::error::Result;

const MOST_BYTES: u64 = 4 << 30;
const MOST_FILES: usize = 100_000;
const MANIFEST_BYTES: u64 = 64 << 20;

/// Why none of an upload is imported.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("it holds more than {} GiB. Bring it in as several parts", MOST_BYTES >> 30)]
    TooLarge,
    #[error("it holds more than {MOST_FILES} files. Bring it in as several parts")]
    TooMany,
    #[error("“{0}” is more than {MOST_FOLDERS_DEEP} folders deep. Move it higher up")]
    TooDeep(String),
    #[error("the path “{0}” leads out of its archive, as in one that is made to do harm")]
    ClimbsOut(String),
    #[error("“{0}” cannot be read as a ZIP archive ({1}). Unpack it yourself, and import the folder")]
    NotAnArchive(String, String),
}

/// The first line of an upload lists these. Their bytes follow, end to end.
#[derive(Deserialize)]
struct Picked {
    /// Inside the folder that was picked, or else the file's name.
    path: String,
    size: u64,
    modified: i64,
    /// Only one that was picked by itself is unpacked. In a folder, an archive is a file like any other.
    is_archive: bool,
}

pub(super) struct Entry {
    pub path: String,
    pub size: u64,
    pub modified: Option<i64>,
    place: Place,
}

enum Place {
    Spooled { at: u64 },
    Zipped { archive: usize, index: usize },
}

/// The bytes wait in temporary files that have no name.
pub(super) struct Contents {
    spool: File,
    archives: Vec<ZipArchive<BufReader<File>>>,
}

pub struct Upload {
    pub(super) entries: Vec<Entry>,
    pub(super) contents: Contents,
    pub(super) report: Report,
    bytes: u64,
    hidden: HashSet<String>,
}

impl Upload {
    pub fn receive(body: impl Read) -> Result<Self> {
        let (mut body, mut manifest) = (BufReader::new(body), String::new());
        body.by_ref().take(MANIFEST_BYTES).read_line(&mut manifest)?;
        if !manifest.ends_with('\n') {
            return Err(Refusal::TooMany.into());
        }
        let picked: Vec<Picked> = serde_json::from_str(&manifest)?;
        if picked.iter().fold(0, |bytes: u64, file| bytes.saturating_add(file.size)) > MOST_BYTES {
            return Err(Refusal::TooLarge.into());
        }
        let contents = Contents { spool: tempfile::tempfile()?, archives: Vec::new() };
        let mut upload =
            Self { entries: Vec::new(), contents, report: Report::default(), bytes: 0, hidden: HashSet::new() };
        for Picked { path, size, modified, is_archive } in picked {
            let mut content = Exactly(body.by_ref().take(size));
            if is_archive {
                let mut file = tempfile::tempfile()?;
                io::copy(&mut content, &mut file)?;
                upload.add_archive(&path, file)?;
            } else {
                let place = Place::Spooled { at: upload.contents.spool.stream_position()? };
                io::copy(&mut content, &mut upload.contents.spool)?;
                upload.add(Entry { path: checked(&path)?, size, modified: Some(modified), place })?;
            }
        }
        Ok(upload)
    }

    fn add(&mut self, entry: Entry) -> std::result::Result<(), Refusal> {
        // A vault has its .obsidian, .trash and .git. Each is named once, with none of what is in it.
        let segments = Vec::from_iter(entry.path.split('/'));
        if let Some(at) = segments.iter().position(|name| name.starts_with('.') || *name == "__MACOSX") {
            let hidden = segments[..=at].join("/");
            if self.hidden.insert(hidden.clone()) {
                self.report.remark(&hidden, Fate::LeftOut, "It is hidden, as a program’s own files are.", "");
            }
            return Ok(());
        }
        self.bytes = self.bytes.saturating_add(entry.size);
        if segments.len() > MOST_FOLDERS_DEEP + 1 {
            return Err(Refusal::TooDeep(entry.path));
        } else if self.bytes > MOST_BYTES {
            return Err(Refusal::TooLarge);
        } else if self.entries.len() == MOST_FILES {
            return Err(Refusal::TooMany);
        }
        self.entries.push(entry);
        Ok(())
    }

    fn add_archive(&mut self, name: &str, file: File) -> std::result::Result<(), Refusal> {
        let unreadable = |error: zip::result::ZipError| Refusal::NotAnArchive(name.to_owned(), error.to_string());
        let mut archive = ZipArchive::new(BufReader::new(file)).map_err(unreadable)?;
        if archive.has_duplicate_names() {
            return Err(Refusal::NotAnArchive(name.to_owned(), "two of its files have one name".to_owned()));
        }
        let paths = archive.file_names().map(|path| checked(&path.map_err(unreadable)?));
        let paths = paths.collect::<std::result::Result<Vec<_>, _>>()?;
        let wrapper = wrapper(name, &paths).filter(|_| archive.comment() != export::COMMENT.as_bytes());
        let filled: HashSet<&str> = paths.iter().map(|path| names::split_folder(path).0).collect();
        for (index, whole) in paths.iter().enumerate() {
            let path = whole.strip_prefix(wrapper.as_deref().unwrap_or_default()).unwrap_or(whole).to_owned();
            let file = archive.by_index_raw(index).map_err(unreadable)?;
            if file.is_symlink() {
                self.report.remark(&path, Fate::LeftOut, "It only points to another file.", "");
            } else if !file.is_dir() {
                let exact = file.extra_data_fields().find_map(|field| match field {
                    ExtraField::ExtendedTimestamp(times) => times.mod_time().map(|seconds| i64::from(seconds) * 1000),
                    _ => None,
                });
                let modified = exact.or_else(|| dates::from_zip(file.last_modified()?));
                let place = Place::Zipped { archive: self.contents.archives.len(), index };
                self.add(Entry { path, size: file.size(), modified, place })?;
            } else if !filled.contains(&**whole) && !format!("/{path}").contains("/.") {
                self.report.remark(&path, Fate::LeftOut, "The folder is empty.", "");
            }
        }
        self.contents.archives.push(archive);
        Ok(())
    }
}

/// The path in one spelling: Windows writes backslashes, and macOS splits accents off.
fn checked(written: &str) -> std::result::Result<String, Refusal> {
    let path: String = written.replace('\\', "/").nfc().collect();
    let segments = Vec::from_iter(path.split('/').filter(|name| !["", "."].contains(name)));
    let has_drive = matches!(path.as_bytes(), [letter, b':', b'/', ..] if letter.is_ascii_alphabetic());
    match path.starts_with('/') || has_drive || segments.contains(&"..") {
        true => Err(Refusal::ClimbsOut(written.to_owned())),
        false => Ok(segments.join("/")),
    }
}

/// The folder that was packed, with its slash, if the archive holds that rather than what is in it.
fn wrapper(archive_name: &str, paths: &[String]) -> Option<String> {
    let mut tops = paths.iter().filter_map(|path| path.split('/').next()).filter(|top| *top != "__MACOSX");
    let top = tops.next().filter(|first| tops.all(|top| top == *first))?;
    let is_vault = |path: &String| matches!(path.split('/').nth(1), Some(".obsidian" | "_resources"));
    (names::split_extension(archive_name).0 == top || paths.iter().any(is_vault)).then(|| format!("{top}/"))
}

impl Contents {
    /// It gives no more than the entry's stated size, whatever an archive would unpack to.
    pub fn open(&mut self, entry: &Entry) -> io::Result<impl Read> {
        let content: Box<dyn Read> = match entry.place {
            Place::Spooled { at } => {
                self.spool.seek(SeekFrom::Start(at))?;
                Box::new(self.spool.by_ref().take(entry.size))
            }
            Place::Zipped { archive, index } => Box::new(self.archives[archive].by_index(index)?),
        };
        Ok(ToItsEnd(Exactly(content.take(entry.size))))
    }
}

/// Fails if the content ends early.
struct Exactly<R>(io::Take<R>);

impl<R: Read> Read for Exactly<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer)? {
            0 if self.0.limit() > 0 && !buffer.is_empty() => Err(io::ErrorKind::UnexpectedEof.into()),
            read => Ok(read),
        }
    }
}

/// Also fails if the content goes on. Looking for its end is what has an archive compare the checksum.
struct ToItsEnd<R>(Exactly<R>);

impl<R: Read> Read for ToItsEnd<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer)? {
            0 if !buffer.is_empty() && self.0.0.get_mut().read(&mut [0])? > 0 => {
                Err(io::Error::other("it is longer than the archive says"))
            }
            read => Ok(read),
        }
    }
}
