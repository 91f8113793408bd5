//! Finding and replacing parts of a record's JSON without parsing the rest. The text is known to be well formed.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;

use crate::{Json, Result};

/// Where the value that starts at `at` ends.
fn skip_value(json: &[u8], mut at: usize) -> usize {
    let mut depth = 0_usize;
    while let Some(byte) = json.get(at) {
        match byte {
            b'"' => at = closing_quote(json, at),
            b'[' | b'{' => depth += 1,
            b',' | b']' | b'}' if depth == 0 => break,
            b']' | b'}' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
    at.min(json.len())
}

fn closing_quote(json: &[u8], opening: usize) -> usize {
    let mut at = opening + 1;
    while let Some(found) = json.get(at..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest)) {
        at += found;
        if json[at] == b'"' {
            return at;
        }
        at += 2;
    }
    json.len()
}

fn slice(json: &str, range: Range<usize>) -> &str {
    json.get(range).unwrap_or_default()
}

/// A member of an object: where its quoted name starts, and where its value is.
struct Member(usize, Range<usize>);

/// What a record showed when it was stored.
#[derive(Default)]
pub(crate) struct Shown {
    json: String,
    /// In order of name.
    members: Vec<Member>,
}

impl Shown {
    /// `long` has the lengths of some of the values, which then need no reading.
    pub fn of(json: String, long: &BTreeMap<String, usize>) -> Self {
        let (mut members, mut at, bytes) = (Vec::new(), 1, json.as_bytes());
        while bytes.get(at) == Some(&b'"') {
            let start = closing_quote(bytes, at) + r#"":"#.len();
            let known = (!long.is_empty()).then(|| long.get(&*name_of(&json, &Member(at, start..start)))).flatten();
            let end = known.map_or_else(|| skip_value(bytes, start), |length| start.saturating_add(*length));
            members.push(Member(at, start..end));
            at = end.saturating_add(1);
        }
        Self { json, members }
    }

    pub fn len(&self) -> usize {
        self.json.len()
    }

    fn find(&self, name: &str) -> Result<usize, usize> {
        self.members.binary_search_by(|member| (*name_of(&self.json, member)).cmp(name))
    }

    pub fn value(&self, name: &str) -> Option<&str> {
        self.json.get(self.members[self.find(name).ok()?].1.clone())
    }

    pub fn members(&self) -> impl Iterator<Item = (Cow<'_, str>, &str)> {
        self.members.iter().map(|member| (name_of(&self.json, member), slice(&self.json, member.1.clone())))
    }

    /// The object with these members replaced, added or left out. They come in order of name.
    pub fn with(&self, changed: &[(&str, Option<Cow<'_, Json>>)]) -> String {
        let size = |(name, value): &(&str, Option<Cow<'_, Json>>)| {
            value.as_ref().map_or(0, |it| member_bytes(name, it.as_str().len()))
        };
        let mut json = Joined::new('{', self.json.len() + changed.iter().map(size).sum::<usize>());
        let copy = |json: &mut Joined, members: &[Member]| {
            if let (Some(first), Some(last)) = (members.first(), members.last()) {
                json.next().push_str(slice(&self.json, first.0..last.1.end));
            }
        };
        let mut copied = 0;
        for (name, value) in changed {
            let (before, after) = self.find(name).map_or_else(|index| (index, index), |index| (index, index + 1));
            copy(&mut json, self.members.get(std::mem::replace(&mut copied, after)..before).unwrap_or_default());
            if let Some(value) = value {
                let json = json.next();
                Json::write_string(name, json);
                json.extend([":", value.as_str()]);
            }
        }
        copy(&mut json, &self.members[copied..]);
        json.end('}')
    }
}

fn name_of<'a>(json: &'a str, Member(start, value): &Member) -> Cow<'a, str> {
    let name = slice(json, start + 1..value.start - r#"":"#.len());
    if name.contains('\\') {
        serde_json::from_str::<String>(&format!("\"{name}\"")).unwrap_or_default().into()
    } else {
        name.into()
    }
}

/// What a member takes of an object's text, with one separator.
pub(super) fn member_bytes(name: &str, value_bytes: usize) -> usize {
    Json::string_bytes(name) + value_bytes + ":,".len()
}

/// The start of an element some way past the one at `at`, where counting quotes can tell. That is far quicker than reading.
fn leap(elements: &[u8], at: usize) -> Option<usize> {
    const BYTES: usize = 240;
    let passed = elements.get(at..at + BYTES).filter(|it| memchr::memchr3(b'\\', b'[', b'{', it).is_none())?;
    let is_in_string = passed.iter().map(|byte| u8::from(*byte == b'"')).sum::<u8>() % 2 == 1;
    let outside = if is_in_string { closing_quote(elements, at + BYTES - 1) + 1 } else { at + BYTES };
    Some(skip_value(elements, outside) + 1).filter(|next| *next < elements.len())
}

/// A sorted array, with each of these elements either in it or not. They come sorted too.
pub(crate) fn array_with<'a>(array: &str, changed: impl Iterator<Item = (&'a str, bool)>, size: usize) -> Json {
    let (mut json, bytes, end) = (Joined::new('[', size), array.as_bytes(), array.len().saturating_sub(1));
    let mut at = 1;
    for (element, is_in) in changed {
        let (start, mut is_there) = (at, false);
        while let Some(next) =
            leap(&bytes[..end], at).filter(|next| &bytes[*next..skip_value(bytes, *next)] < element.as_bytes())
        {
            at = next;
        }
        while at < end {
            let after = skip_value(bytes, at);
            let order = bytes[at..after].cmp(element.as_bytes());
            if order.is_ge() {
                is_there = order.is_eq();
                break;
            }
            at = after + 1;
        }
        if at > start {
            json.next().push_str(slice(array, start..at - 1));
        }
        at += if is_there { element.len() + 1 } else { 0 };
        if is_in {
            json.next().push_str(element);
        }
    }
    if at < end {
        json.next().push_str(slice(array, at..end));
    }
    Json::trusted(json.end(']'))
}

/// Items with commas between them.
struct Joined(String);

impl Joined {
    fn new(opening: char, size: usize) -> Self {
        let mut text = String::with_capacity(size + 2);
        text.push(opening);
        Self(text)
    }

    fn next(&mut self) -> &mut String {
        self.0.extend((self.0.len() > 1).then_some(','));
        &mut self.0
    }

    fn end(mut self, closing: char) -> String {
        self.0.push(closing);
        self.0
    }
}
