//! Well-signed batches from a member whose app is broken, or newer.

use automerge::transaction::Transactable;
use automerge::{Automerge, Change, ROOT, ReadDoc};
use triplicate::{ConflictKind, Space, Store, Transaction};
use triplicate_tests::forgery::{self, Content};
use triplicate_tests::{Fleet, PATIENCE, simulation, sync};

use crate::support::{Site, count, count_and_sync, held, record};

/// An operation made in some other space.
pub fn operation(build: impl FnOnce(&mut Transaction<'_>) -> triplicate::Result<()>) -> Vec<u8> {
    let space = Store::in_memory().unwrap().create_space(None).unwrap();
    space.transact(build).unwrap();
    forgery::unsealed(&space).unwrap().remove(0)
}

pub fn typing(text: &str) -> Vec<u8> {
    operation(|tx| tx.splice("c", "r", "body", 0, 0, text).map(drop))
}

/// Sends a forgery between two honest operations, and returns devices that got it at once, and late, and made it.
fn survivors(site: &Site, content: Content<'_>) -> [Space; 3] {
    let [early, late, forger] = site.devices();
    early.transact(|tx| tx.splice("c", "r", "body", 0, 0, "honest").map(drop)).unwrap();
    count_and_sync(&early, 1);
    forgery::send(&forger, content).unwrap();
    sync(&[&forger, &early]);
    early.transact(|tx| tx.splice("c", "r", "body", 0, 0, "still ").map(drop)).unwrap();
    count(&forger);
    sync(&[&forger, &early, &late]);
    for device in [&early, &late, &forger] {
        assert_eq!((held(device), device.conflicts().unwrap()), (held(&early), early.conflicts().unwrap()));
        assert_eq!(record(device)["n"], 2);
        device.store().check().unwrap();
    }
    [early, late, forger]
}

pub fn assert_set_aside(content: Content<'_>, because: &str) {
    let site = Site::start();
    let [device, ..] = survivors(&site, content);
    let held = held(&device);
    assert!(matches!(&held[..], [(state, why)] if state == "set_aside: invalid" && why.contains(because)), "{held:?}");
    assert_eq!((device.status().unwrap().set_aside, record(&device)["body"].as_str()), (1, Some("still honest")));
}

#[test]
fn a_batch_that_cannot_be_decrypted_is_set_aside() {
    assert_set_aside(Content::WrongKey, "cannot be decrypted");
}

#[test]
fn a_batch_that_cannot_be_decoded_is_set_aside() {
    assert_set_aside(Content::Compressed(b"not zstd"), "malformed batch");
    assert_set_aside(Content::Operations(&[vec![1, 2, 3]]), "malformed operation");
    assert_set_aside(
        Content::Operations(&[forgery::with_chunks(&typing("x"), &[b"junk".to_vec()]).unwrap()]),
        "Automerge",
    );
}

#[test]
fn a_batch_that_cannot_be_applied_is_set_aside() {
    let mut unbalanced = operation(|tx| tx.put("c", "r", &serde_json::json!({"n": [0]})).map(drop));
    *unbalanced.iter_mut().rfind(|byte| **byte == b']').unwrap() = b'[';
    assert_set_aside(Content::Operations(&[unbalanced]), "line 1");
}

#[test]
fn a_change_that_makes_automerge_panic_is_left_out_of_its_text_everywhere() {
    let mut document = Automerge::new().with_actor([0].into());
    let mut start = document.transaction();
    start.put_object(ROOT, "text", automerge::ObjType::Text).unwrap();
    start.commit_with(automerge::transaction::CommitOptions::default().with_time(0));
    let honest = typing("x");
    let mut skipping = Change::from_bytes(forgery::chunks(&honest).unwrap().remove(0)).unwrap().decode();
    assert_eq!((&skipping.deps, document.length(ROOT)), (&document.get_heads(), 1));
    skipping.seq += 5;
    let change = Change::from(skipping);
    let forged = forgery::with_chunks(&honest, &[change.raw_bytes().to_vec()]).unwrap();
    let applying = std::panic::AssertUnwindSafe(|| document.apply_changes_batch([change]));
    assert!(std::panic::catch_unwind(applying).is_err(), "this change no longer makes Automerge panic; find another");

    let site = Site::start();
    let [device, ..] = survivors(&site, Content::Operations(&[forged]));
    assert_eq!(record(&device)["body"], "still honest");
    assert_eq!(device.conflicts().unwrap().iter().map(|it| it.kind).collect::<Vec<_>>(), [ConflictKind::DamagedText]);
}

#[test]
fn an_effect_from_a_newer_release_is_kept_forwarded_and_applied_after_an_upgrade() {
    let mut site = Site::start();
    let [newer, other] = site.devices();
    // It knows records, but not pools.
    let older = site.join(&newer, "older", simulation::as_older_release(Fleet::options(), 1), site.relay.address());
    count(&newer);
    newer.transact(|tx| tx.pool("stock", Default::default())?.add("c", "r", "n", 10).map(drop)).unwrap();
    count_and_sync(&newer, 1);
    count_and_sync(&older, 1);
    assert!(older.status().unwrap().needs_upgrade);
    assert_eq!((held(&older)[0].0.as_str(), record(&older)["n"].as_i64()), ("set_aside: needs_upgrade", Some(3)));

    site.wipe();
    [&older, &other].into_iter().for_each(|device| device.sync(PATIENCE).wait().unwrap());
    assert_eq!(record(&other)["n"], 13, "the older release refilled the relay with it");

    older.store().close();
    let upgraded = site.open("older", Fleet::options());
    assert_eq!(upgraded.digest().unwrap(), other.digest().unwrap());
    assert!(!upgraded.status().unwrap().needs_upgrade && held(&upgraded).is_empty());
}
