//! Driving one session over one connection.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, Sleep, sleep_until, timeout};
use triplicate_protocol::codec;
use triplicate_protocol::limits::FRAME_BYTES;
use triplicate_protocol::wire::{Reason, Refusal, Reply, Request};
use triplicate_transport::server::Incoming;
use triplicate_transport::{Charge, Connection, Pace, TransportError};

use super::Shared;
use super::hub::Dismissal;
use super::transfers::Transfers;
use super::worker::{Input, Step, Worker};

/// Well under what QUIC manages at 20% loss and a round trip of 600 ms.
const SLOWEST_BYTES_PER_SECOND: u32 = 256;
const STORAGE_LOST: &str = "the relay lost its storage";
const GOODBYE_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a caller over a connection limit gets to complete its handshake and hear why.
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(5);

/// What runs only at the start or the end is boxed, so that an idle connection does not keep room for it.
pub(super) async fn serve(shared: Arc<Shared>, incoming: Box<Incoming>, mut dismissals: watch::Receiver<Dismissal>) {
    let (peer, login_by) = (incoming.peer(), Instant::now() + shared.config.limits.stall_timeout);
    let Some(mut connection) = Box::pin(establish(&shared, *incoming, &mut dismissals)).await else { return };
    let _counted = shared.metrics.connection(connection.kind);
    match converse(&shared, &mut connection, &mut dismissals, login_by).await {
        Ok(refusal) => Box::pin(part(&shared, *connection, refusal)).await,
        Err(error) => tracing::debug!(%peer, %error, "disconnected"),
    }
}

async fn establish(
    shared: &Shared,
    incoming: Incoming,
    dismissals: &mut watch::Receiver<Dismissal>,
) -> Option<Box<Connection>> {
    let (peer, stall_timeout) = (incoming.peer(), shared.config.limits.stall_timeout);
    let established = tokio::select! {
        established = timeout(stall_timeout, incoming.establish()) => established.unwrap_or(Err(TransportError::TimedOut)),
        _ = dismissals.changed() => return None,
    };
    let mut connection = established.inspect_err(|error| tracing::debug!(%peer, %error, "handshake failed")).ok()?;
    connection.require_pace(Pace { grace: stall_timeout, bytes_per_second: SLOWEST_BYTES_PER_SECOND });
    connection.share(shared.buffers.clone());
    tracing::debug!(%peer, transport = %connection.kind, "connected");
    Some(Box::new(connection))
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
    dismissals: &mut watch::Receiver<Dismissal>,
    login_by: Instant,
) -> Result<Option<Refusal>, TransportError> {
    let unavailable = |detail: &str| Ok(Some(Refusal::new(Reason::Unavailable, detail)));
    let Ok(challenge) = crate::data_dir::random() else { return unavailable("the relay has no random bytes") };
    let mut worker = Worker::new(shared.clone(), challenge);
    let mut transfers = Transfers::new(shared.clone());
    let mut login_timer = Some(Box::pin(sleep_until(login_by)));
    loop {
        if worker.session.device().is_some() {
            connection.receiver.set_limit(FRAME_BYTES);
            login_timer = None;
        }
        if dismissals.has_changed().unwrap_or(true) {
            return unavailable(match *dismissals.borrow() {
                Dismissal::Stopping => "the relay is shutting down",
                Dismissal::StorageLost => STORAGE_LOST,
            });
        }
        let event = tokio::select! {
            _ = dismissals.changed() => {
                dismissals.mark_changed();
                continue;
            }
            () = until(&mut login_timer) => return Err(TransportError::TimedOut),
            frame = connection.receiver.recv_charged(), if transfers.has_room() => Event::Frame(frame),
            () = worker.subscriptions.mailbox.bell.notified() => Event::Bell,
            step = transfers.next() => Event::Transferred(step),
        };
        let work = match event {
            Event::Transferred(step) => Work::Done(step?),
            Event::Bell => match worker.subscriptions.next_changed() {
                Some((space, append)) => match append.and_then(|append| worker.pass_on(&append)) {
                    Some(step) => Work::Done(step),
                    None => Work::Due(Input::Changed(space), None),
                },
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
            Work::Due(input, charge) => {
                // Boxed, so that an idle connection does not keep room for it.
                let Some((step, returned)) = Box::pin(worker.take(input, charge)).await? else { return Ok(None) };
                worker = returned;
                step
            }
        };
        if step.has_told_others {
            // Someone may be watching for the news, while nobody waits for this answer.
            tokio::task::yield_now().await;
        }
        // An answer from the new history would let the device forget that it has the old one to check.
        if worker.is_stale() {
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

/// With no timer it never returns.
async fn until(timer: &mut Option<Pin<Box<Sleep>>>) {
    match timer {
        Some(timer) => timer.await,
        None => std::future::pending().await,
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
