//! What a page can ask for whether or not the notes are locked. The rest goes on to them.

use std::sync::Arc;

use axum::Router;
use serde::Deserialize;
use serde_json::json;
use triplicate::SpaceId;

use super::{App, routes};
use crate::error::Result;
use crate::notes;
use crate::server::{Answer, Service, once};

#[derive(Deserialize)]
#[serde(tag = "do", rename_all = "snake_case")]
pub enum Request {
    Start,
    Remember {
        notebook: SpaceId,
    },
    Unlock {
        passphrase: String,
    },
    LockNow,
    SetLock {
        passphrase: Option<String>,
    },
    #[serde(untagged)]
    OfNotes(notes::Request),
}

impl Service for App {
    type Request = Request;

    fn page(&self) -> &'static str {
        // Waiting for a change of lock must not hold up the runtime's other tasks.
        if tokio::task::block_in_place(|| self.notes()).is_ok() { "notes.html" } else { "unlock.html" }
    }

    fn answer(&self, request: Request) -> Result<Answer> {
        match request {
            Request::Start => {
                let (remembered, lock) = (self.memory.get(), self.open.lock().as_ref().map(|open| open.lock));
                // Why the notes are still locked stays true through a reload.
                let notice = if lock.is_some() { self.notice.lock().take() } else { self.notice.lock().clone() };
                once(json!({
                    "notebook": remembered.notebook,
                    "secret": remembered.berth.map(|berth| berth.secret),
                    "lock": lock.flatten().map(|(lock, _)| lock),
                    "notice": notice,
                }))
            }
            Request::Remember { notebook } => {
                if self.memory.get().notebook != Some(notebook) {
                    self.memory.change(|it| it.notebook = Some(notebook));
                }
                once(())
            }
            Request::Unlock { passphrase } => once(self.unlock(&passphrase)?),
            Request::LockNow => {
                self.lock_now();
                once(())
            }
            Request::SetLock { passphrase } => once(self.set_lock(passphrase.as_deref())?),
            Request::OfNotes(request) => self.notes()?.answer(request),
        }
    }

    fn routes(self: Arc<Self>) -> Router {
        routes::all().with_state(self)
    }

    fn outdated(&self) -> impl Future<Output = ()> + Send {
        self.reopened.notified()
    }
}
