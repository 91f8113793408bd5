//! A device that says exactly what a test tells it to, about one space.

use serde_bytes::ByteBuf;
use tokio::runtime::Runtime;
use triplicate_protocol::batch::Batch;
use triplicate_protocol::codec;
use triplicate_protocol::crypto::Identity;
use triplicate_protocol::ids::{BatchId, EntryId, SpaceId};
use triplicate_protocol::link::{RelayAddress, RelayLink};
use triplicate_protocol::membership::Entry;
use triplicate_protocol::wire::{
    AmendCondition, Cursor, Item, Login, NEWEST_VERSION, Offer, Open, PEOPLE, Pull, Reason, Refusal, Reply, Request,
    SpaceReply, SpaceRequest, TRIMS, Ticket, TrimProgress,
};
use triplicate_transport::{Connection, TransportError};

use super::{PATIENCE, TestSpace, empty_open};

pub fn pull_after(after: Cursor) -> Pull {
    Pull { after, max_bytes: 1 << 20, max_items: 1024, have: Vec::new() }
}

pub struct Client {
    pub connection: Connection,
    pub space: SpaceId,
    /// The entries and heads of every `Roster` so far.
    pub rosters: Vec<(Vec<EntryId>, Vec<EntryId>)>,
    /// Every `Trimmed` so far.
    pub trimmed: Vec<TrimProgress>,
    runtime: Runtime,
}

#[derive(Debug)]
pub struct Opened {
    pub ticket: Ticket,
    pub diverged: bool,
    pub head: Cursor,
}

impl Client {
    /// Connects and says nothing.
    pub fn dial(address: &RelayAddress) -> Result<Self, TransportError> {
        let runtime = super::runtime();
        let connection = runtime.block_on(triplicate_transport::connect(address))?;
        Ok(Self { connection, space: SpaceId::default(), rosters: Vec::new(), trimmed: Vec::new(), runtime })
    }

    pub fn greet(&mut self) -> Result<[u8; 32], Refusal> {
        self.send(&Request::Hello { oldest: 1, newest: NEWEST_VERSION });
        match self.next().unwrap() {
            Reply::Welcome { challenge, .. } => Ok(challenge),
            Reply::Goodbye(refusal) => Err(refusal),
            other => panic!("{other:?}"),
        }
    }

    pub fn login(link: &RelayLink, device: &Identity, space: SpaceId) -> Self {
        Self::login_with(link, device, space, &[TRIMS, PEOPLE])
    }

    pub fn login_with(link: &RelayLink, device: &Identity, space: SpaceId, capabilities: &[&str]) -> Self {
        let mut client = Self::dial(&link.address).unwrap();
        let challenge = client.greet().unwrap();
        if !capabilities.is_empty() {
            client.send(&Request::Capabilities(capabilities.iter().map(ToString::to_string).collect()));
            assert!(matches!(client.next(), Ok(Reply::Capabilities(_))));
        }
        client.send(&Request::Authenticate(Login::new(device, &link.address, &challenge)));
        client.space = space;
        client
    }

    /// Creates the space as its admin.
    pub fn create(link: &RelayLink, space: &TestSpace) -> Self {
        let mut client = Self::login(link, &space.admin, space.id);
        client.open(|open| (open.entries, open.token) = (space.entries(), link.token.clone())).unwrap();
        client
    }

    /// Opens the space as a member that the relay knows.
    pub fn member(link: &RelayLink, device: &Identity, space: &TestSpace) -> Self {
        let mut client = Self::login(link, device, space.id);
        client.open(|_| {}).unwrap();
        client
    }

    pub fn send_frame(&mut self, frame: Vec<u8>) -> Result<(), TransportError> {
        self.runtime.block_on(self.connection.sender.send(frame))
    }

    pub fn send(&mut self, request: &Request) {
        self.send_frame(codec::encode(request)).unwrap();
    }

    pub fn ask(&mut self, request: SpaceRequest) {
        self.send(&Request::Space(self.space, request));
    }

    pub fn next(&mut self) -> Result<Reply, TransportError> {
        let frame =
            self.runtime.block_on(async { tokio::time::timeout(PATIENCE, self.connection.receiver.recv()).await });
        Ok(Reply::decode(&frame.expect("the relay said nothing")?).unwrap())
    }

    pub fn goodbye(&mut self) -> Refusal {
        let Ok(Reply::Goodbye(refusal)) = self.next() else { panic!("no goodbye") };
        assert!(self.next().is_err());
        refusal
    }

    /// The next reply that is not a `Roster` or `Trimmed`.
    pub fn reply(&mut self) -> SpaceReply {
        loop {
            match self.next().unwrap() {
                Reply::Space(_, SpaceReply::Roster { entries, heads }) => {
                    let ids = entries.into_iter().map(|bytes| Entry::parse(bytes.into_vec()).unwrap().id());
                    self.rosters.push((ids.collect(), heads));
                }
                Reply::Space(_, SpaceReply::Trimmed(progress)) => self.trimmed.push(progress),
                Reply::Space(space, reply) if space == self.space => return reply,
                other => panic!("{other:?}"),
            }
        }
    }

    pub fn closed(&mut self) -> Reason {
        match self.reply() {
            SpaceReply::Closed(refusal) => refusal.reason,
            other => panic!("{other:?}"),
        }
    }

    pub fn open(&mut self, adjust: impl FnOnce(&mut Open)) -> Result<Opened, Refusal> {
        let mut open = empty_open();
        adjust(&mut open);
        self.ask(SpaceRequest::Open(open));
        match self.reply() {
            SpaceReply::Opened { ticket, diverged, head } => Ok(Opened { ticket, diverged, head: head.cursor }),
            SpaceReply::Closed(refusal) => Err(refusal),
            other => panic!("{other:?}"),
        }
    }

    pub fn open_with(&mut self, entries: &[&Entry]) -> Result<Opened, Reason> {
        self.open(|open| open.entries = bytes_of(entries)).map_err(|refusal| refusal.reason)
    }

    pub fn amend(&mut self, entries: &[&Entry], condition: Option<AmendCondition>) -> Result<(), Reason> {
        self.ask(SpaceRequest::Amend { entries: bytes_of(entries), condition });
        match self.reply() {
            SpaceReply::Amended(result) => result.map_err(|refusal| refusal.reason),
            other => panic!("{other:?}"),
        }
    }

    pub fn offer(&mut self, batches: &[&[u8]], refill: bool) -> (Vec<Result<(), Refusal>>, Cursor) {
        self.ask(SpaceRequest::Push(
            batches.iter().map(|bytes| Offer { batch: ByteBuf::from(*bytes), refill }).collect(),
        ));
        match self.reply() {
            SpaceReply::Pushed { outcomes, head } => (outcomes, head),
            other => panic!("{other:?}"),
        }
    }

    pub fn push(&mut self, batch: &Batch) -> Result<Cursor, Refusal> {
        let (mut outcomes, head) = self.offer(&[batch.bytes()], false);
        outcomes.pop().unwrap().map(|()| head)
    }

    pub fn refusal_of(&mut self, batch: &Batch) -> Reason {
        self.push(batch).unwrap_err().reason
    }

    pub fn page(&mut self) -> (Vec<Item>, Cursor, u64) {
        match self.reply() {
            SpaceReply::Page { items, next, end } => (items, next, end),
            other => panic!("{other:?}"),
        }
    }

    pub fn pull(&mut self, pull: Pull) -> (Vec<Item>, Cursor, u64) {
        self.ask(SpaceRequest::Pull(pull));
        self.page()
    }

    /// `None` if the cursor has diverged.
    pub fn list(&mut self, after: Cursor) -> Option<Vec<BatchId>> {
        self.ask(SpaceRequest::List(after));
        match self.reply() {
            SpaceReply::Listing(ids) => Some(ids),
            SpaceReply::Diverged => None,
            other => panic!("{other:?}"),
        }
    }

    pub fn stored(&mut self) -> Vec<BatchId> {
        self.list(Cursor::default()).unwrap()
    }

    /// The latest `Trimmed`, once all earlier requests have been handled.
    pub fn progress(&mut self) -> TrimProgress {
        self.head();
        self.trimmed.last().unwrap().clone()
    }

    /// Waits, without asking, to be told of progress that `is_wanted`.
    pub fn await_progress(&mut self, is_wanted: impl Fn(&TrimProgress) -> bool) {
        while !self.trimmed.last().is_some_and(&is_wanted) {
            match self.next().unwrap() {
                Reply::Space(_, SpaceReply::Trimmed(progress)) => self.trimmed.push(progress),
                Reply::Space(_, SpaceReply::Roster { .. }) => {}
                other => panic!("{other:?}"),
            }
        }
    }

    /// Also shows that nothing else was on its way.
    pub fn head(&mut self) -> Cursor {
        self.ask(SpaceRequest::Probe(7));
        match self.reply() {
            SpaceReply::Head(7, head) => head.cursor,
            other => panic!("{other:?}"),
        }
    }
}

fn bytes_of(entries: &[&Entry]) -> Vec<ByteBuf> {
    entries.iter().map(|entry| ByteBuf::from(entry.bytes())).collect()
}
