//! The relay as devices and operators meet it: real sockets, files and processes.

mod attachment_rows;
mod attachments;
#[cfg(unix)]
mod bucket;
mod connections;
mod devices;
mod dishonest_members;
mod jwt;
mod machine;
#[cfg(unix)]
mod nodes;
mod operating;
#[cfg(unix)]
mod postgres;
mod proxies;
mod suite;
mod support;
mod trimming;
mod visits;
mod wakes;
