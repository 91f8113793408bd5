//! Looking after the store.

use std::fs::File;
use std::path::{Path, PathBuf};

use clap::Subcommand;
use serde::Serialize;
use serde_json::json;
use triplicate::{DeviceId, Error, Space, SpaceId, SyncStatus};

use super::attachments::warn_of_absent;
use crate::args::Global;
use crate::failure::Outcome;
use crate::output::{Output, line, note, spinner, with_stdout};
use crate::session::{Session, key_file, path_and_options, read_key};

#[derive(Subcommand)]
pub enum Upkeep {
    /// Print this device's id, and what is pending
    Status,
    /// Print a hash of the merged state: equal on devices that have the same operations
    Digest,
    /// Pack this device's history now. The next sync uploads the packs
    Compact,
    /// Verify the file, and that the state equals a rebuild from the log
    Check,
    /// Make every space's state again from its log
    Rebuild,
    /// Print the space's state as JSON Lines, from which `apply` makes it again in a new space
    Export {
        /// A file that does not exist yet. Standard output if left out, or -
        file: Option<PathBuf>,
    },
    /// Copy the store, even while it is in use. The copy holds the device's secrets
    Backup {
        /// A file that does not exist yet
        file: PathBuf,
    },
}

#[derive(Serialize)]
pub struct ShownStatus {
    device: DeviceId,
    space: SpaceId,
    #[serde(flatten)]
    status: SyncStatus,
}

impl ShownStatus {
    pub fn new(space: &Space, status: SyncStatus) -> Self {
        Self { device: space.store().device(), space: space.id(), status }
    }

    fn of(space: &Space) -> Outcome<Self> {
        Ok(Self::new(space, space.status()?))
    }
}

pub fn run(session: &Session, command: Upkeep) -> Outcome {
    let Session { store, output, .. } = session;
    match command {
        Upkeep::Status => output.object(&ShownStatus::of(&session.space()?)?),
        Upkeep::Digest => line(session.space()?.digest()?),
        Upkeep::Compact => {
            let compact = |space: &Space| with_spinner("packing", || space.compact());
            output.entries(session.spaces()?.iter().map(compact).collect::<Outcome<_>>()?)
        }
        Upkeep::Check => {
            with_spinner("checking", || store.check())?;
            output.object(&json!({"ok": true}))
        }
        Upkeep::Rebuild => with_spinner("rebuilding", || store.rebuild()),
        Upkeep::Export { file } => {
            let space = session.space()?;
            match file.filter(|file| file != Path::new("-")) {
                Some(file) => export_to(&space, &file)?,
                None => with_stdout(|out| Ok(space.export(out)?))?,
            }
            warn_of_absent(&[space])
        }
        Upkeep::Backup { file } => {
            with_spinner("copying", || store.back_up(file))?;
            warn_of_absent(&store.spaces()?)
        }
    }
}

/// An export that fails is removed, so that no one takes it for a whole one.
fn export_to(space: &Space, path: &Path) -> Outcome {
    let file =
        File::create_new(path).map_err(|error| Error::Io(format!("cannot create {}: {error}", path.display())))?;
    let exported = with_spinner("exporting", || space.export(&file).and_then(|()| Ok(file.sync_all()?)));
    exported.inspect_err(|_| drop(std::fs::remove_file(path)))
}

pub fn salvage(global: &Global, new: &Path) -> Outcome {
    let (damaged, options) = path_and_options(global)?;
    let report = with_spinner("salvaging", || options.salvage(damaged, new))?;
    if report.may_have_lost_unsent {
        note("warning: some work that the relay did not have may be lost; keep the damaged file");
    }
    if let Some(why) = &report.stopped_by {
        note(format_args!("warning: only the unsent work was copied: {why}"));
    }
    let remedy = if report.same_device { "`relay` with its link" } else { "`join` with a new invite" };
    report
        .lost_relay
        .iter()
        .for_each(|space| note(format_args!("warning: space {space} needs {remedy} before it can sync")));
    Output::new(global.json).object(&report)
}

pub fn restore(global: &Global, backup: &Path) -> Outcome {
    let (store, options) = path_and_options(global)?;
    let replaced = with_spinner("restoring", || options.restore(backup, store))?;
    Output::new(global.json).object(&json!({"replaced": replaced.map(|path| path.display().to_string())}))
}

pub fn encrypt(global: &Global) -> Outcome {
    let _spinner = spinner("encrypting");
    Session::open_encrypting(global, false).map(drop)
}

pub fn rekey(global: &Global, new_key_file: &Path) -> Outcome {
    key_file(global)?;
    let ((store, options), new_key) = (path_and_options(global)?, read_key(new_key_file)?);
    with_spinner("changing the key", || options.rekey(store, new_key))
}

pub fn list_spaces(session: &Session) -> Outcome {
    session.output.entries(session.store.spaces()?.iter().map(ShownStatus::of).collect::<Outcome<_>>()?)
}

fn with_spinner<T>(activity: &'static str, work: impl FnOnce() -> triplicate::Result<T>) -> Outcome<T> {
    let _spinner = spinner(activity);
    Ok(work()?)
}
