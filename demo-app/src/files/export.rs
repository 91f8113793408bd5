//! A notebook as a ZIP archive of Markdown files and attachments. It is written as the browser saves it, and to no file.

use std::io::{self, Write};
use std::time::Duration;

use triplicate::{Attachment, Space};
use zip::write::FullFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::names::{self, Names};
use super::{Fate, Report, dates, front_matter};
use crate::error::Result;
use crate::notes::{File, Notebook, Stored};

/// Marks our own archives, whose top folder is never a mere wrapping.
pub(super) const COMMENT: &str = "Exported by Triplicate Notes";
const TRASH_FOLDER: &str = "Trash";
/// How long a file's download may go with no progress.
const PATIENCE: Duration = Duration::from_secs(5);
/// The extra field that has a date to the second and in no zone.
const EXTENDED_TIMESTAMP: u16 = 0x5455;

pub struct Export {
    pub space: Space,
    items: Vec<Item>,
    pub report: Report,
}

struct Item {
    path: String,
    updated: i64,
    content: Content,
}

enum Content {
    Text(String),
    Attached(Attachment),
}

impl Export {
    /// Downloads the files that are not here. Those that cannot be had are left out, and named in the report.
    pub fn prepare(notebook: &Notebook) -> Result<Self> {
        let files = notebook.files()?;
        // A device that cannot restore a note has no other way to get it out of the trash.
        let mut export = Self::lay_out(notebook, notebook.notes()?, files.records, !notebook.can_write()?);
        for unreadable in files.skipped {
            export.report.remark(
                &unreadable.id,
                Fate::LeftOut,
                "Another program has made it something that is not a file.",
                "",
            );
        }
        let mut patience = PATIENCE;
        export.items.retain(|Item { path, content, .. }| {
            let Content::Attached(file) = content else { return true };
            let Err(error) = notebook.0.fetch_attachment(file, patience).wait() else { return true };
            // Waiting as long for each of hundreds would look like a hang.
            let is_connected = matches!(error, triplicate::Error::MissingAttachment(_));
            patience = if is_connected { PATIENCE / 10 } else { Duration::ZERO };
            export.report.files -= 1;
            export.report.remark(path, Fate::LeftOut, "It has not reached this device. Export again once it has.", "");
            false
        });
        Ok(export)
    }

    /// Gives everything its path. What was imported goes first, so that it keeps its name.
    pub(super) fn lay_out(notebook: &Notebook, mut notes: Vec<Stored>, files: Vec<File>, with_trash: bool) -> Self {
        let (mut items, mut report, mut names) = (Vec::new(), Report::default(), Names::default());
        let mut place = |report: &mut Report, folder: &str, stem: &str, extension: &str| {
            let (wanted, path) =
                (names::join(folder, &names::with_extension(stem, extension)), names.path_for(folder, stem, extension));
            if path != wanted {
                report.remark(
                    &wanted,
                    Fate::Changed,
                    "Its name is taken, or not allowed on every system.",
                    format!("Now {path}"),
                );
            }
            path
        };
        for File { folder, file_name, updated, content, .. } in files {
            let (stem, extension) = names::split_extension(&file_name);
            let path = place(&mut report, &folder, stem, extension);
            items.push(Item { path, updated, content: Content::Attached(content) });
            report.files += 1;
        }
        notes.sort_by_key(|it| (it.deleted, it.note.file_name.is_empty()));
        for Stored { deleted, note, .. } in notes {
            let (stem, extension) = match &*note.file_name {
                "" => (if note.title.is_empty() { "Untitled" } else { &*note.title }, "md"),
                name => names::split_extension(name),
            };
            if deleted && !with_trash {
                report.remark(stem, Fate::LeftOut, "It is in the trash.", "");
                continue;
            }
            let folder = if deleted { TRASH_FOLDER } else { &note.folder };
            let path = place(&mut report, folder, stem, extension);
            let text = front_matter::write(names::split_extension(names::split_folder(&path).1).0, &note);
            items.push(Item { path, updated: note.updated.unwrap_or_default(), content: Content::Text(text) });
            report.notes += 1;
        }
        Self { space: notebook.0.clone(), items, report }
    }

    /// Each file's path, and the hash of its content.
    pub(super) fn hashes(&self) -> impl Iterator<Item = (&str, String)> {
        self.items.iter().map(|item| match &item.content {
            Content::Text(text) => (&*item.path, blake3::hash(text.as_bytes()).to_string()),
            Content::Attached(file) => (&*item.path, file.hash()),
        })
    }

    pub fn write(self, out: impl Write) -> Result<()> {
        let mut zip = ZipWriter::new_stream(out);
        zip.set_comment(COMMENT)?;
        for Item { path, updated, content } in self.items {
            let mut options = FullFileOptions::default().last_modified_time(dates::to_zip(updated).unwrap_or_default());
            if let Ok(seconds) = u32::try_from(updated / 1000) {
                options.add_extra_field(EXTENDED_TIMESTAMP, [&[1], &seconds.to_le_bytes()[..]].concat(), false)?;
            }
            match content {
                Content::Text(text) => {
                    zip.start_file(path, options.compression_method(CompressionMethod::Deflated))?;
                    zip.write_all(text.as_bytes())?;
                }
                // Most are compressed already.
                Content::Attached(file) => {
                    let is_large = file.size() >= u64::from(u32::MAX);
                    zip.start_file(path, options.compression_method(CompressionMethod::Stored).large_file(is_large))?;
                    io::copy(&mut self.space.open_attachment(&file, PATIENCE)?, &mut zip)?;
                }
            }
        }
        Ok(zip.finish().map(drop)?)
    }
}
