use super::names::Names;
use super::*;

fn note(path: &str, text: &str) -> NoteFile {
    read(path, text.as_bytes()).unwrap().0
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn every_unicode_encoding_and_line_ending_reads_alike() {
    for ending in ["\n", "\r\n", "\r", "\r\r\n"] {
        for mark in ["", "\u{feff}", "\u{feff}\u{feff}"] {
            let text = format!("{mark}---\ntitle: Crème\n---\n一 日本 👋\n").replace('\n', ending);
            for bytes in [text.clone().into_bytes(), utf16(&text, u16::to_le_bytes), utf16(&text, u16::to_be_bytes)] {
                let (note, doubts) = read("a.md", &bytes).unwrap();
                assert_eq!((&*note.title, &*note.body), ("Crème", "一 日本 👋\n"), "{bytes:?}");
                let is_guess = doubts.iter().any(|doubt| *doubt != Doubt::Respelt);
                assert_eq!(is_guess, mark.is_empty() && bytes != text.as_bytes(), "{bytes:?}");
                assert_eq!(doubts.is_empty(), mark.is_empty() && ending == "\n" && !is_guess, "{bytes:?}");
            }
        }
    }
}

#[test]
fn a_code_page_is_reported_as_a_guess() {
    let read = decode::text(b"\x93caf\xe9\x94 \x805");
    assert_eq!(read, Ok(("“café” €5".into(), vec![Doubt::Encoding("Windows-1252")])));
}

#[test]
fn utf16_without_a_mark_is_recognised_in_any_script() {
    for text in ["Plain", "Достопримечательности города\n", "今天天气很好，我们去公园散步。\n"]
    {
        for bytes in [utf16(text, u16::to_le_bytes), utf16(text, u16::to_be_bytes)] {
            assert_eq!(decode::text(&bytes), Ok((text.into(), vec![Doubt::Encoding("UTF-16")])));
        }
    }
}

#[test]
fn a_stray_byte_leaves_the_rest_of_utf8_alone() {
    for start in ["Crème\n", "\u{feff}Crème\n"] {
        let read = decode::text(&[start.as_bytes(), b"caf\xe9"].concat());
        assert_eq!(read, Ok(("Crème\ncafé".into(), vec![Doubt::StrayBytes { line: 2 }])));
    }
}

#[test]
fn a_stray_null_does_not_make_a_text_utf16() {
    for text in ["Crème\nfresh\0 cream", "Crème\nfresh \0cream", "Crème\nfresh cream\0\0"] {
        assert_eq!(decode::text(text.as_bytes()), Ok(("Crème\nfresh cream".into(), vec![Doubt::Nulls { line: 2 }])));
    }
}

#[test]
fn unreadable_files_have_a_cause() {
    assert_eq!(read("a.md", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0"), Err(Unreadable::Binary));
    assert_eq!(read("a.md", b"PK\x03\x04\x14\0 and much text"), Err(Unreadable::Binary));
    assert_eq!(read("a.md", &[0; 512]), Err(Unreadable::Binary));
    assert_eq!(read("a.md", b"\xff\xfea\0\x00\xd8"), Err(Unreadable::Damaged("UTF-16LE")));
    assert_eq!(read("a.md", &vec![b'a'; triplicate::limits::TEXT_BYTES + 1]), Err(Unreadable::TooLarge));
}

#[test]
fn the_path_gives_the_title_and_the_folder() {
    let note = note("работа/2026/Café v1.2.MD", "");
    assert_eq!((&*note.title, &*note.folder, &*note.file_name), ("Café v1.2", "работа/2026", "Café v1.2.MD"));
}

#[test]
fn front_matter_is_read_as_people_write_it() {
    let plain =
        ["[a, b c]", "a, b c", "\n  - a\n  - 'b c'", "\n- a\n- b c", "\"a, b c\"", "[a, '', b c]", "a\nTags: b c"];
    let hashed = ["#a #b c", "\n  - #a\n  - #b c", "[#a, #b c]", "[\"#a\", \"#b c\"]", "\"#a #b c\""];
    let commented = ["\n- a\n# old\n- b c", " # mine\n  - a # first\n  # - z\n  - b c", "[a, # first\n  b c]"];
    for tags in [&plain[..], &hashed, &commented].concat() {
        assert_eq!(note("n.md", &format!("---\ntags: {tags}\n---\n")).tags, ["a", "b c"], "{tags}");
    }
    let as_written = ["007", "Plan: two", "Issue #42 retro", "{{title}}", "[Draft] plan", "\"A\" and B"];
    let by_yaml = [("'It''s'", "It's"), (">\n  a\n  b", "a b"), ("", "n"), ("\"a\" # why", "a"), ("a\n# why", "a")];
    for (written, title) in as_written.map(|it| (it, it)).into_iter().chain(by_yaml) {
        assert_eq!(note("n.md", &format!("---\nTitle: {written}\n---\n")).title, title);
    }
}

#[test]
fn a_title_or_a_date_that_cannot_be_read_is_reported() {
    let (note, doubts) =
        read("n.md", b"---\ntitle:\n  en: One\n  de: Eins\nupdated: 01/02/2024\nbook:\n  title: x\n---\n").unwrap();
    assert_eq!((&*note.title, note.updated, doubts), ("n", None, vec![Doubt::Title, Doubt::Date("updated".into())]));
}

#[test]
fn dates_are_read_in_every_usual_form() {
    let moment = 1_619_887_200_000;
    for written in
        ["2021-05-01 16:40:00Z", "2021-05-01 16:40Z", "2021-05-01T18:40:00.000+02:00", "2021-05-01 11:40:00 -0500"]
    {
        assert_eq!(note("n.md", &format!("---\nupdated: {written}\n---\n")).updated, Some(moment), "{written}");
    }
    assert_eq!(dates::parse("2021-05-01").unwrap() + 60_000, dates::parse("2021-05-01T00:01").unwrap());
    assert_eq!(["01-02-03", "2021-13-01", "{{date}}"].map(dates::parse), [None; 3]);
    assert_eq!(dates::to_zip(moment).and_then(dates::from_zip), Some(moment));
}

#[test]
fn a_horizontal_rule_is_not_front_matter() {
    for text in ["---\nA line.\n---\nMore", "---\n# Heading\n---\n", "---\n- a list\n---\n", "---\ntitle: unclosed\n"] {
        assert_eq!(note("n.md", text).body, text);
    }
}

#[test]
fn an_export_gives_back_the_front_matter_and_rewrites_only_what_changed() {
    let text = "---\ndate: 2026-01-02\ntags:\n- '#b'\n# why\n- a\nupdated: 2026-01-03T00:00Z\nlinks:\n  - x\n---\nBody";
    let imported = note("n.md", text);
    assert_eq!(front_matter::write("n", &imported), text);
    let edited = NoteFile { tags: vec!["c".into()], updated: Some(0), ..imported };
    let rewritten =
        "---\ntags: [\"c\"]\nupdated: 1970-01-01T00:00:00Z\ndate: 2026-01-02\n# why\nlinks:\n  - x\n---\n\nBody";
    assert_eq!(front_matter::write("n", &edited), rewritten);
    assert_eq!(front_matter::write("n", &note("n.md", "Plain")), "Plain");
}

#[test]
fn an_exported_note_reads_back_the_same() {
    let awkward =
        NoteFile { title: "a/b: \"c\" #👋".into(), tags: vec!["x, y".into()], pinned: true, ..NoteFile::default() };
    let nested = NoteFile { title: "n".into(), body: "---\ntitle: inner\n---\n".into(), ..NoteFile::default() };
    let junk = NoteFile { title: "n".into(), header: "junk".into(), body: "\nBody".into(), ..NoteFile::default() };
    for original in [awkward, nested, junk, NoteFile::default()] {
        let NoteFile { title, body, tags, pinned, .. } = note("n.md", &front_matter::write("n", &original));
        assert_eq!((title, body, tags, pinned), (original.title, original.body, original.tags, original.pinned));
    }
}

#[test]
fn names_are_safe_and_distinct() {
    let mut names = Names::default();
    let cases = [
        ("../../etc/passwd", "etc passwd"),
        ("a\\b:c?\n", "a b c"),
        ("", "Untitled"),
        ("...", "Untitled (2)"),
        ("nul.txt", "_nul.txt"),
        ("Com1", "_Com1"),
        ("Café (2)", "Café (2)"),
        ("Café", "Café"),
        ("CAFE\u{301}", "CAFÉ (3)"),
        (&"日".repeat(200), &"日".repeat(40)),
    ];
    for (title, stem) in cases {
        assert_eq!(names.path_for("", title, "md"), format!("{stem}.md"));
    }
    assert_eq!(names.path_for(&"a/".repeat(40_000), "b", ""), format!("{}b", "a/".repeat(32)));
    assert_eq!(names.path_for("/../a  b/con", "Café", "m/d"), "Untitled/a  b/_con/Café.m d");
}

#[test]
fn no_break_spaces_from_a_web_page_separate_and_indent_as_spaces_do() {
    for written in
        ["title:_\"Plan: two\"\ntags:_[a, b]\npinned:_true", "title:_ Plan: two\ntags:\n__-_a\n _- b\npinned: _yes"]
    {
        let read = note("n.md", &format!("---\n{}\n---\n", written.replace('_', "\u{a0}")));
        assert_eq!((&*read.title, read.tags, read.pinned), ("Plan: two", vec!["a".into(), "b".into()], true));
    }
    assert_eq!(note("n.md", "---\ntitle:\u{a0}10\u{a0}km\n---\n").title, "10\u{a0}km");
}

#[test]
fn a_header_made_to_be_slow_is_not() {
    let tags = format!("{}{}", " ".repeat(1 << 20), "#".repeat(1 << 20));
    assert_eq!(note("n.md", &format!("---\ntags:{tags}\n---\nBody")).body, "Body");
}
