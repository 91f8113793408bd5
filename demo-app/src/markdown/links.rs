//! Links from a note to another note or to a file, however they are spelt.

use percent_encoding::percent_decode_str;
use pulldown_cmark::LinkType;

#[derive(Debug, Clone, PartialEq)]
pub struct Link {
    /// Empty in a link to a heading of the same note.
    pub path: String,
    pub heading: String,
    pub is_wiki: bool,
}

impl Link {
    /// `None` if it leads out of the notebook.
    pub fn parse(kind: LinkType, target: &str) -> Option<Self> {
        let is_wiki = matches!(kind, LinkType::WikiLink { .. });
        let is_scheme = |start: &str| start.chars().all(|c| c.is_ascii_alphanumeric() || "+.-".contains(c));
        let has_scheme = target.split_once(':').is_some_and(|(start, _)| is_scheme(start));
        if !is_wiki && (has_scheme || kind == LinkType::Email || target.starts_with("//")) {
            return None;
        }
        // In a table, a wiki link's `|` is written `\|`.
        let target = target.trim_end_matches('\\');
        // In the titles `Issue #42` and `C# notes`, no heading starts.
        let starts_heading = |at: &usize| {
            !is_wiki || (!target[..*at].ends_with(' ') && target[at + 1..].starts_with(|next| next != ' '))
        };
        let hash = target.match_indices('#').map(|(at, _)| at).find(starts_heading);
        let (path, heading) = hash.map_or((target, ""), |at| (&target[..at], &target[at + 1..]));
        let plain = |part: &str| match is_wiki {
            true => part.trim().to_owned(),
            false => percent_decode_str(part).decode_utf8_lossy().into_owned(),
        };
        Some(Self { path: plain(path), heading: plain(heading), is_wiki })
    }
}

/// The `src` and `alt` of HTML that is one `<img>` and nothing else, as Joplin writes for an image that was resized.
pub fn lone_image(html: &str) -> Option<(&str, &str)> {
    let attributes = html.trim().strip_prefix("<img")?.strip_suffix('>').filter(|it| !it.contains(['<', '>']))?;
    let value = |name: &str| attributes.split_once(&format!(" {name}=\""))?.1.split_once('"').map(|(value, _)| value);
    Some((value("src")?, value("alt").unwrap_or_default()))
}
