//! How a record's field is spelt in SQL.
//!
//! Apps write `data ->> 'field'`, but SQLite misreads some names there, and an index serves only the very same
//! expression. So indexes and an app's SQL both get their spelling from here.

use triplicate_merge::Json;

use super::quote_text;

/// The field's value, in the record that `row`, such as `new.`, names.
pub(super) fn value(row: &str, field: &str) -> String {
    format!("{row}data ->> {}", path(field))
}

/// What an index on the field holds.
pub(super) fn index_key(field: &str) -> String {
    format!("data ->> {}", respelt(Some("data"), field).unwrap_or_else(|| path(field)))
}

/// What to put for the string `name` after an arrow, if it should change. `data` is the SQL of the column on the
/// arrow's left, if that is a column named so.
pub(super) fn respelt(data: Option<&str>, name: &str) -> Option<String> {
    let is_path = name.strip_prefix('$').is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']));
    if is_path || is_simple(name) || name.is_empty() {
        return None;
    }
    let is_position = name.starts_with('[') && name.ends_with(']');
    let has_escapes = name.contains('\\') && serde_json::from_str::<String>(&format!("\"{name}\"")).is_ok();
    let path = path(name);
    if is_position || has_escapes {
        // SQLite has a meaning of its own for these, which stands where there is no such field.
        return data.map(|data| format!("iif({data} -> {path} is null, {}, {path})", quote_text(name)));
    }
    Some(path)
}

fn path(field: &str) -> String {
    quote_text(&if is_simple(field) { field.to_owned() } else { format!("$.{}", Json::string(field).as_str()) })
}

fn is_simple(field: &str) -> bool {
    field.starts_with(|c: char| c.is_ascii_alphabetic()) && field.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}
