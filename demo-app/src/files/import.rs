//! Putting an upload into a notebook.
//!
//! A record's id is a hash of its file's path and content. So a second import adds nothing, even on another device or
//! after the note has been edited, and one that was cut off goes on where it stopped.

use std::collections::{HashMap, HashSet};
use std::io::{self, Read};

use super::upload::{Contents, Entry};
use super::{Export, Fate, NoteFile, Report, Unreadable, Upload, names, read};
use crate::error::{Error, Result};
use crate::markdown::{self, Link, Target};
use crate::notes::{Catalog, Notebook};

/// Notes are added so many to an operation, which keeps that well under its limit.
const BATCH_NOTES: usize = 200;
const BATCH_BYTES: usize = 1 << 20;
/// Even in UTF-16, a larger file cannot be a note.
const NOTE_FILE_BYTES: u64 = 2 * triplicate::limits::TEXT_BYTES as u64 + 2;

struct Import<'a> {
    notebook: &'a Notebook,
    contents: Contents,
    report: Report,
    /// The ids that are in the notebook, or that its export would get, and whether each is in the trash.
    known: HashMap<String, bool>,
    paths: HashSet<String>,
    notes: Vec<(String, NoteFile)>,
    /// The path and links of each note that was added, and the id and path of each file.
    added_notes: Vec<(String, Vec<Link>)>,
    added_files: Vec<(String, String)>,
}

fn id_of(path: &str, content_hash: &str) -> String {
    blake3::hash(format!("{content_hash}{path}").as_bytes()).to_hex()[..32].to_owned()
}

impl Upload {
    /// `progress` is told how many files are done, and how many there are. Whatever fails is in the report.
    pub fn import(self, notebook: &Notebook, progress: &mut dyn FnMut(usize, usize)) -> Report {
        let mut import = Import {
            notebook,
            contents: self.contents,
            report: self.report,
            known: HashMap::new(),
            paths: HashSet::new(),
            notes: Vec::new(),
            added_notes: Vec::new(),
            added_files: Vec::new(),
        };
        if let Err(error) = import.run(&self.entries, progress) {
            import.report.remark(
                "",
                Fate::LeftOut,
                format!("The import stopped: {error}. Importing again adds the rest."),
                "",
            );
        }
        import.report
    }
}

impl Import<'_> {
    fn run(&mut self, entries: &[Entry], progress: &mut dyn FnMut(usize, usize)) -> Result<()> {
        let (notes, files) = (self.notebook.notes()?, self.notebook.files()?.records);
        self.known.extend(notes.iter().map(|note| (note.id.clone(), note.deleted)));
        self.known.extend(files.iter().map(|file| (file.id.clone(), false)));
        for (path, content_hash) in Export::lay_out(self.notebook, notes, files, false).hashes() {
            self.known.insert(id_of(path, &content_hash), false);
            self.paths.insert(names::fold(path));
        }
        for (done, entry) in entries.iter().enumerate() {
            progress(done, entries.len());
            if let Err(error) = self.add(entry)? {
                self.report.remark(&entry.path, Fate::LeftOut, "It could not be read.", error);
            }
        }
        self.commit_notes()?;
        self.check_links()
    }

    /// The inner error is that file's alone. The outer one is the store's, and ends the import.
    fn add(&mut self, entry: &Entry) -> Result<io::Result<()>> {
        let (_, extension) = names::split_extension(names::split_folder(&entry.path).1);
        let may_be_note = names::is_note(extension) || extension.is_empty();
        let (hash, bytes) = match self.look_at(entry, may_be_note && entry.size <= NOTE_FILE_BYTES) {
            Ok(seen) => seen,
            Err(error) => return Ok(Err(error)),
        };
        let id = id_of(&entry.path, &hash);
        if let Some(is_in_trash) = self.known.get(&id) {
            let text =
                if *is_in_trash { "It is in this notebook’s trash." } else { "It is in this notebook already." };
            self.report.remark(&entry.path, Fate::Unchanged, text, "");
            return Ok(Ok(()));
        }
        self.known.insert(id.clone(), false);
        if !self.paths.insert(names::fold(&entry.path)) {
            self.report.remark(&entry.path, Fate::Unchanged, "A different file has this name too. Both are kept.", "");
        }
        match bytes.ok_or(Unreadable::TooLarge).and_then(|bytes| read(&entry.path, &bytes)) {
            Ok((note, doubts)) => {
                doubts.iter().for_each(|doubt| self.report.remark(&entry.path, Fate::Changed, doubt, ""));
                self.add_note(id, NoteFile { updated: note.updated.or(entry.modified).or(note.created), ..note })?;
            }
            Err(cause) => {
                if names::is_note(extension) {
                    self.report.remark(&entry.path, Fate::Changed, format!("{cause}, so it is kept as a file."), "");
                }
                self.add_file(id, entry)?;
            }
        }
        Ok(Ok(()))
    }

    /// The content's hash, and its bytes if they are wanted.
    fn look_at(&mut self, entry: &Entry, wants_bytes: bool) -> io::Result<(String, Option<Vec<u8>>)> {
        let (mut content, mut hasher, mut bytes) = (self.contents.open(entry)?, blake3::Hasher::new(), Vec::new());
        if wants_bytes {
            content.read_to_end(&mut bytes)?;
        }
        hasher.update(&bytes).update_reader(content)?;
        Ok((hasher.finalize().to_string(), wants_bytes.then_some(bytes)))
    }

    fn add_note(&mut self, id: String, note: NoteFile) -> Result<()> {
        let bytes = |note: &NoteFile| note.header.len() + note.body.len();
        let waiting: usize = self.notes.iter().map(|(_, note)| bytes(note)).sum();
        if self.notes.len() == BATCH_NOTES || waiting + bytes(&note) > BATCH_BYTES {
            self.commit_notes()?;
        }
        self.notes.push((id, note));
        Ok(())
    }

    fn commit_notes(&mut self) -> Result<()> {
        let notes = std::mem::take(&mut self.notes);
        if notes.is_empty() {
            return Ok(());
        }
        let paths = notes.iter().map(|(_, note)| names::join(&note.folder, &note.file_name));
        match self.notebook.add_notes(notes.iter().map(|(id, note)| (&**id, note))) {
            Ok(()) => {
                self.report.notes += notes.len();
                self.added_notes.extend(paths.zip(notes.iter().map(|(_, note)| markdown::links(&note.body))));
            }
            // A text that is nearly all quotes or control codes can outgrow an operation, and is alone in its batch.
            Err(error @ Error::Store(triplicate::Error::LimitExceeded { .. })) => {
                paths.for_each(|path| self.report.remark(&path, Fate::LeftOut, "It is too large for a note.", &error));
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn add_file(&mut self, id: String, entry: &Entry) -> Result<()> {
        self.notebook.put_file(id.clone(), &entry.path, entry.modified, &mut self.contents.open(entry)?)?;
        self.report.files += 1;
        self.added_files.push((id, entry.path.clone()));
        Ok(())
    }

    fn check_links(&mut self) -> Result<()> {
        let (catalog, mut linked) = (Catalog::of(self.notebook)?, HashSet::new());
        for (path, links) in &self.added_notes {
            let mut dead = Vec::new();
            for link in links {
                match catalog.find(names::split_folder(path).0, &link.path) {
                    Some(Target::File(id)) => drop(linked.insert(id)),
                    Some(Target::Note(_)) => {}
                    None => dead.push(&*link.path),
                }
            }
            if !dead.is_empty() {
                self.report.remark(path, Fate::Unchanged, "It links to something that is not here.", dead.join(", "));
            }
        }
        for (_, path) in self.added_files.iter().filter(|(id, _)| !linked.contains(id)) {
            self.report.remark(path, Fate::Unchanged, "No imported note links to it. See “Unused files”.", "");
        }
        Ok(())
    }
}
