use std::net::Ipv4Addr;
use std::path::Path;

use triplicate::{Role, Space};
use triplicate_relay::{Config, Relay};
use triplicate_tests::trace::{Keystroke, Trace};
use triplicate_tests::{Fleet, PATIENCE, simulation, sync, trace_file};

use crate::{batches, text};

/// The size of the files in `folder` whose names start with `prefix`.
fn bytes_in(folder: &Path, prefix: &str) -> u64 {
    let files = std::fs::read_dir(folder).unwrap().map(Result::unwrap);
    let named = files.filter(|file| file.file_name().to_string_lossy().starts_with(prefix));
    named.map(|file| file.metadata().unwrap().len()).sum()
}

fn replay(space: &Space, keystrokes: &[Keystroke], is_sent_one_by_one: bool) {
    for keystrokes in keystrokes.chunks(4096) {
        let operations: Vec<_> = keystrokes.iter().map(|it| it.operation("notes", "n", "body")).collect();
        assert!(space.commit_each(&operations).unwrap().iter().all(Result::is_ok));
    }
    if is_sent_one_by_one {
        batches(space);
    }
}

/// A space that packs only when told to, so that sizes before and after can be compared.
fn open_unpacking(path: &Path, link: &str) -> Space {
    Fleet::options().pack_in_background(false).open(path).unwrap().create_space(Some(link)).unwrap()
}

fn assert_packs_near_automerges_save(keystrokes: &[Keystroke]) {
    let (saved, content) = triplicate_tests::trace::in_automerge(keystrokes);
    for is_sent_one_by_one in [false, true] {
        let (fleet, [_]) = Fleet::of();
        let a = open_unpacking(&fleet.path("a"), &fleet.relay.link());
        replay(&a, keystrokes, is_sent_one_by_one);
        a.compact().unwrap();
        let packed: usize = batches(&a).iter().map(Vec::len).sum();
        assert!(packed * 2 <= saved * 3, "{packed} bytes packed, {saved} saved by Automerge");
        assert_eq!(text(&fleet.join(&a, "new", Role::Reader)), content);
    }
}

fn blog() -> Option<Trace> {
    trace_file("seph-blog1.json.gz").map(|path| Trace::read(&path).unwrap())
}

#[test]
fn the_start_of_a_real_history_packs_to_about_automerges_save() {
    blog().inspect(|trace| assert_packs_near_automerges_save(&trace.txns[..5000]));
}

#[test]
#[ignore = "slow; the traces suite runs it"]
fn long_histories_pack_to_about_automerges_save() {
    blog().inspect(|trace| assert_packs_near_automerges_save(&trace.txns));
}

#[test]
#[ignore = "slow; the traces suite runs it"]
fn long_histories_add_under_a_megabyte_to_a_new_device() {
    let Some(trace) = blog() else { return };
    let (fleet, [a, empty]) = Fleet::of();
    empty.store().close();
    replay(&a, &trace.letter_by_letter()[..260_000], false);
    a.compact().unwrap();
    fleet.join(&a, "new", Role::Reader).store().close();
    let folder = fleet.path("new").parent().unwrap().to_owned();
    let added = bytes_in(&folder, "new.db") - bytes_in(&folder, "1.db");
    assert!(added < 1_000_000, "{added} bytes");
}

#[test]
fn the_relay_and_every_device_give_the_room_back() {
    let folder = tempfile::tempdir().unwrap();
    let (folder, data) = (folder.path(), folder.path().join("relay"));
    let mut relay = Relay::start(Config::new(&data, (Ipv4Addr::LOCALHOST, 0).into())).unwrap();
    let a = open_unpacking(&folder.join("a.db"), &relay.link());
    let b = Fleet::options().open(folder.join("b.db")).unwrap().join(&a.invite(Role::Reader).unwrap()).unwrap();
    // Closing folds each WAL into its file.
    let mut sizes = || {
        sync(&[&a, &b]);
        relay.stop();
        [&a, &b].into_iter().for_each(|device| device.store().suspend().unwrap());
        let sizes = [bytes_in(&data, ""), bytes_in(folder, "a.db"), bytes_in(folder, "b.db")];
        relay = Relay::start(Config::new(&data, relay.address())).unwrap();
        [&a, &b].into_iter().for_each(|device| device.store().resume().map(|()| device.store().pause()).unwrap());
        sizes
    };
    let empty = sizes();
    let keystrokes: Vec<_> =
        (0..2000).map(|at| Keystroke { patches: vec![(at, 0, "x".into())], ..Keystroke::default() }).collect();
    replay(&a, &keystrokes, false);
    assert_eq!(simulation::batches(&a, 0).unwrap().len(), 2000);
    let loose = sizes();
    a.compact().unwrap();
    a.sync(PATIENCE).wait().unwrap();
    let packed = sizes();
    for (index, name) in ["the relay", "the author", "the reader"].into_iter().enumerate() {
        let [loose, packed] = [loose, packed].map(|sizes| sizes[index] - empty[index]);
        assert!(packed * 10 < loose, "{name} grew by {loose} bytes, and kept {packed} of them");
    }
    assert!(a.undo().unwrap().is_some(), "the latest keystrokes can still be undone");
}
