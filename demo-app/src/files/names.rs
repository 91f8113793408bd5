//! Paths: taking them apart, and making ones that are safe and distinct on Windows, macOS and Linux.

use std::collections::{HashMap, HashSet};

use unicode_normalization::UnicodeNormalization;

pub const MOST_FOLDERS_DEEP: usize = 32;
const NOTE_EXTENSIONS: [&str; 6] = ["md", "markdown", "mdown", "mkd", "txt", "text"];
/// Leaves room for a number and an extension, in a name that file systems limit to 255 bytes.
const STEM_BYTES: usize = 230;
/// What a longer one is cut to. That leaves room for a folder too, in a path that Windows limits to 260 characters.
const CUT_STEM_BYTES: usize = 120;

/// The folder, which may be empty, and the name.
pub fn split_folder(path: &str) -> (&str, &str) {
    path.rsplit_once('/').unwrap_or(("", path))
}

pub fn join(folder: &str, name: &str) -> String {
    if folder.is_empty() { name.to_owned() } else { format!("{folder}/{name}") }
}

/// The stem, and the extension, which may be empty.
pub fn split_extension(name: &str) -> (&str, &str) {
    name.rsplit_once('.').filter(|(stem, extension)| !stem.is_empty() && !extension.is_empty()).unwrap_or((name, ""))
}

pub fn with_extension(stem: &str, extension: &str) -> String {
    if extension.is_empty() { stem.to_owned() } else { format!("{stem}.{extension}") }
}

pub fn is_note(extension: &str) -> bool {
    NOTE_EXTENSIONS.iter().any(|known| known.eq_ignore_ascii_case(extension))
}

/// The paths given so far.
#[derive(Default)]
pub struct Names {
    taken: HashSet<String>,
    /// The last number tried for each path.
    numbers: HashMap<String, usize>,
}

impl Names {
    /// It differs from the earlier ones even where case and accents' forms are ignored, and cannot climb out of the archive.
    pub fn path_for(&mut self, folder: &str, stem: &str, extension: &str) -> String {
        let folder =
            Vec::from_iter(folder.split('/').filter(|it| !it.is_empty()).take(MOST_FOLDERS_DEEP).map(safe_stem))
                .join("/");
        let (stem, extension) =
            (safe_stem(stem), if extension.is_empty() { String::new() } else { safe_stem(extension) });
        let path_of = |stem: &str| join(&folder, &with_extension(stem, &extension));
        let number = self.numbers.entry(fold(&path_of(&stem))).or_default();
        loop {
            *number += 1;
            let path = if *number == 1 { path_of(&stem) } else { path_of(&format!("{stem} ({number})")) };
            if self.taken.insert(fold(&path)) {
                return path;
            }
        }
    }
}

/// The same for names that some system takes for one.
pub fn fold(name: &str) -> String {
    if name.is_ascii() { name.to_ascii_uppercase() } else { name.to_lowercase().to_uppercase().nfc().collect() }
}

/// A name that every system allows stays as it is, since links rely on it.
fn safe_stem(title: &str) -> String {
    let reverses_text = |c: char| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let is_forbidden = |c: char| c.is_control() || reverses_text(c) || r#"/\:*?"<>|"#.contains(c);
    let mut stem: String = title.nfc().collect();
    if stem.contains(is_forbidden) || stem.len() > STEM_BYTES {
        let words = stem.split(|c: char| c.is_whitespace() || is_forbidden(c)).filter(|word| !word.is_empty());
        stem = Vec::from_iter(words).join(" ");
        stem.truncate(stem.floor_char_boundary(CUT_STEM_BYTES));
    }
    match stem.trim_matches(['.', ' ']) {
        "" => "Untitled".to_owned(),
        stem if is_windows_device(stem) => format!("_{stem}"),
        stem => stem.to_owned(),
    }
}

fn is_windows_device(stem: &str) -> bool {
    let name = stem.split('.').next().unwrap_or(stem).trim_end().to_uppercase();
    let port = name.strip_suffix(char::is_numeric);
    matches!(name.as_str(), "CON" | "PRN" | "AUX" | "NUL" | "CONIN$" | "CONOUT$") || matches!(port, Some("COM" | "LPT"))
}
