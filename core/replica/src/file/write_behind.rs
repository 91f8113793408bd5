//! Having a long file go to disk while it is written.
//!
//! Left to one flush at the end, it would stall every commit's own flush, and fill the system's cache with pages that are
//! not read again.

use std::fs::File;
use std::ops::Range;

const STRIDE_BYTES: u64 = 2 << 20;
/// By this far back, pages are on disk, and whoever reads the file as it comes has had them.
const BEHIND_BYTES: u64 = 16 * STRIDE_BYTES;

/// Call it after each write, with the place that was `written`. It does not wait for the disk.
pub fn note(file: &File, written: Range<u64>) {
    let boundary = written.end - written.end % STRIDE_BYTES;
    if boundary > written.start {
        advise(file, boundary - STRIDE_BYTES);
        boundary.checked_sub(BEHIND_BYTES).inspect(|earlier| advise(file, *earlier));
    }
}

/// Starts writing the stride's changed pages, and frees the others.
#[cfg(any(target_os = "linux", target_os = "android"))]
fn advise(file: &File, start: u64) {
    let _ = rustix::fs::fadvise(file, start, std::num::NonZero::new(STRIDE_BYTES), rustix::fs::Advice::DontNeed);
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn advise(_: &File, _: u64) {}
