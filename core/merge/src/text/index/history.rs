//! Which changes a text has, what each did, and which it followed.

use std::collections::{BTreeSet, BinaryHeap};

use foldhash::fast::RandomState;
use indexmap::IndexMap;

use super::change::{Change, Step};
use super::letters::Id;
use crate::op::TextHead;
use crate::text::FIRST_HEAD;

/// The author of the change that makes the text object.
pub(super) const ROOT_ACTOR: u32 = 0;

#[derive(Clone, Copy, Default)]
pub(super) struct Actor {
    pub seq: u32,
    pub last_counter: u32,
    pub last_change: Option<usize>,
}

/// Some consecutive letters that a change inserted or deleted.
#[derive(Clone, Copy)]
pub(super) struct Effect {
    pub first: Id,
    pub letters: u32,
    pub is_deletion: bool,
}

/// Where a change's parents and effects end in their lists.
#[derive(Clone, Copy, Default)]
struct Ends {
    parents: usize,
    effects: usize,
}

/// Changes are numbered in order of arrival, so each comes after its parents.
#[derive(Default)]
pub(super) struct History {
    pub actors: IndexMap<Vec<u8>, Actor, RandomState>,
    changes: IndexMap<TextHead, Ends, RandomState>,
    parents: Vec<usize>,
    effects: Vec<Effect>,
    pub heads: BTreeSet<TextHead>,
    pub last_counter: u32,
    /// So many of the first are known only by hash. They stand for all that came before the index was saved.
    pub outlined: usize,
}

impl History {
    pub fn new() -> Self {
        let mut history = Self { last_counter: 1, ..Self::default() };
        history.actors.insert(vec![0], Actor { seq: 1, last_counter: 1, last_change: Some(0) });
        history.add_hash(FIRST_HEAD, &[]);
        history.heads.insert(FIRST_HEAD);
        history
    }

    pub fn number(&mut self, name: &[u8]) -> u32 {
        let known = self.actors.get_index_of(name);
        known.unwrap_or_else(|| self.actors.insert_full(name.to_vec(), Actor::default()).0) as u32
    }

    pub fn name(&self, actor: u32) -> &[u8] {
        self.actors.get_index(actor as usize).map_or(&[], |(name, _)| name)
    }

    pub fn actor(&self, actor: u32) -> Actor {
        self.actors.get_index(actor as usize).map(|(_, actor)| *actor).unwrap_or_default()
    }

    pub fn len(&self) -> usize {
        self.changes.len()
    }

    pub fn find(&self, hash: &TextHead) -> Option<usize> {
        self.changes.get_index_of(hash)
    }

    pub fn find_all<'a>(&self, hashes: impl IntoIterator<Item = &'a TextHead>) -> Option<Vec<usize>> {
        hashes.into_iter().map(|hash| self.find(hash)).collect()
    }

    pub fn hash(&self, change: usize) -> Option<TextHead> {
        self.changes.get_index(change).map(|(hash, _)| *hash)
    }

    pub fn add_hash(&mut self, hash: TextHead, parents: &[usize]) -> usize {
        self.parents.extend_from_slice(parents);
        self.changes.insert_full(hash, Ends { parents: self.parents.len(), effects: self.effects.len() }).0
    }

    pub fn add(&mut self, hash: TextHead, change: &Change<'_>, parents: &[usize]) {
        let mut next = change.first;
        for step in &change.steps {
            self.effects.push(match *step {
                Step::Insert { letters, .. } => Effect { first: next, letters, is_deletion: false },
                Step::Delete { first, letters } => Effect { first, letters, is_deletion: true },
            });
            next = next.plus(step.letters());
        }
        let (last_change, last_counter) = (Some(self.add_hash(hash, parents)), next.counter - 1);
        self.actors[change.first.actor as usize] = Actor { seq: change.seq, last_counter, last_change };
        self.last_counter = self.last_counter.max(last_counter);
        self.heads.insert(hash);
        change.dependencies.iter().for_each(|parent| _ = self.heads.remove(parent));
    }

    fn bounds(&self, change: usize) -> [Ends; 2] {
        [change.checked_sub(1).map(|before| self.changes[before]).unwrap_or_default(), self.changes[change]]
    }

    pub fn effects(&self, change: usize) -> &[Effect] {
        let [start, end] = self.bounds(change);
        &self.effects[start.effects..end.effects]
    }

    /// The changes that lead to `ours` and not to `theirs`. `None` if that reaches back into the outline.
    pub fn only_in(&self, ours: &[usize], theirs: &[usize]) -> Option<Vec<usize>> {
        let mut queue: BinaryHeap<_> =
            ours.iter().map(|it| (*it, false)).chain(theirs.iter().map(|it| (*it, true))).collect();
        let (mut only_ours, mut ours_queued, mut last) = (Vec::new(), ours.len(), None);
        while let Some((change, is_theirs)) = queue.pop().filter(|_| ours_queued > 0) {
            ours_queued -= usize::from(!is_theirs);
            // Of a change's copies, one that is theirs comes first.
            if last.replace(change) == Some(change) {
                continue;
            }
            let [start, end] = self.bounds(change);
            queue.extend(self.parents[start.parents..end.parents].iter().map(|parent| (*parent, is_theirs)));
            if !is_theirs {
                only_ours.push(Some(change).filter(|change| *change >= self.outlined)?);
                ours_queued += end.parents - start.parents;
            }
        }
        Some(only_ours)
    }
}
