use super::{Target, links};

fn render(markdown: &str) -> String {
    super::render(markdown, |link| match &*link.path {
        "Plan" | "a/My plan.md" => Some(Target::Note("n 1".into())),
        "cat.png" => Some(Target::File("f".into())),
        _ => None,
    })
}

fn addresses(markdown: &str) -> Vec<String> {
    render(markdown).split("href=\"").skip(1).map(|rest| rest.split('"').next().unwrap().to_owned()).collect()
}

#[test]
fn raw_html_is_text() {
    assert_eq!(render("a <b onclick=x>"), "<p>a &lt;b onclick=x&gt;</p>\n");
    assert_eq!(render("<script>x</script>"), "<pre><code>&lt;script&gt;x&lt;/script&gt;</code></pre>\n");
    assert!(!render(r#"<img src="https://a.test/x.png">"#).contains("<img"));
}

#[test]
fn only_web_and_mail_links_lead_out() {
    for target in ["javascript:x", "JavaScript:x", "java&#9;script:x", "data:text/html,x", "//a.test", "socket"] {
        assert_eq!(render(&format!("[a]({target})")), "<p>a</p>\n", "{target}");
    }
    assert_eq!(addresses("[[javascript:x]]"), ["#new/javascript%3Ax/"]);
    assert_eq!(render("<a@b.test>"), "<p><a href=\"mailto:a@b.test\" title=\"a@b.test\">a@b.test</a></p>\n");
}

#[test]
fn an_image_from_the_web_is_a_link_and_links_do_not_nest() {
    let link = "<p><a href=\"https://a.test\" title=\"https://a.test\">Image: cat</a></p>\n";
    assert_eq!(render("![cat](https://a.test)"), link);
    assert_eq!(render("[![cat](https://b.test)](https://a.test)"), link);
}

#[test]
fn links_within_the_notebook_are_found_in_every_spelling() {
    let cases = [
        ("[[Plan]]", "#note/n%201/"),
        ("[[Plan#Day 1|the plan]]", "#note/n%201/Day%201"),
        ("| a |\n|---|\n| [[Plan\\|it]] |", "#note/n%201/"),
        ("[x](a/My%20plan.md)", "#note/n%201/"),
        ("[x](<a/My plan.md>)", "#note/n%201/"),
        ("[[#Top]]", "#note//Top"),
        ("[[C# issue #42#Top]]", "#new/C%23%20issue%20%2342/Top"),
        ("[[Unwritten]]", "#new/Unwritten/"),
        ("[x](cat.png)", "#file/f/"),
        ("![[cat.png|300]]", "#embed/f/"),
        ("<img src=\"cat.png\" width=\"30\">", "#embed/f/"),
        ("A <img alt=\"cat\" src=\"cat.png\"/> here", "#embed/f/"),
        ("![](dog.png)", "#missing/dog%2Epng/"),
    ];
    for (markdown, address) in cases {
        assert_eq!(addresses(markdown), [address], "{markdown}");
    }
    let paths =
        Vec::from_iter(links("[[a]] `[[b]]` [[#c]] ![](d%20e.png) <https://f.test>").into_iter().map(|it| it.path));
    assert_eq!(paths, ["a", "d e.png"]);
}

#[test]
fn a_box_knows_its_place_even_if_two_devices_ticked_it() {
    let html = render("- [ ] 🦊\n- [xx] b\n\n```\n- [ ] c\n```\n1. [  ] d");
    let boxes = Vec::from_iter(html.split("name=").skip(1).map(|rest| rest.split('>').next().unwrap()));
    assert_eq!(boxes, ["\"2\"", "\"11\" checked", "\"38\""]);
}
