//! The YAML at the top of a Markdown file.

use serde_json::json;
use yaml_rust2::parser::{Event, Parser};
use yaml_rust2::scanner::TScalarStyle;

use super::{Doubt, NoteFile, dates};

const NO_BREAK_SPACE: char = '\u{a0}';

/// The entries that this app has a use for.
#[derive(Clone, Copy, PartialEq)]
enum Key {
    Title,
    Tags,
    Pinned,
    Created,
    Updated,
}

fn key_of(entry: &str) -> Option<Key> {
    match entry.split_once(':')?.0.trim().to_lowercase().replace(['_', '-'], " ").as_str() {
        "title" => Some(Key::Title),
        "tags" | "tag" => Some(Key::Tags),
        "pinned" => Some(Key::Pinned),
        "created" | "created at" | "date created" | "date" => Some(Key::Created),
        "updated" | "updated at" | "modified" | "date modified" | "lastmod" => Some(Key::Updated),
        _ => None,
    }
}

/// Reads the title, tags, pin and dates from the front matter, and keeps all of it as it was written.
pub(super) fn parse(file_stem: &str, text: &str, doubts: &mut Vec<Doubt>) -> NoteFile {
    let (entries, body) = split(text).unwrap_or((Vec::new(), text));
    let header = text[..text.len() - body.len()].to_owned();
    let mut note = NoteFile { title: file_stem.to_owned(), body: body.to_owned(), header, ..NoteFile::default() };
    for entry in entries {
        let (Some(key), Some((name, value))) = (key_of(&entry), entry.split_once(':')) else { continue };
        let value = with_plain_indents(value);
        let mut date = || {
            let written = scalars(&value).unwrap_or_else(|| vec![value.clone()]).join(" ");
            let date = dates::parse(&written);
            doubts.extend((date.is_none() && !written.is_empty()).then(|| Doubt::Date(name.trim().to_owned())));
            date
        };
        match key {
            Key::Title => match title(&value) {
                Ok(title) => note.title = title.unwrap_or(note.title),
                Err(doubt) => doubts.push(doubt),
            },
            Key::Tags => note.tags.extend(tags(&value)),
            Key::Pinned => {
                note.pinned = scalars(&value).iter().flatten().any(|it| ["true", "yes"].contains(&&*it.to_lowercase()));
            }
            Key::Created if name.trim().eq_ignore_ascii_case("date") => note.created = note.created.or(date()),
            Key::Created => note.created = date().or(note.created),
            Key::Updated => note.updated = date().or(note.updated),
        }
    }
    note.tags.sort();
    note.tags.dedup();
    note
}

/// The file for a note. Its front matter is as it came, but for the entries that would now read back as something else.
pub(super) fn write(file_stem: &str, note: &NoteFile) -> String {
    let read = |text: &str| parse(file_stem, text, &mut Vec::new());
    let (was, mut tags) = (read(&note.header), note.tags.clone());
    tags.sort();
    // A body can itself start like front matter, and another program can have left anything as the header.
    let is_misread = read(&format!("{}{}", note.header, note.body)).body != note.body;
    let date = note.updated.filter(|now| was.updated.is_some_and(|before| before != *now));
    // JSON is YAML.
    let changes = [
        (Key::Title, was.title != note.title || is_misread, format!("title: {}\n", json!(note.title))),
        (Key::Tags, was.tags != tags, format!("tags: {}\n", json!(tags))),
        (Key::Pinned, was.pinned != note.pinned, format!("pinned: {}\n", note.pinned)),
        (Key::Updated, date.is_some(), format!("updated: {}\n", dates::write(date.unwrap_or_default()))),
    ];
    let changes = Vec::from_iter(changes.into_iter().filter(|(_, is_changed, _)| *is_changed));
    if changes.is_empty() {
        return format!("{}{}", note.header, note.body);
    }
    let mut entries = String::from_iter(changes.iter().map(|(_, _, entry)| &**entry));
    for entry in split(&note.header).map(|(entries, _)| entries).unwrap_or_default() {
        let is_replaced = changes.iter().any(|(key, ..)| key_of(&entry) == Some(*key));
        entries.extend(entry.split_inclusive('\n').filter(|line| !is_replaced || line.starts_with('#')));
    }
    format!("---\n{entries}---\n\n{}", note.body)
}

/// The top-level entries and the body. A note that merely starts with a horizontal rule has no front matter.
fn split(text: &str) -> Option<(Vec<String>, &str)> {
    let text = text.trim_start_matches('\n');
    let mut lines = text.split_inclusive('\n');
    let mut length = lines.next().filter(|line| line.trim_end() == "---")?.len();
    let mut entries: Vec<String> = Vec::new();
    for line in lines {
        length += line.len();
        if matches!(line.trim_end(), "---" | "...") {
            let body = &text[length..];
            let has_key = entries.iter().any(|entry| !entry.starts_with('#'));
            return has_key.then(|| (entries, body.strip_prefix('\n').unwrap_or(body)));
        } else if line.starts_with([' ', NO_BREAK_SPACE, '\t', '\n', '-', ']', '}', '#']) {
            match entries.last_mut() {
                Some(entry) => entry.push_str(line),
                None if line.starts_with('#') => entries.push(line.to_owned()),
                None if line.trim().is_empty() => {}
                None => return None,
            }
        } else if line.split_whitespace().any(|word| word.ends_with(':')) {
            entries.push(line.to_owned());
        } else {
            return None;
        }
    }
    None
}

/// Text copied from a web page has no-break spaces after a colon or a dash, and as indents. YAML takes those for letters.
fn with_plain_indents(value: &str) -> String {
    let mend = |line: &str| {
        let (indent, rest) = line.split_at(line.len() - line.trim_start_matches([' ', '-', NO_BREAK_SPACE]).len());
        indent.replace(NO_BREAK_SPACE, " ") + rest
    };
    value.split_inclusive('\n').map(mend).collect()
}

/// An entry's values as they are spelt, so that `007` stays that. `None` if it is not YAML, or has entries of its own.
fn scalars(value: &str) -> Option<Vec<String>> {
    let entry = format!("key: {value}");
    let (mut parser, mut scalars) = (Parser::new_from_str(&entry), Vec::new());
    loop {
        match parser.next_token().ok()?.0 {
            Event::MappingStart(..) if !scalars.is_empty() => return None,
            Event::Scalar(text, TScalarStyle::Plain, ..) if ["", "~", "null"].contains(&text.as_str()) => {}
            Event::Scalar(text, ..) => scalars.push(text),
            Event::StreamEnd => return Some(scalars.into_iter().skip(1).collect()),
            _ => {}
        }
    }
}

/// People write `Issue #42` and `Plan: part 2`, which YAML reads otherwise or not at all. They mean the rest of the line.
fn title(value: &str) -> Result<Option<String>, Doubt> {
    let (line, rest) = value.split_once('\n').unwrap_or((value, ""));
    let line = line.trim_matches([' ', '\t']);
    let is_one_line = rest.lines().all(|line| line.trim().is_empty() || line.starts_with('#'));
    let is_for_yaml = !is_one_line || line.starts_with(['"', '\'']) || ["", "~", "null"].contains(&line);
    match scalars(value).filter(|_| is_for_yaml).as_deref() {
        Some([]) => Ok(None),
        Some([title]) => Ok(Some(title.trim_end_matches('\n').to_owned())),
        None if is_one_line => Ok(Some(line.to_owned())),
        _ => Err(Doubt::Title),
    }
}

/// Tags are a list, or one line of them: `a, b` or `#a #b`. Each may have a `#`.
fn tags(value: &str) -> Vec<String> {
    let first_line = value.lines().next().unwrap_or_default().trim();
    let is_hashed_line = first_line.strip_prefix('#').is_some_and(|rest| !rest.starts_with(' '));
    let is_list = !is_hashed_line && (first_line.is_empty() || first_line.starts_with(['[', '#']));
    let items = scalars(&value.split_inclusive('\n').map(without_hashes).collect::<String>());
    let tags = match items.filter(|_| !is_hashed_line) {
        Some(items) if is_list => items,
        items => {
            let line = items.map_or_else(|| first_line.trim_matches(['[', ']']).to_owned(), |items| items.join(","));
            line.replace(" #", ",").split(',').map(str::to_owned).collect()
        }
    };
    let bare = tags.iter().map(|tag| tag.trim().trim_start_matches('#'));
    bare.filter(|tag| !tag.is_empty()).map(str::to_owned).collect()
}

/// To YAML, the item `#red` would start a comment. A real comment has a space after its `#`, or no item starts there.
fn without_hashes(line: &str) -> String {
    let (mut mended, mut before) = (String::new(), "");
    for (at, part) in line.split('#').enumerate() {
        let starts_item = (at == 1 && before.trim() == "-") || before.trim_end().ends_with(['[', ',']);
        if at > 0 && (!starts_item || part.starts_with(char::is_whitespace)) {
            mended.push('#');
        }
        mended.push_str(part);
        before = part;
    }
    mended
}
