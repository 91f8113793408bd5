//! The app's use of Triplicate.
//!
//! A notebook is a space. Its name is in the record `settings/notebook`, each image or other file is a record in `files`,
//! and each note is a record in `notes`:
//!
//! | Field | Kind | When two devices edit it at once |
//! |---|---|---|
//! | `title` | text, or a value when replaced whole | Both edits survive. A replacement is a conflict. |
//! | `body` | text | Both edits survive. |
//! | `tags` | set | Both edits survive. |
//! | `pinned`, `folder` | value | One shows, and the other is a conflict. |
//! | `updated`, `updated_as_of` | value | One counts: see [`dates`]. |
//! | `file_name`, `header`, `created` | value | Only an import writes them. |

mod attachments;
mod catalog;
mod dates;
mod lists;
mod note;
mod notebook;
mod requests;
mod sharing;
mod trash;
mod you;

use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use triplicate::{Collection, FetchAhead, SpaceId, Store, Subscription, Watch};

use crate::app::Memory;
use crate::error::{Error, Result};
use crate::files::{Export, Report};
pub use attachments::File;
pub use catalog::Catalog;
pub use notebook::{Notebook, Stored};
pub use requests::Request;
use you::You;

const NOTES: &str = "notes";
const FILES: &str = "files";

/// All the notebooks of one device.
pub struct Notes {
    store: Store,
    you: Arc<You>,
    /// The export whose report the user has been given, until the browser downloads it.
    export: Mutex<Option<Export>>,
    _settling_in: Subscription,
}

/// A notebook as the sidebar lists it.
#[derive(Serialize, Deserialize)]
pub struct NotebookEntry {
    id: SpaceId,
    /// A notebook that was just joined has none yet.
    name: Option<String>,
}

impl Notes {
    pub fn open(store: Store, memory: Arc<Memory>) -> Result<Self> {
        let notes = Collection::new(NOTES).index(["pinned"]).index(["tags"]).index(["folder", "file_name", "title"]);
        store.declare(&notes.index(["updated_as_of", "updated"]).search(["title", "body", "tags"]))?;
        // A note's images should be there when it is opened offline.
        let mut policy = store.attachment_policy()?;
        if policy.fetch_ahead == FetchAhead::Never {
            policy.fetch_ahead = FetchAhead::Always;
            store.set_attachment_policy(policy)?;
        }
        let you = Arc::new(You::new(store.clone(), memory));
        let notes =
            Self { _settling_in: settle_in_everywhere(&store, you.clone())?, store, you, export: Mutex::default() };
        notes.keep_one_notebook()?;
        Ok(notes)
    }

    pub fn close(&self) {
        self.store.close();
    }

    fn keep_one_notebook(&self) -> Result<()> {
        if self.store.spaces()?.is_empty() {
            self.create_notebook("My notes")?;
        }
        Ok(())
    }

    pub fn notebook(&self, id: SpaceId) -> Result<Notebook> {
        Ok(Notebook(self.store.space(id)?))
    }

    fn prepare_export(&self, notebook: &Notebook) -> Result<Report> {
        let mut export = Export::prepare(notebook)?;
        let report = std::mem::take(&mut export.report);
        *self.export.lock() = Some(export);
        Ok(report)
    }

    pub fn take_export(&self, notebook: &Notebook) -> Result<Export> {
        self.export.lock().take_if(|export| export.space.id() == notebook.0.id()).ok_or(Error::NoExport)
    }

    fn watch_notebooks(&self) -> Result<Watch<Vec<NotebookEntry>>> {
        let sql = "select s.space as id, cast(n.data ->> 'name' as text) as name
                   from triplicate_spaces s left join settings n on n.space = s.space and n.id = 'notebook'
                   order by s.position";
        Ok(self.store.watch(sql, ())?.map(|rows| rows.parse()))
    }

    /// It has no relay at first, so it stays on this device.
    fn create_notebook(&self, name: &str) -> Result<SpaceId> {
        let notebook = Notebook(self.store.create_space(None)?);
        notebook.rename(name)?;
        Ok(notebook.0.id())
    }

    /// It works offline. The notes come with the first sync.
    fn join(&self, invite: &str, my_name: &str) -> Result<SpaceId> {
        let space = self.store.join(invite)?;
        if !my_name.is_empty() {
            self.you.rename(my_name)?;
        }
        Ok(space.id())
    }
}

/// Notebooks come by being made, joined or paired, and an admin's role can come at any time. One live query sees all that.
fn settle_in_everywhere(store: &Store, you: Arc<You>) -> Result<Subscription> {
    let sql = "select space, role, person from triplicate_members where is_me and role is not null";
    let (watch, store) = (store.watch(sql, ())?, store.clone());
    Ok(watch.observe(move |_| {
        for notebook in store.spaces().unwrap_or_default().into_iter().map(Notebook) {
            // What fails, as on a full disk, is tried again at the next launch.
            let _ = you.introduce(&notebook.0);
            let _ = notebook.keep_history_short();
        }
    })?)
}
