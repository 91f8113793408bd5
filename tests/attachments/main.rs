//! Attachments through the library, with a real relay in this process.

mod cache;
mod cheating;
mod copies;
mod freeing;
mod reading;
mod support;
mod values;
