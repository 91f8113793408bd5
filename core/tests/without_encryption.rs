//! The crate as an app gets it by default. A build of the whole workspace has the feature, so `tests/run features` runs this.
#![cfg(not(feature = "encryption"))]

use std::fs;

use triplicate::{Error, Options};

#[test]
fn a_wrapping_key_works_and_can_be_changed() {
    let folder = tempfile::tempdir().unwrap();
    let (path, keyed) = (folder.path().join("a.db"), |byte: u8| Options::new().wrapping_key([byte; 32]));
    let device = keyed(1).open(&path).unwrap().device();
    keyed(1).rekey(&path, [2; 32]).unwrap();
    assert_eq!(keyed(1).open(&path).unwrap_err(), Error::WrongKey);
    let store = keyed(2).open(&path).unwrap();
    assert_eq!(store.device(), device);
    store.check().unwrap();
    store.back_up(folder.path().join("backup")).unwrap();
}

#[test]
fn an_encrypted_store_is_refused_for_lack_of_the_feature_and_left_in_place() {
    let folder = tempfile::tempdir().unwrap();
    let [path, other] = ["a.db", "other.db"].map(|name| folder.path().join(name));
    // Only its mark is read.
    let content = [&b"TripEnc\x01"[..], &[7; 4088]].concat();
    fs::write(&path, &content).unwrap();
    let options = Options::new().wrapping_key([1; 32]);
    let is_refused = |error: Error| matches!(error, Error::NeedsUpgrade(why) if why.contains("`encryption` feature"));
    assert!(is_refused(options.clone().open(&path).unwrap_err()));
    assert!(is_refused(options.clone().salvage(&path, &other).unwrap_err()));
    options.clone().open(&other).unwrap().close();
    assert!(is_refused(options.restore(&other, &path).unwrap_err()));
    assert_eq!(fs::read(&path).unwrap(), content);
}
