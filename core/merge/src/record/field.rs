//! One field of a record: the plain writes, counters, set and texts that nothing has superseded.
//!
//! Where several are alive at once, one shows and the others are conflicts. Text shows before a set, a set before a
//! counter, and a counter before plain writes, of which the latest shows.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::clamp;
use crate::op::{FieldEdit, Seen, TextHead};
use crate::{Dot, Json, Origin, Stamp};

/// The operation being merged.
pub struct Author<'a> {
    pub origin: Origin,
    pub dot: Dot,
    /// Whether the operation with this dot has been merged. A "no" is always safe; a "yes" saves a tombstone.
    pub has_arrived: &'a dyn Fn(Dot) -> Result<bool>,
}

impl Author<'_> {
    /// Whether `dot`, named by this operation but not alive, may still come.
    pub fn is_early_for(&self, dot: Dot) -> Result<bool> {
        Ok(dot != self.dot && !(self.has_arrived)(dot)?)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Field {
    /// Oldest first.
    pub writes: Vec<Write>,
    /// Writes that were superseded before they arrived.
    awaited: BTreeSet<Dot>,
    pub counters: BTreeMap<u32, Counter>,
    set: Option<Box<Set>>,
    pub texts: BTreeMap<u32, Text>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Write {
    pub origin: Origin,
    pub dot: Dot,
    pub value: Option<Json>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Counter {
    /// The latest is the start; any other value is a conflict.
    starts: BTreeSet<(Stamp, i64)>,
    sum: i128,
    additions: u64,
    /// The most additions that an overwrite had seen. With more than that, the counter is alive.
    overwritten_at: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct Set {
    /// False while only removals have arrived.
    is_started: bool,
    insertions: BTreeSet<(Json, Dot)>,
    /// Insertions that were removed before they arrived.
    awaited: BTreeSet<(Json, Dot)>,
    seeds: BTreeSet<(Dot, Vec<Json>)>,
}

/// What the record needs to know of an Automerge document, so that reading never loads one.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Text {
    pub heads: Vec<TextHead>,
    pub content: String,
    /// How many changes Automerge could not apply.
    pub rejected: u32,
    /// The heads that overwrites had seen. With any other head, the text is alive.
    overwritten_at: BTreeSet<TextHead>,
    /// The document has changed since the above was read from it.
    #[serde(skip)]
    pub is_stale: bool,
}

/// Something alive in a field.
#[derive(Debug, Clone, Copy)]
pub enum Part<'a> {
    Text(u32, &'a Text),
    Set(&'a BTreeSet<(Json, Dot)>),
    Counter(u32, &'a Counter),
    Write(&'a Write),
}

impl<'a> Part<'a> {
    /// `None` for an unset.
    pub fn value(&self) -> Option<Cow<'a, Json>> {
        Some(Cow::Owned(match self {
            Self::Write(write) => return write.value.as_ref().map(Cow::Borrowed),
            Self::Text(_, text) => Json::string(&text.content),
            Self::Counter(_, counter) => {
                let start = counter.starts.last().map_or(0, |(_, start)| *start);
                Json::trusted(clamp(counter.sum + i128::from(start)).to_string())
            }
            Self::Set(insertions) => {
                let mut elements: Vec<&str> = insertions.iter().map(|(element, _)| element.as_str()).collect();
                elements.dedup();
                Json::trusted(format!("[{}]", elements.join(",")))
            }
        }))
    }
}

impl Counter {
    /// Values that a device started this counter from, other than the one that counts.
    pub fn lost_starts(&self) -> BTreeSet<i64> {
        let counted = self.starts.last().map(|(_, start)| *start);
        self.starts.iter().map(|(_, start)| *start).filter(|start| Some(*start) != counted).collect()
    }
}

impl Text {
    pub fn was_overwritten(&self) -> bool {
        !self.overwritten_at.is_empty()
    }

    pub fn mark_stale(&mut self) {
        self.is_stale = true;
        self.content = String::new();
    }
}

impl Field {
    pub fn written(write: Write) -> Self {
        Self { writes: vec![write], ..Self::default() }
    }

    /// The field's one write, if that is all there is to it.
    pub fn sole_write(&self) -> Option<&Write> {
        let is_plain =
            self.awaited.is_empty() && self.counters.is_empty() && self.set.is_none() && self.texts.is_empty();
        self.writes.first().filter(|_| is_plain && self.writes.len() == 1)
    }

    pub fn apply(&mut self, edit: &FieldEdit, author: &Author<'_>) -> Result<()> {
        match edit {
            FieldEdit::Write(_) if self.awaited.contains(&author.dot) => {}
            FieldEdit::Write(value) => {
                self.writes.retain(|write| write.dot != author.dot);
                self.writes.reserve_exact(1);
                self.writes.push(Write { origin: author.origin, dot: author.dot, value: value.clone() });
                self.writes.sort_by_key(|write| write.origin);
            }
            FieldEdit::Supersede(seen) => self.supersede(seen, author)?,
            FieldEdit::Add { era, by } => {
                let counter = self.counters.entry(*era).or_default();
                counter.sum += i128::from(*by);
                counter.additions += 1;
            }
            FieldEdit::StartCounter { era, stamp, value } => {
                self.counters.entry(*era).or_default().starts.insert((*stamp, *value));
            }
            FieldEdit::Insert(element) => self.set.get_or_insert_default().insert(element, author.dot),
            FieldEdit::StartSet { seed, elements } => {
                // Hashing keeps a seed from passing for an operation, whose arrival would drop its tombstones.
                let (set, dot) = (self.set.get_or_insert_default(), Self::seed_dot(*seed, elements));
                set.is_started = true;
                if set.seeds.insert((*seed, elements.clone())) {
                    elements.iter().for_each(|element| set.insert(element, dot));
                }
            }
            FieldEdit::Text { era, .. } => self.texts.entry(*era).or_default().mark_stale(),
        }
        Ok(())
    }

    fn seed_dot(seed: Dot, elements: &[Json]) -> Dot {
        Dot(triplicate_protocol::crypto::hash("set seed", &[&seed.0, &triplicate_protocol::codec::encode(elements)]))
    }

    fn supersede(&mut self, seen: &Seen, author: &Author<'_>) -> Result<()> {
        for dot in &seen.writes {
            let before = self.writes.len();
            self.writes.retain(|write| write.dot != *dot);
            if self.writes.len() == before && author.is_early_for(*dot)? {
                self.awaited.insert(*dot);
            }
        }
        for insertion in &seen.insertions {
            let set = self.set.get_or_insert_default();
            if !set.insertions.remove(insertion) && author.is_early_for(insertion.1)? {
                set.awaited.insert(insertion.clone());
            }
        }
        for (era, additions) in &seen.counters {
            let counter = self.counters.entry(*era).or_default();
            counter.overwritten_at = counter.overwritten_at.max(*additions);
        }
        for (era, heads) in &seen.texts {
            self.texts.entry(*era).or_default().overwritten_at.extend(heads);
        }
        Ok(())
    }

    /// Drops the tombstones for an operation that has now been merged whole.
    pub fn stop_awaiting(&mut self, dot: Dot) {
        self.awaited.remove(&dot);
        if let Some(set) = &mut self.set {
            set.awaited.retain(|(_, awaited)| *awaited != dot);
        }
    }

    /// Everything alive. The first shows.
    pub fn parts(&self) -> impl Iterator<Item = Part<'_>> {
        let texts = self.texts.iter().rev();
        let texts = texts.filter(|(_, text)| text.heads.iter().any(|head| !text.overwritten_at.contains(head)));
        let counters = self.counters.iter().rev().filter(|(_, counter)| counter.additions > counter.overwritten_at);
        // An empty set has nothing to lose, so it shows only where nothing else does.
        let is_alone = || self.writes.is_empty() && texts.clone().next().is_none() && counters.clone().next().is_none();
        let set = self.set.as_ref().filter(|set| !set.insertions.is_empty() || (set.is_started && is_alone()));
        texts
            .map(|(era, text)| Part::Text(*era, text))
            .chain(set.map(|set| Part::Set(&set.insertions)))
            .chain(counters.map(|(era, counter)| Part::Counter(*era, counter)))
            .chain(self.writes.iter().rev().map(Part::Write))
    }

    pub fn shown(&self) -> Option<Part<'_>> {
        self.parts().next()
    }

    /// Names the parts that `include` admits, for an edit that supersedes them.
    pub fn seen(&self, include: impl Fn(&Part<'_>) -> bool) -> Seen {
        let mut seen = Seen::default();
        for part in self.parts().filter(include) {
            match part {
                Part::Text(era, text) => seen.texts.push((era, text.heads.clone())),
                Part::Set(insertions) => seen.insertions.extend(insertions.iter().cloned()),
                Part::Counter(era, counter) => seen.counters.push((era, counter.additions)),
                Part::Write(write) => seen.writes.push(write.dot),
            }
        }
        seen
    }

    /// Whether anything alive here is new to all of `witnesses`.
    pub fn has_more_than(&self, witnesses: &[&Seen]) -> bool {
        let any = |saw: &dyn Fn(&Seen) -> bool| witnesses.iter().any(|seen| saw(seen));
        !self.parts().all(|part| match part {
            Part::Write(write) => write.value.is_none() || any(&|seen| seen.writes.contains(&write.dot)),
            Part::Set(insertions) => insertions.iter().all(|it| any(&|seen| seen.insertions.binary_search(it).is_ok())),
            Part::Counter(era, counter) => {
                any(&|seen| seen.counters.iter().any(|(at, additions)| *at == era && *additions >= counter.additions))
            }
            Part::Text(era, text) => text
                .heads
                .iter()
                .all(|head| any(&|seen| seen.texts.iter().any(|(at, heads)| *at == era && heads.contains(head)))),
        })
    }
}

impl Set {
    fn insert(&mut self, element: &Json, dot: Dot) {
        self.is_started = true;
        let insertion = (element.clone(), dot);
        if !self.awaited.contains(&insertion) {
            self.insertions.insert(insertion);
        }
    }
}

/// The era in which a field's next counter or text starts.
pub fn next_era<T>(eras: &BTreeMap<u32, T>) -> u32 {
    eras.last_key_value().map_or(0, |(era, _)| era.saturating_add(1))
}
