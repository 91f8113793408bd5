//! Short ways to make attachments, and to see where they stand.

use std::fs;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};
use triplicate::{Attachment, AttachmentPolicy, Result, Space};
use triplicate_tests::{PATIENCE, simulation};

pub const CHUNK: usize = triplicate_protocol::attachment::CHUNK_BYTES;
/// For waits that are meant to run out.
pub const BRIEFLY: Duration = Duration::from_millis(1500);

pub fn noise(size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    StdRng::seed_from_u64(size as u64).fill_bytes(&mut bytes);
    bytes
}

/// Puts [`noise`] in the field `file` of a record of `docs`.
#[track_caller]
pub fn add(space: &Space, id: &str, size: usize) -> Attachment {
    let attachment = space.attach(&noise(size)).unwrap();
    space.put("docs", id, &json!({"file": attachment})).unwrap();
    attachment
}

#[track_caller]
pub fn shown(space: &Space, id: &str) -> Attachment {
    serde_json::from_value(space.get::<Value>("docs", id).unwrap().unwrap()["file"].take()).unwrap()
}

/// Reads all, and checks that it is the [`noise`] of its size.
#[track_caller]
pub fn assert_reads(space: &Space, attachment: &Attachment) {
    let content = space.read_attachment(attachment, .., PATIENCE).wait().unwrap();
    assert!(content == noise(attachment.size() as usize), "the content differs");
}

/// Asks until the relay has answered that it lacks the attachment.
#[track_caller]
pub fn assert_is_missing(space: &Space, attachment: &Attachment) {
    triplicate_tests::wait_until("it is found missing", || match try_read(space, attachment).unwrap_err().kind() {
        "timeout" => false,
        "missing_attachment" => true,
        other => panic!("reading failed with {other}"),
    });
}

pub fn try_read(space: &Space, attachment: &Attachment) -> Result<Vec<u8>> {
    space.read_attachment(attachment, .., BRIEFLY).wait()
}

/// A column of its row in the view, or null if it has none.
pub fn column(space: &Space, attachment: &Attachment, name: &str) -> Value {
    let rows = space.query(&format!("select {name} from triplicate_attachments where id = ?"), attachment.id());
    rows.unwrap().parse::<(Value,)>().unwrap().pop().map_or(Value::Null, |(value,)| value)
}

pub fn state(space: &Space, attachment: &Attachment) -> Value {
    column(space, attachment, "state")
}

pub fn set_policy(space: &Space, change: impl FnOnce(&mut AttachmentPolicy)) {
    let mut policy = space.store().attachment_policy().unwrap();
    change(&mut policy);
    space.store().set_attachment_policy(policy).unwrap();
}

pub fn store_path(space: &Space) -> PathBuf {
    simulation::database(space.store(), |file| file.path().unwrap().into()).unwrap()
}

pub fn folder(space: &Space) -> PathBuf {
    format!("{}-attachments", store_path(space).display()).into()
}

pub fn file(space: &Space, attachment: &Attachment) -> PathBuf {
    folder(space).join(space.id().to_string()).join(attachment.id())
}

/// Every file under a folder.
pub fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

pub fn flip_byte(path: &Path, at: u64) {
    let (mut file, mut byte) = (fs::File::options().read(true).write(true).open(path).unwrap(), [0]);
    file.seek(SeekFrom::Start(at)).and_then(|_| file.read_exact(&mut byte)).unwrap();
    file.seek(SeekFrom::Start(at)).and_then(|_| file.write_all(&[!byte[0]])).unwrap();
}
