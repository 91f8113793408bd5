//! An index as it is stored: enough to go on from its present, with no deleted content and no hash for each change.
//!
//! This layout is a part of the projection's version.

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use triplicate_protocol::codec;

use super::history::{Actor, History};
use super::letters::{Id, Letters, RUN_LETTERS, Run, bytes_of_first};
use crate::op::TextHead;

#[derive(Serialize, Deserialize)]
struct SavedActor {
    name: ByteBuf,
    seq: u32,
    last_counter: u32,
    /// Its last change, and whether that is a head. No earlier one can be.
    last_change: Option<(TextHead, bool)>,
}

#[derive(Serialize, Deserialize)]
struct Saved {
    actors: Vec<SavedActor>,
    /// Each one's actor, the step to its counter from the end of the one before, its letters, and whether it shows.
    runs: Vec<(u32, i32, u32, bool)>,
    content: String,
}

pub(super) fn write(history: &History, letters: &Letters) -> Vec<u8> {
    let actors = history.actors.iter().map(|(name, Actor { seq, last_counter, last_change })| {
        let last_change = last_change.and_then(|it| history.hash(it)).map(|hash| (hash, history.heads.contains(&hash)));
        SavedActor { name: name.clone().into(), seq: *seq, last_counter: *last_counter, last_change }
    });
    let (mut runs, mut end) = (Vec::<(u32, i32, u32, bool)>::new(), 0);
    for run in letters.runs() {
        let (step, is_shown) = (run.first.counter.wrapping_sub(end).cast_signed(), run.shown() > 0);
        match runs.last_mut() {
            Some(last)
                if (last.0, step, last.3) == (run.first.actor, 0, is_shown) && last.2 + run.letters <= RUN_LETTERS =>
            {
                last.2 += run.letters;
            }
            _ => runs.push((run.first.actor, step, run.letters, is_shown)),
        }
        end = run.first.plus(run.letters).counter;
    }
    codec::encode(&Saved { actors: actors.collect(), runs, content: letters.content() })
}

pub(super) fn read(bytes: &[u8]) -> Option<(History, Letters)> {
    let Saved { actors, runs: saved_runs, content } = codec::decode("saved text", bytes).ok()?;
    let (mut runs, mut end, mut start) = (Vec::with_capacity(saved_runs.len()), 0_u32, 0);
    for (actor, step, letters, is_shown) in saved_runs {
        let first = Id { actor, counter: end.wrapping_add_signed(step) };
        let bytes = if is_shown { bytes_of_first(letters, &content[start..]) } else { 0 };
        runs.push(Run { first, letters, start, bytes: bytes as u32, deletions: (!is_shown).into(), is_absent: false });
        (end, start) = (first.plus(letters).counter, start + bytes);
    }
    Some((outline(actors), Letters::of(&runs, content)))
}

fn outline(actors: Vec<SavedActor>) -> History {
    let mut history = History::default();
    let mut changes: Vec<_> = actors.iter().filter_map(|actor| actor.last_change).collect();
    changes.sort_by_key(|(_, is_head)| *is_head);
    history.heads.extend(changes.iter().filter(|(_, is_head)| *is_head).map(|(hash, _)| *hash));
    for (hash, is_head) in changes {
        // A lone head follows all the rest. Of several, it is not known which follows what.
        let parents = if is_head && history.heads.len() == 1 { 0..history.len() } else { 0..0 };
        history.add_hash(hash, &Vec::from_iter(parents));
    }
    for SavedActor { name, seq, last_counter, last_change } in actors {
        let last_change = last_change.and_then(|(hash, _)| history.find(&hash));
        history.actors.insert(name.into_vec(), Actor { seq, last_counter, last_change });
        history.last_counter = history.last_counter.max(last_counter);
    }
    history.outlined = history.len();
    history
}
