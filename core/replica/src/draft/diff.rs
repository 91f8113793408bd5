//! The splices that turn one string into another.

use std::time::{Duration, Instant};

use similar::{Algorithm, DiffTag, capture_diff_slices_deadline};
use triplicate_merge::text::Splice;

/// Two long, unrelated strings take quadratic time. Past this, the result is still right but not minimal.
const PATIENCE: Duration = Duration::from_millis(250);

/// Positions are in code points, each counted after the splices before it.
pub fn splices_between(old: &str, new: &str) -> Vec<Splice> {
    let (old, new): (Vec<char>, Vec<char>) = (old.chars().collect(), new.chars().collect());
    let (mut splices, mut at) = (Vec::new(), 0);
    for step in capture_diff_slices_deadline(Algorithm::Myers, &old, &new, Some(Instant::now() + PATIENCE)) {
        let (tag, removed, added) = step.as_tag_tuple();
        if tag != DiffTag::Equal {
            splices.push(Splice::new(at, removed.len(), String::from_iter(&new[added.clone()])));
        }
        at += added.len();
    }
    splices
}
