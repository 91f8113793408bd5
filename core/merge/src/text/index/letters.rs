//! Every letter that a text has held, in order, as runs of consecutive ids.

use std::collections::BTreeMap;

/// Bounds the reading that it takes to cut a run.
pub(super) const RUN_LETTERS: u32 = 1024;
const LEAF_RUNS: usize = 64;

/// One of Automerge's operations. The actor is a number in the [`History`](super::history::History).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Id {
    pub actor: u32,
    pub counter: u32,
}

impl Id {
    pub fn plus(self, count: u32) -> Self {
        Self { counter: self.counter.saturating_add(count), ..self }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Run {
    pub first: Id,
    pub letters: u32,
    /// Where it is in [`Letters::text`]. One that was deleted before the index was saved has no bytes.
    pub start: usize,
    pub bytes: u32,
    pub deletions: u32,
    /// The version being looked at is from before it was typed.
    pub is_absent: bool,
}

impl Run {
    pub fn shown(&self) -> usize {
        if self.deletions > 0 || self.is_absent { 0 } else { self.letters as usize }
    }

    fn offset_of(&self, id: Id) -> Option<u32> {
        id.counter
            .checked_sub(self.first.counter)
            .filter(|offset| *offset < self.letters && id.actor == self.first.actor)
    }
}

#[derive(Default)]
struct Leaf {
    runs: Vec<Run>,
    shown: usize,
    /// No run here has a lower counter.
    lowest: u32,
    next: Option<usize>,
}

impl Leaf {
    fn of(runs: Vec<Run>, next: Option<usize>) -> Self {
        let lowest = runs.iter().map(|run| run.first.counter).min().unwrap_or(0);
        Self { shown: runs.iter().map(Run::shown).sum(), lowest, runs, next }
    }
}

/// A leaf, and a run in it.
type Place = (usize, usize);

pub(super) struct Letters {
    /// A linked list, from the first.
    leaves: Vec<Leaf>,
    /// By each run's first id.
    leaf_of: BTreeMap<Id, usize>,
    /// In order of arrival.
    text: String,
    shown: usize,
    /// The leaf that was last found by position, and how many letters show before it. The next edit is mostly near.
    finger: (usize, usize),
    /// Where the last letter went, unless it has moved since. The next mostly follows it.
    last_put: Place,
}

impl Letters {
    pub fn of(runs: &[Run], text: String) -> Self {
        let groups = runs.chunks(LEAF_RUNS / 2);
        let count = groups.len();
        let leaf =
            |(index, runs): (usize, &[Run])| Leaf::of(runs.to_vec(), Some(index + 1).filter(|next| *next < count));
        let leaves = groups.enumerate().map(leaf).chain(runs.is_empty().then(Leaf::default)).collect();
        let leaf_of = runs.iter().enumerate().map(|(index, run)| (run.first, index / (LEAF_RUNS / 2))).collect();
        Self { leaves, leaf_of, text, shown: runs.iter().map(Run::shown).sum(), finger: (0, 0), last_put: (0, 0) }
    }

    pub fn shown(&self) -> usize {
        self.shown
    }

    pub fn run_count(&self) -> usize {
        self.leaf_of.len()
    }

    fn leaves_from(&self, leaf: usize) -> impl Iterator<Item = (usize, &Leaf)> {
        std::iter::successors(Some(leaf), |leaf| self.leaves[*leaf].next).map(|leaf| (leaf, &self.leaves[leaf]))
    }

    pub fn runs(&self) -> impl Iterator<Item = &Run> {
        self.leaves_from(0).flat_map(|(_, leaf)| &leaf.runs)
    }

    pub fn text_of(&self, run: &Run) -> &str {
        self.text.get(run.start..run.start + run.bytes as usize).unwrap_or_default()
    }

    pub fn content(&self) -> String {
        let mut content = String::with_capacity(self.shown);
        let runs = self.leaves_from(0).filter(|(_, leaf)| leaf.shown > 0).flat_map(|(_, leaf)| &leaf.runs);
        content.extend(runs.filter(|run| run.shown() > 0).map(|run| self.text_of(run)));
        content
    }

    /// The run that holds `id`, and how far into it that is.
    fn find(&self, id: Id) -> Option<(Place, u32)> {
        let (leaf, index) = self.last_put;
        if let Some(offset) = self.leaves[leaf].runs.get(index).and_then(|run| run.offset_of(id)) {
            return Some((self.last_put, offset));
        }
        let (_, &leaf) = self.leaf_of.range(..=id).next_back()?;
        self.leaves[leaf].runs.iter().enumerate().find_map(|(index, run)| Some(((leaf, index), run.offset_of(id)?)))
    }

    /// Where a letter is or was, and whether it shows.
    pub fn position(&self, id: Id) -> Option<(usize, bool)> {
        let ((leaf, index), offset) = self.find(id)?;
        let (before, [run, ..]) = self.leaves[leaf].runs.split_at(index) else { return None };
        let earlier = self.leaves_from(0).take_while(|(other, _)| *other != leaf).map(|(_, leaf)| leaf.shown);
        let start: usize = earlier.chain(before.iter().map(Run::shown)).sum();
        (!run.is_absent).then(|| (start + run.shown().min(offset as usize), run.shown() > 0))
    }

    /// The ids of the `count` letters that show from `position` on, as runs.
    pub fn ids(&mut self, position: usize, mut count: usize) -> Vec<(Id, u32)> {
        let (mut leaf, mut before) = Some(self.finger).filter(|(_, before)| *before <= position).unwrap_or_default();
        while let (shown, Some(next)) = (self.leaves[leaf].shown, self.leaves[leaf].next)
            && before + shown <= position
        {
            (leaf, before) = (next, before + shown);
        }
        self.finger = (leaf, before);
        let (mut ids, mut skipped) = (Vec::new(), position - before);
        for run in self.leaves_from(leaf).filter(|(_, leaf)| leaf.shown > 0).flat_map(|(_, leaf)| &leaf.runs) {
            if count == 0 {
                break;
            }
            let taken = run.shown().saturating_sub(skipped).min(count);
            ids.extend((taken > 0).then(|| (run.first.plus(skipped as u32), taken as u32)));
            (skipped, count) = (skipped.saturating_sub(run.shown()), count - taken);
        }
        ids
    }

    /// Ends a run after its first `letters`.
    fn cut(&mut self, (leaf, index): Place, letters: u32) {
        let run = self.leaves[leaf].runs[index];
        if letters == 0 || letters >= run.letters {
            return;
        }
        let bytes = if run.bytes == run.letters { letters } else { bytes_of_first(letters, self.text_of(&run)) as u32 };
        let (first, start) = (run.first.plus(letters), run.start + bytes as usize);
        let rest = Run { first, letters: run.letters - letters, start, bytes: run.bytes - bytes, ..run };
        self.leaves[leaf].runs[index] = Run { letters, bytes, ..run };
        self.leaves[leaf].runs.insert(index + 1, rest);
        self.leaf_of.insert(first, leaf);
    }

    /// After a change to a leaf, in which `before` letters that showed have become `after`.
    fn settle(&mut self, leaf: usize, before: usize, after: usize) {
        self.shown = self.shown + after - before;
        self.leaves[leaf].shown = self.leaves[leaf].shown + after - before;
        if leaf != self.finger.0 {
            self.finger = (0, 0);
        }
        if self.leaves[leaf].runs.len() > LEAF_RUNS {
            let (Leaf { mut runs, next, .. }, new) = (std::mem::take(&mut self.leaves[leaf]), self.leaves.len());
            let moved = runs.split_off(LEAF_RUNS / 2);
            self.leaf_of.extend(moved.iter().map(|run| (run.first, new)));
            self.leaves[leaf] = Leaf::of(runs, Some(new));
            self.leaves.push(Leaf::of(moved, next));
        }
    }

    /// Puts `text` after a letter, past any there whose ids are higher, as `is_higher` says. `None` if there is no such letter.
    pub fn insert(
        &mut self,
        mut after: Option<Id>,
        mut first: Id,
        mut text: &str,
        is_higher: impl Fn(Id, Id) -> bool,
    ) -> Option<()> {
        while !text.is_empty() {
            let piece;
            (piece, text) = text.split_at(bytes_of_first(RUN_LETTERS, text));
            let (letters, bytes) = (piece.chars().count() as u32, piece.len() as u32);
            let run = Run { first, letters, start: self.text.len(), bytes, deletions: 0, is_absent: false };
            let place = self.place_after(after, first, &is_higher)?;
            self.text.push_str(piece);
            self.put(place, run);
            (after, first) = (Some(first.plus(letters - 1)), first.plus(letters));
        }
        Some(())
    }

    fn place_after(&mut self, after: Option<Id>, new: Id, is_higher: impl Fn(Id, Id) -> bool) -> Option<Place> {
        let (mut leaf, mut index) = (0, 0);
        if let Some(after) = after {
            let (place, offset) = self.find(after)?;
            self.cut(place, offset + 1);
            (leaf, index) = (place.0, place.1 + 1);
        }
        loop {
            let Leaf { runs, lowest, next, .. } = &self.leaves[leaf];
            let passed = || runs[index..].iter().take_while(|run| is_higher(run.first, new)).count();
            index = if *lowest > new.counter { runs.len() } else { index + passed() };
            match next.filter(|next| index == runs.len() && is_higher(self.leaves[*next].runs[0].first, new)) {
                Some(next) => (leaf, index) = (next, 0),
                None => return Some((leaf, index)),
            }
        }
    }

    fn put(&mut self, (leaf, index): Place, new: Run) {
        let Leaf { runs, lowest, .. } = &mut self.leaves[leaf];
        let goes_on = |run: &&mut Run| {
            (run.first.plus(run.letters), run.start + run.bytes as usize) == (new.first, new.start)
                && (1..=(RUN_LETTERS - new.letters) as usize).contains(&run.shown())
        };
        match runs[..index].last_mut().filter(goes_on) {
            Some(run) => {
                (run.letters, run.bytes) = (run.letters + new.letters, run.bytes + new.bytes);
                self.last_put = (leaf, index - 1);
            }
            None => {
                self.last_put = (leaf, index);
                runs.insert(index, new);
                *lowest = new.first.counter.min(*lowest);
                self.leaf_of.insert(new.first, leaf);
            }
        }
        self.settle(leaf, 0, new.shown());
    }

    /// Has `change` delete, hide or bring back some letters. `None` if there are no such letters.
    pub fn change(&mut self, mut first: Id, mut letters: u32, change: impl Fn(&mut Run)) -> Option<()> {
        while letters > 0 {
            let ((leaf, mut index), offset) = self.find(first)?;
            self.cut((leaf, index), offset);
            index += usize::from(offset > 0);
            self.cut((leaf, index), letters);
            let run = &mut self.leaves[leaf].runs[index];
            let before = run.shown();
            change(run);
            let after = run.shown();
            (first, letters) = (first.plus(run.letters), letters - run.letters);
            self.settle(leaf, before, after);
        }
        Some(())
    }
}

pub(super) fn bytes_of_first(letters: u32, text: &str) -> usize {
    let mut rest = text.chars();
    letters.checked_sub(1).map(|last| rest.nth(last as usize));
    text.len() - rest.as_str().len()
}
