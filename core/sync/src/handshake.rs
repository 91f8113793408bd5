//! The start of a connection: agreeing on a version and on capabilities, and logging in.

use triplicate_protocol::crypto::Identity;
use triplicate_protocol::link::RelayAddress;
use triplicate_protocol::wire::{
    CAPABILITIES, CAPABLE_VERSION, Login, NEWEST_VERSION, OLDEST_VERSION, Reply, Request, WAKE,
};
use triplicate_replica::{Error, Result};

pub struct Handshake {
    is_welcomed: bool,
    /// Those that the relay shares, once that is known.
    capabilities: Option<Vec<String>>,
}

impl Handshake {
    pub fn start(send: &mut dyn FnMut(Request)) -> Self {
        send(Request::Hello { oldest: OLDEST_VERSION, newest: NEWEST_VERSION });
        Self { is_welcomed: false, capabilities: None }
    }

    /// Whether requests may follow.
    pub fn is_welcomed(&self) -> bool {
        self.is_welcomed
    }

    /// `None` until the relay has said.
    pub fn has(&self, capability: &str) -> Option<bool> {
        Some(self.capabilities.as_ref()?.iter().any(|name| name == capability))
    }

    /// Takes a reply that the connection's own work has no use for.
    pub fn receive(
        &mut self,
        reply: Reply,
        (device, relay): (&Identity, &RelayAddress),
        send: &mut dyn FnMut(Request),
    ) -> Result<()> {
        match reply {
            Reply::Welcome { version, challenge }
                if !self.is_welcomed && (OLDEST_VERSION..=NEWEST_VERSION).contains(&version) =>
            {
                self.is_welcomed = true;
                match version >= CAPABLE_VERSION {
                    true => send(Request::Capabilities(
                        CAPABILITIES.iter().chain([&WAKE]).map(ToString::to_string).collect(),
                    )),
                    false => self.capabilities = Some(Vec::new()),
                }
                send(Request::Authenticate(Login::new(device, relay, &challenge)));
            }
            Reply::Welcome { .. } => return Err(Error::BadRelay("the relay's welcome was out of place".to_owned())),
            Reply::Incompatible { oldest, newest } => {
                let older = if oldest > NEWEST_VERSION { "this app" } else { "the relay" };
                return Err(Error::NeedsUpgrade(format!(
                    "the relay speaks protocol versions {oldest} to {newest}, and this app {OLDEST_VERSION} to {NEWEST_VERSION}: \
                     upgrade {older}"
                )));
            }
            Reply::Capabilities(names) => self.capabilities = Some(names),
            Reply::Goodbye(refusal) => return Err(refusal.into()),
            Reply::Space(..) | Reply::Attachment(_) => return Err(unasked()),
        }
        Ok(())
    }
}

pub fn unasked() -> Error {
    Error::BadRelay("the relay answered what was not asked".to_owned())
}
