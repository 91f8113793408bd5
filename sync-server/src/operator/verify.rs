//! Checking that a space's rows agree with each other and with their signatures.

use std::collections::HashSet;

use triplicate_protocol::batch::{Batch, Kind};
use triplicate_protocol::ids::{BatchId, SpaceId};
use triplicate_protocol::membership::Roster;

use crate::machine::{load_roster, names_chunk, roster_version};
use crate::storage::{Slot, SpaceState, StorageError, Tables, Waiting};

pub(super) fn problems(tables: &mut Tables<'_>) -> Result<Vec<String>, StorageError> {
    let Some(state) = tables.state()? else { return Ok(vec!["it is not stored".into()]) };
    let (space, roster, mut problems) = (tables.space(), load_roster(tables, None)?, Vec::new());
    if roster_version(&roster) != state.roster {
        problems.push("membership entries are missing".into());
    }
    let chunks: HashSet<BatchId> = tables.chunks()?.iter().map(|slot| slot.id).collect();
    // While a trim is being dropped, it may already have taken the chunks of the others.
    let is_dropping = state.trims.waiting.iter().any(|waiting| waiting.due_ms.is_none());
    for Waiting { trim: id, .. } in state.trims.waiting.iter().filter(|it| it.due_ms.is_none() || !is_dropping) {
        if !roster.trim(*id).is_some_and(|trim| trim.chunks.iter().all(|chunk| chunks.contains(chunk))) {
            problems.push(format!("trim {id} is to replace history, but lacks chunks"));
        }
    }
    let mut counted = SpaceState { head: state.trims.floor, ..SpaceState::default() };
    super::each_batch(tables, |slot, body| {
        // Packs and trims leave gaps, so only neighbours can be compared.
        let is_linked = slot.before.position != counted.head.position || slot.before == counted.head;
        let problem = if slot.position() <= state.trims.floor.position {
            Some("a trim should have dropped it".into())
        } else if is_linked {
            check_batch(space, &roster, slot, body, chunks.contains(&slot.id)).err()
        } else {
            Some("breaks the running hash".into())
        };
        problems.extend(problem.map(|problem| format!("batch {}: {problem}", slot.position())));
        counted.add(slot);
        Ok(())
    })?;
    // The newest batches may have been the chunks of a trim that another replaced.
    if counted.head.position < state.head.position && tables.was_replaced(state.head)? {
        counted.head = state.head;
    }
    let totals = |state: &SpaceState| (state.head, state.digest, state.batches, state.bytes);
    if totals(&counted) != totals(&state) {
        problems.push(format!("its {} batches do not add up to its head, digest and size", counted.batches));
    }
    if !super::attachments::add_up(tables, &state)? {
        problems.push("its attachments do not add up to their count and size".into());
    }
    Ok(problems)
}

fn check_batch(
    space: SpaceId,
    roster: &Roster,
    slot: &Slot,
    body: Vec<u8>,
    is_listed_chunk: bool,
) -> Result<(), String> {
    if (Batch::id_of(&body), body.len() as u64) != (slot.id, slot.bytes) {
        return Err("its bytes do not match its id".into());
    }
    let batch = Batch::parse(body).map_err(|error| error.to_string())?;
    if (batch.header().kind == Kind::Chunk) != is_listed_chunk || (is_listed_chunk && !names_chunk(roster, &batch)) {
        return Err("it does not agree with the space's chunks and trims".into());
    }
    let author = roster.members().get(&batch.header().author).filter(|_| batch.header().space == space);
    batch.verify(&author.ok_or("it is from outside the space")?.signer_key).map_err(|error| error.to_string())
}
