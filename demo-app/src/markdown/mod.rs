//! Markdown to HTML that is safe to show, whoever wrote the note.

mod links;
#[cfg(test)]
mod tests;

use std::ops::Range;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use pulldown_cmark::{CodeBlockKind, Event, LinkType, Options, Parser, Tag, TagEnd, html};

pub use links::Link;

const EXTENSIONS: Options = Options::ENABLE_TABLES
    .union(Options::ENABLE_STRIKETHROUGH)
    .union(Options::ENABLE_TASKLISTS)
    .union(Options::ENABLE_WIKILINKS);

/// What a link leads to, by its id.
#[derive(Debug, Clone, PartialEq, Eq, Hash, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    Note(String),
    File(String),
}

/// The links to other notes and to files.
pub fn links(markdown: &str) -> Vec<Link> {
    let links = events(markdown).into_iter().filter_map(|(event, _)| match event {
        Event::Start(Tag::Link { link_type, dest_url, .. } | Tag::Image { link_type, dest_url, .. }) => {
            Link::parse(link_type, &dest_url)
        }
        _ => None,
    });
    links.filter(|link| !link.path.is_empty()).collect()
}

/// Raw HTML shows as text. Links out go only to the web or to mail, and an image from there is a link, so that it loads only
/// when asked for. A link within the notebook gets an address that starts with `#`, which `web/preview.js` brings to life.
pub fn render(markdown: &str, mut find: impl FnMut(&Link) -> Option<Target>) -> String {
    let markdown = with_single_ticks(markdown);
    // For each link that is open, whether it was kept.
    let mut open: Vec<bool> = Vec::new();
    let (mut shown, mut counted) = (Vec::new(), (0, 0));
    for (event, range) in events(&markdown) {
        let is_image = matches!(event, Event::Start(Tag::Image { .. }));
        match event {
            Event::Start(Tag::Link { link_type, dest_url, .. } | Tag::Image { link_type, dest_url, .. }) => {
                let inner = Link::parse(link_type, &dest_url);
                let address = match &inner {
                    Some(link) => inner_address(link, is_image, &mut find),
                    None => is_safe(link_type, &dest_url).then(|| dest_url.to_string()),
                };
                let address = address.filter(|_| !open.contains(&true));
                open.push(address.is_some());
                let is_labelled = is_image && (inner.is_none() || address.is_none());
                let link = |it: String| Tag::Link { link_type, dest_url: it.into(), title: dest_url, id: "".into() };
                shown.extend(address.map(link).map(Event::Start));
                shown.extend(is_labelled.then(|| Event::Text("Image: ".into())));
            }
            Event::End(TagEnd::Link | TagEnd::Image) => {
                shown.extend((open.pop() == Some(true)).then_some(Event::End(TagEnd::Link)));
            }
            // The page ticks it by editing the text there, and counts as JavaScript does.
            Event::TaskListMarker(is_ticked) => {
                let start = range.start + markdown[range].find('[').unwrap_or_default();
                counted = (start, counted.1 + markdown.get(counted.0..start).map_or(0, |it| it.encode_utf16().count()));
                let checked = if is_ticked { " checked" } else { "" };
                shown.push(Event::InlineHtml(
                    format!(r#"<input type="checkbox" name="{}"{checked}>"#, counted.1).into(),
                ));
            }
            // Alignment would be an inline style, which the content security policy forbids.
            Event::Start(Tag::Table(_)) => shown.push(Event::Start(Tag::Table(Vec::new()))),
            Event::SoftBreak => shown.push(Event::HardBreak),
            other => shown.push(other),
        }
    }
    let mut rendered = String::new();
    html::push_html(&mut rendered, shown.into_iter());
    rendered
}

fn is_safe(link_type: LinkType, address: &str) -> bool {
    let scheme = address.split_once(':').map(|(scheme, _)| scheme.to_ascii_lowercase());
    link_type == LinkType::Email || matches!(scheme.as_deref(), Some("http" | "https" | "mailto"))
}

fn inner_address(link: &Link, is_embedded: bool, find: impl FnOnce(&Link) -> Option<Target>) -> Option<String> {
    let target = if link.path.is_empty() { Some(Target::Note(String::new())) } else { find(link) };
    let (kind, name) = match &target {
        Some(Target::Note(id)) => ("note", id),
        Some(Target::File(id)) => (if is_embedded { "embed" } else { "file" }, id),
        None if is_embedded => ("missing", &link.path),
        None if link.is_wiki => ("new", &link.path),
        None => return None,
    };
    let [name, heading] = [name, &link.heading].map(|part| utf8_percent_encode(part, NON_ALPHANUMERIC));
    Some(format!("#{kind}/{name}/{heading}"))
}

/// Two devices that tick one box at once leave `[xx]`. This makes that a box again, and moves nothing else.
fn with_single_ticks(markdown: &str) -> String {
    let mend = |line: &str| {
        let (marker, rest) = line.split_once('[')?;
        let (ticks, rest) = rest.split_once("] ")?;
        let is_item = marker.trim_end().ends_with(['-', '*', '+', '.', ')']) && !marker.contains(char::is_alphabetic);
        let is_box = ticks.len() > 1 && ticks.chars().all(|c| " xX".contains(c));
        let tick = if ticks.trim().is_empty() { ' ' } else { 'x' };
        (is_item && is_box).then(|| format!("{marker}[{tick}]{}{rest}", " ".repeat(ticks.len())))
    };
    markdown.split_inclusive('\n').map(|line| mend(line).unwrap_or_else(|| line.to_owned())).collect()
}

/// The parser's events with no HTML among them: an `<img>` of the notebook's is an image, and the rest is text.
fn events(markdown: &str) -> Vec<(Event<'_>, Range<usize>)> {
    let image = |html: &str| {
        let (source, label) = links::lone_image(html)?;
        Link::parse(LinkType::Inline, source)?;
        let (link_type, dest_url) = (LinkType::Inline, source.to_owned().into());
        let start = Tag::Image { link_type, dest_url, title: "".into(), id: "".into() };
        Some([Event::Start(start), Event::Text(label.to_owned().into()), Event::End(TagEnd::Image)])
    };
    let (mut events, mut is_code) = (Vec::new(), false);
    for (event, range) in Parser::new_ext(markdown, EXTENSIONS).into_offset_iter() {
        let event = match event {
            Event::Start(Tag::HtmlBlock) => {
                is_code = !markdown[range.clone()].lines().all(|line| image(line).is_some());
                Event::Start(if is_code { Tag::CodeBlock(CodeBlockKind::Indented) } else { Tag::Paragraph })
            }
            Event::End(TagEnd::HtmlBlock) => {
                Event::End(if std::mem::take(&mut is_code) { TagEnd::CodeBlock } else { TagEnd::Paragraph })
            }
            Event::Html(html) | Event::InlineHtml(html) => match image(&html) {
                Some(image) => {
                    events.extend(image.map(|event| (event, range.clone())));
                    continue;
                }
                None => Event::Text(html),
            },
            other => other,
        };
        events.push((event, range));
    }
    events
}
