//! One connection: the handshake, and the spaces that it has open.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use triplicate_protocol::ids::{DeviceId, SpaceId};
use triplicate_protocol::wire::{
    ATTACHMENTS, AttachmentRequest, CAPABILITIES, CAPABLE_VERSION, Login, NEWEST_VERSION, OLDEST_VERSION, PEOPLE,
    Reason, Refusal, Reply, Request, SpaceRequest, TRIMS, WAKE,
};

use super::attachments::{Carrier, Transfer};
use super::node::{Caller, Node, invalid};
use super::open_space::OpenSpace;
use super::push::Candidate;
use super::rate::Allowance;
use super::turn::Turn;
use crate::storage::{Append, StorageError};

/// What the driver must do after an input.
#[derive(Debug, Default)]
pub struct Output {
    /// To send, in order.
    pub replies: Vec<Reply>,
    /// A space whose other sessions must each be told, by [`Session::changed`].
    pub changed: Option<SpaceId>,
    /// The change, if it was one plain append. With it, they may not need to read: see [`Session::pass_on`].
    pub appended: Option<Arc<Append>>,
    /// Whether to end the connection after the replies.
    pub close: bool,
    /// What the storage reported, for the operator.
    pub storage_error: Option<StorageError>,
}

impl Output {
    /// Ends the connection, saying why.
    pub fn farewell(refusal: Refusal) -> Self {
        Self { replies: vec![Reply::Goodbye(refusal)], close: true, ..Self::default() }
    }
}

/// The relay's side of one connection.
pub struct Session {
    pub(super) node: Arc<Node>,
    challenge: [u8; 32],
    version: Option<u32>,
    /// Those that the device shares.
    capabilities: Vec<&'static str>,
    caller: Option<Caller>,
    /// Boxed, since a map keeps spare room.
    pub(super) spaces: HashMap<SpaceId, Box<OpenSpace>>,
    pub(super) allowance: Allowance,
    /// For opens without entries, and with. A join takes one of each, so its first must not use up its second.
    pub(super) refusals: [Allowance; 2],
    carrier: Arc<Mutex<Carrier>>,
}

impl Session {
    /// `challenge` must be unpredictable, and new for each connection.
    pub fn new(node: Arc<Node>, challenge: [u8; 32]) -> Self {
        Self {
            node,
            challenge,
            version: None,
            capabilities: Vec::new(),
            caller: None,
            spaces: HashMap::new(),
            allowance: Allowance::default(),
            refusals: Default::default(),
            carrier: Arc::default(),
        }
    }

    /// The device, once it has logged in.
    pub fn device(&self) -> Option<DeviceId> {
        self.caller.map(|caller| caller.device)
    }

    /// Whether the connection has `space` open.
    pub fn is_open(&self, space: SpaceId) -> bool {
        self.spaces.contains_key(&space)
    }

    /// Whether handling `request` is sure not to block, so that it needs no thread of its own.
    pub fn is_instant(&self, request: &Request) -> bool {
        match request {
            Request::Space(space, SpaceRequest::Pull(pull)) => {
                self.spaces.get(space).is_none_or(|open| open.head() == pull.after || open.can_echo(pull))
            }
            Request::Hello { .. } | Request::Capabilities(_) | Request::Space(_, SpaceRequest::Close) => true,
            _ => false,
        }
    }

    /// Handles a request at `now_ms`, in milliseconds since 1970.
    pub fn handle(&mut self, request: Request, now_ms: u64) -> Output {
        if let Some(append) = self.start_append(&request, now_ms) {
            let outcome = self.node.storage.append_all(&[&append]).map(|made| made == [true]);
            return self.finish_append(append, outcome, now_ms);
        }
        self.handle_alone(request, now_ms)
    }

    /// Handles a request that [`Session::start_append`] did not take.
    pub fn handle_alone(&mut self, request: Request, now_ms: u64) -> Output {
        let mut output = Output::default();
        match (request, self.caller) {
            (Request::Hello { oldest, newest }, None) if self.version.is_none() => {
                self.greet(oldest, newest, &mut output)
            }
            (Request::Capabilities(mut names), None) if self.version >= Some(CAPABLE_VERSION) => {
                let ours = CAPABILITIES.iter().copied().chain(self.node.waking.get().map(|_| WAKE));
                self.capabilities = ours.filter(|it| names.iter().any(|name| name == it)).collect();
                names.retain(|name| self.capabilities.contains(&name.as_str()));
                output.replies.push(Reply::Capabilities(names));
            }
            (Request::Authenticate(login), None) if self.version.is_some() => match self.authenticate(&login) {
                Ok(device) => {
                    let [has_trims, has_attachments, has_people, has_wake] =
                        [TRIMS, ATTACHMENTS, PEOPLE, WAKE].map(|name| self.capabilities.contains(&name));
                    self.caller = Some(Caller { device, has_trims, has_attachments, has_people, has_wake });
                }
                Err(refusal) => output = Output::farewell(refusal),
            },
            (Request::Space(id, request), Some(_)) => output = self.turn(id, now_ms, |turn| turn.handle(request)),
            (Request::Attachment(space, request), _) => {
                output = self.transfer(space, request).map_or_else(Output::farewell, |transfer| transfer.run(now_ms));
            }
            _ => output = Output::farewell(out_of_place()),
        }
        output
    }

    /// For a driver that gathers many sessions' appends into one call to the storage. It never blocks. Given an append, the
    /// session's next input must be [`Session::finish_append`]. Given none, the request is for [`Session::handle_alone`].
    pub fn start_append(&mut self, request: &Request, now_ms: u64) -> Option<Arc<Append>> {
        let Request::Space(space, SpaceRequest::Push(offers)) = request else { return None };
        let ([offer], Some(open)) = (&offers[..], self.spaces.get(space)) else { return None };
        let limits = &self.node.limits;
        // The rate comes before the signature, whose cost it is there to bound.
        let is_in_rate = limits.writes_per_second.is_none_or(|rate| self.allowance.has_any(rate, now_ms));
        if !is_in_rate || !open.can_append_blind() || open.seen.state.trims.is_due(now_ms) {
            return None;
        }
        let append = Candidate::plain(offer, &open.seen, limits, now_ms)?;
        self.allowance.take_write(limits, now_ms).ok().map(|()| Arc::new(append))
    }

    /// Takes what the storage said of `append`. It blocks unless that is `Ok(true)`.
    pub fn finish_append(&mut self, append: Arc<Append>, outcome: Result<bool, StorageError>, now_ms: u64) -> Output {
        self.turn(append.batch.header().space, now_ms, |turn| turn.finish_append(append, outcome))
    }

    /// Does the work of [`Session::changed`] for another session's append, if that needs no read. It never blocks.
    pub fn pass_on(&mut self, append: &Append) -> Option<Output> {
        let space = append.batch.header().space;
        let page = self.spaces.get_mut(&space).filter(|open| open.is_just_before(append))?.follow(append);
        Some(Output { replies: Vec::from_iter(page.map(|page| Reply::Space(space, page))), ..Output::default() })
    }

    /// For a driver that runs requests about attachments side by side, rather than by [`Session::handle`]. A refusal ends
    /// the connection.
    pub fn transfer(&self, space: SpaceId, request: AttachmentRequest) -> Result<Transfer, Refusal> {
        let caller = self.caller.filter(|caller| caller.has_attachments).ok_or_else(out_of_place)?;
        Ok(Transfer::new(self.node.clone(), self.carrier.clone(), caller, space, request))
    }

    /// Tells the device what is new in `space`, if it has it open. A call too many does no harm.
    pub fn changed(&mut self, space: SpaceId, now_ms: u64) -> Output {
        self.turn(space, now_ms, |turn| turn.serve_pull())
    }

    fn turn(&mut self, id: SpaceId, now_ms: u64, take: impl FnOnce(&mut Turn<'_>)) -> Output {
        let mut output = Output::default();
        if let Some(caller) = self.caller {
            take(&mut Turn { session: self, id, caller, now_ms, output: &mut output });
        }
        output
    }

    fn greet(&mut self, oldest: u32, newest: u32, output: &mut Output) {
        let version = newest.min(NEWEST_VERSION);
        self.version = Some(version).filter(|version| *version >= oldest.max(OLDEST_VERSION));
        output.close = self.version.is_none();
        output.replies.push(if self.version.is_some() {
            Reply::Welcome { version, challenge: self.challenge }
        } else {
            Reply::Incompatible { oldest: OLDEST_VERSION, newest: NEWEST_VERSION }
        });
    }

    fn authenticate(&self, login: &Login) -> Result<DeviceId, Refusal> {
        if !self.node.gate.answers_to(&login.audience) {
            let detail = "the login is meant for another relay; behind a proxy, the relay needs public-host set";
            return Err(Refusal::new(Reason::Invalid, detail));
        }
        login.verify(&self.challenge).map_err(invalid)
    }
}

fn out_of_place() -> Refusal {
    Refusal::new(Reason::Invalid, "a message is out of place")
}
