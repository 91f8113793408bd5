//! The formats and the roster. Every property is seeded.

mod attachments;
mod batches;
mod decoders;
mod keys;
mod links;
mod membership;
mod people;

use proptest::test_runner::{Config, RngSeed};
use rand::SeedableRng;
use rand::rngs::StdRng;
use triplicate_protocol::crypto::{Identity, Secret};

fn rng() -> StdRng {
    StdRng::seed_from_u64(1)
}

fn secret(number: u8) -> Secret {
    Secret::from_bytes([number; 32])
}

fn identity(number: u8) -> Identity {
    Identity::new(&secret(number))
}

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
