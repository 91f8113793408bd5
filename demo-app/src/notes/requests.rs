//! What the page can ask of the notes. `web/types.js` is the page's side of this.

use std::sync::Arc;

use serde::Deserialize;
use triplicate::{DeviceId, Role, Side, SpaceId, Splice};

use super::lists::Filter;
use super::note::Note;
use super::{NOTES, Notebook, Notes};
use crate::error::{Error, Result};
use crate::files::NoteFile;
use crate::server::{Answer, later, live, once};

#[derive(Deserialize)]
pub struct Request {
    notebook: Option<SpaceId>,
    #[serde(default)]
    note: String,
    #[serde(flatten)]
    action: Action,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Action {
    Device(OnDevice),
    Notebook(OnNotebook),
    Note(OnNote),
}

#[derive(Deserialize)]
#[serde(tag = "do", rename_all = "snake_case")]
enum OnDevice {
    Notebooks,
    CreateNotebook { name: String },
    Join { invite: String, my_name: String },
    Reconnect,

    Profile,
    SetMyName { name: String },
    SetDeviceName { name: String },
    MakePhrase { link: String },
    ForgetPhrase,
    SetMyRelay { link: String },
    PairingCode,
    Pair { code: String },
    Recover { phrase: String, link: String, lock_out_others: bool },
    LockOut { phrase: String, device: DeviceId, keep: Vec<DeviceId> },
    PersonStatus,
    Devices,
    DeviceNames,
}

#[derive(Deserialize)]
#[serde(tag = "do", rename_all = "snake_case")]
enum OnNotebook {
    List { filter: Filter, limit: u32 },
    Tags,
    Folders,
    Status,
    Unsent,
    Conflicts,
    Resolve { conflict: String, side: Side },
    Rename { name: String },
    PrepareExport,

    LinkTargets,
    Transfers { files: Vec<String> },
    FetchFile { file: String },
    UnusedFiles,
    Trashed,
    EraseNotes { notes: Vec<String> },
    EraseFiles { files: Vec<String> },
    Erasures,

    People,
    Invites,
    SetRelay { link: String },
    Invite { role: Role },
    Revoke { invite: String },
    SetRole { member: DeviceId, role: Role },
    Remove { member: DeviceId },
    Leave,
    CheckForget,
    Forget { discard_unsent: bool },
    ForgetIfUnused,
}

#[derive(Deserialize)]
#[serde(tag = "do", rename_all = "snake_case")]
enum OnNote {
    CreateNote { title: String, tags: Vec<String>, folder: String },
    Details,
    Version,
    Pull { shown: Option<String>, shown_title: Option<String> },
    EditBody { shown: String, splices: Vec<Splice> },
    EditTitle { shown: String, splices: Vec<Splice> },
    SetTitle { title: String },
    Undo,
    Redo,
    SetPinned { pinned: bool },
    SetFolder { folder: String },
    AddTag { tag: String },
    RemoveTag { tag: String },
    Trash,
    Restore { date: Option<i64> },
    Preview { markdown: String },
    FindLink { path: String },
}

impl Notes {
    pub fn answer(self: Arc<Self>, Request { notebook, note, action }: Request) -> Result<Answer> {
        let notebook = notebook.ok_or(Error::NoNotebook).and_then(|id| self.notebook(id));
        match action {
            Action::Device(action) => self.on_device(action),
            Action::Notebook(action) => self.on_notebook(notebook?, action),
            Action::Note(action) => on_note(Note { space: notebook?.0, id: note }, action),
        }
    }

    fn on_device(&self, action: OnDevice) -> Result<Answer> {
        let you = self.you.clone();
        match action {
            OnDevice::Notebooks => live(self.watch_notebooks()?),
            OnDevice::CreateNotebook { name } => once(self.create_notebook(&name)?),
            OnDevice::Join { invite, my_name } => once(self.join(&invite, &my_name)?),
            OnDevice::Reconnect => {
                self.store.network_changed();
                once(())
            }

            OnDevice::Profile => once(you.profile()?),
            OnDevice::SetMyName { name } => once(you.rename(&name)?),
            OnDevice::SetDeviceName { name } => once(you.rename_device(&name)?),
            OnDevice::MakePhrase { link } => once(you.make_phrase(&link)?),
            OnDevice::ForgetPhrase => {
                you.forget_phrase();
                once(())
            }
            OnDevice::SetMyRelay { link } => once(you.set_relay(&link)?),
            OnDevice::PairingCode => once(you.pairing_code()?),
            OnDevice::Pair { code } => once(you.pair(&code)?),
            OnDevice::Recover { phrase, link, lock_out_others } => {
                later(move || you.recover(&phrase, &link, lock_out_others))
            }
            OnDevice::LockOut { phrase, device, keep } => later(move || you.lock_out(&phrase, device, &keep)),
            OnDevice::PersonStatus => live(you.person()?.watch_status()),
            OnDevice::Devices => live(you.person()?.watch_devices()),
            OnDevice::DeviceNames => live(you.watch_device_names()?),
        }
    }

    fn on_notebook(self: Arc<Self>, notebook: Notebook, action: OnNotebook) -> Result<Answer> {
        let space = notebook.0.clone();
        match action {
            OnNotebook::List { filter, limit } => live(notebook.watch_list(&filter, limit)?),
            OnNotebook::Tags => live(notebook.watch_tags()?),
            OnNotebook::Folders => live(notebook.watch_folders()?),
            OnNotebook::Status => live(space.watch_status()),
            OnNotebook::Unsent => later(move || Ok(space.unsent(NOTES)?)),
            OnNotebook::Conflicts => live(notebook.watch_conflicts()?),
            OnNotebook::Resolve { conflict, side } => once(notebook.resolve(&conflict, side)?),
            OnNotebook::Rename { name } => once(notebook.rename(&name)?),
            OnNotebook::PrepareExport => later(move || self.prepare_export(&notebook)),

            OnNotebook::LinkTargets => live(notebook.watch_link_targets()?),
            OnNotebook::Transfers { files } => live(notebook.watch_transfers(&files)?),
            OnNotebook::FetchFile { file } => later(move || notebook.fetch_file(&file)),
            OnNotebook::UnusedFiles => later(move || notebook.unused_files()),
            OnNotebook::Trashed => once(notebook.trashed()?),
            OnNotebook::EraseNotes { notes } => later(move || notebook.erase_notes(&notes)),
            OnNotebook::EraseFiles { files } => later(move || notebook.erase_files(&files)),
            OnNotebook::Erasures => live(space.watch_erasures()),

            OnNotebook::People => live(notebook.watch_people()),
            OnNotebook::Invites => live(space.watch_invites()),
            OnNotebook::SetRelay { link } => once(space.set_relay(&link).map(|()| self.you.remember_relay(&link))?),
            OnNotebook::Invite { role } => once(notebook.invite(role)?),
            OnNotebook::Revoke { invite } => once(space.revoke_invite(&invite)?),
            OnNotebook::SetRole { member, role } => once(space.set_role(member, role)?),
            OnNotebook::Remove { member } => once(space.remove(member)?),
            OnNotebook::Leave => later(move || notebook.leave().and_then(|()| self.keep_one_notebook())),
            OnNotebook::CheckForget => once(notebook.check_not_only_admin()?),
            OnNotebook::Forget { discard_unsent } => {
                once(notebook.forget(discard_unsent).and_then(|()| self.keep_one_notebook())?)
            }
            OnNotebook::ForgetIfUnused => once(notebook.forget_if_unused()?),
        }
    }
}

fn on_note(note: Note, action: OnNote) -> Result<Answer> {
    match action {
        OnNote::CreateNote { title, tags, folder } => {
            once(Notebook(note.space).create_note(&note.id, &NoteFile { title, tags, folder, ..NoteFile::default() })?)
        }
        OnNote::Details => live(note.watch_details()?),
        OnNote::Version => live(note.watch_version()?),
        OnNote::Pull { shown, shown_title } => once(note.pull(shown.as_deref(), shown_title.as_deref())?),
        OnNote::EditBody { shown, splices } => once(note.edit_body(&shown, &splices)?),
        OnNote::EditTitle { shown, splices } => once(note.edit_title(&shown, &splices)?),
        OnNote::SetTitle { title } => once(note.set_title(&title)?),
        OnNote::Undo => once(note.space.undo_record(NOTES, &note.id)?),
        OnNote::Redo => once(note.space.redo_record(NOTES, &note.id)?),
        OnNote::SetPinned { pinned } => once(note.set_pinned(pinned)?),
        OnNote::SetFolder { folder } => once(note.set_folder(&folder)?),
        OnNote::AddTag { tag } => once(note.add_tag(&tag)?),
        OnNote::RemoveTag { tag } => once(note.remove_tag(&tag)?),
        OnNote::Trash => once(note.trash()?),
        OnNote::Restore { date } => once(note.restore(date)?),
        OnNote::Preview { markdown } => once(note.preview(&markdown)?),
        OnNote::FindLink { path } => once(note.find_link(&path)?),
    }
}
