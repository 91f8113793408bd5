//! What each release stored and sent must open and sync in every later one. The folders here are never written again.

mod fixture;
mod messages;
mod operations;
mod session;
mod stored;
mod story;

/// One for each release that changed a format.
const FIXTURES: [&str; 1] = ["v1"];
