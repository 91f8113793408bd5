//! Writes inside a value, which merge by path. A field has them inside its object, and a list inside each item.
//!
//! Each names the written value that it was made within. So a write to a parent hides the writes that it had not seen,
//! and two devices that make the same parent share it.

pub mod edits;
pub mod spots;
mod tree;

use rpds::RedBlackTreeMapSync;
use serde::{Deserialize, Serialize};
use tree::Node;
use triplicate_protocol::codec;
use triplicate_protocol::ids::DeviceId;

use crate::op::{NestedEdit, NestedWrite, Path, Step, ValueHash};
use crate::record::cells::Table;
use crate::record::merging::{Entries, Entry, Merging, Place};
use crate::{Dot, Json, Origin, Result};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Written {
    origin: Origin,
    within: ValueHash,
    value: Option<Json>,
}

/// Copying takes constant time, as an object may have many keys.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Nested(Option<RedBlackTreeMapSync<Path, Entries<Written>>>);

/// A value with the nested writes in it.
pub(crate) struct Composed<'a> {
    root: Node<'a>,
    /// The written values that hold the last path looked at, outermost first.
    holders: Vec<(&'a [Step], ValueHash)>,
    hidden: Vec<(&'a Path, &'a Entry<Written>)>,
}

impl Nested {
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// `owner` tells these writes from any others of the record.
    pub fn apply(&mut self, owner: &[&[u8]], edit: &NestedEdit, merging: &mut Merging<'_>) -> Result<()> {
        edit.ends.iter().try_for_each(|(path, dot)| self.supersede(owner, path, *dot, merging))?;
        let Some(NestedWrite { path, within, value }) = &edit.write else { return Ok(()) };
        let written = Written { origin: merging.author.origin, within: *within, value: value.clone() };
        self.change(owner, path, |writes, place| writes.add(place, merging.author.dot, written, merging))
    }

    pub fn supersede(&mut self, owner: &[&[u8]], path: &Path, dot: Dot, merging: &mut Merging<'_>) -> Result<()> {
        self.change(owner, path, |writes, place| writes.supersede(place, dot, merging))
    }

    fn change(
        &mut self,
        owner: &[&[u8]],
        path: &Path,
        change: impl FnOnce(&mut Entries<Written>, Place<'_>) -> Result<()>,
    ) -> Result<()> {
        let all = self.0.get_or_insert_default();
        let mut writes = all.get_mut(path).map(std::mem::take).unwrap_or_default();
        change(&mut writes, Place(Table::Nested, &codec::encode(&(owner.concat(), path))))?;
        match writes.0.is_empty() {
            true => _ = all.remove_mut(path),
            false => all.insert_mut(path.clone(), writes),
        }
        self.0.take_if(|all| all.is_empty());
        Ok(())
    }

    fn entries_under<'a>(&'a self, path: &[Step]) -> impl Iterator<Item = (&'a Path, &'a Entries<Written>)> {
        let from_there = self.0.iter().flat_map(|all| all.range(path.to_vec()..));
        from_there.take_while(|(other, _)| other.starts_with(path))
    }

    /// The writes at `path` and inside it.
    pub fn under(&self, path: &[Step]) -> Vec<(Path, Dot)> {
        let named = self.entries_under(path).map(|(path, writes)| writes.0.iter().map(|it| (path.clone(), it.dot)));
        named.flatten().collect()
    }

    /// The operations of all the writes.
    pub fn origins(&self) -> impl Iterator<Item = Origin> {
        self.entries_under(&[]).flat_map(|(_, writes)| &writes.0).map(|write| write.content.origin)
    }

    /// Whether any of those at `path` or inside it is by another device than `device`.
    pub fn has_others_under(&self, path: &[Step], device: DeviceId) -> bool {
        self.entries_under(path).flat_map(|(_, writes)| &writes.0).any(|write| write.content.origin.device != device)
    }

    pub fn over<'a>(&'a self, base: &'a Json) -> Composed<'a> {
        Composed::of(base, self.entries_under(&[]))
    }

    /// Only the writes that hold `path`, which costs no more for an object with many others.
    fn around<'a>(&'a self, base: &'a Json, path: &[Step]) -> Composed<'a> {
        Composed::of(base, self.holding(path))
    }

    fn holding<'a>(&'a self, path: &[Step]) -> impl Iterator<Item = (&'a Path, &'a Entries<Written>)> {
        (0..path.len()).filter_map(|length| self.0.as_ref()?.get_key_value(&path[..length]))
    }

    fn value_at(&self, base: &Json, path: &[Step]) -> Option<Json> {
        Composed::of(base, self.holding(path).chain(self.entries_under(path))).root.at(path).map(|node| node.json())
    }
}

impl<'a> Composed<'a> {
    /// `writes` are in order of path.
    fn of(base: &'a Json, writes: impl Iterator<Item = (&'a Path, &'a Entries<Written>)>) -> Self {
        let holders = vec![(&[][..], ValueHash::of(base.as_str()))];
        let mut composed = Self { root: Node::Text(base.as_str()), holders, hidden: Vec::new() };
        for (path, writes) in writes {
            let (within, mut taken) = (composed.holder_of(path), None);
            for write in writes.0.iter().rev() {
                let value = write.content.value.as_ref().map(Json::as_str);
                // Devices that make the same parent both have it, whatever is then written inside.
                if taken == Some(value) && write.content.within == within {
                    continue;
                }
                if taken.is_some() || write.content.within != within || !composed.root.write(path, value) {
                    composed.hidden.push((path, write));
                    continue;
                }
                taken = Some(value);
                let holder = value.filter(|value| value.starts_with(['{', '[']));
                composed.holders.extend(holder.map(|value| (&path[..], ValueHash::of(value))));
            }
        }
        composed
    }

    fn holder_of(&mut self, path: &[Step]) -> ValueHash {
        let holding = self.holders.iter().take_while(|(holder, _)| path.starts_with(holder)).count();
        self.holders.truncate(holding);
        // The base holds every path.
        self.holders[holding - 1].1
    }

    pub fn json(&self) -> Json {
        self.root.json()
    }
}
