//! What each release stored and sent must open and sync in every later one. The folders here are never written again.
// Writing a new fixture takes PostgreSQL, which the tests start only on Unix.
#![cfg_attr(not(unix), allow(dead_code))]

mod fixture;
mod lasting;
#[cfg(unix)]
mod lasting_story;
mod messages;
mod operations;
mod session;
mod stored;
#[cfg(unix)]
mod story;

/// One for each release that changed a format.
const FIXTURES: [&str; 2] = ["v1", "v2"];
