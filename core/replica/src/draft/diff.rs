//! The splices that turn one string into another.

use std::hash::Hash;
use std::time::{Duration, Instant};

use similar::{Algorithm, DiffOp, DiffTag, capture_diff_slices_deadline};
use triplicate_merge::text::Splice;

/// For each of three tries. Unlike strings take quadratic time, and past this the result is still right but not minimal.
const PATIENCE: Duration = Duration::from_millis(100);

/// Positions are in code points, each counted after the splices before it.
pub fn splices_between(old: &str, new: &str) -> Vec<Splice> {
    let (old, new): (Vec<char>, Vec<char>) = (old.chars().collect(), new.chars().collect());
    let deadline = Instant::now() + PATIENCE;
    let splices = by_letter(&old, &new, 0, deadline);
    if Instant::now() < deadline { splices } else { by_line(&old, &new) }
}

pub(super) fn steps_between<T: Ord + Hash>(old: &[T], new: &[T]) -> Vec<DiffOp> {
    capture_diff_slices_deadline(Algorithm::Myers, old, new, Some(Instant::now() + PATIENCE))
}

fn by_letter(old: &[char], new: &[char], start: usize, deadline: Instant) -> Vec<Splice> {
    let steps = capture_diff_slices_deadline(Algorithm::Myers, old, new, Some(deadline));
    let (mut splices, mut at) = (Vec::new(), start);
    for (tag, removed, added) in steps.iter().map(|step| step.as_tag_tuple()) {
        if tag != DiffTag::Equal {
            splices.push(Splice::new(at, removed.len(), String::from_iter(&new[added.clone()])));
        }
        at += added.len();
    }
    splices
}

/// Finds the lines that differ first, which keeps many scattered edits of a long text apart.
fn by_line(old: &[char], new: &[char]) -> Vec<Splice> {
    let [old, new] = [old, new].map(|text| Vec::from_iter(text.split_inclusive(|letter| *letter == '\n')));
    let steps = steps_between(&old, &new);
    let (mut splices, mut at, deadline) = (Vec::new(), 0, Instant::now() + PATIENCE);
    for (tag, removed, added) in steps.iter().map(|step| step.as_tag_tuple()) {
        let added = new[added].concat();
        if tag != DiffTag::Equal {
            splices.extend(by_letter(&old[removed].concat(), &added, at, deadline));
        }
        at += added.len();
    }
    splices
}
