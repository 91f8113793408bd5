//! Real stores, files, relays and sockets under the faults of docs/guarantees.md.

mod clocks;
mod copies;
mod costly_edits;
mod decoders;
mod forged_edits;
mod levels;
mod lifecycle;
mod members;
mod membership_logs;
mod networks;
mod observers;
mod outages;
#[cfg(target_os = "linux")]
mod oversized;
mod proxies;
mod refusals;
mod relays;
#[cfg(target_os = "linux")]
mod shared_sql;
#[cfg(target_os = "linux")]
mod sockets;
mod support;
mod unread;
mod wakeups;
