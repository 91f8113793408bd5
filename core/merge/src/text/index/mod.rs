//! A text as runs of operation ids, which makes and applies Automerge's changes without building its document.
//!
//! It takes only what plain typing gives, and only where Automerge's result cannot depend on the order of arrival. An
//! earlier version is looked at by turning the changes since then off, and on again.

mod change;
mod columns;
mod history;
mod letters;
mod saved;

use std::collections::HashMap;

use automerge::Cursor;
use change::{Change, Encoder, Step};
use history::History;
use letters::{Id, Letters};
use serde_bytes::ByteBuf;

use super::document::foreign_cursor;
use super::fold::{Hashes, write_unsigned};
use super::{Document, Splice, fold};
use crate::op::TextHead;
use crate::{Error, Result};

/// Automerge's counters have 32 bits. What it does near their end is left to it.
const HIGHEST_COUNTER: u32 = u32::MAX / 2;
/// Starts the name of an actor that edits a version from before its own last edit, as in Automerge.
const BRANCH_MARK: [u8; 4] = [0x13, 0xb2, 0x23, 0x09];
/// Fewer changes than this are quicker to apply again than to save.
const FEWEST_UNSAVED: usize = 256;

pub(super) struct Index {
    history: History,
    letters: Letters,
    /// The hashes and bodies of changes that came early, by one that they lack.
    waiting: HashMap<TextHead, Vec<(TextHead, Vec<u8>)>>,
    own: [u8; 16],
    changes_when_saved: usize,
    encoder: Encoder,
}

impl Index {
    pub fn new(own: [u8; 16]) -> Self {
        Self::of((History::new(), Letters::of(&[], String::new())), own)
    }

    pub fn from_saved(bytes: &[u8], own: [u8; 16]) -> Option<Self> {
        saved::read(bytes).map(|parts| Self::of(parts, own))
    }

    fn of((history, letters): (History, Letters), own: [u8; 16]) -> Self {
        Self {
            changes_when_saved: history.len(),
            history,
            letters,
            waiting: HashMap::new(),
            own,
            encoder: Encoder::default(),
        }
    }

    /// Adds a change and all that were waiting for it, and says whether it was new.
    fn receive(&mut self, hash: TextHead, body: &[u8]) -> Option<bool> {
        let mut ready = Vec::new();
        let is_new = self.receive_one(hash, body, &mut ready)?;
        while let Some((hash, body)) = ready.pop() {
            self.receive_one(hash, &body, &mut ready)?;
        }
        Some(is_new)
    }

    fn receive_one(&mut self, hash: TextHead, body: &[u8], ready: &mut Vec<(TextHead, Vec<u8>)>) -> Option<bool> {
        if self.history.find(&hash).is_some() {
            return Some(false);
        }
        let change = Change::read(body, &mut self.history).filter(|it| self.encoder.body(it, &self.history) == body)?;
        match self.history.find_all(&change.dependencies) {
            Some(parents) => self.apply(hash, &change, &parents)?,
            // What it lacks may be from before the save.
            None if !self.is_whole() => return None,
            None => {
                let lacked = change.dependencies.iter().find(|hash| self.history.find(hash).is_none())?;
                self.waiting.entry(*lacked).or_default().push((hash, body.to_vec()));
                return Some(true);
            }
        }
        if !self.waiting.is_empty() {
            ready.extend(self.waiting.remove(&hash).unwrap_or_default());
        }
        Some(true)
    }

    fn apply(&mut self, hash: TextHead, change: &Change<'_>, parents: &[usize]) -> Option<()> {
        let (actor, mut next) = (self.history.actor(change.first.actor), change.first);
        let follows =
            |last: usize| parents.contains(&last) || self.history.only_in(&[last], parents) == Some(Vec::new());
        let is_plain = change.seq == actor.seq + 1
            && (actor.last_counter.max(1) + 1..HIGHEST_COUNTER).contains(&next.counter)
            && !change.steps.is_empty()
            && !parents.is_empty()
            && change.dependencies.is_sorted_by(|one, next| one < next)
            && actor.last_change.is_none_or(follows);
        is_plain.then_some(())?;
        for step in &change.steps {
            self.take_step(step, next)?;
            next = next.plus(step.letters());
        }
        self.history.add(hash, change, parents);
        Some(())
    }

    fn take_step(&mut self, step: &Step<'_>, id: Id) -> Option<()> {
        let rank = |id: Id| (id.counter, self.history.name(id.actor));
        match *step {
            Step::Insert { after, text, .. } if after.is_none_or(|after| after.counter < id.counter) => {
                self.letters.insert(after, id, text, |other, new| rank(other) > rank(new))
            }
            Step::Delete { first, letters } if first.plus(letters).counter <= id.counter => {
                self.letters.change(first, letters, |run| run.deletions += 1)
            }
            _ => None,
        }
    }

    /// The changes that `version` lacks.
    fn since(&self, version: &[TextHead]) -> Option<Vec<usize>> {
        if self.history.heads.iter().eq(version) {
            return Some(Vec::new());
        }
        let version = self.history.find_all(version).filter(|version| !version.is_empty())?;
        self.history.only_in(&self.history.find_all(&self.history.heads)?, &version)
    }

    fn turn(&mut self, changes: &[usize], is_on: bool) {
        for effect in changes.iter().flat_map(|change| self.history.effects(*change)) {
            self.letters.change(effect.first, effect.letters, |run| match effect.is_deletion {
                true => run.deletions = run.deletions.saturating_add_signed(if is_on { 1 } else { -1 }),
                false => run.is_absent = !is_on,
            });
        }
    }

    /// Runs `look` with the letters as they were at `version`. It is told which changes are off.
    fn at<T>(&mut self, version: &[TextHead], look: impl FnOnce(&mut Self, &[usize]) -> T) -> Result<T> {
        let later = self.since(version).ok_or_else(|| Error::internal("a text lacks a version"))?;
        self.turn(&later, false);
        let seen = look(self, &later);
        self.turn(&later, true);
        Ok(seen)
    }

    /// Our own actor, or a branch of it if its last change is among the `later` ones.
    fn actor_before(&mut self, later: &[usize]) -> u32 {
        let (mut actor, mut level) = (self.history.number(&self.own), 0);
        while self.history.actor(actor).last_change.is_some_and(|last| later.contains(&last)) {
            let mut name = BRANCH_MARK.to_vec();
            level += 1;
            write_unsigned(&mut name, level);
            actor = self.history.number(&[name, self.own.to_vec()].concat());
        }
        actor
    }

    fn make_change(
        &mut self,
        version: &[TextHead],
        later: &[usize],
        splices: &[Splice],
    ) -> Option<(TextHead, Vec<u8>)> {
        let first = Id { actor: self.actor_before(later), counter: self.history.last_counter + 1 };
        let (actor, mut next, mut steps) = (self.history.actor(first.actor), first, Vec::new());
        for Splice { at, delete, text } in splices {
            at.checked_add(*delete).filter(|end| *end <= self.letters.shown())?;
            let (made, letters) = (steps.len(), u32::try_from(text.chars().count()).ok()?);
            if letters > 0 {
                let after = at.checked_sub(1).and_then(|before| Some(self.letters.ids(before, 1).pop()?.0));
                steps.push(Step::Insert { after, text, letters });
            }
            if *delete > 0 {
                steps.extend(
                    self.letters.ids(*at, *delete).into_iter().map(|(first, letters)| Step::Delete { first, letters }),
                );
            }
            for step in &steps[made..] {
                self.take_step(step, next)?;
                next = next.plus(step.letters());
            }
        }
        let own_last = actor.last_change.filter(|_| later.is_empty()).and_then(|last| self.history.hash(last));
        let mut dependencies = Vec::from_iter(version.iter().copied().chain(own_last));
        dependencies.sort_unstable();
        dependencies.dedup();
        let change = Change { dependencies, first, seq: actor.seq + 1, steps };
        let (hash, bytes) = fold::framed(self.encoder.body(&change, &self.history));
        self.history.add(hash, &change, &self.history.find_all(&change.dependencies)?);
        Some((hash, bytes))
    }
}

impl Document for Index {
    fn absorb(&mut self, chunk: &[u8]) -> Option<bool> {
        if !fold::is_folded(chunk) {
            return fold::unframed(chunk).and_then(|(hash, body)| self.receive(hash, body));
        }
        let mut has_news = false;
        fold::each_change(chunk, Hashes::Exact, |hash, _, body| {
            self.receive(hash, body).map(|is_new| has_news |= is_new)
        })?;
        Some(has_news)
    }

    fn is_whole(&self) -> bool {
        self.history.outlined == 0
    }

    fn is_due_for_saving(&self) -> bool {
        self.history.len() - self.changes_when_saved >= FEWEST_UNSAVED.max(self.letters.run_count() / 4)
    }

    fn save(&mut self) -> Option<Vec<u8>> {
        self.changes_when_saved = self.history.len();
        self.waiting.is_empty().then(|| saved::write(&self.history, &self.letters))
    }

    fn rejected(&self) -> u32 {
        0
    }

    fn heads(&self) -> Vec<TextHead> {
        self.history.heads.iter().copied().collect()
    }

    fn has(&self, version: &[TextHead]) -> bool {
        self.since(version).is_some()
    }

    fn content(&mut self, version: &[TextHead]) -> Result<String> {
        self.at(version, |index, _| index.letters.content())
    }

    fn length(&mut self, version: &[TextHead]) -> Result<usize> {
        self.at(version, |index, _| index.letters.shown())
    }

    fn bytes(&mut self, version: &[TextHead]) -> Result<usize> {
        self.at(version, |index, _| {
            index.letters.runs().filter(|run| run.shown() > 0).map(|run| run.bytes as usize).sum()
        })
    }

    fn splice(&mut self, version: &[TextHead], splices: &[Splice]) -> Result<Option<(TextHead, ByteBuf)>> {
        if splices.iter().all(|splice| splice.delete == 0 && splice.text.is_empty()) {
            return Ok(None);
        }
        let made = self.at(version, |index, later| index.make_change(version, later, splices))?;
        made.map(|(hash, bytes)| Some((hash, bytes.into())))
            .ok_or_else(|| Error::internal("a splice does not fit its text"))
    }

    fn splices_between(&mut self, from: &[TextHead], to: &[TextHead]) -> Result<Vec<Splice>> {
        // Looking cuts runs, and both lists must have the same ones.
        self.at(to, |_, _| ())?;
        let before: Vec<usize> = self.at(from, |index, _| index.letters.runs().map(|run| run.shown()).collect())?;
        self.at(to, |Self { letters, .. }, _| {
            let (mut splices, mut at, mut end) = (Vec::<Splice>::new(), 0, None);
            for (run, before) in letters.runs().zip(before) {
                if run.shown() != before {
                    let text = if before == 0 { letters.text_of(run) } else { "" };
                    match splices.last_mut().filter(|last| end == Some(at) && last.text.is_empty() == text.is_empty()) {
                        Some(last) => {
                            (last.delete, last.text) = (last.delete + before, std::mem::take(&mut last.text) + text)
                        }
                        None => splices.push(Splice::new(at, before, text)),
                    }
                    end = Some(at + run.shown());
                }
                at += run.shown();
            }
            splices
        })
    }

    fn anchor(&mut self, version: &[TextHead], position: usize) -> Result<Vec<u8>> {
        let found = self.at(version, |index, _| index.letters.ids(position, 1).pop())?;
        let (id, _) = found.ok_or_else(|| Error::internal("a cursor is past the end of its text"))?;
        let name = format!("{}@{}", id.counter, triplicate_protocol::ids::to_hex(self.history.name(id.actor)));
        Ok(Cursor::try_from(name).map_err(Error::internal)?.to_bytes())
    }

    fn locate(&mut self, version: &[TextHead], anchor: &[u8]) -> Result<(usize, bool)> {
        let name = Cursor::try_from(anchor).map_err(|_| foreign_cursor())?.to_string();
        let id = name.split_once('@').and_then(|(counter, actor)| {
            let actor = self.history.actors.get_index_of(&data_encoding::HEXLOWER.decode(actor.as_bytes()).ok()?)?;
            Some(Id { actor: actor as u32, counter: counter.parse().ok()? })
        });
        self.at(version, |index, _| index.letters.position(id?))?.ok_or_else(foreign_cursor)
    }
}
