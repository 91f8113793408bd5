//! Texts. Each is an Automerge document, and nothing outside this folder calls Automerge.

pub mod cost;
mod document;
pub mod fold;
mod pasted;
mod rendering;
mod replay;

pub use document::{Document, Splice};
pub use pasted::{read_pasted, write_pasted};
