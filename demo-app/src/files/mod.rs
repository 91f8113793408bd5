//! Notes as a folder of Markdown files: importing and exporting.

mod dates;
mod decode;
mod export;
mod front_matter;
mod import;
pub mod names;
#[cfg(test)]
mod tests;
mod upload;

use serde::{Deserialize, Serialize};

pub use export::Export;
pub use upload::{Refusal, Upload};

/// All that a note holds.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct NoteFile {
    pub title: String,
    pub body: String,
    pub tags: Vec<String>,
    pub pinned: bool,
    /// Such as `Projects/Alpha`.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub folder: String,
    /// Of a note that was imported. Links use it, and exporting gives it back.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub file_name: String,
    /// All that stood before the body, as it was written.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub header: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub created: Option<i64>,
    #[serde(skip_serializing)]
    pub updated: Option<i64>,
}

/// What an import or an export did.
#[derive(Debug, Default, Serialize)]
pub struct Report {
    notes: usize,
    files: usize,
    remarks: Vec<Remark>,
}

/// Something to tell the user about a file. The page lists those with one `text` together.
#[derive(Debug, PartialEq, Serialize)]
struct Remark {
    path: String,
    fate: Fate,
    text: String,
    detail: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Fate {
    LeftOut,
    Changed,
    Unchanged,
}

impl Report {
    fn remark(&mut self, path: &str, fate: Fate, text: impl ToString, detail: impl ToString) {
        self.remarks.push(Remark { path: path.to_owned(), fate, text: text.to_string(), detail: detail.to_string() });
    }
}

/// Something that had to be guessed or mended in reading a note, which the user should check.
#[derive(Debug, PartialEq, thiserror::Error)]
enum Doubt {
    #[error("It is not UTF-8, and was read as {0}. Check its accents and symbols.")]
    Encoding(&'static str),
    #[error("Some bytes are not UTF-8, the first on line {line}. Those were read as Windows-1252.")]
    StrayBytes { line: usize },
    #[error("Its null characters were left out, the first on line {line}.")]
    Nulls { line: usize },
    #[error("It reads the same, but is now plain UTF-8 with Unix line endings.")]
    Respelt,
    #[error("Its “title” is not one piece of text, so the file’s name is the title.")]
    Title,
    #[error("Its “{0}” is not a date like 2026-12-31, so the file’s own date is used.")]
    Date(String),
}

/// Why a file cannot be a note.
#[derive(Debug, PartialEq, thiserror::Error)]
enum Unreadable {
    #[error("It holds binary data, not text")]
    Binary,
    #[error("It is not valid {0}")]
    Damaged(&'static str),
    #[error("It is over the limit of {} MiB for a note", triplicate::limits::TEXT_BYTES >> 20)]
    TooLarge,
}

/// The title is the file's name unless front matter gives one.
fn read(path: &str, bytes: &[u8]) -> Result<(NoteFile, Vec<Doubt>), Unreadable> {
    let (text, mut doubts) = decode::text(bytes)?;
    if text.len() > triplicate::limits::TEXT_BYTES {
        return Err(Unreadable::TooLarge);
    }
    if doubts.is_empty() && text.as_bytes() != bytes {
        doubts.push(Doubt::Respelt);
    }
    let (folder, file_name) = names::split_folder(path);
    let note = front_matter::parse(names::split_extension(file_name).0, &text, &mut doubts);
    Ok((NoteFile { folder: folder.to_owned(), file_name: file_name.to_owned(), ..note }, doubts))
}
