//! The edit that writes one nested value.

use super::Nested;
use super::tree::Node;
use crate::op::{NestedEdit, NestedWrite, Step};
use crate::{Error, Json, Result};

/// The path as an app writes it, after its field's name.
pub fn spelt(field: &str, path: &[Step]) -> String {
    let steps = path.iter().map(|step| match step {
        Step::Key(key) => format!(",{}", Json::string(key).as_str()),
        Step::At(at) => format!(",{at}"),
    });
    format!("[{}{}]", Json::string(field).as_str(), steps.collect::<String>())
}

impl Nested {
    /// How many steps of `path` lead to the first parent that is missing or null, if one is.
    pub(super) fn missing_parent(&self, base: &Json, path: &[Step]) -> Result<Option<usize>> {
        let mut composed = self.around(base, path);
        let mut parent = Some(&mut composed.root);
        for (depth, step) in path.iter().enumerate() {
            let Some(node) = parent.filter(|node| !matches!(node, Node::Text("null"))) else {
                return if let Step::At(at) = step { Err(no_position(*at, 0)) } else { Ok(Some(depth)) };
            };
            match (node.open(), step) {
                (Node::Array(all), Step::At(at)) if *at >= all.len() as u64 => return Err(no_position(*at, all.len())),
                (Node::Array(_), Step::At(_)) | (Node::Object(_), Step::Key(_)) => parent = node.child(step),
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
}

pub(crate) fn no_position(at: u64, length: usize) -> Error {
    Error::OutOfRange(format!("there is no position {at} among {length} items"))
}
