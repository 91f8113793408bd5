//! A notebook's images and other files. Each is a record with a name and an attachment, and notes link to it by that name.

use std::io::{self, Read};
use std::time::Duration;

use aho_corasick::AhoCorasick;
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};
use triplicate::{Attachment, AttachmentReader, Readable, Watch};

use super::{FILES, Notebook, Stored};
use crate::error::{Error, Result};
use crate::files::names;
use crate::random;

/// How long a download may go with no progress.
const PATIENCE: Duration = Duration::from_secs(30);

/// What a browser can show in an `<img>`, by extension.
const IMAGE_TYPES: [(&str, &str); 8] = [
    ("avif", "image/avif"),
    ("bmp", "image/bmp"),
    ("gif", "image/gif"),
    ("jpeg", "image/jpeg"),
    ("jpg", "image/jpeg"),
    ("png", "image/png"),
    ("svg", "image/svg+xml"),
    ("webp", "image/webp"),
];

#[derive(Serialize, Deserialize)]
pub struct File {
    #[serde(skip_serializing)]
    pub id: String,
    pub folder: String,
    pub file_name: String,
    pub updated: i64,
    pub content: Attachment,
}

impl File {
    pub fn image_type(&self) -> Option<&'static str> {
        image_type(&self.file_name)
    }
}

fn image_type(file_name: &str) -> Option<&'static str> {
    let (_, extension) = names::split_extension(file_name);
    IMAGE_TYPES.iter().find(|(known, _)| known.eq_ignore_ascii_case(extension)).map(|(_, kind)| *kind)
}

/// How much of a file is here, and how much the relay has.
#[derive(Serialize, Deserialize)]
pub struct Transfer {
    id: String,
    name: String,
    #[serde(default)]
    is_image: bool,
    size: u64,
    state: String,
    local_bytes: u64,
    uploaded_bytes: Option<u64>,
    problem: Option<String>,
}

impl Notebook {
    /// The page chooses the path, so as to link to the file without waiting.
    pub fn add_file(&self, path: &str, content: &mut dyn Read) -> Result<()> {
        self.put_file(random::hex::<16>()?, path, None, content)
    }

    /// The bytes are on disk before the record names them.
    pub fn put_file(&self, id: String, path: &str, updated: Option<i64>, content: &mut dyn Read) -> Result<()> {
        let mut writer = self.0.attachment_writer()?;
        io::copy(content, &mut writer)?;
        let (folder, file_name) = names::split_folder(path);
        let updated = updated.unwrap_or_else(|| chrono::Utc::now().timestamp_millis());
        let file = File { id, folder: folder.into(), file_name: file_name.into(), updated, content: writer.finish()? };
        Ok(self.0.put(FILES, &file.id, &file).map(drop)?)
    }

    /// The newest first: of two at one path, that has the links and keeps its name in an export.
    ///
    /// Those that another program has made something else are `skipped`.
    pub fn files(&self) -> Result<Readable<File>> {
        Ok(self.0.records(FILES).query("order by data ->> 'updated' desc, id", ())?)
    }

    fn file(&self, id: &str) -> Result<File> {
        self.0.records(FILES).get(id)?.ok_or(Error::NoSuchFile)
    }

    /// Downloads it, unless it is here, and returns its name.
    pub fn fetch_file(&self, id: &str) -> Result<String> {
        let file = self.file(id)?;
        self.0.fetch_attachment(&file.content, PATIENCE).wait()?;
        Ok(file.file_name)
    }

    pub fn open_file(&self, id: &str) -> Result<(File, AttachmentReader)> {
        let file = self.file(id)?;
        let content = self.0.open_attachment(&file.content, PATIENCE)?;
        Ok((file, content))
    }

    pub fn watch_transfers(&self, ids: &[String]) -> Result<Watch<Vec<Transfer>>> {
        let sql = r#"select f.id, concat(f.data ->> 'file_name') as name, size, state, local_bytes, uploaded_bytes, problem
                     from files f cross join triplicate_attachments a on a.id = f.data ->> '$.content."$blob".id'
                     where f.id in (select value from json_each(?))"#;
        let with_kind = |it: Transfer| Transfer { is_image: image_type(&it.name).is_some(), ..it };
        let watch = self.0.watch(sql, serde_json::to_string(ids)?)?;
        Ok(watch.map(move |rows| Ok(rows.parse()?.into_iter().map(with_kind).collect())))
    }

    /// The ids of the files that no note names, in the trash or out of it.
    pub fn unused_files(&self) -> Result<Vec<String>> {
        not_named_in(&self.notes()?, self.files()?.records)
    }
}

/// The ids of those of the files whose names are nowhere in the notes. Front matter and HTML can use a file without a link
/// that this app knows, and deleting one that is in use could not be undone.
pub(super) fn not_named_in(notes: &[Stored], files: Vec<File>) -> Result<Vec<String>> {
    let names = AhoCorasick::new(files.iter().map(|file| names::fold(&file.file_name))).map_err(io::Error::other)?;
    let mut is_named = vec![false; files.len()];
    for text in notes.iter().flat_map(|it| [&it.note.header, &it.note.body]) {
        for spelling in [text.into(), percent_decode_str(text).decode_utf8_lossy()] {
            names
                .find_overlapping_iter(&names::fold(&spelling))
                .for_each(|it| is_named[it.pattern().as_usize()] = true);
        }
    }
    Ok(files.into_iter().zip(is_named).filter(|(_, is_named)| !is_named).map(|(file, _)| file.id).collect())
}
