#![no_main]

use triplicate_fuzz::{checks, prepare};

libfuzzer_sys::fuzz_target!(init: prepare("attachment"), |input: &[u8]| checks::attachment(input));
