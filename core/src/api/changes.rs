//! Changes: each record whose data differs from when a reader last had it.

use triplicate_replica::query::Topic;
use triplicate_replica::tracking;

use super::{Space, Task};
use crate::host::Deadline;
use crate::{ChangeCursor, Changes, Error, Result};

impl Space {
    /// At most `limit` records that have changed since a cursor, for any reason, each as it is now. With no cursor, every
    /// live record comes. A page also ends at about 4 MiB.
    ///
    /// After [`Error::CursorTooOld`], drop what was read and start again with no cursor. The first call for a space
    /// writes to the store, which keeps track from then on.
    ///
    /// ```
    /// # let space = triplicate::Store::in_memory()?.create_space(None)?;
    /// space.put("todos", "1", &serde_json::json!({"title": "Buy milk"}))?;
    /// let first = space.changes(None, 100)?;
    /// assert_eq!(first.changes[0].data.as_deref(), Some(r#"{"title":"Buy milk"}"#));
    ///
    /// space.delete("todos", "1")?;
    /// assert_eq!(space.changes(Some(&first.cursor), 100)?.changes[0].data, None);
    /// # Ok::<(), triplicate::Error>(())
    /// ```
    pub fn changes(&self, since: Option<&ChangeCursor>, limit: usize) -> Result<Changes> {
        loop {
            match self.read(|sql, space| tracking::read(sql, space, since, limit))? {
                Some(changes) => return Ok(changes),
                None => self.write(tracking::start)?,
            }
        }
    }

    /// Like [`Space::changes`], but waits until there is at least one.
    pub fn next_changes(&self, since: Option<&ChangeCursor>, limit: usize) -> Task<'static, Changes> {
        let (space, mut since) = (self.clone(), since.cloned());
        Task::new(async move {
            let host = space.host();
            host.watch_other_processes();
            let mut seen = None;
            let look = || {
                let _busy = host.in_background();
                let version = Some(host.replica.versions().of_topics(Some(space.id()), &[Topic::Records]));
                // Looking would lock a suspended store's file. Resuming marks everything as changed.
                if seen == version || (seen.is_some() && host.replica.is_suspended()) {
                    return Ok(None);
                }
                seen = version;
                let page = match space.changes(since.as_ref(), limit) {
                    Err(Error::Cancelled) => return Ok(None),
                    page => page?,
                };
                since = Some(page.cursor.clone());
                Ok(Some(page).filter(|page| !page.changes.is_empty()))
            };
            host.wait_for(Deadline(None), look).await?.ok_or(Error::Closed)
        })
    }
}
