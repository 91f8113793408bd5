//! The manual's Rust examples, run as doctests.

macro_rules! pages {
    ($($name:ident: $path:literal,)*) => {$(
        #[doc = include_str!(concat!("../../", $path))]
        mod $name {}
    )*};
}

pages! {
    readme: "README.md",
    attachments: "docs/attachments.md",
    people: "docs/people.md",
    changes: "docs/changes.md",
    data: "docs/data.md",
    encryption: "docs/encryption.md",
    history: "docs/history.md",
    nested: "docs/nested.md",
    numbers: "docs/numbers.md",
    rules: "docs/rules.md",
    undo: "docs/undo.md",
    schemas: "docs/schemas.md",
    promises: "docs/promises.md",
    queries: "docs/queries.md",
    sync: "docs/sync.md",
    text: "docs/text.md",
    wake_ups: "docs/wake-ups.md",
}
