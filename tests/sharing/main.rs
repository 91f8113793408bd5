//! Sharing and unsharing a space, with real stores and a real relay.

mod dishonest;
mod forks;
mod invites;
mod leaving;
mod moves;
mod pending;
mod people;
mod removal;
mod roles;
mod secrets;
mod spent_invites;
mod support;
mod two_spaces;
