//! Giving a session its inputs, each on a thread that suits it.

use std::sync::Arc;
use std::time::Instant;

use triplicate_protocol::codec;
use triplicate_protocol::ids::SpaceId;
use triplicate_protocol::wire::{Request, SpaceRequest};
use triplicate_transport::{Charge, TransportError};

use super::hub::Subscriptions;
use super::{Shared, now_ms};
use crate::machine::{Output, Session};
use crate::storage::{Append, StorageError};

/// What to send after an input. The default, for one whose thread has died, is to hang up.
#[derive(Default)]
pub(super) struct Step {
    pub frames: Vec<Vec<u8>>,
    pub goes_on: bool,
    /// Whether other connections have been given news.
    pub has_told_others: bool,
}

impl From<Output> for Step {
    fn from(output: Output) -> Self {
        Self {
            frames: output.replies.iter().map(codec::encode).collect(),
            goes_on: !output.close,
            has_told_others: false,
        }
    }
}

pub(super) enum Input {
    Request(Request),
    Changed(SpaceId),
    /// What the storage said of an append that began at this time.
    Appended(Arc<Append>, Result<bool, StorageError>, Instant),
}

impl Input {
    fn space(&self) -> Option<SpaceId> {
        match self {
            Self::Request(Request::Space(space, _)) | Self::Changed(space) => Some(*space),
            Self::Appended(append, ..) => Some(append.batch.header().space),
            Self::Request(_) => None,
        }
    }

    fn writes(&self) -> bool {
        match self {
            Self::Request(Request::Space(_, SpaceRequest::Open(open))) => !open.entries.is_empty(),
            Self::Request(Request::Space(
                _,
                SpaceRequest::Push(_) | SpaceRequest::Amend { .. } | SpaceRequest::Swapped(_),
            ))
            | Self::Appended(..) => true,
            _ => false,
        }
    }
}

/// The part of a connection that moves to another thread for an input that blocks.
pub(super) struct Worker {
    shared: Arc<Shared>,
    pub session: Session,
    pub subscriptions: Subscriptions,
    losses: u64,
}

impl Worker {
    pub fn new(shared: Arc<Shared>, challenge: [u8; 32]) -> Box<Self> {
        let (session, subscriptions) = (Session::new(shared.node.clone(), challenge), shared.hub.join());
        Box::new(Self { losses: shared.hub.losses(), shared, session, subscriptions })
    }

    /// Whether the storage has been lost since the connection began, so that its session may know another history.
    pub fn is_stale(&self) -> bool {
        self.shared.hub.losses() != self.losses
    }

    /// `None` if its thread died.
    pub async fn take(
        mut self: Box<Self>,
        mut input: Input,
        mut charge: Option<Charge>,
    ) -> Result<Option<(Step, Box<Self>)>, TransportError> {
        let (shared, started) = (self.shared.clone(), Instant::now());
        if let Input::Request(request) = &input
            && let Some(append) = self.session.start_append(request, now_ms())
        {
            input = Input::Appended(append.clone(), shared.appender.append(append).await, started);
        }
        let is_instant = match &input {
            Input::Request(request) => self.session.is_instant(request),
            Input::Appended(_, outcome, _) => *outcome == Ok(true),
            Input::Changed(_) => false,
        };
        if is_instant {
            return Ok(Some((self.step(input), self)));
        }
        let turn = if input.writes() { &shared.writing } else { &shared.reading }.acquire();
        let _permit = match &mut charge {
            Some(charge) => charge.wait_for(turn).await?,
            None => turn.await,
        };
        Ok(tokio::task::spawn_blocking(move || (self.step(input), self)).await.ok())
    }

    /// See [`Session::pass_on`].
    pub fn pass_on(&mut self, append: &Append) -> Option<Step> {
        self.session.pass_on(append).inspect(|output| self.shared.report(output)).map(Step::from)
    }

    fn step(&mut self, input: Input) -> Step {
        let (space, writes) = (input.space(), input.writes());
        // Subscribing comes before the space is read, so that no change falls between the two.
        if let Some(space) = space {
            self.subscriptions.add(space);
        }
        let (started, output) = match input {
            Input::Request(request) => (Instant::now(), self.session.handle_alone(request, now_ms())),
            Input::Changed(space) => (Instant::now(), self.session.changed(space, now_ms())),
            Input::Appended(append, outcome, started) => {
                (started, self.session.finish_append(append, outcome, now_ms()))
            }
        };
        if let Some(space) = space.filter(|space| !self.session.is_open(*space)) {
            self.subscriptions.remove(space);
        }
        if writes {
            self.shared.metrics.time_write(started.elapsed());
        }
        // The others are told before this device, which may be slow to read.
        let has_told_others = output
            .changed
            .is_some_and(|it| self.subscriptions.publish(it, output.appended.as_ref().filter(|_| !self.is_stale())));
        self.shared.report(&output);
        Step { has_told_others, ..output.into() }
    }
}
