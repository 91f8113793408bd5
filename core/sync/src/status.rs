//! Where a space's sync stands. None of it is stored.

use serde::Serialize;
use triplicate_replica::Error;

/// Whether a space is syncing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Connection {
    /// The space has no relay yet.
    NoRelay,
    /// The store is paused or suspended.
    Paused,
    /// The first attempt is under way.
    #[default]
    Connecting,
    /// Changes flow both ways as they are made.
    Connected,
    /// The last attempt failed, and more will follow. The status says why.
    Offline,
}

/// The moment at which a device had sent all that it had, and had all that the relay had.
#[derive(Debug, Clone, Copy, Default)]
pub struct Checkpoint {
    /// It answers this ask and all before.
    pub ask: u64,
    pub relay_now_ms: u64,
}

#[derive(Debug, Clone, Default)]
pub struct SpaceStatus {
    pub connection: Connection,
    pub transport: Option<&'static str>,
    /// What is in the way, and the latest ask that was made before it was found.
    pub problem: Option<(Error, u64)>,
    /// A membership change that could not be made, for the next caller of `sync`.
    pub abandoned: Option<Error>,
    /// Why the relay does not take a membership change that this device keeps.
    pub refused_change: Option<Error>,
    /// The position at which the relay's history ends.
    pub end: u64,
    pub is_caught_up: bool,
    /// The relay has the capability, as of the last connection.
    pub can_relay_trim: bool,
    /// How many callers are waiting, and so want a connection even if the store is paused.
    pub waiters: usize,
    /// Counts requests for a checkpoint.
    pub asks: u64,
    pub checkpoint: Checkpoint,
    /// Why the relay had refused some work then. That may be on offer again by the time that a caller looks.
    pub refused_work: Option<Error>,
    /// The relay that the space has left could not be told.
    pub is_old_relay_silent: bool,
}

impl SpaceStatus {
    pub fn go_offline(&mut self, problem: Error, ask: u64) {
        (self.connection, self.problem, self.is_caught_up) = (Connection::Offline, Some((problem, ask)), false);
    }
}
