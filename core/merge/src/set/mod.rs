//! Sets. A removal ends the insertions that it has seen, so a concurrent one stays. Each element has a cell.

pub mod edits;

use serde::{Deserialize, Serialize};
use triplicate_protocol::codec;
use triplicate_protocol::crypto::hash;

use crate::op::Seen;
use crate::record::FieldView;
use crate::record::cells::{Table, decode, end_of};
use crate::record::merging::{Entries, Merging, Place, Tally};
use crate::record::shown::array_with;
use crate::{Dot, Json, Result};

type Insertions = Entries<()>;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Set {
    /// How many edits have made the field a set. It is none while only removals have arrived.
    uses: u64,
    /// The plain arrays that it was started from.
    seeds: Tally<Dot>,
    /// What its elements take of an array, with a comma each.
    bytes: u64,
    /// The record's stored JSON has this set's array.
    #[serde(skip)]
    pub(crate) is_in_json: bool,
}

/// A field's name holds no NUL, so its elements' keys lie together, and sort as they do.
fn key_parts<'a>(field: &'a str, element: &'a str) -> [&'a [u8]; 3] {
    [field.as_bytes(), &[0], element.as_bytes()]
}

impl Set {
    fn change(
        &mut self,
        (field, element): (&str, &Json),
        merging: &mut Merging<'_>,
        change: impl FnOnce(&mut Insertions, Place<'_>, &mut Merging<'_>) -> Result<()>,
    ) -> Result<()> {
        let [was_in, is_in] = Entries::in_cell(Table::Elements, &key_parts(field, element.as_str()), merging, change)?;
        let bytes = element.as_str().len() as u64 + 1;
        self.bytes = (self.bytes + bytes * u64::from(is_in)).saturating_sub(bytes * u64::from(was_in));
        Ok(())
    }

    fn add(&mut self, field: &str, element: &Json, dot: Dot, merging: &mut Merging<'_>) -> Result<()> {
        self.change((field, element), merging, |insertions, place, merging| insertions.add(place, dot, (), merging))
    }

    pub(crate) fn insert(&mut self, field: &str, element: &Json, merging: &mut Merging<'_>) -> Result<()> {
        merging.count(&mut self.uses);
        self.add(field, element, merging.author.dot, merging)
    }

    /// The elements are inserted once, however many operations start from the same array.
    pub(crate) fn start(&mut self, field: &str, seed: Dot, elements: &[Json], merging: &mut Merging<'_>) -> Result<()> {
        // Hashing keeps a seed from passing for an operation, whose arrival would end its graves.
        let dot = Dot(hash("set seed", &[&seed.0, &codec::encode(elements)]));
        merging.count(&mut self.uses);
        if merging.tally(&mut self.seeds, &dot) {
            elements.iter().try_for_each(|element| self.add(field, element, dot, merging))?;
        }
        Ok(())
    }

    pub(crate) fn supersede(&mut self, field: &str, seen: &[(Json, Dot)], merging: &mut Merging<'_>) -> Result<()> {
        seen.iter().try_for_each(|(element, dot)| {
            self.change((field, element), merging, |insertions, place, merging| {
                insertions.supersede(place, *dot, merging)
            })
        })
    }

    /// An empty set has nothing to lose, so it shows only where nothing else does.
    pub(crate) fn is_alive(&self, is_alone: impl FnOnce() -> bool) -> bool {
        self.bytes > 0 || (self.uses > 0 && is_alone())
    }

    pub fn array_bytes(&self) -> usize {
        usize::try_from(self.bytes.max(1)).unwrap_or(usize::MAX).saturating_add(1)
    }

    /// Where the stored JSON has the array, only the elements that have changed since are read.
    pub(crate) fn array(&self, field: &FieldView<'_>) -> Result<Json> {
        let (prefix, cells) = (Table::Elements.key(&key_parts(&field.name, "")), &field.record.cells);
        let element = |key| element_of(key, &prefix);
        match field.record.shown.as_ref().filter(|_| self.is_in_json).and_then(|shown| shown.value(&field.name)) {
            Some(array) => {
                let end = end_of(&prefix);
                let changed = cells.changed_between(&prefix, &end).map(|(key, it)| (element(key), it.is_some()));
                Ok(array_with(array, changed, self.array_bytes()))
            }
            None => {
                let all = cells.starting_with(&prefix, field.storage)?;
                Ok(array_with("[]", all.iter().map(|(key, _)| (element_of(key, &prefix), true)), self.array_bytes()))
            }
        }
    }

    /// In order of element and dot.
    pub(crate) fn insertions(field: &FieldView<'_>) -> Result<Vec<(Json, Dot)>> {
        let (prefix, mut all) = (Table::Elements.key(&key_parts(&field.name, "")), Vec::new());
        for (key, insertions) in field.record.cells.starting_with(&prefix, field.storage)? {
            let element = || Json::trusted(element_of(&key, &prefix).to_owned());
            all.extend(decode::<Insertions>(&insertions)?.0.iter().map(|insertion| (element(), insertion.dot)));
        }
        Ok(all)
    }

    pub fn insertions_of(field: &FieldView<'_>, element: &Json) -> Result<Vec<(Json, Dot)>> {
        let key = Table::Elements.key(&key_parts(&field.name, element.as_str()));
        let insertions: Insertions = field.record.cells.get(&key, field.storage)?.unwrap_or_default();
        Ok(insertions.0.iter().map(|insertion| (element.clone(), insertion.dot)).collect())
    }

    pub(crate) fn is_seen_by(field: &FieldView<'_>, witnesses: &[&Seen]) -> Result<bool> {
        // A deletion in parts names neighbours together, so the one that saw the last is asked first.
        let mut likely = 0;
        Ok(Self::insertions(field)?.iter().all(|insertion| {
            let mut order = (likely..witnesses.len()).chain(0..likely);
            order
                .find(|index| witnesses[*index].insertions.binary_search(insertion).is_ok())
                .inspect(|it| likely = *it)
                .is_some()
        }))
    }
}

fn element_of<'a>(key: &'a [u8], prefix: &[u8]) -> &'a str {
    str::from_utf8(&key[prefix.len()..]).unwrap_or("null")
}
