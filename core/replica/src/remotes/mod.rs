//! Where this device stands with a space's relay.

pub mod confirmations;
pub mod cursors;
pub mod splitting;
pub mod unsent;
pub mod uploads;
pub mod wake_token;
