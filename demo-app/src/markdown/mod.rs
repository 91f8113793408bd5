//! Markdown to HTML that is safe to show, whoever wrote the note.

use pulldown_cmark::{CodeBlockKind, CowStr, Event, LinkType, Options, Parser, Tag, TagEnd, html};

const EXTENSIONS: Options =
    Options::ENABLE_TABLES.union(Options::ENABLE_STRIKETHROUGH).union(Options::ENABLE_TASKLISTS);

/// Raw HTML shows as text. Links go only to the web or to mail. An image is a link, so that it loads only when asked for.
pub fn render(markdown: &str) -> String {
    // For each link that is open, whether it was kept.
    let mut links: Vec<bool> = Vec::new();
    let events = Parser::new_ext(markdown, EXTENSIONS).flat_map(|event| {
        let mut label = None;
        let event = match event {
            Event::Html(text) | Event::InlineHtml(text) => Some(Event::Text(text)),
            Event::Start(Tag::HtmlBlock) => Some(Event::Start(Tag::CodeBlock(CodeBlockKind::Indented))),
            Event::End(TagEnd::HtmlBlock) => Some(Event::End(TagEnd::CodeBlock)),
            // Alignment would be an inline style, which the content security policy forbids.
            Event::Start(Tag::Table(_)) => Some(Event::Start(Tag::Table(Vec::new()))),
            Event::Start(Tag::Link { link_type, dest_url, .. }) => open_link(&mut links, link_type, dest_url),
            Event::Start(Tag::Image { link_type, dest_url, .. }) => {
                label = Some(Event::Text("Image: ".into()));
                open_link(&mut links, link_type, dest_url)
            }
            Event::End(TagEnd::Link | TagEnd::Image) => (links.pop() == Some(true)).then_some(Event::End(TagEnd::Link)),
            other => Some(other),
        };
        event.into_iter().chain(label)
    });
    let mut rendered = String::new();
    html::push_html(&mut rendered, events);
    rendered
}

fn open_link<'a>(links: &mut Vec<bool>, link_type: LinkType, dest_url: CowStr<'a>) -> Option<Event<'a>> {
    let scheme = dest_url.split_once(':').map(|(scheme, _)| scheme.to_ascii_lowercase());
    let is_safe = link_type == LinkType::Email || matches!(scheme.as_deref(), Some("http" | "https" | "mailto"));
    let is_kept = is_safe && !links.contains(&true);
    links.push(is_kept);
    is_kept.then(|| Event::Start(Tag::Link { link_type, title: dest_url.clone(), dest_url, id: "".into() }))
}

#[cfg(test)]
mod tests {
    use super::render;

    #[test]
    fn raw_html_is_text() {
        assert_eq!(render("a <b onclick=x>"), "<p>a &lt;b onclick=x&gt;</p>\n");
        assert_eq!(render("<script>x</script>"), "<pre><code>&lt;script&gt;x&lt;/script&gt;</code></pre>\n");
    }

    #[test]
    fn only_web_and_mail_links_are_kept() {
        for target in ["javascript:x", "JavaScript:x", "java&#9;script:x", "data:text/html,x", "//a.test", "socket"] {
            assert_eq!(render(&format!("[a]({target})")), "<p>a</p>\n", "{target}");
        }
        assert_eq!(render("<a@b.test>"), "<p><a href=\"mailto:a@b.test\" title=\"a@b.test\">a@b.test</a></p>\n");
    }

    #[test]
    fn an_image_is_a_link_and_links_do_not_nest() {
        let link = "<p><a href=\"https://a.test\" title=\"https://a.test\">Image: cat</a></p>\n";
        assert_eq!(render("![cat](https://a.test)"), link);
        assert_eq!(render("[![cat](https://b.test)](https://a.test)"), link);
    }
}
