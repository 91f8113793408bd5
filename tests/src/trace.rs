//! Public traces of real typing.

use std::io::{self, BufReader};
use std::path::Path;

use automerge::transaction::{CommitOptions, Transactable};
use automerge::{ActorId, Automerge, ObjId, ObjType, ROOT, ReadDoc, TextEncoding};
use serde::Deserialize;
use triplicate::{Effect, Operation, Result, Space};

use crate::{forgery, simulation};

/// A whole history.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Trace {
    /// In order.
    pub txns: Vec<Keystroke>,
    /// The text that they make.
    pub end_content: String,
}

/// One action in an editor.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct Keystroke {
    /// Where, how many code points to delete, and what to insert.
    pub patches: Vec<(usize, usize, String)>,
    /// Who typed, where several did.
    pub agent: usize,
    /// Likewise, the keystrokes whose merged result the positions refer to.
    pub parents: Vec<usize>,
}

impl Trace {
    /// Reads gzipped JSON.
    pub fn read(path: &Path) -> io::Result<Self> {
        Ok(serde_json::from_reader(BufReader::new(flate2::read::GzDecoder::new(std::fs::File::open(path)?)))?)
    }

    /// Replays a history of two typists. Before each keystroke, its typist's device is given exactly those of the other's
    /// that the typist had seen. Neither may pack in the background. Returns Automerge's changes.
    pub fn replay_together(&self, devices: &[Space; 2], [collection, id, field]: [&str; 3]) -> Result<Vec<Vec<u8>>> {
        let (mut typed, mut delivered, mut changes) = (<[Vec<Vec<u8>>; 2]>::default(), [0; 2], Vec::new());
        // For each keystroke, how many of each typist's it follows, itself included.
        let mut follows: Vec<[usize; 2]> = Vec::new();
        for keystroke in &self.txns {
            let (me, other) = (keystroke.agent, 1 - keystroke.agent);
            let mut seen =
                [0, 1].map(|agent| keystroke.parents.iter().map(|it| follows[*it][agent]).max().unwrap_or(0));
            assert_eq!(seen[me], typed[me].len());
            simulation::deliver(&devices[me], &typed[other][delivered[other]..seen[other]])?;
            delivered[other] = seen[other];
            devices[me].commit(&keystroke.operation(collection, id, field))?;
            changes.extend(forgery::chunks(&forgery::unsealed(&devices[me])?[0])?);
            typed[me].extend(simulation::seal(&devices[me])?);
            seen[me] += 1;
            follows.push(seen);
        }
        Ok(changes)
    }

    /// The same history with nothing pasted or cut: one keystroke for each letter.
    pub fn letter_by_letter(&self) -> Vec<Keystroke> {
        let patches = self.txns.iter().flat_map(|keystroke| &keystroke.patches).flat_map(|(at, delete, text)| {
            let deletions = (*at..at + delete).rev().map(|at| (at, 1, String::new()));
            deletions.chain((*at..).zip(text.chars()).map(|(at, letter)| (at, 0, letter.to_string())))
        });
        patches.map(|patch| Keystroke { patches: vec![patch], ..Keystroke::default() }).collect()
    }
}

impl Keystroke {
    /// The operation that makes it in one field.
    pub fn operation(&self, collection: &str, id: &str, field: &str) -> Operation {
        Operation::new(self.patches.iter().cloned().map(|(at, delete, text)| Effect::Splice {
            collection: collection.to_owned(),
            id: id.to_owned(),
            field: field.to_owned(),
            at,
            delete,
            text,
        }))
    }
}

/// An Automerge document that starts as our texts do.
pub fn with_text() -> (Automerge, ObjId) {
    let mut document = Automerge::new_with_encoding(TextEncoding::UnicodeCodePoint).with_actor(ActorId::from([0]));
    let mut tx = document.transaction();
    let text = tx.put_object(ROOT, "text", ObjType::Text).unwrap();
    tx.commit_with(CommitOptions::default().with_time(0));
    (document.with_actor(ActorId::random()), text)
}

/// Replays keystrokes in the Automerge crate alone, a change for each. Returns the size of its `save`, and the text.
pub fn in_automerge(keystrokes: &[Keystroke]) -> (usize, String) {
    let (mut document, text) = with_text();
    for keystroke in keystrokes {
        let mut tx = document.transaction();
        for (at, delete, inserted) in &keystroke.patches {
            tx.splice_text(&text, *at, *delete as isize, inserted).unwrap();
        }
        tx.commit_with(CommitOptions::default().with_time(0));
    }
    (document.save().len(), document.text(&text).unwrap())
}
