//! A release's own commands beside this checkout's, as in a fleet that upgrades one machine at a time.
//! `tests/run released` builds them and runs these tests.
#![cfg(unix)]

mod histories;
mod lists;
mod mixed;
mod people;
mod rules;
mod shop;
mod together;
mod trims;
mod upgrades;
