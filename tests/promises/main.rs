//! Business rules through the Rust API, on real stores and a real relay.

mod apologies;
mod confirming;
mod constraints;
mod examples;
mod feeds;
mod numbers;
mod parts;
mod pools;
mod properties;
mod risks;
mod rules;
mod seats;
mod shared_rules;
mod shares;
mod statements;
mod support;
mod unchecked;
mod views;
mod writers;
