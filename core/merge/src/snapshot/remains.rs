//! Pruning one generation of one record.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};
use serde_bytes::ByteBuf;
use triplicate_protocol::crypto::hash;
use triplicate_protocol::ids::DeviceId;

use super::links::{Link, Side, Sieve, use_of_set};
use super::{Coverage, Fragment, Summary};
use crate::op::{Edit, FieldEdit, ListEdit, ListId, RecordEdits, RecordKey, TextHead};
use crate::text::{self, cost, fold};
use crate::{Origin, Result, Run};

/// A record is pruned whenever it has gathered this many fragments, and twice what was last left.
const FEWEST_TO_PRUNE: usize = 1 << 13;

/// The fragments of one record, which come in order of origin.
pub(super) struct Remains {
    pub key: RecordKey,
    fragments: Vec<(Origin, Vec<Edit>)>,
    prunes_at: usize,
    /// The changes of each field and era. They are told apart by their bytes, not by their operations.
    texts: BTreeMap<(String, u32), Changes>,
}

#[derive(Default)]
struct Changes {
    all: Vec<ByteBuf>,
    hashes: HashSet<[u8; 16]>,
    authors: BTreeSet<DeviceId>,
}

/// Something of which only a sum and a count are needed.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Tallied {
    Counter(u32),
    List(ListId),
}

impl Remains {
    pub fn new(key: RecordKey) -> Self {
        Self { key, fragments: Vec::new(), prunes_at: FEWEST_TO_PRUNE, texts: BTreeMap::new() }
    }

    pub fn push(&mut self, origin: Origin, mut edits: Vec<Edit>, coverage: &Coverage) {
        for edit in edits.extract_if(.., |edit| edit.is_text()) {
            if let Edit::Field(field, FieldEdit::Text { era, chunks }) = edit {
                let Changes { all, hashes, authors } = self.texts.entry((field, era)).or_default();
                authors.insert(origin.device);
                let changes = chunks.into_iter().flat_map(|chunk| fold::unfold(&chunk).unwrap_or_else(|_| vec![chunk]));
                all.extend(changes.filter(|change| hashes.insert(hash("snapshot change", &[change]))));
            }
        }
        self.fragments.push((origin, edits));
        if self.fragments.len() >= self.prunes_at {
            self.prune(coverage);
            self.prunes_at = FEWEST_TO_PRUNE.max(2 * self.fragments.len());
        }
    }

    /// Gives `emit` what is left, and adds the texts that it drops to the summary.
    pub fn finish(mut self, summary: &mut Summary, mut emit: impl FnMut(Fragment)) -> Result<()> {
        if self.fragments.len() > 1 {
            self.prune(&summary.coverage);
        }
        let (texts, last) = (std::mem::take(&mut self.texts), self.fragments.last().map(|(origin, _)| *origin));
        let mut typed = Vec::new();
        for ((field, era), Changes { all, authors, .. }) in texts {
            let text = (self.key.clone(), field.clone(), era);
            if summary.closed.contains(&text) {
                summary.late.extend(authors.into_iter().map(|author| (text.clone(), author)));
            } else if self.is_forgotten(&field, era, &all)? {
                summary.closed.insert(text);
            } else {
                let edit = |chunks| vec![Edit::Field(field.clone(), FieldEdit::Text { era, chunks })];
                typed
                    .extend(last.into_iter().flat_map(|last| folded(&all).into_iter().map(move |it| (last, edit(it)))));
            }
        }
        for (origin, edits) in self.fragments.into_iter().chain(typed) {
            emit(Fragment { origin, record: RecordEdits { key: self.key.clone(), edits } });
        }
        Ok(())
    }

    fn prune(&mut self, coverage: &Coverage) {
        self.drop_dead_links();
        self.sum_prefixes(coverage);
        self.drop_needless_uses();
        // The last says when the record was last edited.
        let last = self.fragments.pop();
        self.fragments.retain(|(_, edits)| !edits.is_empty());
        self.fragments.extend(last);
    }

    /// An entry goes together with all that end it. What ends an entry that is not here stays, since that may yet come.
    fn drop_dead_links(&mut self) {
        let mut sides = HashMap::<Link, [bool; 2]>::default();
        for (origin, edits) in &mut self.fragments {
            let own = origin.key();
            let note = |link: Link, dot, side: Side| {
                // What an operation takes back of its own depends on the order of its edits.
                sides.entry(link).or_default()[side as usize] |= side == Side::Puts || dot != own;
                true
            };
            Sieve { own, keeps: note }.sift(edits);
        }
        for (origin, edits) in &mut self.fragments {
            Sieve { own: origin.key(), keeps: |link: Link, _, _| sides[&link] != [true; 2] }.sift(edits);
        }
    }

    /// Sums only up to a run's first gap. Of two snapshots, one then holds all that the other has summed.
    fn sum_prefixes(&mut self, coverage: &Coverage) {
        let mut sums = BTreeMap::<_, (usize, FieldEdit)>::default();
        for (index, (Origin { id, device, .. }, edits)) in self.fragments.iter_mut().enumerate() {
            if coverage.prefix_with(*device, *id).is_none() {
                continue;
            }
            edits.retain(|edit| {
                let Some((name, what, part)) = tallied(edit) else { return true };
                let key = (*device, Run::start_of(*id), name.clone(), what);
                let sum = sums.remove(&key).map_or(part.clone(), |(_, earlier)| added(earlier, &part));
                sums.insert(key, (index, sum));
                false
            });
        }
        sums.into_iter().for_each(|((.., name, _), (index, sum))| self.fragments[index].1.push(Edit::Field(name, sum)));
    }

    /// Only a set's latest use need say that the field is one.
    fn drop_needless_uses(&mut self) {
        let (mut sets, residue) = (BTreeSet::new(), use_of_set());
        for (_, edits) in self.fragments.iter_mut().rev() {
            edits.retain(|edit| match edit {
                Edit::Field(name, edit @ (FieldEdit::Insert(_) | FieldEdit::StartSet { .. })) => {
                    sets.insert(name.clone()) || *edit != residue
                }
                _ => true,
            });
        }
    }

    /// Whether an operation has asked for that, and every change to the text has been overwritten.
    fn is_forgotten(&self, field: &str, era: u32, changes: &[ByteBuf]) -> Result<bool> {
        let (mut is_asked, mut overwritten) = (false, BTreeSet::<&TextHead>::new());
        for edit in self.fragments.iter().flat_map(|(_, edits)| edits) {
            match edit {
                Edit::Field(name, FieldEdit::Forget(of)) => is_asked |= name == field && *of == era,
                Edit::Field(name, FieldEdit::Supersede(seen)) if name == field => {
                    overwritten.extend(seen.texts.iter().filter(|(of, _)| *of == era).flat_map(|(_, heads)| heads));
                }
                _ => {}
            }
        }
        if !is_asked {
            return Ok(false);
        }
        let mut document = text::empty([0; 16]);
        if !changes.iter().all(|change| document.absorb(change).is_some()) {
            document = text::in_automerge(changes.iter(), [0; 16])?;
        }
        Ok(document.heads().iter().all(|head| overwritten.contains(head)))
    }
}

fn tallied(edit: &Edit) -> Option<(&String, Tallied, FieldEdit)> {
    let Edit::Field(name, edit) = edit else { return None };
    match edit {
        &FieldEdit::Add { era, by } => {
            Some((name, Tallied::Counter(era), FieldEdit::Added { era, sum: by.into(), count: 1 }))
        }
        FieldEdit::Added { era, .. } => Some((name, Tallied::Counter(*era), edit.clone())),
        FieldEdit::List(id, kept) if matches!(**kept, ListEdit::Kept(_)) => {
            Some((name, Tallied::List(*id), edit.clone()))
        }
        _ => None,
    }
}

fn added(mut total: FieldEdit, part: &FieldEdit) -> FieldEdit {
    match (&mut total, part) {
        (FieldEdit::Added { sum, count, .. }, FieldEdit::Added { sum: more, count: others, .. }) => {
            (*sum, *count) = (sum.wrapping_add(*more), count.saturating_add(*others));
        }
        (FieldEdit::List(_, total), FieldEdit::List(_, part)) => {
            if let (ListEdit::Kept(count), ListEdit::Kept(others)) = (&mut **total, &**part) {
                *count = count.saturating_add(*others);
            }
        }
        _ => {}
    }
    total
}

/// A text's changes in parts, of which none costs more to apply than an operation may. A text with no change is still one.
fn folded(changes: &[ByteBuf]) -> Vec<Vec<ByteBuf>> {
    let affordable = |chunk: ByteBuf| match cost::check([chunk.as_slice()]) {
        Ok(()) => vec![chunk],
        Err(_) => fold::unfold(&chunk).unwrap_or_else(|_| vec![chunk]),
    };
    let parts = fold::all(changes).into_iter().flat_map(affordable).map(|chunk| vec![chunk]);
    parts.chain(changes.is_empty().then(Vec::new)).collect()
}
