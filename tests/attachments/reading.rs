//! Storing, uploading, and reading here or on demand.

use std::io::{Read, Seek, SeekFrom, Write};
use std::pin::Pin;
use std::task::{Context, Waker};

use serde_json::json;
use triplicate::{Error, Options, Role, Store};
use triplicate_relay::Relay;
use triplicate_tests::{Fleet, PATIENCE, sync, until, wait_until};

use crate::support::*;

#[test]
fn every_size_around_a_chunk_reaches_another_device_on_demand() {
    let (_fleet, [ada, bob]) = Fleet::of();
    let sizes = [0, 1, 2, CHUNK - 1, CHUNK, CHUNK + 1, 40 * CHUNK + 17];
    let all = sizes.map(|size| add(&ada, &size.to_string(), size));
    let status = ada.status().unwrap();
    assert_eq!((status.pending_attachments, status.pending_attachment_bytes), (7, sizes.iter().sum::<usize>() as u64));
    assert_eq!(state(&ada, &all[6]), "uploading");

    sync(&[&ada, &bob]);
    assert_eq!(ada.status().unwrap().pending_attachments, 0);
    assert_eq!(files_in(&folder(&bob)), [] as [std::path::PathBuf; 0], "nothing is downloaded unasked");
    for (size, attachment) in sizes.iter().zip(&all) {
        assert_eq!(shown(&bob, &size.to_string()), *attachment);
        assert_eq!(state(&bob, attachment), if *size == 0 { "local" } else { "remote" });
        assert_reads(&bob, attachment);
        assert_eq!([state(&ada, attachment), state(&bob, attachment)], ["local", "local"], "{size}");
        assert_eq!(column(&bob, attachment, "record"), size.to_string());
    }
    bob.store().check().unwrap();
}

#[test]
fn what_was_fetched_is_read_with_the_relay_gone() {
    let (fleet, [ada, bob]) = Fleet::of();
    let (fetched, other) = (add(&ada, "1", 3 * CHUNK), add(&ada, "2", 5));
    sync(&[&ada, &bob]);
    bob.fetch_attachment(&fetched, PATIENCE).wait().unwrap();
    fleet.relay.stop();
    bob.fetch_attachment(&fetched, BRIEFLY).wait().unwrap();
    assert_reads(&bob, &fetched);
    assert_eq!(try_read(&bob, &other).unwrap_err().kind(), "timeout");
}

#[test]
fn a_range_downloads_only_its_chunks() {
    let (_fleet, [ada, bob]) = Fleet::of();
    let (size, content) = (100 * CHUNK + 5, noise(100 * CHUNK + 5));
    let video = add(&ada, "1", size);
    sync(&[&ada, &bob]);
    let read = |range: std::ops::Range<usize>| {
        bob.read_attachment(&video, range.start as u64..range.end as u64, PATIENCE).wait().unwrap()
    };
    assert_eq!(read(50 * CHUNK - 3..50 * CHUNK + 3), content[50 * CHUNK - 3..50 * CHUNK + 3]);
    assert_eq!([state(&bob, &video), column(&bob, &video, "local_bytes")], [json!("partial"), json!(2 * CHUNK)]);
    assert_eq!(read(size - 2..size + 99), content[size - 2..]);
    assert_eq!([read(size..size + 1), read(size + CHUNK..usize::MAX), read(9..9)], [[0_u8; 0]; 3]);
}

#[test]
fn a_stream_is_written_in_any_pieces_and_read_with_seeks() {
    let (_fleet, [ada, bob]) = Fleet::of();
    let (content, mut writer) = (noise(90 * CHUNK + 123), ada.attachment_writer().unwrap());
    content.chunks(100_003).for_each(|part| writer.write_all(part).unwrap());
    let video = writer.finish().unwrap();
    assert_eq!((video.size(), video.hash()), (content.len() as u64, blake3::hash(&content).to_string()));
    assert_eq!(state(&ada, &video), "uncommitted");
    ada.put("docs", "1", &json!({"file": video})).unwrap();
    sync(&[&ada, &bob]);

    let (mut reader, mut read) = (bob.open_attachment(&video, PATIENCE).unwrap(), Vec::new());
    reader.seek(SeekFrom::End(-200)).unwrap();
    reader.read_to_end(&mut read).unwrap();
    assert_eq!(read, content[content.len() - 200..]);
    assert!(reader.seek(SeekFrom::Current(i64::MIN)).is_err());
    reader.rewind().unwrap();
    read.clear();
    reader.read_to_end(&mut read).unwrap();
    assert!(read == content);
    assert_eq!(state(&bob, &video), "local");
}

#[test]
fn stores_in_memory_carry_them_too() {
    let relay = Relay::ephemeral().unwrap();
    let ada = Store::in_memory().unwrap().create_space(Some(&relay.link())).unwrap();
    let bob = Store::in_memory().unwrap().join(&ada.invite(Role::Reader).unwrap()).unwrap();
    let photo = add(&ada, "1", 2 * CHUNK + 1);
    sync(&[&ada, &bob]);
    assert_reads(&bob, &photo);
    assert_eq!(bob.attach(b"a reader's").unwrap_err().kind(), "not_allowed");
}

#[test]
fn uploads_go_by_themselves_and_a_live_query_follows_them() {
    let (_fleet, [ada, bob]) = Fleet::of();
    ada.store().resume().unwrap();
    let mut watch = ada.watch("select state from triplicate_attachments", ()).unwrap();
    let photo = add(&ada, "1", 9 * CHUNK);
    until(&mut watch, |rows| rows.parse::<String>().unwrap() == ["local"]);
    assert_reads(&bob, &photo);
}

#[test]
fn a_reader_waits_for_an_upload_that_has_yet_to_start() {
    let (_fleet, [ada, bob]) = Fleet::of();
    let photo = add(&ada, "1", 3 * CHUNK);
    triplicate_tests::exchange(&[&ada, &bob]);
    assert_is_missing(&bob, &photo);
    assert_eq!(state(&bob, &photo), "missing");
    assert!(column(&bob, &photo, "problem").as_str().unwrap().contains("does not have"));
    std::thread::scope(|scope| {
        scope.spawn(|| assert_reads(&bob, &photo));
        ada.sync(PATIENCE).wait().unwrap();
    });
    assert_eq!([state(&bob, &photo), column(&bob, &photo, "problem")], [json!("local"), json!(null)]);
}

#[test]
fn what_is_cancelled_leaves_no_file() {
    let (fleet, [ada, bob]) = Fleet::of();
    let mut writer = ada.attachment_writer().unwrap();
    writer.write_all(&noise(3 * CHUNK)).unwrap();
    drop(writer);
    assert!(files_in(&folder(&ada)).is_empty());

    let (video, target) = (add(&ada, "1", 60 * CHUNK), fleet.path("saved"));
    sync(&[&ada, &bob]);
    std::fs::write(&target, "earlier").unwrap();
    let mut saving = bob.save_attachment(&video, &target, PATIENCE);
    let partial = fleet.path("saved").with_extension("db.triplicate-partial");
    wait_until("some is saved", || {
        assert!(Pin::new(&mut saving).poll(&mut Context::from_waker(Waker::noop())).is_pending());
        partial.metadata().unwrap().len() > 0
    });
    drop(saving);
    assert!(!partial.exists());
    assert_eq!(std::fs::read(&target).unwrap(), b"earlier");
    bob.save_attachment(&video, &target, PATIENCE).wait().unwrap();
    assert!(std::fs::read(&target).unwrap() == noise(60 * CHUNK));
    assert_eq!(bob.save_attachment(&video, store_path(&bob), PATIENCE).wait().unwrap_err().kind(), "invalid_input");
}

#[test]
fn a_file_that_changes_or_is_too_large_is_refused() {
    let (fleet, [ada]) = Fleet::of();
    let path = fleet.path("film");
    let film = std::fs::File::create(&path).unwrap();
    film.set_len(triplicate::limits::ATTACHMENT_BYTES + 1).unwrap();
    let Err(Error::LimitExceeded { limit, unit, .. }) = ada.attach_file(&path) else { panic!("it was not refused") };
    let stated = if usize::BITS == 64 { (8 << 30, "bytes") } else { (8 << 10, "MiB") };
    assert_eq!((limit as u64, unit), stated);

    film.set_len(triplicate::limits::ATTACHMENT_BYTES).unwrap();
    let error = std::thread::scope(|scope| {
        let attaching = scope.spawn(|| ada.attach_file(&path));
        wait_until("it is being read", || files_in(&folder(&ada)).iter().any(|it| it.metadata().unwrap().len() > 0));
        film.set_len(1 << 30).unwrap();
        attaching.join().unwrap().unwrap_err()
    });
    assert!(error.to_string().ends_with("changed while it was being read"), "{error}");
    assert!(ada.attach_file(fleet.path("none")).unwrap_err().to_string().starts_with("cannot read"));
    assert!(files_in(&folder(&ada)).is_empty());
}

#[test]
fn a_damaged_chunk_is_fetched_again() {
    let (_fleet, [ada]) = Fleet::of();
    let photo = add(&ada, "1", 3 * CHUNK);
    sync(&[&ada]);
    for at in [CHUNK as u64 + 100, photo.size() + 130] {
        flip_byte(&file(&ada, &photo), at);
        assert!(matches!(ada.store().check(), Err(Error::Corrupt(why)) if why.contains(&photo.id())));
        ada.fetch_attachment(&photo, PATIENCE).wait().unwrap();
        ada.store().check().unwrap();
    }
    flip_byte(&file(&ada, &photo), 5);
    assert_reads(&ada, &photo);
}

#[test]
fn damage_before_the_upload_is_reported_and_the_rest_goes_on() {
    let (_fleet, [ada, bob]) = Fleet::of();
    let (damaged, sound) = (add(&ada, "1", 3 * CHUNK), add(&ada, "2", 4 * CHUNK));
    flip_byte(&file(&ada, &damaged), CHUNK as u64 + 100);
    let error = ada.sync(PATIENCE).wait().unwrap_err();
    assert!(matches!(&error, Error::MissingAttachment(why) if why.contains("damaged here")), "{error}");
    assert_eq!(state(&ada, &damaged), "missing");
    sync(&[&ada, &bob]);
    assert_reads(&bob, &sound);
    assert_eq!(bob.read_attachment(&damaged, ..9, PATIENCE).wait().unwrap(), noise(3 * CHUNK)[..9]);
}

#[test]
fn any_device_that_has_one_fills_a_new_relay() {
    let (fleet, [ada, bob, cy]) = Fleet::of();
    let photo = add(&cy, "1", 3 * CHUNK);
    sync(&[&cy, &ada, &bob]);
    assert_reads(&bob, &photo);
    fleet.relay.stop();
    let other = Relay::ephemeral().unwrap();
    [&ada, &bob].iter().for_each(|device| device.set_relay(&other.link()).unwrap());
    sync(&[&ada, &bob]);
    assert_reads(&ada, &photo);
}

#[test]
fn no_file_of_the_store_shows_the_content_or_its_key_once_it_is_encrypted() {
    let folder = tempfile::tempdir().unwrap();
    let store = Options::new().encryption_key([7; 32]).open(folder.path().join("a.db")).unwrap();
    let space = store.create_space(None).unwrap();
    let photo = space.attach(&b"a customer's face ".repeat(30_000)).unwrap();
    space.put("docs", "1", &json!({"file": photo})).unwrap();
    store.back_up(folder.path().join("backup")).unwrap();
    let key = json!(photo)["$blob"]["key"].as_str().unwrap().to_owned();
    for bytes in files_in(folder.path()).iter().map(|path| std::fs::read(path).unwrap()) {
        assert!(["customer's face", &key].iter().all(|it| !String::from_utf8_lossy(&bytes).contains(it)));
    }
    let backup = Options::new().encryption_key([7; 32]).open(folder.path().join("backup")).unwrap();
    assert_eq!(try_read(&backup.spaces().unwrap()[0], &photo).unwrap().len() as u64, photo.size());
}
