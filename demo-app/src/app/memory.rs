//! What this device remembers from one launch to the next. None of it is synced or encrypted, and all can be lost.

use std::path::Path;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use triplicate::SpaceId;

use super::side_file::SideFile;
use crate::server::Berth;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Remembered {
    pub berth: Option<Berth>,
    /// The one that was open last.
    pub notebook: Option<SpaceId>,
    pub device_name: Option<String>,
    /// The one that was given last, which the next notebook will probably use too.
    pub relay_link: Option<String>,
    /// A recovery phrase was made, and the user has not said that they have it.
    pub is_phrase_in_doubt: bool,
}

pub struct Memory {
    file: SideFile,
    remembered: Mutex<Remembered>,
}

impl Memory {
    pub fn beside(db: &Path) -> Self {
        let file = SideFile::of(db, "-app.json");
        Self { remembered: Mutex::new(file.read().ok().flatten().unwrap_or_default()), file }
    }

    pub fn get(&self) -> Remembered {
        self.remembered.lock().clone()
    }

    /// On a disk that is full or read-only it lasts for this launch, and the notes can still be read.
    pub fn change(&self, change: impl FnOnce(&mut Remembered)) {
        let mut remembered = self.remembered.lock();
        change(&mut remembered);
        let _ = self.file.write(&*remembered);
    }
}
