//! Lists and nested objects hold just what the work that counts put there.

use std::collections::BTreeSet;

use serde_json::Value;
use triplicate::Space;

use crate::boards::{Chore, cards};
use crate::deed::Deed;
use crate::history::{History, Key};
use crate::workload::CELLS;

fn leaves(value: &Value) -> Vec<Key> {
    match value {
        Value::Object(members) => members.values().flat_map(leaves).collect(),
        leaf => Vec::from_iter(leaf.as_u64().map(|key| key as Key)),
    }
}

pub fn check(space: &Space, history: &History, holds: &BTreeSet<Key>) {
    for id in CELLS {
        let ([mut inserted, mut removed, mut grown], mut written): ([BTreeSet<Key>; 3], BTreeSet<_>) =
            Default::default();
        let mut is_any_lost = false;
        for work in &history.works {
            let Deed::Board(board, chore) = work.deed else { continue };
            is_any_lost |= !holds.contains(&work.key) && work.operation.is_some();
            match chore {
                _ if board != id || !holds.contains(&work.key) => false,
                Chore::Insert { .. } => inserted.insert(work.key) | written.insert((work.key, work.key)),
                Chore::Move { .. } => false,
                Chore::Remove { card } => removed.insert(card),
                Chore::Tick { card } => written.insert((card, work.key)),
                Chore::Grow { .. } => grown.insert(work.key),
            };
        }
        written.retain(|(card, _)| inserted.contains(card) && !removed.contains(card));
        let board: Value = space.get("boards", id).unwrap().unwrap_or_default();
        let shown = cards(&board).into_iter().flat_map(|(card, it)| leaves(it).into_iter().map(move |key| (card, key)));
        let mut shown = Vec::from_iter(shown);
        shown.sort_unstable();
        assert_eq!(shown, Vec::from_iter(written), "board {id} does not have each card once, with its ticks");

        // A write whose parent was made by work that is lost has nowhere to show.
        let conflicts = space.conflicts().unwrap().into_iter();
        let hidden = conflicts.filter(|it| (&*it.collection, &*it.record, &*it.field) == ("boards", id, "tree"));
        let hidden = Vec::from_iter(hidden.filter_map(|conflict| conflict.other));
        assert!(is_any_lost || hidden.is_empty(), "the tree of board {id} hides {hidden:?}");
        let readable = BTreeSet::from_iter(hidden.iter().chain([&board["tree"]]).flat_map(leaves));
        assert_eq!(readable, grown, "the tree of board {id} is wrong");
    }
}
