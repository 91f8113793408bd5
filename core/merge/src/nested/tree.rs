//! JSON that is parsed only along the paths that are followed.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use crate::Json;
use crate::op::Step;

pub(super) enum Node<'a> {
    Text(&'a str),
    Object(BTreeMap<String, Node<'a>>),
    Array(Vec<Node<'a>>),
}

impl<'a> Node<'a> {
    /// Parses one level, if it has any.
    pub fn open(&mut self) -> &mut Self {
        let node = |raw: &'a RawValue| Self::Text(raw.get());
        match *self {
            Self::Text(text) if text.starts_with('{') => {
                let members: BTreeMap<String, &RawValue> = serde_json::from_str(text).unwrap_or_default();
                *self = Self::Object(members.into_iter().map(|(key, value)| (key, node(value))).collect());
            }
            Self::Text(text) if text.starts_with('[') => {
                let elements: Vec<&RawValue> = serde_json::from_str(text).unwrap_or_default();
                *self = Self::Array(elements.into_iter().map(node).collect());
            }
            _ => {}
        }
        self
    }

    pub fn child(&mut self, step: &Step) -> Option<&mut Self> {
        match (self.open(), step) {
            (Self::Object(members), Step::Key(key)) => members.get_mut(key),
            (Self::Array(elements), Step::At(at)) => elements.get_mut(usize::try_from(*at).ok()?),
            _ => None,
        }
    }

    pub fn at(&mut self, path: &[Step]) -> Option<&mut Self> {
        path.iter().try_fold(self, Self::child)
    }

    /// Says whether there was a place for it. Only an object's key can come and go.
    pub fn write(&mut self, path: &[Step], value: Option<&'a str>) -> bool {
        if let [parent @ .., Step::Key(key)] = path
            && let Some(Self::Object(members)) = self.at(parent).map(Self::open)
        {
            let _ = match value {
                Some(value) => members.insert(key.clone(), Self::Text(value)),
                None => members.remove(key),
            };
            return true;
        }
        self.at(path).zip(value).map(|(node, value)| *node = Self::Text(value)).is_some()
    }

    pub fn json(&self) -> Json {
        let mut text = String::new();
        self.spell(&mut text);
        Json::trusted(text)
    }

    fn spell(&self, out: &mut String) {
        match self {
            Self::Text(text) => out.push_str(text),
            Self::Object(members) => {
                out.push('{');
                for (index, (key, value)) in members.iter().enumerate() {
                    out.extend((index > 0).then_some(','));
                    Json::write_string(key, out);
                    out.push(':');
                    value.spell(out);
                }
                out.push('}');
            }
            Self::Array(elements) => {
                out.push('[');
                for (index, element) in elements.iter().enumerate() {
                    out.extend((index > 0).then_some(','));
                    element.spell(out);
                }
                out.push(']');
            }
        }
    }
}
