//! What can go wrong. Each message is fit to show to the user.

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Store(#[from] triplicate::Error),
    #[error(transparent)]
    Relay(#[from] triplicate_relay::RelayError),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("cannot make the archive: {0}")]
    Archive(#[from] zip::result::ZipError),
    #[error("cannot draw the QR code: {0}")]
    QrCode(#[from] qrcode::types::QrError),
    #[error("malformed request: {0}")]
    Request(#[from] serde_json::Error),
    #[error("the request names no notebook")]
    NoNotebook,
    #[error(
        "this device is the notebook’s only admin, so no one could manage it afterwards. \
         Make another member an admin, or remove the others, and let that sync first"
    )]
    OnlyAdmin,
    #[error("cannot use the key file {}: {why}", path.display())]
    KeyFile { path: std::path::PathBuf, why: String },
    #[error("this system has no data folder; name a file with --db")]
    NoDataFolder,
}
