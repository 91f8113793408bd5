//! Business rules through the Rust API, on real stores and a real relay.

mod apologies;
mod confirming;
mod examples;
mod feeds;
mod pools;
mod properties;
mod risks;
mod rules;
mod seats;
mod shares;
mod statements;
mod support;
mod unchecked;
mod views;
