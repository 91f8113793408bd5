//! How long to wait before trying again.

use std::time::Duration;

/// The longest wait in the background.
pub const PATIENT: Duration = Duration::from_secs(30);
/// The longest wait while a caller is waiting too.
pub const EAGER: Duration = Duration::from_secs(1);

/// Doubles each time, with jitter so that devices that lost a relay together do not return together.
#[derive(Debug, Clone)]
pub struct Backoff {
    first: Duration,
    failures: u32,
}

impl Backoff {
    pub fn starting_at(first: Duration) -> Self {
        Self { first, failures: 0 }
    }

    pub fn next(&mut self, longest: Duration, [jitter]: [u8; 1]) -> Duration {
        let ceiling = self.first.saturating_mul(1 << self.failures.min(20)).min(longest);
        self.failures = self.failures.saturating_add(1);
        ceiling / 4 + (ceiling * 3 / 4).mul_f64(f64::from(jitter) / 255.0)
    }

    pub fn failures(&self) -> u32 {
        self.failures
    }

    pub fn reset(&mut self) {
        self.failures = 0;
    }
}
