//! What a driver needs of whatever talks over a connection.

use std::sync::Arc;
use std::time::Duration;

use triplicate_protocol::link::RelayAddress;
use triplicate_protocol::wire::{Reply, Request};
use triplicate_replica::Result;

use crate::Client;

/// One connection to one relay, as a state machine: replies and the time go in, requests come out. It reads and writes the
/// store, and nothing else.
///
/// `now` is any steady clock. What is passed to `send` may leave at once.
pub trait Conversation {
    fn start(client: Arc<Client>, relay: RelayAddress, transport: &'static str, send: &mut dyn FnMut(Request)) -> Self
    where
        Self: Sized;

    /// Takes one reply. Call [`Conversation::poll`] next. An error ends the connection; trouble in one space does not.
    fn receive(&mut self, reply: Reply, now: Duration, send: &mut dyn FnMut(Request)) -> Result<()>;

    /// Sends whatever is due. Call it after each reply, each change to the store, and at the time that it returns.
    fn poll(&mut self, now: Duration, send: &mut dyn FnMut(Request)) -> Result<Option<Duration>>;

    /// Whether the relay owes an answer.
    fn is_waiting(&self) -> bool;

    /// Whether the relay has shown that it is in working order.
    fn is_useful(&self) -> bool;

    /// Whether the connection is no longer needed.
    fn is_over(&self) -> bool {
        false
    }
}
