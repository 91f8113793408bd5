//! The edits that write one nested value, and make its parents.

use super::Nested;
use super::tree::Node;
use crate::op::{FieldEdit, NestedEdit, NestedWrite, Step};
use crate::record::{FieldView, Part};
use crate::value::edits::replace_plain;
use crate::{Error, Json, Result};

/// The path as an app writes it, after its field's name.
pub fn spelt(field: &str, path: &[Step]) -> String {
    let steps = path.iter().map(|step| match step {
        Step::Key(key) => format!(",{}", Json::string(key).as_str()),
        Step::At(at) => format!(",{at}"),
    });
    format!("[{}{}]", Json::string(field).as_str(), steps.collect::<String>())
}

pub fn empty_object() -> Json {
    Json::trusted("{}".to_owned())
}

/// Makes the field an empty object if it holds nothing. What it hides stays.
pub fn start(field: &FieldView<'_>) -> Vec<FieldEdit> {
    let replaced = match field.shown() {
        None => None,
        Some(Part::Write(write)) if write.is_blank() => replace_plain(field, write),
        Some(_) => return Vec::new(),
    };
    replaced.into_iter().chain([FieldEdit::Write(Some(empty_object()))]).collect()
}

impl Nested {
    /// How many steps of `path` lead to the first parent that is missing or null, if one is.
    pub(super) fn missing_parent(&self, base: &Json, path: &[Step]) -> Result<Option<usize>> {
        let mut composed = self.around(base, path);
        let mut parent = Some(&mut composed.root);
        for (depth, step) in path.iter().enumerate() {
            let Some(node) = parent.filter(|node| !matches!(node, Node::Text("null"))) else {
                let at = path[depth..].iter().find_map(|step| if let Step::At(at) = step { Some(*at) } else { None });
                return at.map_or(Ok(Some(depth)), |at| Err(no_position(at, 0)));
            };
            let is_one_value = matches!(node, Node::Text(text) if Json::spells_one_value(text));
            match (node.open(), step) {
                (Node::Array(all), Step::At(at)) if *at >= all.len() as u64 => return Err(no_position(*at, all.len())),
                (Node::Array(_), Step::At(_)) | (Node::Object(_), Step::Key(_)) if !is_one_value => {
                    parent = node.child(step)
                }
                (_, Step::At(at)) => {
                    return Err(Error::WrongKind(format!("what should have position {at} is no array")));
                }
                (_, Step::Key(key)) => {
                    return Err(Error::WrongKind(format!("what should have key {key:?} is no object")));
                }
            }
        }
        Ok(None)
    }

    /// The path's parent must be there.
    pub(super) fn write(&self, base: &Json, path: &[Step], value: Option<Json>) -> NestedEdit {
        let mut composed = self.around(base, path);
        // A key that only nested writes have made goes with them, so an object whose keys come and go stays small.
        let is_needed = value.is_some() || composed.root.at(path).is_some();
        let write = is_needed.then(|| NestedWrite { path: path.to_vec(), within: composed.holder_of(path), value });
        NestedEdit { ends: self.under(path), write }
    }

    /// Makes an empty object where there is nothing. Nobody asked to replace what is hidden there, so that stays.
    pub(super) fn start(&self, base: &Json, path: &[Step]) -> NestedEdit {
        let here = self.0.iter().filter_map(|all| all.get(path)).flat_map(|writes| &writes.0);
        let blank = here.filter(|write| write.content.value.as_ref().is_none_or(Json::is_null));
        let (within, value) = (self.around(base, path).holder_of(path), Some(empty_object()));
        let write = Some(NestedWrite { path: path.to_vec(), within, value });
        NestedEdit { ends: blank.map(|write| (path.to_vec(), write.dot)).collect(), write }
    }
}

pub(crate) fn no_position(at: u64, length: usize) -> Error {
    Error::OutOfRange(format!("there is no position {at} among {length} items"))
}
