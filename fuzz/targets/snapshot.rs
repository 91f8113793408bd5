#![no_main]

use triplicate_fuzz::{checks, prepare};

libfuzzer_sys::fuzz_target!(init: prepare("snapshot"), |input: &[u8]| checks::snapshot(input));
