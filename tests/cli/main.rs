//! The commands, as real processes with real files and sockets.
#![cfg(unix)]

mod attachments;
mod bad_input;
mod changes;
mod commands;
mod confirming;
mod copies;
mod damage;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod disks;
mod encryption;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod kills;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod migration;
mod mirror;
mod office;
mod operations;
mod people;
mod promises;
mod restoring;
mod rules;
mod shortfalls;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod tracer;
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod traces;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod trim_kills;
mod trims;
mod two_processes;
mod wake_ups;
