//! Appending to many spaces with one statement, and so one round trip and one commit.

use std::collections::HashSet;

use triplicate_protocol::codec;

use super::connection::{Connection, Parameters};
use super::lock_key;
use crate::storage::tables::{array, place_in_run};
use crate::storage::{Append, StorageError};

pub(super) fn append_all(connection: &mut Connection, appends: &[&Append]) -> Result<Vec<bool>, StorageError> {
    let space_of = |append: &Append| append.batch.header().space.0;
    // The statement sees each space as it was before, so it can take only the first for each.
    let mut seen = HashSet::with_capacity(appends.len());
    let firsts = appends.iter().copied().filter(|append| seen.insert(space_of(append)));
    let rows = connection.query_with(include_str!("append.sql"), columns(firsts))?;
    let mut moved: HashSet<_> = rows.iter().map(|row| array(row, 0)).collect::<Result<_, _>>()?;
    Ok(appends.iter().map(|append| moved.remove(&space_of(append))).collect())
}

/// The statement's parameters, each an array with an item for every append.
fn columns<'a>(appends: impl Iterator<Item = &'a Append>) -> Parameters {
    let ([mut locks, mut positions, mut numbers], mut bytes): ([Vec<i64>; 3], [Vec<Vec<u8>>; 11]) = Default::default();
    for append @ Append { onto, batch } in appends {
        let (header, mut next) = (batch.header(), onto.clone());
        next.add(&append.slot());
        let (run, number) = place_in_run(&header.kind);
        locks.push(lock_key(header.space));
        positions.push(next.head.position as i64);
        numbers.push(number);
        let expected: [&[u8]; 5] =
            [&header.space.0, &onto.head.hash, &onto.roster, &codec::encode(&onto.holds), &onto.digest];
        let new: [&[u8]; 6] = [&next.head.hash, &next.digest, &batch.id().0, &header.author.0, run, batch.bytes()];
        bytes.iter_mut().zip(expected.into_iter().chain(new)).for_each(|(column, item)| column.push(item.to_vec()));
    }
    let mut parameters: Parameters = vec![Box::new(locks), Box::new(positions), Box::new(numbers)];
    parameters.extend(bytes.map(|column| Box::new(column) as _));
    parameters
}
