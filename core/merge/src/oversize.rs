//! Taking something large away from a record, which must name more than one operation can hold.
//!
//! The names go in operations of their own. Each merges as usual, in every release.

use triplicate_protocol::codec;

use crate::op::{Edit, Effect, FieldEdit, Mark, Op, RecordEdits, RecordKey, Seen};
use crate::{Dot, Json, limits};

/// About how much goes in each, so that any relay that takes the record's own edits takes these.
const PART_BYTES: usize = 256 << 10;
/// The most that a name takes besides its field and its element.
const NAME_OVERHEAD: usize = 32;

/// Makes `op`, whose dot is `own`, fit the limit if that can be done so. Returns the edits that it no longer makes.
///
/// An operation that may turn out not to count can hand nothing on. It then deletes without naming, which leaves a
/// conflict on the deleted record, and cannot overwrite at all.
pub fn shed_names(op: &mut Op, own: Dot) -> Vec<RecordEdits> {
    let may_hand_on = op.header.uniquifier.is_none() && !op.header.confirmed;
    let mut parts = Vec::new();
    for sheds_all in [false, true] {
        for effect in &mut op.effects {
            let Effect::Record(RecordEdits { key, edits }) = effect else { continue };
            let (mut deleted, mut superseded) = (Vec::new(), Vec::new());
            let mut ended = Vec::new();
            for edit in edits {
                match edit {
                    Edit::Saw(marks) if sheds_all => marks.clear(),
                    Edit::Field(name, FieldEdit::End(marks)) if may_hand_on => {
                        let theirs = marks.extract_if(.., |mark| matches!(mark, Mark::Nested(_, dot) if *dot != own));
                        let runs = grouped(theirs.collect(), |mark| codec::encode(mark).len());
                        ended.extend(runs.into_iter().map(|marks| Edit::Field(name.clone(), FieldEdit::End(marks))));
                    }
                    Edit::Delete(seen) if sheds_all => deleted = std::mem::take(seen),
                    Edit::Delete(seen) => {
                        deleted = seen
                            .iter_mut()
                            .flat_map(|(name, seen)| in_runs(name, std::mem::take(&mut seen.insertions)))
                            .collect();
                    }
                    Edit::Restore(cancelled) if cancelled.contains(&own) => deleted.clear(),
                    // What it takes back of its own insertions depends on the order of its edits.
                    Edit::Field(name, FieldEdit::Supersede(seen)) if may_hand_on => {
                        superseded
                            .extend(in_runs(name, seen.insertions.extract_if(.., |(_, dot)| *dot != own).collect()));
                    }
                    _ => {}
                }
            }
            parts.extend(ended.into_iter().map(|edit| RecordEdits { key: key.clone(), edits: vec![edit] }));
            let supersede = |(name, seen)| Edit::Field(name, FieldEdit::Supersede(Box::new(seen)));
            parts.extend(in_parts(key, superseded, |names| names.into_iter().map(supersede).collect()));
            parts.extend(in_parts(key, deleted, |names| vec![Edit::Delete(names)]));
        }
        if op.encode().len() <= limits::OPERATION_BYTES {
            break;
        }
    }
    parts.retain(|_| may_hand_on);
    parts
}

fn insertion_bytes((element, _): &(Json, Dot)) -> usize {
    element.as_str().len() + NAME_OVERHEAD
}

fn in_runs(field: &str, insertions: Vec<(Json, Dot)>) -> Vec<(String, Seen)> {
    let runs = grouped(insertions, insertion_bytes).into_iter();
    runs.map(|insertions| (field.to_owned(), Seen { insertions, ..Seen::default() })).collect()
}

fn in_parts(
    key: &RecordKey,
    names: Vec<(String, Seen)>,
    edits: impl Fn(Vec<(String, Seen)>) -> Vec<Edit>,
) -> Vec<RecordEdits> {
    let bytes = |(field, seen): &(String, Seen)| {
        field.len() + NAME_OVERHEAD + seen.insertions.iter().map(insertion_bytes).sum::<usize>()
    };
    grouped(names, bytes).into_iter().map(|names| RecordEdits { key: key.clone(), edits: edits(names) }).collect()
}

/// Groups of at most [`PART_BYTES`], a lone larger item aside.
fn grouped<T>(items: Vec<T>, bytes_of: impl Fn(&T) -> usize) -> Vec<Vec<T>> {
    let (mut groups, mut bytes) = (Vec::<Vec<T>>::new(), 0);
    for item in items {
        bytes += bytes_of(&item);
        match groups.last_mut() {
            Some(group) if bytes <= PART_BYTES => group.push(item),
            _ => {
                bytes = bytes_of(&item);
                groups.push(vec![item]);
            }
        }
    }
    groups
}
