//! Text for editors. Versions and cursors are strings.

use std::sync::Arc;

use parking_lot::Mutex;
use triplicate::internals;

use crate::Result;
use crate::arguments::{self, parse};
use crate::records::{Export, Splice, Text, TextChanges};
use crate::watch::TextWatch;
use crate::workers::Workers;

pub fn import(splices: Vec<Splice>) -> triplicate::Result<Vec<triplicate::Splice>> {
    let import = |Splice { at, delete, text }| {
        Ok(triplicate::Splice::new(arguments::position(at)?, arguments::position(delete)?, text))
    };
    splices.into_iter().map(import).collect()
}

/// One text field of one record.
#[derive(uniffi::Object)]
pub struct TextField {
    field: triplicate::TextField,
    workers: Arc<Workers>,
}

impl TextField {
    pub(crate) fn new(workers: &Arc<Workers>, field: triplicate::TextField) -> Arc<Self> {
        Arc::new(Self { field, workers: workers.clone() })
    }
}

#[uniffi::export]
impl TextField {
    pub fn read(&self) -> Result<Text> {
        self.field.read().export()
    }

    pub fn watch(&self) -> Arc<TextWatch> {
        TextWatch::new(&self.workers, self.field.watch())
    }

    /// Returns the version that the editor now shows.
    pub fn edit(&self, base: Option<String>, splices: Vec<Splice>) -> Result<String> {
        self.field.edit(base.as_deref().map(parse).transpose()?.as_ref(), &import(splices)?).export()
    }

    /// Returns the version that the editor now shows.
    pub fn replace(&self, base: String, content: String) -> Result<String> {
        self.field.replace(&parse(&base)?, &content).export()
    }

    pub fn content_at(&self, version: String) -> Result<String> {
        self.field.content_at(&parse(&version)?).export()
    }

    pub fn changes_since(&self, since: String) -> Result<TextChanges> {
        self.field.changes_since(&parse(&since)?).export()
    }

    pub fn cursor(&self, version: String, position: i64) -> Result<String> {
        self.field.cursor(&parse(&version)?, arguments::position(position)?).export()
    }

    pub fn position(&self, version: String, cursor: String) -> Result<i64> {
        self.field.position(&parse(&version)?, &parse(&cursor)?).export()
    }

    pub fn editor(&self) -> Result<Arc<TextEditor>> {
        let editor = self.field.editor()?;
        Ok(Arc::new(TextEditor {
            shown: shown_by(&editor).into(),
            editor: editor.into(),
            workers: self.workers.clone(),
        }))
    }
}

/// A text as one editor shows it.
#[derive(uniffi::Object)]
pub struct TextEditor {
    editor: Mutex<triplicate::TextEditor>,
    /// The content and the version, kept apart so that reading them never waits for a commit.
    shown: Mutex<(String, String)>,
    workers: Arc<Workers>,
}

fn shown_by(editor: &triplicate::TextEditor) -> (String, String) {
    (editor.content().to_owned(), editor.version().to_string())
}

impl TextEditor {
    fn with<T, U: Export<T>>(
        &self,
        call: impl FnOnce(&mut triplicate::TextEditor) -> triplicate::Result<U>,
    ) -> Result<T> {
        // Another thread may have the editor, and be waiting for this thread's transaction.
        internals::client(&self.workers.store).replica.check_not_writing()?;
        let mut editor = self.editor.lock();
        let outcome = call(&mut editor);
        *self.shown.lock() = shown_by(&editor);
        outcome.export()
    }
}

#[uniffi::export]
impl TextEditor {
    pub fn content(&self) -> String {
        self.shown.lock().0.clone()
    }

    pub fn version(&self) -> String {
        self.shown.lock().1.clone()
    }

    pub fn splice(&self, at: i64, delete: i64, text: String) -> Result<()> {
        self.with(|editor| editor.splice(arguments::position(at)?, arguments::position(delete)?, &text))
    }

    pub fn replace(&self, content: String) -> Result<()> {
        self.with(|editor| editor.replace(&content))
    }

    pub fn refresh(&self) -> Result<Vec<Splice>> {
        self.with(|editor| editor.refresh())
    }

    pub fn cursor(&self, position: i64) -> Result<String> {
        self.with(|editor| editor.cursor(arguments::position(position)?))
    }

    pub fn position(&self, cursor: String) -> Result<i64> {
        self.with(|editor| editor.position(&parse(&cursor)?))
    }
}
