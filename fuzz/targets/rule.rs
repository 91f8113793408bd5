#![no_main]

use triplicate_fuzz::{checks, prepare};

libfuzzer_sys::fuzz_target!(init: prepare("rule"), |input: &[u8]| checks::rule(input));
