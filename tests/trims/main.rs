//! History that ends: trims and erasures, between real devices and a real relay.

mod erasures;
mod history;
#[expect(dead_code, reason = "the tests of sharing use the rest")]
#[path = "../sharing/support.rs"]
mod hosting;
mod lies;
mod marks;
mod members;
mod promises;
mod relays;
mod support;
mod together;
mod upkeep;
