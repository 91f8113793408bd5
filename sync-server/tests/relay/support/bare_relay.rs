//! A relay's state machine on storage in memory, with no sockets.

use std::sync::Arc;

use serde_bytes::ByteBuf;
use triplicate_protocol::crypto::{Identity, Secret};
use triplicate_protocol::ids::Fingerprint;
use triplicate_protocol::link::{RelayAddress, Token, Trust};
use triplicate_protocol::wire::{ATTACHMENTS, Cursor, Login, NEWEST_VERSION, Open, PEOPLE, Request, TRIMS, WAKE};
use triplicate_relay::Limits;
use triplicate_relay::machine::{FixedGate, Node, Session};
use triplicate_relay::storage::pieces::{Memory, Pieces};
use triplicate_relay::storage::{Sqlite, Storage};

const FINGERPRINT: Fingerprint = Fingerprint([1; 32]);
const CHALLENGE: [u8; 32] = [3; 32];
const TOKEN: &str = "token";

pub struct BareRelay {
    pub storage: Arc<Sqlite>,
    pub node: Arc<Node>,
}

impl BareRelay {
    pub fn new(limits: Limits) -> Self {
        Self::with_stores(limits, Arc::new(Memory::default()), |storage| storage)
    }

    /// The node sees the database through `wrap`.
    pub fn with_stores(limits: Limits, pieces: Arc<dyn Pieces>, wrap: fn(Arc<Sqlite>) -> Arc<dyn Storage>) -> Self {
        let storage = Arc::new(Sqlite::in_memory().unwrap());
        let node = Node::new(wrap(storage.clone()), pieces, Self::gate(), Secret::from_bytes([2; 32]), limits);
        Self { storage, node }
    }

    pub fn gate() -> Arc<FixedGate> {
        Arc::new(FixedGate { fingerprint: FINGERPRINT, token: Token(TOKEN.into()) })
    }

    pub fn login(&self, device: &Identity) -> Session {
        let mut session = Session::new(self.node.clone(), CHALLENGE);
        let address = RelayAddress::parse("relay:1", Trust::Pinned(FINGERPRINT)).unwrap();
        session.handle(Request::Hello { oldest: 1, newest: NEWEST_VERSION }, 0);
        session.handle(Request::Capabilities(vec![TRIMS.into(), ATTACHMENTS.into(), PEOPLE.into(), WAKE.into()]), 0);
        session.handle(Request::Authenticate(Login::new(device, &address, &CHALLENGE)), 0);
        session
    }
}

pub fn empty_open() -> Open {
    let start = Cursor::default();
    Open { heads: vec![], entries: vec![], token: None, ticket: None, received: start, acknowledged: start }
}

pub fn creating(entries: Vec<ByteBuf>) -> Open {
    Open { entries, token: Some(Token(TOKEN.into())), ..empty_open() }
}
