//! Observing a space's sync, and waiting for it.

use std::time::Duration;

use serde::{Serialize, Serializer};
use triplicate_replica::attachments::errands;
use triplicate_replica::journal::{log, outbox, reports, set_aside};
use triplicate_replica::query::SqlConnection;
use triplicate_replica::remotes::{confirmations, cursors, unsent, uploads};
use triplicate_replica::snapshots::Adopted;
use triplicate_replica::spaces::SpaceRef;
use triplicate_sync::SpaceStatus;
use triplicate_sync::transfers::agenda;

use super::{Person, Space, Task, Watch};
use crate::host::{Call, Deadline, targets};
use crate::{Connection, Error, OperationId, PersonId, Result, Role, Shortfall};

/// How long a sync waits to tell a relay that the space has left it. That relay may be gone for good.
const FAREWELL_PATIENCE: Duration = Duration::from_secs(3);
/// How long a sync of other spaces waits for the home space, which may be on another relay.
const HOME_PATIENCE: Duration = Duration::from_secs(10);

/// Where a space's sync stands.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SyncStatus {
    /// Whether it is connected.
    pub connection: Connection,
    /// Why not, or what else is in the way. It serializes as its text, and its kind as `problem_kind`.
    #[serde(flatten, serialize_with = "as_text_and_kind")]
    pub problem: Option<Error>,
    /// The relay's `host:port`.
    pub relay: Option<String>,
    /// `"quic"` or `"websocket"`, while connected.
    pub transport: Option<&'static str>,
    /// This device's role. `None` once it has been removed.
    pub role: Option<Role>,
    /// This device's operations that the relay has not acknowledged.
    pub pending: u64,
    /// Attachments that the relay has yet to get, or to say that it has.
    pub pending_attachments: u64,
    /// About how much of them is left to send.
    pub pending_attachment_bytes: u64,
    /// Membership changes that wait for the next sync.
    pub pending_membership: u64,
    /// Confirmations whose outcome is not known yet.
    pub in_doubt: u64,
    /// How much of the relay's history this device has, in batches.
    pub received: u64,
    /// How long that history is, as far as this device has heard.
    pub total: u64,
    /// Batches that the relay refused. They are kept, and listed in `triplicate_held_batches`.
    pub refused: u64,
    /// Batches received that could not be wholly merged. They are listed there too.
    pub set_aside: u64,
    /// Some of those need a newer release, and will be merged by it.
    pub needs_upgrade: bool,
    /// It is connected, with nothing left to send or to receive.
    pub up_to_date: bool,
    /// When this device last had all that the relay had, in milliseconds since 1970. `None` before the first sync.
    pub last_sync: Option<u64>,
    /// The other members may be on another relay: since [`Space::set_relay`], they have not been told of this one, and
    /// nothing of theirs has come through it. Until then, `up_to_date` says nothing of their work.
    pub is_alone: bool,
    /// The person that this device is a member as. If it has one and this is `None` after a sync, the space has yet to be
    /// [switched over](Space::switch_to_people): until then neither pairing, recovery nor a lock-out reaches it.
    pub person: Option<PersonId>,
    /// What other members had and the relay has not given this device, as of the last time that it caught up. The relay was
    /// restored and is not refilled yet, or it withholds something, or that member lies. Sync goes on regardless.
    pub shortfalls: Vec<Shortfall>,
}

pub(super) fn as_text_and_kind<S: Serializer>(problem: &Option<Error>, serializer: S) -> Result<S::Ok, S::Error> {
    let (text, kind) = problem.as_ref().map(|problem| (problem.to_string(), problem.kind().to_owned())).unzip();
    serializer.collect_map([("problem", text), ("problem_kind", kind)])
}

impl Space {
    /// The status now.
    pub fn status(&self) -> Result<SyncStatus> {
        let (host, id) = (self.host(), self.id());
        let (trust, status, me) = (host.replica.trust(id)?, host.client.status(id), host.replica.device());
        let connection = match trust.address() {
            None => Connection::NoRelay,
            Some(_) if host.client.is_paused() && status.waiters == 0 => Connection::Paused,
            Some(_) => status.connection,
        };
        let is_connected = connection == Connection::Connected;
        let has_others = trust.roster.members().iter().any(|(device, member)| *device != me && member.role.is_some());
        self.read(|sql, space| {
            let (backlog, progress) = (uploads::backlog(sql, space)?, cursors::progress(sql, space)?);
            let ((set_aside, needs_upgrade), in_doubt) =
                (set_aside::summary(sql, space)?, confirmations::count_in_doubt(sql, space)?);
            let is_trying = !matches!(connection, Connection::NoRelay | Connection::Paused);
            let problem = status.problem.filter(|_| is_trying).map(|(problem, _)| problem);
            let attachments = errands::backlog(sql, space)?;
            let stuck = (attachments.attachments > 0).then(|| agenda::upload_problem(&host.client, id)).flatten();
            let is_drained = status.refused_change.is_none()
                && attachments.attachments == 0
                && backlog.refused_batches == 0
                && in_doubt == 0
                && !uploads::has_unsent(sql, space, i64::MAX)?;
            let stranded = outbox::stranded(sql, space, &trust, me)?;
            Ok(SyncStatus {
                connection,
                problem: problem
                    .or(status.refused_change)
                    .or(uploads::first_refusal(sql, space, false)?)
                    .or(stranded)
                    .or(stuck),
                relay: trust.address().map(ToString::to_string),
                transport: status.transport.filter(|_| is_connected),
                role: trust.role(me),
                pending: backlog.operations,
                pending_attachments: attachments.attachments,
                pending_attachment_bytes: attachments.bytes,
                pending_membership: trust.route.intents.len() as u64,
                in_doubt,
                received: progress.received.position,
                total: progress.received.position.max(if is_connected { status.end } else { 0 }),
                refused: backlog.refused_batches,
                set_aside,
                needs_upgrade: needs_upgrade || trust.roster.entries().any(|entry| entry.action().is_none()),
                up_to_date: is_connected && status.is_caught_up && is_drained && trust.route.intents.is_empty(),
                last_sync: progress.synced_at_ms,
                is_alone: trust.route.moving_from.is_some() && has_others,
                person: trust.roster.owner(me),
                shortfalls: reports::shortfalls(sql, space, &trust.roster)?,
            })
        })
    }

    /// Follows the status.
    pub fn watch_status(&self) -> Watch<SyncStatus> {
        let space = self.clone();
        Watch::distinct(self.store(), move |_, _| space.status().map(Some))
    }

    /// The ids of the records in a collection that have changes which the relay has not acknowledged, in order.
    ///
    /// It reads all the unsent work, so ask when the status changes or the user does, and not for each row of a list.
    pub fn unsent(&self, collection: &str) -> Result<Vec<String>> {
        let trust = self.replica().trust(self.id())?;
        self.read(|sql, space| unsent::records(sql, space, &trust, collection)).map(Vec::from_iter)
    }

    /// Sends all that was committed so far, and receives all that the relay has. It connects even if the store is paused.
    ///
    /// Attachments are uploaded, and downloaded only as the [policy](crate::AttachmentPolicy) says.
    ///
    /// It keeps trying until `timeout`, and keeps whatever progress it made. A lasting refusal fails at once. Batches that
    /// were refused before are offered again. In the time that is left, it takes in any snapshot and makes a trim that is due.
    pub fn sync(&self, timeout: Duration) -> Task<'static, ()> {
        let space = self.clone();
        Task::new(async move {
            let call = space.host().call(timeout);
            let Some(Person { home, .. }) = space.store().person()? else {
                return space.sync_within(call).await;
            };
            // The home space may have a new device for this one, and may then have to hear of this one.
            let _connected = [&home, &space].map(|it| space.host().waiter(it.id(), call));
            let entries = || home.replica().trust(home.id()).map(|trust| trust.roster.entries().len());
            let at_first = entries()?;
            home.sync_if_reachable(call).await?;
            let outcome = space.sync_within(call).await;
            if outcome != Err(Error::Cancelled) && entries()? > at_first {
                home.sync_if_reachable(call).await?;
            }
            outcome
        })
    }

    /// Gives up, with no error, at the first problem. It leaves the caller most of its time.
    pub(super) async fn sync_if_reachable(&self, call: Call) -> Result<()> {
        let synced = async {
            let (waiter, ask) = (self.host().waiter(self.id(), call)?, self.host().client.ask(self.id()));
            let is_over = |it: &SpaceStatus| {
                it.checkpoint.ask >= ask || it.problem.as_ref().is_some_and(|(_, since)| *since >= ask)
            };
            let deadline = call.deadline.halfway().or_sooner(Deadline::after(HOME_PATIENCE));
            waiter.until(ask, deadline, |status| Ok(is_over(status).then_some(()))).await
        };
        synced
            .await
            .or_else(|error| if matches!(error, Error::Cancelled | Error::Closed) { Err(error) } else { Ok(()) })
    }

    pub(super) async fn sync_within(&self, call: Call) -> Result<()> {
        let (host, id, deadline) = (self.host(), self.id(), call.deadline);
        // A pack is far less to send than what it replaces, but must leave the caller time to send it.
        host.replica.check_not_writing()?;
        host.pack_if_due(id)?;
        host.wait_for(deadline.halfway(), || Ok((!host.is_packing()).then_some(()))).await?;
        let waiter = host.waiter(id, call)?;
        if self.first_refusal()?.is_some() {
            self.write(|db, space| uploads::requeue_refused(db, space, true))?;
        }
        host.client.board.hurry(id);
        waiter.checkpoint(deadline).await?;
        if targets::meet_targets(host, id, call).await? {
            waiter.checkpoint(deadline).await?;
        }
        match self.finish_trims(Some(&waiter), call, Duration::MAX).await {
            Err(stopped @ (Error::Closed | Error::Cancelled)) => return Err(stopped),
            // What the caller asked for is done, and `erasures` shows what is left.
            finished => finished.unwrap_or_else(|problem| tracing::warn!(space = %id, %problem, "trimming stopped")),
        }
        let transferred = waiter.finish_transfers(deadline).await;
        let is_told = || {
            host.check_not_dismissed(call)?;
            Ok((host.replica.trust(id)?.route.old_relay.is_none() || host.client.status(id).is_old_relay_silent)
                .then_some(()))
        };
        host.wait_for(deadline.or_sooner(Deadline::after(FAREWELL_PATIENCE)), is_told).await?;
        let (trust, me) = (host.replica.trust(id)?, host.replica.device());
        let stranded = self.read(|sql, space| outbox::stranded(sql, space, &trust, me))?;
        host.client
            .take_abandoned(id)
            .or(host.client.status(id).refused_change)
            .or(self.first_refusal()?)
            .or(host.client.status(id).refused_work)
            .or(stranded)
            .map_or(transferred, Err)
    }

    pub(super) fn first_refusal(&self) -> Result<Option<Error>> {
        self.read(|sql, space| uploads::first_refusal(sql, space, false))
    }

    /// Waits until the relay has an operation on its disk.
    ///
    /// Packing takes the id from an unnamed operation that only edits text, once the record has a later one. Such an id
    /// is [`Error::NotFound`] if that happened before this call.
    pub fn uploaded(&self, operation: OperationId, timeout: Duration) -> Task<'static, ()> {
        let place = self.replica().trust(self.id()).and_then(|trust| {
            self.read(|sql, space| match log::place_of(sql, space, operation) {
                Err(Error::NotFound { .. })
                    if Adopted::read(sql, space, &trust)?.has(self.store().device(), operation) =>
                {
                    Ok(None)
                }
                place => place.map(Some),
            })
        });
        // A device adopts a snapshot only once the relay has it.
        self.until(timeout, move |sql, space| {
            place.clone()?.map_or(Ok(true), |it| uploads::is_uploaded(sql, space, it))
        })
    }

    /// Waits until this device has once had all that the relay had. After that it returns at once, even offline.
    pub fn first_sync(&self, timeout: Duration) -> Task<'static, ()> {
        self.until(timeout, |sql, space| Ok(cursors::progress(sql, space)?.synced_at_ms.is_some()))
    }

    fn until(
        &self,
        timeout: Duration,
        is_met: impl Fn(&SqlConnection, SpaceRef) -> Result<bool> + Send + Sync + 'static,
    ) -> Task<'static, ()> {
        let space = self.clone();
        Task::new(async move {
            let (host, id, call) = (space.host(), space.id(), space.host().call(timeout));
            let look = || Ok(space.read(&is_met)?.then_some(()));
            if look()?.is_some() {
                return Ok(());
            }
            let waiter = host.waiter(id, call)?;
            waiter.until(host.client.ask(id), call.deadline, |_| look()).await
        })
    }
}
