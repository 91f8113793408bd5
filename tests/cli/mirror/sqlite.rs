//! What is particular to a SQLite target.

use std::fs;

use serde_json::json;

use super::{Target, note};
use crate::operations::{lone_device, put};

#[test]
fn a_target_that_is_something_else_is_refused_and_left_as_it_is() {
    let (folder, device) = lone_device();
    device.apply([note("a", 1)]);
    let path = |name: &str| folder.path().join(name).display().to_string();
    let (store, digest) = (device.db.display().to_string(), device.digest());
    let texts = [("letter", "Dear Ada, this is not a database."), ("byte", "x")];
    texts.iter().for_each(|(name, text)| fs::write(path(name), text).unwrap());
    std::os::unix::fs::symlink(&store, path("link")).unwrap();
    for (target, cause) in [
        (store.clone(), "is a Triplicate store"),
        (path("link"), "is a Triplicate store"),
        (format!("{store}-wal"), "belongs to another database"),
        (path("letter"), "not a SQLite database"),
        (path("byte"), "not a SQLite database"),
        (path("missing/mirror.db"), "unable to open"),
        (String::new(), "a SQLite file or"),
        ("mysql://ada:hunter2@127.0.0.1/db".to_owned(), "a SQLite file or"),
        ("user=ada password=hunter2".to_owned(), "a SQLite file or"),
        ("postgres://ada:hunter2@w@127.0.0.1".to_owned(), "expected postgres://"),
    ] {
        assert!(!device.run(&["mirror", &target]).fails(1, cause).stderr.contains("hunter2"));
    }
    texts.iter().for_each(|(name, text)| assert_eq!(fs::read_to_string(path(name)).unwrap(), *text));
    device.ok(&["check"]);
    assert_eq!(device.digest(), digest);
}

#[test]
fn a_nul_is_kept() {
    let (_folder, device) = lone_device();
    device.apply([put("notes", "a", json!({"body": "a\0b"}))]);
    assert_eq!(Target::sqlite().mirror(&device), [1, 0]);
}
