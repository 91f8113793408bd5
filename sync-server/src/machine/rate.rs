//! A token bucket that holds one second's worth, on the caller's clock.

use triplicate_protocol::wire::{Reason, Refusal};

use crate::Limits;

#[derive(Debug, Default, Clone)]
pub(super) struct Allowance {
    /// When all that has been taken will be paid for, in microseconds.
    paid_at_us: u64,
    last_ms: u64,
}

impl Allowance {
    /// Whether [`Allowance::take`] would succeed.
    pub fn has_any(&self, per_second: u32, now_ms: u64) -> bool {
        self.clone().take(per_second, now_ms)
    }

    /// Takes one of the writes that `limits` allow a connection.
    pub fn take_write(&mut self, limits: &Limits, now_ms: u64) -> Result<(), Refusal> {
        match limits.writes_per_second {
            Some(rate) if !self.take(rate, now_ms) => {
                let detail =
                    format!("this connection is over its limit of {rate} writes a second (max-writes-per-second)");
                Err(Refusal::new(Reason::Unavailable, detail))
            }
            _ => Ok(()),
        }
    }

    /// Takes one of `per_second`, if there is one.
    pub fn take(&mut self, per_second: u32, now_ms: u64) -> bool {
        let now_us = now_ms.saturating_mul(1000);
        // A clock set back must not turn into a debt.
        if now_ms < std::mem::replace(&mut self.last_ms, now_ms) {
            self.paid_at_us = now_us;
        }
        let paid_at_us = self.paid_at_us.max(now_us).saturating_add(1_000_000 / u64::from(per_second.max(1)));
        let is_allowed = paid_at_us - now_us <= 1_000_000;
        if is_allowed {
            self.paid_at_us = paid_at_us;
        }
        is_allowed
    }
}
