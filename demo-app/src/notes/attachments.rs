//! A notebook's images and other files. Each is a record with a name and an attachment, and notes link to it by that name.

use std::collections::HashSet;
use std::io::{self, Read};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use triplicate::{Attachment, AttachmentReader, Readable, Watch};

use super::{Catalog, FILES, Notebook, Stored};
use crate::error::{Error, Result};
use crate::files::names;
use crate::markdown::{self, Target};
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

    /// Those that another program has made something else are `skipped`.
    pub fn files(&self) -> Result<Readable<File>> {
        Ok(self.0.records(FILES).query("order by data ->> 'file_name', id", ())?)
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

    /// The ids of the files that no note links to, in the trash or out of it.
    pub fn unused_files(&self) -> Result<Vec<String>> {
        let used = files_linked_from(&Catalog::of(self)?, &self.notes()?);
        Ok(self.files()?.records.into_iter().map(|file| file.id).filter(|id| !used.contains(id)).collect())
    }
}

pub(super) fn files_linked_from(catalog: &Catalog, notes: &[Stored]) -> HashSet<String> {
    let targets = notes.iter().flat_map(|Stored { note, .. }| {
        markdown::links(&note.body).into_iter().filter_map(|link| catalog.find(&note.folder, &link.path))
    });
    targets.filter_map(|target| if let Target::File(id) = target { Some(id) } else { None }).collect()
}
