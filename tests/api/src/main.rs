//! Prints each public item of the crate that the first rustdoc JSON file describes. What it passes on from the crates
//! of the other files is printed as if it were its own.

use std::collections::BTreeSet;
use std::ffi::OsString;

use regex::{Captures, Regex};

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

fn items(path: OsString) -> Outcome<Vec<String>> {
    let api = public_api::Builder::from_rustdoc_json(path).omit_blanket_impls(true).build()?;
    Ok(api.items().map(ToString::to_string).collect())
}

fn main() -> Outcome<()> {
    let mut paths = std::env::args_os().skip(1);
    let mut lines = items(paths.next().ok_or("name a JSON file from rustdoc")?)?;
    let passed_on: BTreeSet<String> =
        lines.iter().filter_map(|line| line.strip_prefix("pub use ")).map(str::to_owned).collect();
    let inner_path = Regex::new(r"triplicate_(?:merge|replica|sync)::(?:[a-z_]+::)*([A-Z]\w*)")?;
    let subject = Regex::new(r"^(?:impl.* for |impl\S* |.*?pub (?:\w+ )*)(triplicate_\w+::(?:[a-z_]+::)*[A-Z]\w*)")?;
    let outer_path = |found: &Captures<'_>| {
        let folder = if found[0].contains("::limits::") { "limits::" } else { "" };
        format!("triplicate::{folder}{}", &found[1])
    };
    // These share their names with what is passed on.
    let namesakes = Regex::new(r"triplicate_merge::(Error|Result|op::Effect|text::Text)\b|record::field::Text")?;
    for path in paths {
        for line in &items(path)? {
            let about = subject.captures(line).filter(|found| !namesakes.is_match(&found[1]));
            let about = about.map(|found| inner_path.replace(&found[1], outer_path).into_owned());
            if let Some(about) = about.filter(|about| passed_on.contains(about)) {
                lines.retain(|line| line.strip_prefix("pub use ") != Some(&about));
                lines.push(line.clone());
            }
        }
    }
    let lines: BTreeSet<_> = lines.iter().map(|line| inner_path.replace_all(line, outer_path)).collect();
    lines.iter().for_each(|line| println!("{line}"));
    Ok(())
}
