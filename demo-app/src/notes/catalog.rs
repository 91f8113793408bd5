//! What a link leads to. As in Obsidian, it names a note or a file, with as much of its path as it likes.

use std::collections::HashMap;

use triplicate::Watch;

use super::{File, Notebook};
use crate::error::Result;
use crate::files::names::{self, fold};
use crate::markdown::Target;

/// A notebook's notes and files, by the names that a link can give them.
#[derive(Default)]
pub struct Catalog(HashMap<String, Vec<Entry>>);

struct Entry {
    target: Target,
    folder: Vec<String>,
    /// A file's name goes before another note's title.
    is_by_title: bool,
}

fn segments(path: &str) -> Vec<String> {
    path.split('/').filter(|segment| !["", "."].contains(segment)).map(fold).collect()
}

impl Notebook {
    /// Changes when a note or a file comes or goes, and with that perhaps what a link leads to.
    pub fn watch_link_targets(&self) -> Result<Watch<Vec<(u64, u64)>>> {
        let sql = "select (select count(*) from notes) as notes, (select count(*) from files) as files";
        Ok(self.0.watch(sql, ())?.map(|rows| rows.parse()))
    }
}

impl Catalog {
    pub fn of(notebook: &Notebook) -> Result<Self> {
        let mut catalog = Self::default();
        let sql = "select id, concat(data ->> 'folder'), concat(data ->> 'file_name'), concat(data ->> 'title') from notes order by id";
        let notes = notebook.0.query(sql, ())?;
        for (id, folder, file_name, title) in notes.parse::<(String, String, String, String)>()? {
            catalog.add(names::split_extension(&file_name).0, &folder, Target::Note(id.clone()), false);
            catalog.add(&title, &folder, Target::Note(id), true);
        }
        for File { id, folder, file_name, .. } in notebook.files()?.records {
            catalog.add(&file_name, &folder, Target::File(id), false);
        }
        Ok(catalog)
    }

    fn add(&mut self, name: &str, folder: &str, target: Target, is_by_title: bool) {
        if !name.is_empty() {
            self.0.entry(fold(name)).or_default().push(Entry { target, folder: segments(folder), is_by_title });
        }
    }

    /// Of several with that name, it takes the one at that path from `folder`, then from the top, then the least deep.
    pub fn find(&self, folder: &str, path: &str) -> Option<Target> {
        let (within, name) = path.rsplit_once('/').unwrap_or(("", path));
        let (mut relative, mut ending) = (segments(folder), Vec::new());
        for segment in segments(within) {
            if segment == ".." {
                relative.pop();
                ending.pop();
            } else {
                relative.push(segment.clone());
                ending.push(segment);
            }
        }
        let named = |name: &str| self.0.get(&fold(name)).into_iter().flatten();
        let (stem, extension) = names::split_extension(name);
        let notes = named(stem).filter(|it| names::is_note(extension) && matches!(it.target, Target::Note(_)));
        let alike = named(name).chain(notes).filter(|it| it.folder == relative || it.folder.ends_with(&ending));
        let best = alike.min_by_key(|it| (it.folder != relative, it.folder != ending, it.is_by_title, it.folder.len()));
        // A title can have a slash in it.
        best.or_else(|| named(path).next()).map(|entry| entry.target.clone())
    }
}
