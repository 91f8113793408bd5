//! What the architecture page says of each layer, where the compiler cannot hold it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// Each source file under a folder of `core`, by its path from there.
fn sources(folder: &str) -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../core").join(folder);
    let (mut waiting, mut found) = (vec![root.clone()], Vec::new());
    while let Some(path) = waiting.pop() {
        match path.read_dir() {
            Ok(entries) => waiting.extend(entries.map(|entry| entry.unwrap().path())),
            Err(_) => found.push((path.strip_prefix(&root).unwrap().into(), std::fs::read_to_string(&path).unwrap())),
        }
    }
    found
}

fn files_with(folder: &str, words: &[&str]) -> Vec<PathBuf> {
    let files = sources(folder).into_iter().filter(|(_, text)| words.iter().any(|word| text.contains(word)));
    files.map(|(path, _)| path).collect()
}

#[test]
fn only_the_host_has_threads_sockets_and_the_clock() {
    let words = ["thread::spawn", "thread::Builder", "UdpSocket", "TcpStream", "SystemTime", "Instant"];
    assert!(!files_with("src", &words).is_empty());
    assert!(["protocol/src", "merge/src", "sync/src"].iter().all(|folder| files_with(folder, &words).is_empty()));
    // The library that compares strings takes its time limit as an instant.
    assert_eq!(files_with("replica/src", &words), [Path::new("draft/diff.rs")]);
}

#[test]
fn only_the_replica_names_a_table_and_one_of_its_folders_writes_each() {
    assert!(["src", "sync/src", "merge/src"].iter().all(|folder| files_with(folder, &["triplicate__"]).is_empty()));
    let mut writers = BTreeMap::<String, BTreeSet<PathBuf>>::new();
    for (path, text) in sources("replica/src").into_iter().filter(|(path, _)| !path.starts_with("file")) {
        for verb in ["into triplicate__", "update triplicate__", "delete from triplicate__"] {
            for after in text.split(verb).skip(1) {
                let table = after.chars().take_while(|c| c.is_ascii_lowercase() || *c == '_').collect();
                writers.entry(table).or_default().insert(path.iter().take(1).collect());
            }
        }
    }
    assert!(writers.len() > 20);
    writers.retain(|_, folders| folders.len() > 1);
    assert_eq!(Vec::from_iter(writers.keys()), ["spaces"], "{writers:?}");
}
