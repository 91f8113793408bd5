//! Driving one session over one connection.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout};
use triplicate_protocol::codec;
use triplicate_protocol::ids::SpaceId;
use triplicate_protocol::limits::FRAME_BYTES;
use triplicate_protocol::wire::{Reason, Refusal, Reply, Request, SpaceRequest};
use triplicate_transport::server::Incoming;
use triplicate_transport::{Charge, Connection, Pace, TransportError};

use super::Shared;
use super::hub::{Dismissal, Subscriptions};
use super::transfers::Transfers;
use crate::machine::{Output, Session};

/// Well under what QUIC manages at 20% loss and a round trip of 600 ms.
const SLOWEST_BYTES_PER_SECOND: u32 = 256;
const STORAGE_LOST: &str = "the relay lost its storage";
const GOODBYE_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a caller over a connection limit gets to complete its handshake and hear why.
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) async fn serve(shared: Arc<Shared>, incoming: Incoming, mut dismissals: watch::Receiver<Dismissal>) {
    let (peer, stall_timeout) = (incoming.peer(), shared.config.limits.stall_timeout);
    let login_by = Instant::now() + stall_timeout;
    let established = tokio::select! {
        established = timeout(stall_timeout, incoming.establish()) => established.unwrap_or(Err(TransportError::TimedOut)),
        _ = dismissals.changed() => return,
    };
    let mut connection = match established {
        Ok(connection) => connection,
        Err(error) => return tracing::debug!(%peer, %error, "handshake failed"),
    };
    connection.require_pace(Pace { grace: stall_timeout, bytes_per_second: SLOWEST_BYTES_PER_SECOND });
    connection.share(shared.buffers.clone());
    let _counted = shared.metrics.connection(connection.kind);
    tracing::debug!(%peer, transport = %connection.kind, "connected");
    match converse(&shared, &mut connection, dismissals, login_by).await {
        Ok(refusal) => part(&shared, connection, refusal).await,
        Err(error) => tracing::debug!(%peer, %error, "disconnected"),
    }
}

/// Tells a caller that it is over a limit.
pub(super) async fn refuse(shared: Arc<Shared>, incoming: Incoming, refusal: Refusal) {
    if let Ok(Ok(connection)) = timeout(REFUSAL_TIMEOUT, incoming.establish()).await {
        part(&shared, connection, Some(refusal)).await;
    }
}

async fn part(shared: &Shared, mut connection: Connection, refusal: Option<Refusal>) {
    if let Some(goodbye) = refusal.map(Reply::Goodbye) {
        shared.metrics.count_reply(&goodbye);
        let _ = timeout(GOODBYE_TIMEOUT, connection.sender.send(codec::encode(&goodbye))).await;
    }
    connection.sender.close().await;
}

/// Returns when the relay ends the conversation, with what it has yet to say.
async fn converse(
    shared: &Arc<Shared>,
    connection: &mut Connection,
    mut dismissals: watch::Receiver<Dismissal>,
    login_by: Instant,
) -> Result<Option<Refusal>, TransportError> {
    let unavailable = |detail: &str| Ok(Some(Refusal::new(Reason::Unavailable, detail)));
    let Ok(challenge) = crate::data_dir::random() else { return unavailable("the relay has no random bytes") };
    let (session, subscriptions) = (Session::new(shared.node.clone(), challenge), shared.hub.join());
    let (mailbox, losses) = (subscriptions.mailbox.clone(), shared.hub.losses());
    let mut worker = Box::new(Worker { shared: shared.clone(), session, subscriptions });
    let mut transfers = Transfers::new(shared.clone());
    loop {
        let is_logged_in = worker.session.device().is_some();
        if is_logged_in {
            connection.receiver.set_limit(FRAME_BYTES);
        }
        let has_room = transfers.has_room();
        let next = async {
            tokio::select! {
                frame = connection.receiver.recv_charged(), if has_room => Event::Frame(frame),
                () = mailbox.bell.notified() => Event::Bell,
                step = transfers.next() => Event::Transferred(step),
            }
        };
        let event = tokio::select! {
            biased;
            _ = dismissals.changed() => return unavailable(match *dismissals.borrow() {
                Dismissal::Stopping => "the relay is shutting down",
                Dismissal::StorageLost => STORAGE_LOST,
            }),
            () = sleep_until(login_by), if !is_logged_in => return Err(TransportError::TimedOut),
            event = next => event,
        };
        let work = match event {
            Event::Transferred(step) => Work::Done(step?),
            Event::Bell => match worker.subscriptions.next_changed() {
                Some(space) => Work::Due(Input::Changed(space), None),
                None => continue,
            },
            Event::Frame(Ok((frame, charge))) => match Request::decode(&frame) {
                Ok(Request::Attachment(space, request)) => match worker.session.transfer(space, request) {
                    Ok(transfer) => {
                        transfers.start(transfer, charge);
                        continue;
                    }
                    Err(refusal) => return Ok(Some(refusal)),
                },
                Ok(request) => Work::Due(Input::Request(request), charge),
                Err(error) => return Ok(Some(Refusal::new(Reason::Invalid, error.to_string()))),
            },
            Event::Frame(Err(error @ TransportError::FrameTooLarge { .. })) => {
                return Ok(Some(Refusal::new(Reason::TooLarge, error.to_string())));
            }
            Event::Frame(Err(error)) => return Err(error),
        };

        let step = match work {
            Work::Done(step) => step,
            Work::Due(Input::Request(request), _charge) if worker.session.is_instant(&request) => {
                worker.step(Input::Request(request))
            }
            Work::Due(input, mut charge) => {
                let turn = if input.writes() { &shared.writing } else { &shared.reading }.acquire();
                let _permit = match &mut charge {
                    Some(charge) => charge.wait_for(turn).await?,
                    None => turn.await,
                };
                let stepped = tokio::task::spawn_blocking(move || (worker.step(input), worker)).await;
                let Ok((step, returned)) = stepped else { return Ok(None) };
                worker = returned;
                step
            }
        };
        // An answer from the new history would let the device forget that it has the old one to check.
        if shared.hub.losses() != losses {
            return unavailable(STORAGE_LOST);
        }
        for frame in step.frames {
            shared.metrics.count_sent(frame.len());
            connection.sender.send(frame).await?;
        }
        if !step.goes_on {
            return Ok(None);
        }
    }
}

enum Event {
    Frame(Result<(Vec<u8>, Option<Charge>), TransportError>),
    Bell,
    Transferred(Result<Step, TransportError>),
}

enum Work {
    Due(Input, Option<Charge>),
    Done(Step),
}

/// What to send after an input. The default, for one whose thread has died, is to hang up.
#[derive(Default)]
pub(super) struct Step {
    frames: Vec<Vec<u8>>,
    goes_on: bool,
}

impl From<Output> for Step {
    fn from(output: Output) -> Self {
        Self { frames: output.replies.iter().map(codec::encode).collect(), goes_on: !output.close }
    }
}

enum Input {
    Request(Request),
    Changed(SpaceId),
}

impl Input {
    fn space(&self) -> Option<SpaceId> {
        match self {
            Self::Request(Request::Space(space, _)) | Self::Changed(space) => Some(*space),
            Self::Request(_) => None,
        }
    }

    fn writes(&self) -> bool {
        match self {
            Self::Request(Request::Space(_, SpaceRequest::Open(open))) => !open.entries.is_empty(),
            Self::Request(Request::Space(
                _,
                SpaceRequest::Push(_) | SpaceRequest::Amend { .. } | SpaceRequest::Swapped(_),
            )) => true,
            _ => false,
        }
    }
}

/// The part of a connection that moves to a blocking thread for each input.
struct Worker {
    shared: Arc<Shared>,
    session: Session,
    subscriptions: Subscriptions,
}

impl Worker {
    fn step(&mut self, input: Input) -> Step {
        let (space, started, writes) = (input.space(), std::time::Instant::now(), input.writes());
        // Subscribing comes before the space is read, so that no change falls between the two.
        if let Some(space) = space {
            self.subscriptions.add(space);
        }
        let output = match input {
            Input::Request(request) => self.session.handle(request, now_ms()),
            Input::Changed(space) => self.session.changed(space, now_ms()),
        };
        if let Some(space) = space.filter(|space| !self.session.is_open(*space)) {
            self.subscriptions.remove(space);
        }
        if writes {
            self.shared.metrics.time_write(started.elapsed());
        }
        // The others are told before this device, which may be slow to read.
        if let Some(space) = output.changed {
            self.subscriptions.publish(space);
        }
        self.shared.report(&output);
        output.into()
    }
}

pub(super) fn now_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}
