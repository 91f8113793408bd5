//! Work inside a field: a board's list of cards, and its tree of objects. Each piece writes its own key.

use serde_json::{Value, json};
use triplicate::{Error, Result, Transaction};

use crate::deed::Deed;
use crate::history::Key;
use crate::workload::CELLS;
use crate::world::World;

/// A card is named by the key of the work that inserted it. A place is counted round the list.
#[derive(Debug, Clone, Copy)]
pub enum Chore {
    Insert { at: usize },
    Move { card: Key, to: usize },
    Remove { card: Key },
    Tick { card: Key },
    Grow { branch: &'static str },
}

pub fn cards(board: &Value) -> Vec<(Key, &Value)> {
    let cards = board["cards"].as_array().into_iter().flatten();
    cards.map(|card| (card["id"].as_u64().unwrap() as Key, card)).collect()
}

impl Chore {
    pub fn kind(self) -> &'static str {
        match self {
            Self::Insert { .. } => "list insert",
            Self::Move { .. } => "list move",
            Self::Remove { .. } => "list remove",
            Self::Tick { .. } => "typed update",
            Self::Grow { .. } => "nested write",
        }
    }

    /// A confirmation is drafted later than it was chosen, so cards are looked up here.
    pub fn perform(self, tx: &mut Transaction<'_>, id: &str, key: Key) -> Result<()> {
        let board: Value = tx.get("boards", id)?.unwrap_or_default();
        let cards = cards(&board);
        let find = |card: Key| cards.iter().position(|(other, _)| *other == card).ok_or(Error::Cancelled);
        match self {
            Self::Insert { at } => {
                tx.list_insert("boards", id, "cards", &json!({"id": key}), Some(at % (cards.len() + 1)))
            }
            Self::Move { card, to } => tx.list_move("boards", id, "cards", find(card)?, to % cards.len()),
            Self::Remove { card } => tx.list_remove("boards", id, "cards", find(card)?),
            Self::Tick { card } => {
                let mut after = board.clone();
                after["cards"][find(card)?][key.to_string()] = key.into();
                tx.update_from("boards", id, &board, &after)
            }
            Self::Grow { branch } => tx.set("boards", id, &("tree", branch, key.to_string()), &key),
        }
        .map(drop)
    }
}

impl World {
    pub fn use_board(&mut self, device: usize) {
        if self.device(device).process.is_released {
            return;
        }
        let (id, at) = (self.dice.one_of(CELLS), self.dice.index(100));
        let board = self.space(device).get("boards", id).unwrap().unwrap_or_default();
        let chore = match (self.dice.below(8), self.dice.pick(cards(&board))) {
            (0 | 1, Some((card, _))) => Chore::Move { card, to: at },
            (2, Some((card, _))) => Chore::Remove { card },
            (3, Some((card, _))) => Chore::Tick { card },
            (4, _) => Chore::Grow { branch: self.dice.one_of(CELLS) },
            _ => Chore::Insert { at },
        };
        self.perform(device, Deed::Board(id, chore), 5);
    }
}
