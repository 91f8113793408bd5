#![no_main]

use triplicate_fuzz::{checks, prepare};

libfuzzer_sys::fuzz_target!(init: prepare("report"), |input: &[u8]| checks::report(input));
