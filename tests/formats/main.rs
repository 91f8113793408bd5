//! What each release stored and sent must open and sync in every later one. The folders here are never written again.
// Writing a new fixture takes PostgreSQL, which the tests start only on Unix.
#![cfg_attr(not(unix), allow(dead_code))]

mod fixture;
mod lasting;
#[cfg(unix)]
mod lasting_story;
mod membership;
mod messages;
mod operations;
#[path = "../cli/wake_ups/receiver.rs"]
#[allow(dead_code)]
mod receiver;
mod session;
#[cfg(unix)]
mod snapshot_story;
mod snapshots;
mod stored;
#[cfg(unix)]
mod story;

/// One for each release that changed a format.
const FIXTURES: [&str; 2] = ["v1", "v2"];
