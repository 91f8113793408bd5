//! Which item of an old array each item of a new one was, so that others' edits and moves follow the right item.

use std::collections::{BTreeMap, BTreeSet};

use similar::{DiffOp, DiffTag};
use triplicate_merge::Json;

use super::diff::steps_between;

#[derive(Clone, Copy)]
pub(super) enum Source {
    New,
    Stays(usize),
    Moves(usize),
}

impl Source {
    pub fn index(&self) -> Option<usize> {
        if let Self::Stays(index) | Self::Moves(index) = self { Some(*index) } else { None }
    }
}

fn id_of(item: &Json) -> Option<Json> {
    item.as_members()?.remove("id")
}

/// Whether `new` is more likely `old` after an edit than another item in its place.
fn resembles(old: &Json, new: &Json) -> bool {
    let (Some(old), Some(new)) = (old.as_members(), new.as_members()) else { return true };
    old.get("id") == new.get("id") && (old.len() < 2 || old.iter().any(|(key, value)| new.get(key) == Some(value)))
}

/// An item is known by an equal value, else by its `id`, else by resembling the one that stood in its place.
pub(super) fn sources(old: &[Json], new: &[Json]) -> Vec<Source> {
    let [old_texts, new_texts] = [old, new].map(|items| Vec::from_iter(items.iter().map(Json::as_str)));
    let steps = Vec::from_iter(steps_between(&old_texts, &new_texts).iter().map(DiffOp::as_tag_tuple));
    let (mut found, mut unmatched) = (vec![None; new.len()], BTreeSet::new());
    for (tag, from, to) in steps.iter().cloned() {
        match tag {
            DiffTag::Equal => from.zip(to).for_each(|(index, at)| found[at] = Some(index)),
            _ => unmatched.extend(from),
        }
    }
    for name_of in [|item: &Json| Some(item.clone()), id_of] {
        let mut by_name = BTreeMap::<Json, Vec<usize>>::new();
        for index in unmatched.iter().rev() {
            name_of(&old[*index]).into_iter().for_each(|name| by_name.entry(name).or_default().push(*index));
        }
        for (source, item) in found.iter_mut().zip(new).filter(|(source, _)| source.is_none()) {
            *source = name_of(item).and_then(|name| by_name.get_mut(&name)?.pop()).filter(|it| unmatched.remove(it));
        }
    }
    for (_, from, to) in steps {
        let places = Vec::from_iter(to.filter(|at| found[*at].is_none()));
        for (index, at) in unmatched.range(from).zip(places) {
            found[at] = Some(*index).filter(|index| resembles(&old[*index], &new[at]));
        }
    }
    // The longest run that is still in order stays where it is.
    let order = Vec::from_iter(found.iter().flatten().copied());
    let sorted = Vec::from_iter(BTreeSet::from_iter(order.iter().copied()));
    let runs = steps_between(&sorted, &order).into_iter().filter(|step| step.tag() == DiffTag::Equal);
    let staying = BTreeSet::from_iter(runs.flat_map(|step| step.old_range()).map(|rank| sorted[rank]));
    let source = |index| if staying.contains(&index) { Source::Stays(index) } else { Source::Moves(index) };
    found.into_iter().map(|found| found.map_or(Source::New, source)).collect()
}
