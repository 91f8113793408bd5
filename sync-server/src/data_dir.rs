//! The files that make a relay the relay that it is.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use triplicate_protocol::crypto::Secret;
use triplicate_protocol::ids::{from_hex, to_hex};
use triplicate_protocol::link::{RelayAddress, RelayLink, Token, Trust};
use triplicate_transport::server::Certificate;

use crate::{CertificateFiles, RelayError};

/// The self-signed certificate and its key, in one file so that they appear together.
const IDENTITY: &str = "identity.pem";
const TOKEN: &str = "token";
/// Signs tickets.
const SECRET: &str = "secret";
const DATABASE: &str = "relay.sqlite";
const ATTACHMENTS: &str = "attachments";

/// A relay's data folder.
#[derive(Debug, Clone)]
pub struct DataDir(PathBuf);

/// What a link holds. By default it pins the self-signed certificate, and has the token.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct LinkOptions {
    certificate: Option<CertificateFiles>,
    is_public: bool,
    omits_token: bool,
}

impl LinkOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Pins the operator's own certificate.
    pub fn certificate(self, certificate: Option<CertificateFiles>) -> Self {
        Self { certificate, ..self }
    }

    /// Whether devices trust public authorities, and pin nothing.
    pub fn public(self, is_public: bool) -> Self {
        Self { is_public, ..self }
    }

    /// Whether the link itself allows creating spaces.
    pub fn token(self, has_token: bool) -> Self {
        Self { omits_token: !has_token, ..self }
    }
}

impl DataDir {
    /// Creates the folder and whichever of the certificate, the token and the secret it lacks.
    pub fn create(path: impl Into<PathBuf>) -> Result<Self, RelayError> {
        let dir = Self::create_empty(path.into())?;
        dir.ensure(IDENTITY, self_signed)?;
        dir.ensure(TOKEN, random_line::<16>)?;
        dir.ensure(SECRET, random_line::<32>)?;
        Ok(dir)
    }

    /// Uses a folder that a relay has made, so that a mistyped path is an error.
    pub fn existing(path: impl Into<PathBuf>) -> Result<Self, RelayError> {
        let dir = Self(path.into());
        if dir.0.join(SECRET).exists() {
            Ok(dir)
        } else {
            Err(RelayError::content(&dir.0, "not a relay's data folder"))
        }
    }

    fn create_empty(path: PathBuf) -> Result<Self, RelayError> {
        create_private_folder(&path).map_err(RelayError::file(&path))?;
        Ok(Self(path))
    }

    /// The link for devices that reach the relay at `address`, written `HOST:PORT`.
    pub fn link(&self, address: &str, options: &LinkOptions) -> Result<String, RelayError> {
        let trust = match options.is_public {
            true => Trust::Public,
            false => Trust::Pinned(self.certificate(options.certificate.as_ref())?.fingerprint()),
        };
        let address = RelayAddress::parse(address, trust).map_err(|error| RelayError::Setting(error.to_string()))?;
        Ok(RelayLink { address, token: (!options.omits_token).then(|| self.token()).transpose()? }.to_string())
    }

    /// Replaces the token. A running relay uses the new one at once; spaces already created are not affected.
    pub fn rotate_token(&self) -> Result<(), RelayError> {
        self.write(TOKEN, random_line::<16>()?.as_bytes(), true)
    }

    /// Makes a new folder with this one's files, and what `fill` stores in it. It appears whole or not at all.
    pub(crate) fn copy_to(
        &self,
        to: &Path,
        fill: impl FnOnce(&Self) -> Result<(), RelayError>,
    ) -> Result<(), RelayError> {
        if std::fs::read_dir(to).map_or_else(|_| to.exists(), |mut entries| entries.next().is_some()) {
            return Err(RelayError::content(to, "it exists already; a backup needs a new or empty folder"));
        }
        let to = std::path::absolute(to).map_err(RelayError::file(to))?;
        let parent = to.parent().unwrap_or(&to);
        std::fs::create_dir_all(parent).map_err(RelayError::file(parent))?;
        let draft = tempfile::Builder::new().prefix(".backup").tempdir_in(parent).map_err(RelayError::file(parent))?;
        let copy = Self::create_empty(draft.path().join("data"))?;
        for name in [IDENTITY, TOKEN, SECRET] {
            copy.write(name, self.read(name)?.as_bytes(), false)?;
        }
        fill(&copy)?;
        let publish =
            || sync_folder(&copy.0).and_then(|()| std::fs::rename(&copy.0, &to)).and_then(|()| sync_folder(parent));
        publish().map_err(RelayError::file(&to))
    }

    pub(crate) fn token(&self) -> Result<Token, RelayError> {
        match self.read(TOKEN)?.trim() {
            "" => Err(RelayError::content(&self.0.join(TOKEN), "the file is empty")),
            token => Ok(Token(token.to_owned())),
        }
    }

    pub(crate) fn secret(&self) -> Result<Secret, RelayError> {
        let bytes = from_hex("secret", &self.read(SECRET)?);
        bytes.map(Secret::from_bytes).map_err(|error| RelayError::content(&self.0.join(SECRET), error))
    }

    /// The operator's certificate if there is one, else the self-signed one.
    pub(crate) fn certificate(&self, own: Option<&CertificateFiles>) -> Result<Certificate, RelayError> {
        own.unwrap_or(&CertificateFiles { chain: self.0.join(IDENTITY), key: self.0.join(IDENTITY) }).load()
    }

    pub(crate) fn database(&self) -> PathBuf {
        self.0.join(DATABASE)
    }

    pub(crate) fn attachments(&self) -> PathBuf {
        self.0.join(ATTACHMENTS)
    }

    fn read(&self, name: &str) -> Result<String, RelayError> {
        let path = self.0.join(name);
        std::fs::read_to_string(&path).map_err(RelayError::file(&path))
    }

    fn ensure(&self, name: &str, make: impl FnOnce() -> Result<String, RelayError>) -> Result<(), RelayError> {
        if self.0.join(name).exists() { Ok(()) } else { self.write(name, make()?.as_bytes(), false) }
    }

    /// Writes a file whole or not at all, private to its owner. Without `replace`, the first of two processes wins.
    fn write(&self, name: &str, content: &[u8], replace: bool) -> Result<(), RelayError> {
        let path = self.0.join(name);
        let write = || {
            let mut file = tempfile::NamedTempFile::new_in(&self.0)?;
            file.write_all(content)?;
            file.as_file().sync_all()?;
            match if replace { file.persist(&path) } else { file.persist_noclobber(&path) } {
                Err(failure) if failure.error.kind() != io::ErrorKind::AlreadyExists => Err(failure.error),
                _ => sync_folder(&self.0),
            }
        };
        write().map_err(RelayError::file(&path))
    }
}

/// Makes a folder, and any above it, for their owner alone.
pub(crate) fn create_private_folder(path: &Path) -> io::Result<()> {
    let mut builder = std::fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

/// Makes a new name in the folder durable, where the system has a way to.
pub(crate) fn sync_folder(path: &Path) -> io::Result<()> {
    // What Windows answers on a drive that cannot, or for a folder such as `C:\` that takes new names but no other writing.
    const INVALID_FUNCTION: i32 = 1;
    const ACCESS_DENIED: i32 = 5;
    const NOT_SUPPORTED: i32 = 50;
    triplicate_sqlite::flush_folder(path).or_else(|error| match error.raw_os_error() {
        Some(INVALID_FUNCTION | ACCESS_DENIED | NOT_SUPPORTED) if cfg!(windows) => Ok(()),
        _ => Err(error),
    })
}

pub(crate) fn random<const N: usize>() -> Result<[u8; N], RelayError> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| RelayError::System(io::Error::other(error.to_string())))?;
    Ok(bytes)
}

fn random_line<const N: usize>() -> Result<String, RelayError> {
    Ok(to_hex(&random::<N>()?) + "\n")
}

fn self_signed() -> Result<String, RelayError> {
    let make = || {
        // The default, P-384, is many times slower to sign with, and a restart has every device connect at once.
        let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?;
        let certificate = rcgen::CertificateParams::new(["triplicate-relay".to_owned()])?.self_signed(&key)?;
        Ok(certificate.pem() + &key.serialize_pem())
    };
    make().map_err(|error: rcgen::Error| RelayError::System(io::Error::other(error)))
}
