//! Using a few fields as every kind, and undoing that. There is no model of the result but that all devices agree.

use serde_json::{Value, json};
use triplicate::{Result, Side, Transaction};

use crate::deed::Deed;
use crate::history::Key;
use crate::workload::CELLS;
use crate::world::World;

/// Each with its record and field.
pub type Strokes = Vec<(&'static str, &'static str, Stroke)>;

#[derive(Debug, Clone)]
pub enum Stroke {
    Put(Value),
    Unset,
    Add(i64),
    Insert(i64),
    Remove(i64),
    Splice,
    /// Makes the record large enough to be stored by field.
    Ballast,
    /// Enough changes for the text's index to be saved.
    Burst,
    Delete,
    Restore,
    Update(Value),
    Inside(Inside),
}

/// The strokes that the first release cannot make.
#[derive(Debug, Clone)]
pub enum Inside {
    Set(Vec<Value>, Value),
    UpdateFrom(Value),
    Insert(Value),
    Move,
    Remove,
    Erase,
}

pub fn scribble(tx: &mut Transaction<'_>, strokes: &Strokes, key: Key) -> Result<()> {
    let drawn = strokes.iter().try_fold(tx, |tx, (id, field, stroke)| match stroke {
        Stroke::Put(value) => tx.put("scraps", id, &json!({*field: value})),
        Stroke::Unset => tx.unset("scraps", id, field),
        Stroke::Add(by) => tx.add("scraps", id, field, *by),
        Stroke::Insert(element) => tx.insert("scraps", id, field, element),
        Stroke::Remove(element) => tx.remove("scraps", id, field, element),
        Stroke::Splice => tx.splice("scraps", id, field, 0, 0, &key.to_string()),
        Stroke::Ballast => tx.put("scraps", id, &json!({"ballast": "x".repeat(66_000)})),
        Stroke::Burst => (0..260).try_fold(tx, |tx, at| tx.splice("scraps", id, field, at, 0, "z")),
        Stroke::Delete => tx.delete("scraps", id),
        Stroke::Restore => tx.restore("scraps", id),
        Stroke::Update(value) => tx.update("scraps", id, &json!({*field: value})),
        Stroke::Inside(Inside::Set(path, value)) => tx.set("scraps", id, &[&[json!(field)], &path[..]].concat(), value),
        Stroke::Inside(Inside::UpdateFrom(value)) => {
            let record: Value = tx.get("scraps", id)?.unwrap_or_default();
            tx.update_from("scraps", id, &json!({*field: record[field]}), &json!({*field: value}))
        }
        Stroke::Inside(Inside::Insert(value)) => tx.list_insert("scraps", id, field, value, Some(0)),
        Stroke::Inside(Inside::Move) => tx.list_move("scraps", id, field, 0, 1),
        Stroke::Inside(Inside::Remove) => tx.list_remove("scraps", id, field, 0),
        Stroke::Inside(Inside::Erase) => tx.erase("scraps", id),
    });
    drawn.map(drop)
}

impl World {
    pub fn strokes(&mut self, device: usize) -> Strokes {
        let goes_inside = !self.device(device).process.is_released && self.dice.percent(40);
        let (erases, dice) = (self.has_trims, &mut self.dice);
        let strokes = (0..dice.between(1, 3)).map(|_| {
            let number = dice.between(0, 2);
            let value = dice.pick([json!(null), json!(number), json!(number.to_string()), json!([number])]).unwrap();
            let deep = dice.pick([json!({"a": value}), json!([{"a": value}, {}])]).unwrap();
            let path = dice.pick([vec![json!("a")], vec![json!("b"), json!("a")], vec![json!(0), json!("a")]]).unwrap();
            let inside = [
                Inside::Set(path, value.clone()),
                Inside::UpdateFrom(deep.clone()),
                Inside::Insert(deep.clone()),
                Inside::Move,
                Inside::Remove,
            ];
            let strokes = [
                Stroke::Put(value.clone()),
                Stroke::Put(value),
                Stroke::Update(deep),
                Stroke::Unset,
                Stroke::Add(number),
                Stroke::Insert(number),
                Stroke::Remove(number),
                Stroke::Splice,
                Stroke::Delete,
                Stroke::Restore,
            ];
            let stroke = match dice.percent(3) {
                true => dice.pick([Stroke::Ballast, Stroke::Burst]),
                false if goes_inside && erases && dice.percent(8) => Some(Stroke::Inside(Inside::Erase)),
                false if goes_inside => dice.pick(inside).map(Stroke::Inside),
                false => dice.pick(strokes),
            };
            (dice.one_of(CELLS), dice.one_of(["x", "y"]), stroke.unwrap())
        });
        strokes.collect()
    }

    pub fn scribble(&mut self, device: usize) {
        let deed = Deed::Scribble(self.strokes(device));
        self.perform(device, deed, 5);
    }

    /// Undoing work would take its witness away too, so this scribbles without one, and undoes or redoes only that.
    pub fn doodle(&mut self, device: usize) {
        let (space, strokes) = (self.space(device), self.strokes(device));
        let recent = Vec::from_iter(self.device(device).memory.doodles.iter().rev().take(2).copied());
        let (what, outcome) = match self.dice.pick(recent).filter(|_| self.dice.percent(50)) {
            Some(operation) => ("undo", space.transact(|tx| tx.undo(operation).map(drop))),
            None => ("doodle", space.transact(|tx| scribble(tx, &strokes, 0))),
        };
        let receipt = self.count_if(device, what, outcome);
        self.device(device).memory.doodles.extend(receipt.map(|receipt| receipt.id));
    }

    pub fn resolve(&mut self, device: usize) {
        let conflicts = self.space(device).conflicts().unwrap().into_iter().filter(|it| it.collection == "scraps");
        if let Some(conflict) = self.dice.pick(conflicts) {
            let side = self.dice.one_of([Side::Shown, Side::Other]);
            self.perform(device, Deed::Resolve(conflict.id, side), 0);
        }
    }
}
