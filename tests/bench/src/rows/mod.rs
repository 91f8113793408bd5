//! The rows of the benchmark.

mod attachments;
mod bindings;
mod commits;
mod encryption;
mod growth;
mod lists;
mod long_texts;
mod mirror;
mod network;
mod notes;
pub mod peers;
mod people;
mod queries;
mod records;
mod relay;
pub mod risk;
mod rules;
pub mod soak;
mod trims;
mod typing;

use crate::{Bench, Outcome};

type Measure = fn(&mut Bench) -> Outcome;

/// The peers come last, so that they can be set beside our figures.
const ROWS: [(&str, &str, Measure); 28] = [
    ("commit", "one durable commit", commits::one_record),
    ("take", "a take from a pool with 100,000 entries", commits::take),
    ("risk", "lines declined and apologies on real orders, with fixed shares and by cost", risk::all),
    ("rules", "a commit under each constraint, among 1,000,000 records", rules::all),
    ("records", "writing, catching up on and opening 100,000 records", records::hundred_thousand),
    ("million", "the same at 1,000,000", records::million),
    ("encryption", "committing, catching up and opening, encrypted beside plain", encryption::all),
    ("queries", "indexed and live queries over 1,000,000 records", queries::indexed),
    ("growth", "large records, long histories and many spaces, each at two sizes", growth::all),
    ("lists", "a list of 10,000 items, typed updates and undo", lists::all),
    ("notes", "catching up on 10,000 notes, and reconnecting", notes::notes),
    ("latency", "from a commit to another device's live query", network::latency),
    ("fallback", "a whole sync with UDP dropped", network::fallback),
    ("idle", "a connected device with nothing to do", network::idle),
    ("typing", "replaying, catching up on and opening a real history of typing", typing::replay),
    ("keystroke", "typing at the end of that history", typing::keystroke),
    ("texts", "texts of a megabyte and more, and two typists at once", long_texts::all),
    ("packs", "the size of that history", typing::packs),
    ("trims", "what trimming and erasing give back, and trimming 1,000,000 records", trims::all),
    ("attachments", "a file of 1 GB up and down, operations meanwhile, and many photos", attachments::all),
    ("people", "pairing and recovering into 100 spaces, and a space of 200 people", people::all),
    ("writers", "a relay with 100 writers", relay::writers),
    ("postgres", "the same on PostgreSQL, with one and two nodes", relay::postgres),
    ("mirror", "copying 100,000 records to PostgreSQL, and then a few changes", mirror::postgres),
    ("devices", "a relay with 10,000 devices", relay::devices),
    ("soak", "an hour of 2,000 devices on two nodes that are killed in turn; it needs SeaweedFS's `weed`", soak::all),
    ("bindings", "Swift, Kotlin and Python beside Rust, and their library's size", bindings::languages),
    ("peers", "Yjs and automerge-repo", peers::all),
];

pub fn help() -> String {
    ROWS.iter().fold("Rows:".to_owned(), |help, (name, what, _)| format!("{help}\n  {name:11} {what}"))
}

pub fn choose(names: &[String], defaults_to_all: bool, with_peers: bool) -> Outcome<Vec<(&'static str, Measure)>> {
    if let Some(unknown) = names.iter().find(|name| ROWS.iter().all(|(known, ..)| known != name)) {
        return Err(format!("there is no row named {unknown}; --help lists them").into());
    }
    let is_implied = |row: &str| match row {
        "peers" => with_peers,
        "soak" => false,
        _ => names.is_empty() && defaults_to_all,
    };
    let chosen = ROWS.into_iter().filter(|(row, ..)| names.iter().any(|name| name == row) || is_implied(row));
    Ok(chosen.map(|(name, _, measure)| (name, measure)).collect())
}
