//! The strings that people pass around: relay links, invites and pairing codes.
//!
//! Each is a prefix, then URL-safe base64 of a version, the content and a checksum that catches a cut-off paste.

use std::fmt;
use std::str::FromStr;

use data_encoding::BASE64URL_NOPAD;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::crypto::{self, Secret};
use crate::ids::{EntryId, Fingerprint, PersonId, SpaceId};
use crate::membership::Role;
use crate::{ProtocolError, codec, limits};

const VERSION: u8 = 1;
const RELAY_PREFIX: &str = "triplicate-relay:";
const INVITE_PREFIX: &str = "triplicate-invite:";
const PAIRING_PREFIX: &str = "triplicate-pair:";

/// Where a relay is, and how to recognise it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RelayAddress {
    /// A host name or an IP address, without brackets.
    pub host: String,
    /// The port for both UDP and TCP.
    pub port: u16,
    /// Which certificate to accept.
    pub trust: Trust,
}

/// Which certificate a device accepts from a relay.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Trust {
    /// Only this one, whatever its names and dates.
    Pinned(Fingerprint),
    /// Any that a public authority issued for the host.
    Public,
}

impl RelayAddress {
    /// Reads `HOST:PORT`, with an IPv6 address in brackets.
    pub fn parse(address: &str, trust: Trust) -> Result<Self, ProtocolError> {
        let wrong = || ProtocolError::malformed("address", "expected HOST:PORT, with an IPv6 address in brackets");
        let (host, port) = address.trim().rsplit_once(':').ok_or_else(wrong)?;
        let port = port.parse::<u16>().ok().filter(|port| *port != 0).ok_or_else(wrong)?;
        let is_name = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_');
        let host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
            Some(inner) if inner.parse::<std::net::Ipv6Addr>().is_ok() => inner,
            None if (1..=253).contains(&host.len()) && host.chars().all(is_name) => host,
            _ => return Err(wrong()),
        };
        Ok(Self { host: host.to_ascii_lowercase(), port, trust })
    }
}

impl fmt::Display for RelayAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port, .. } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}

/// What lets a device create spaces on a relay, which is the link's token or a JWT, or what it is woken by. Never printed.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Token(pub String);

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

/// A relay link: all that a device needs to create spaces on a relay.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct RelayLink {
    /// The relay.
    pub address: RelayAddress,
    /// Absent where the app supplies a JWT instead.
    pub token: Option<Token>,
}

/// An invite: all that a device needs to join a space.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Invite {
    /// The space.
    pub space: SpaceId,
    /// The membership entry that made the invite.
    pub entry: EntryId,
    /// Proves the right to join, and unwraps the space's keys.
    pub secret: Secret,
    /// The role that the entry grants, so that a device knows it before its first sync.
    pub role: Role,
    /// Where the space lives.
    pub relay: RelayAddress,
}

/// An invite to a person's home space, which makes the device that uses it theirs.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PairingCode {
    /// Whose home it is.
    pub person: PersonId,
    /// The invite.
    pub invite: Invite,
}

fn write_text(f: &mut fmt::Formatter<'_>, prefix: &str, content: &impl Serialize) -> fmt::Result {
    let mut bytes = vec![VERSION];
    codec::encode_onto(content, &mut bytes);
    bytes.extend(crypto::hash::<4>(prefix, &[&bytes]));
    write!(f, "{prefix}{}", BASE64URL_NOPAD.encode(&bytes))
}

/// Errors never quote the text, which holds a secret.
fn read_text<T: DeserializeOwned>(what: &'static str, prefix: &str, text: &str) -> Result<T, ProtocolError> {
    if text.len() > limits::LINK_CHARS {
        return Err(ProtocolError::TooLarge { what, limit: limits::LINK_CHARS });
    }
    // Mail and chat programs fold long lines and add invisible marks.
    let text = text.replace(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'), "");
    let Some(encoded) = text.strip_prefix(prefix) else {
        let detail = if text.starts_with(RELAY_PREFIX) {
            "this is a relay link".to_owned()
        } else if text.starts_with(INVITE_PREFIX) {
            "this is an invite".to_owned()
        } else if text.starts_with(PAIRING_PREFIX) {
            "this is a pairing code".to_owned()
        } else {
            format!("it should start with `{prefix}`")
        };
        return Err(ProtocolError::malformed(what, detail));
    };
    let damaged = || ProtocolError::malformed(what, "it is truncated or mistyped; copy the whole string again");
    let bytes = BASE64URL_NOPAD.decode(encoded.as_bytes()).map_err(|_| damaged())?;
    match bytes.split_last_chunk::<4>() {
        Some((content, checksum)) if *checksum == crypto::hash::<4>(prefix, &[content]) => {
            codec::decode(what, codec::after_version(what, VERSION, content)?)
        }
        _ => Err(damaged()),
    }
}

impl fmt::Display for RelayLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_text(f, RELAY_PREFIX, self)
    }
}

impl FromStr for RelayLink {
    type Err = ProtocolError;
    fn from_str(text: &str) -> Result<Self, ProtocolError> {
        read_text("relay link", RELAY_PREFIX, text)
    }
}

impl fmt::Display for Invite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_text(f, INVITE_PREFIX, self)
    }
}

impl FromStr for Invite {
    type Err = ProtocolError;
    fn from_str(text: &str) -> Result<Self, ProtocolError> {
        read_text("invite", INVITE_PREFIX, text)
    }
}

impl fmt::Display for PairingCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_text(f, PAIRING_PREFIX, self)
    }
}

impl FromStr for PairingCode {
    type Err = ProtocolError;
    fn from_str(text: &str) -> Result<Self, ProtocolError> {
        read_text("pairing code", PAIRING_PREFIX, text)
    }
}
