//! Choosing a position between two others. Merging only compares positions, so this can change without a new format.
//!
//! A device's run of items shares a prefix and counts up or down, so a run of any length stays short, and two runs at one
//! place cannot interleave. An offset comes from the list's count of edits, so a removed item's is not used again. Items
//! have even offsets; the odd one before each holds the runs that go just before it.

use triplicate_protocol::ids::DeviceId;

use crate::op::Position;

/// Past this many levels, insertions that alternate around one spot are split into two runs.
const DEEP: usize = 12;

pub(super) fn seeded(index: u64) -> Position {
    Position(vec![([0; 4], 2 * index.cast_signed())])
}

/// One device's choice, at one moment of a list.
pub(super) struct Chooser {
    owner: [u8; 4],
    offset: i64,
}

impl Chooser {
    pub fn new(DeviceId([a, b, c, d, ..]): DeviceId, edits: u64) -> Self {
        Self { owner: [a, b, c, d], offset: 2 * (edits.cast_signed() + 1) }
    }

    /// It is always after `left`, and is before `right` unless those two are equal.
    pub fn between(&self, left: Option<&Position>, right: Option<&Position>) -> Position {
        let start = Position::default();
        let left = left.unwrap_or(&start);
        let fits = |position: &Position| left < position && right.is_none_or(|right| position < right);
        // A run that both lie in has no room between them.
        let shared = right.map_or(0, |right| left.0.iter().zip(&right.0).take_while(|(a, b)| a == b).count());
        let after = || self.continuing(left, shared, self.offset).chain([self.below(&left.0, self.offset)]).find(fits);
        let [left_age, right_age] = [Some(left), right].map(|side| self.made_at(side?));
        let alternates = left.0.len() > DEEP && left_age.zip(right_age).is_some_and(|(a, b)| a.abs_diff(b) == 2);
        let before = || {
            let mut gap = right?.0.clone();
            gap.last_mut()?.1 -= 1;
            // A run that counts down from the far end of `left`'s room leaves the rest for one that counts up.
            let far_end = alternates.then(|| self.below(&self.below(&left.0, i64::MAX).0, -self.offset));
            self.continuing(right?, shared, -self.offset)
                .chain([self.below(&gap, -self.offset)])
                .chain(far_end)
                .find(fits)
        };
        // Staying beside this device's latest item keeps its run together.
        let goes_before = (right_age > left_age || left.0.is_empty()) != alternates;
        let chosen = if goes_before { before().or_else(after) } else { after().or_else(before) };
        chosen.unwrap_or_else(|| self.below(&left.0, self.offset))
    }

    fn made_at(&self, position: &Position) -> Option<u64> {
        position.0.last().filter(|(owner, _)| *owner == self.owner).map(|(_, offset)| offset.unsigned_abs())
    }

    /// The next place in the outermost of this device's runs that `position` lies in, from level `from` on, that has
    /// not yet got as far as `offset`. Only the first level of those can be blocked by a neighbour, so two are enough.
    fn continuing(&self, position: &Position, from: usize, offset: i64) -> impl Iterator<Item = Position> {
        let is_short_of =
            move |other: i64| other.signum() == offset.signum() && other.unsigned_abs() < offset.unsigned_abs();
        let own = position.0.iter().enumerate().skip(from);
        let own = own.filter(move |(_, (owner, other))| *owner == self.owner && is_short_of(*other));
        own.take(2).map(move |(level, _)| self.below(&position.0[..level], offset))
    }

    fn below(&self, parent: &[([u8; 4], i64)], offset: i64) -> Position {
        Position([parent, &[(self.owner, offset)]].concat())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The most levels that any position has after 10,000 insertions, each at `index(length)` by `device(length)`.
    fn deepest(index: impl Fn(usize) -> usize, device: impl Fn(usize) -> u8) -> usize {
        let mut list = Vec::from_iter((0..10).map(seeded));
        for edits in 0..10_000 {
            let (at, device) = (index(list.len()), DeviceId([device(list.len()); _]));
            let position = Chooser::new(device, edits).between(at.checked_sub(1).map(|at| &list[at]), list.get(at));
            list.insert(at, position);
        }
        assert!(list.is_sorted_by(|a, b| a < b));
        list.iter().map(|position| position.0.len()).max().unwrap()
    }

    #[test]
    fn insertions_at_one_place_keep_positions_short() {
        let places: [fn(usize) -> usize; 4] = [|_| 0, |length| length, |_| 5, |length| length - 5];
        for place in places {
            assert!(deepest(place, |_| 1) <= 3);
            assert!(deepest(place, |length| 1 + (length % 3) as u8) <= 6);
        }
        assert!(deepest(|length| length / 2, |_| 1) <= DEEP + 4);
        assert!(deepest(|length| length.div_ceil(2), |_| 1) <= DEEP + 4);
    }
}
