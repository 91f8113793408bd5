#![no_main]

use triplicate_fuzz::{checks, prepare};

libfuzzer_sys::fuzz_target!(init: prepare("typing"), |input: &[u8]| checks::typing(input));
