//! Reversing an edit of a text that has been edited again since.

use std::ops::Range;

use triplicate_merge::op::{RecordKey, TextHead};
use triplicate_merge::text::{Splice, edits};

use super::{Change, Deed};
use crate::Result;
use crate::draft::Transaction;
use crate::state::texts::units::TextUnit;
use crate::state::texts::{self, TextKey};

/// Adds an earlier deed to later ones. Keystrokes that follow each other become one edit.
pub(super) fn push_joined(deeds: &mut Vec<(RecordKey, Deed)>, earlier: (RecordKey, Deed)) {
    if let (key, Deed::Changed(field, Change::Typed { era, before, after })) = &earlier
        && let Some((same_key, Deed::Changed(same_field, Change::Typed { era: same_era, before: start, .. }))) =
            deeds.last_mut()
        && (key, field, era, after) == (same_key, same_field, same_era, start)
    {
        return start.clone_from(before);
    }
    deeds.push(earlier);
}

/// What splices in rising order do to the text that they start from: each stretch of it, and what replaces that.
fn replacements(splices: Vec<Splice>) -> Vec<(Range<usize>, String)> {
    let (mut all, mut added, mut removed) = (Vec::<(Range<usize>, String)>::new(), 0, 0);
    for Splice { at, delete, text, .. } in splices {
        let start = (at + removed).saturating_sub(added);
        (added, removed) = (added + text.chars().count(), removed + delete);
        match all.last_mut().filter(|(stretch, _)| stretch.end == start) {
            Some((stretch, earlier)) => (stretch.end, *earlier) = (start + delete, std::mem::take(earlier) + &text),
            None => all.push((start..start + delete, text)),
        }
    }
    all
}

/// The stretches of `old` that are still there after `since`, and where each now starts.
fn survivors(old: &[char], since: Vec<Splice>) -> Vec<(Range<usize>, usize)> {
    let (mut kept, mut from, mut to) = (Vec::new(), 0, 0);
    for (stretch, text) in replacements(since) {
        kept.push((from..stretch.start, to));
        to += stretch.start.saturating_sub(from);
        // An undone deletion comes back as new letters, which stand for the old ones.
        if let Some(at) = old.get(stretch.clone()).and_then(|deleted| text.find(&String::from_iter(deleted))) {
            kept.push((stretch.clone(), to + text[..at].chars().count()));
        }
        (from, to) = (stretch.end, to + text.chars().count());
    }
    kept.push((from..old.len(), to));
    kept.retain(|(stretch, _)| !stretch.is_empty());
    kept
}

/// The splices `back`, for the text that `kept` describes. The last comes first, so that none shifts another.
fn rebased(back: Vec<Splice>, kept: &[(Range<usize>, usize)]) -> Vec<Splice> {
    let mut splices = Vec::new();
    for (stretch, text) in replacements(back).into_iter().rev() {
        let starting_before = |end: usize| &kept[..kept.partition_point(|(kept, _)| kept.start < end)];
        for (kept, now) in starting_before(stretch.end).iter().rev().take_while(|(kept, _)| kept.end > stretch.start) {
            let start = kept.start.max(stretch.start);
            splices.push(Splice::new(now + start - kept.start, kept.end.min(stretch.end) - start, ""));
        }
        let before = starting_before(stretch.start).last();
        splices.push(Splice::new(
            before.map_or(0, |(kept, now)| now + kept.end.min(stretch.start) - kept.start),
            0,
            text,
        ));
    }
    splices.retain(|splice| splice.delete > 0 || !splice.text.is_empty());
    splices
}

impl Transaction<'_> {
    pub(super) fn reverse_typing(
        &mut self,
        key: &RecordKey,
        field: &str,
        era: u32,
        [before, after]: [&[TextHead]; 2],
    ) -> Result<bool> {
        let Some(now) = self.with_field(key, field, |field| Ok(edits::editable(field).ok()))? else { return Ok(false) };
        let document =
            texts::document_with(self.db, TextKey::new(self.space, key, field, era), &[before, after].concat())?;
        let (back, left_as) = (document.splices_between(after, before)?, document.content(after)?);
        let since = match now.heads {
            _ if now.content == left_as => Vec::new(),
            Some(heads) if now.era == era => document.splices_between(after, &heads)?,
            _ => return Ok(false),
        };
        let splices = rebased(back, &survivors(&Vec::from_iter(left_as.chars()), since));
        self.splice_version(key.clone(), field, None, &splices, TextUnit::CodePoint).map(|_| true)
    }
}
