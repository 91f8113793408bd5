//! What can go wrong. Each message is fit to show to the user.

use crate::files::Refusal;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", in_plain_words(.0))]
    Store(#[from] triplicate::Error),
    #[error(transparent)]
    Relay(#[from] triplicate_relay::RelayError),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("nothing was imported: {0}")]
    Import(#[from] Refusal),
    #[error("cannot make the archive: {0}")]
    Archive(#[from] zip::result::ZipError),
    #[error("cannot draw the QR code: {0}")]
    QrCode(#[from] qrcode::types::QrError),
    #[error("malformed request: {0}")]
    Request(#[from] serde_json::Error),
    #[error("the request names no notebook")]
    NoNotebook,
    #[error("this export has been downloaded already. Choose “Export notebook” again")]
    NoExport,
    #[error("this file has been deleted, or has yet to arrive")]
    NoSuchFile,
    #[error("this device has no recovery phrase yet. Make one under “You and your devices”")]
    NoPerson,
    #[error(
        "this device is the notebook’s only admin, so no one could manage it afterwards. \
         Make another member an admin, or remove the others, and let that sync first"
    )]
    OnlyAdmin,
    #[error("the notes are locked. Reload the page, and unlock them")]
    Locked,
    #[error("that is not the passphrase. Check Caps Lock and the keyboard’s layout, and try again")]
    WrongPassphrase,
    #[error("a passphrase needs at least {0} characters. A few unrelated words make a good one")]
    ShortPassphrase(usize),
    #[error("no key can be made from this passphrase: {0}")]
    Passphrase(argon2::Error),
    #[error(
        "the system’s keychain cannot be used ({0}). Check that it is running and unlocked, and start the app again"
    )]
    Keychain(#[from] keyring::Error),
    #[error("the notes are locked with the key file that the app was started with. “triplicate rekey” changes that")]
    HasKeyFile,
    #[error("cannot use the key file {}: {why}", path.display())]
    KeyFile { path: std::path::PathBuf, why: String },
    #[error("this system has no data folder; name a file with --db")]
    NoDataFolder,
}

/// The library speaks to programmers, of stores and spaces. These are the failures that a user will meet.
fn in_plain_words(error: &triplicate::Error) -> String {
    use triplicate::Error::*;
    let words = match error {
        DiskFull => "the disk is full. Free some room, and try again",
        ReadOnly => "the notes’ file cannot be written. Check that its disk and folder allow that",
        Busy => "another program is using the notes’ file. Close that, and try again",
        WrongKey => {
            "the notes are encrypted. Give their key with --key-file, or put back the file that ends in -lock.json"
        }
        Offline(_) | Timeout(_) => "the relay did not answer. Check the connection, and try again",
        WrongKind(_) => {
            "another program has put something in this note that cannot be edited here. An export has what it holds"
        }
        NoRelay => "this notebook is on this device only. Give it a relay link first",
        MissingAttachment(_) => "the relay does not have this file yet. Open the app on the device that added it",
        NotFound { what: "person on that relay", .. } => {
            "that relay does not know this phrase. Check both the words and the link"
        }
        Corrupt(detail) => {
            return format!("the notes’ file is damaged ({detail}). “triplicate salvage” recovers what it can");
        }
        other => return other.to_string().replace("this space", "this notebook").replace("the space", "the notebook"),
    };
    words.to_owned()
}
