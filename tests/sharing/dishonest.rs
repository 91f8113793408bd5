//! A relay that lies, alone or with a member's help. It is a real one with its disk edited, or a script.

use std::time::Duration;

use triplicate::{Error, Options, Role, Space};
use triplicate_protocol::batch::{Batch, Header};
use triplicate_protocol::crypto::{Identity, Secret};
use triplicate_protocol::link::{Invite, RelayLink};
use triplicate_protocol::membership::{Action, Entry, Envelope, Recipient};
use triplicate_protocol::wire::{NEWEST_VERSION, Reply, SpaceReply};
use triplicate_tests::simulation::Conversation;
use triplicate_tests::{simulation, sync};

use crate::support::*;

/// Has the relay hand out `bytes` in place of the space's newest batch.
fn swap_newest(host: &Host, space: &Space, bytes: &[u8]) {
    let sql =
        "update batches set body = ?2 where (space, position) = (select space, position from spaces where space = ?1)";
    assert_eq!(host.database().execute(sql, (space.id().0, bytes)).unwrap(), 1);
}

fn publish(host: &Host, space: &Space, note: &str) -> Batch {
    write(space, note);
    sync(&[space]);
    host.batches().into_iter().rfind(|batch| batch.header().space == space.id()).unwrap()
}

/// A copy of the device, after a scripted relay has sent it `entries`.
fn told(host: &Host, device: &Space, entries: &[&[u8]]) -> Space {
    let store = simulation::simulated(Options::new(), [1; 32], || 1).open(host.copy_of(device)).unwrap();
    let link: RelayLink = host.relay.link().parse().unwrap();
    let (now, send) = (Duration::ZERO, &mut |_| {});
    let mut session = simulation::connect(&store, &link.address, send);
    session.receive(Reply::Welcome { version: NEWEST_VERSION, challenge: [0; 32] }, now, send).unwrap();
    session.poll(now, send).unwrap();
    let roster = SpaceReply::Roster { entries: entries.iter().map(|it| it.to_vec().into()).collect(), heads: vec![] };
    session.receive(Reply::Space(device.id(), roster), now, send).unwrap();
    store.space(device.id()).unwrap()
}

fn stranger() -> Identity {
    Identity::new(&Secret::from_bytes([9; 32]))
}

#[track_caller]
fn assert_bad_relay(problem: Option<Error>, words: &str) {
    assert!(matches!(&problem, Some(Error::BadRelay(detail)) if detail.contains(words)), "{problem:?}");
}

#[test]
fn an_altered_or_invented_batch_is_named_and_sync_goes_on_once_the_relay_is_honest() {
    let host = Host::start();
    let (admin, [victim]) = host.space([Role::Writer]);
    let real = publish(&host, &admin, "a");
    let insider = Insider::of(&host, &admin, &[]);
    let flipped = |from_end: usize| {
        let mut bytes = real.bytes().to_vec();
        bytes[real.bytes().len() - from_end] ^= 1;
        bytes
    };
    let in_anothers_name = Batch::seal(real.header(), b"", &insider.keys[0], &stranger(), &mut rng()).unwrap();
    for (bytes, words) in [
        (flipped(1), "signature"),
        (flipped(70), "signature"),
        (real.bytes()[..40].to_vec(), "cut short"),
        (in_anothers_name.into_bytes(), "signature"),
        (insider.reseal(&real, &stranger()).into_bytes(), "author is unknown"),
    ] {
        swap_newest(&host, &admin, &bytes);
        assert_bad_relay(try_sync(&victim).err(), words);
        assert_eq!(notes(&victim), [""; 0]);
    }
    swap_newest(&host, &admin, real.bytes());
    sync(&[&victim, &admin]);
}

#[test]
fn a_batch_cannot_be_moved_between_two_spaces_with_the_same_members() {
    let host = Host::start();
    let (admin, [victim]) = host.space([Role::Writer]);
    let other = admin.store().create_space(Some(&host.relay.link())).unwrap();
    let victims_other = victim.store().join(&other.invite(Role::Writer).unwrap()).unwrap();
    let foreign = publish(&host, &other, "foreign");
    sync(&[&victims_other]);
    publish(&host, &admin, "a");

    let relabelled = {
        let at = foreign.bytes().windows(16).position(|window| window == other.id().0).unwrap();
        [&foreign.bytes()[..at], &admin.id().0, &foreign.bytes()[at + 16..]].concat()
    };
    for (bytes, words) in [(foreign.bytes(), "another space"), (&relabelled, "signature")] {
        swap_newest(&host, &admin, bytes);
        assert_bad_relay(try_sync(&victim).err(), words);
        assert_eq!(notes(&victim), [""; 0]);
    }
}

#[test]
fn a_replayed_batch_counts_once_and_brings_no_old_value_back() {
    let host = Host::start();
    let (admin, [victim]) = host.space([Role::Reader]);
    admin.transact(|tx| tx.add("totals", "all", "n", 5).map(drop)).unwrap();
    let replayed = publish(&host, &admin, "deleted");
    admin.delete("notes", "deleted").unwrap();
    sync(&[&admin, &victim]);
    let before = victim.digest().unwrap();

    publish(&host, &admin, "withheld");
    swap_newest(&host, &admin, replayed.bytes());
    sync(&[&victim]);
    assert_eq!((victim.digest().unwrap(), victim.status().unwrap().received), (before, 3));
}

#[test]
fn a_readers_or_removed_devices_write_that_the_relay_lets_through_is_set_aside() {
    let host = Host::start();
    let (admin, [victim, reader, removed]) = host.space([Role::Writer, Role::Reader, Role::Writer]);
    admin.remove(id(&removed)).unwrap();
    sync(&[&admin]);
    for culprit in [&reader, &removed] {
        let real = publish(&host, &admin, "smuggled");
        let forged = Insider::of(&host, &admin, &[]).reseal(&real, &Insider::of(&host, culprit, &[]).identity);
        swap_newest(&host, &admin, forged.bytes());
        sync(&[&victim]);
        swap_newest(&host, &admin, real.bytes());
    }
    victim.store().rebuild().unwrap();
    assert_eq!(notes(&victim), [""; 0]);
    assert_eq!(held(&victim), ["set_aside not_allowed"; 2]);
}

#[test]
fn an_invented_member_or_role_is_named_and_changes_nothing() {
    let host = Host::start();
    let (admin, [writer]) = host.space([Role::Writer]);
    let open: Invite = admin.invite(Role::Admin).unwrap().parse().unwrap();
    sync(&[&admin]);
    let (insider, stranger) = (Insider::of(&host, &writer, &[]), stranger());
    let sign = |author, action| Entry::sign(author, insider.roster.heads(), &action, vec![]).unwrap().bytes().to_vec();
    let (signer_key, wrap_key) = (stranger.signer_key(), stranger.wrap_key());
    let invite = Action::Invite { signer_key, wrap_key, role: Role::Admin, expires_at_ms: None };
    let promotion = Action::SetRole { device: id(&writer), role: Some(Role::Admin), accepted: vec![] };
    let guessed = Invite { secret: Secret::from_bytes([9; 32]), ..open };
    let mut altered = host.entries().pop().unwrap().bytes().to_vec();
    *altered.last_mut().unwrap() ^= 1;

    for (entry, words) in [
        (sign(&stranger, invite.clone()), "did not have the role"),
        (sign(&insider.identity, invite), "did not have the role"),
        (sign(&insider.identity, promotion), "did not have the role"),
        (sign(&stranger, Action::Destroy), "did not have the role"),
        (Entry::join(&stranger, &guessed).unwrap().bytes().to_vec(), "does not prove"),
        (Entry::create(&stranger, &guessed.secret, &mut rng()).unwrap().bytes().to_vec(), "another space"),
        (altered, "signature"),
    ] {
        let victim = told(&host, &admin, &[&entry]);
        assert_bad_relay(victim.status().unwrap().problem, words);
        assert_eq!(victim.members(), admin.members());
    }
}

#[test]
fn a_relay_cannot_let_a_removed_device_back_in_under_a_new_key() {
    let host = Host::start();
    let (admin, []) = host.space([]);
    let invite = admin.invite(Role::Admin).unwrap();
    let removed = host.join(&admin, &invite);
    let join = Entry::join(&stranger(), &invite.parse().unwrap()).unwrap();
    admin.remove(id(&removed)).unwrap();
    sync(&[&admin]);

    let victim = told(&host, &admin, &[join.bytes()]);
    assert_eq!((member(&victim, stranger().device()).role, victim.members().unwrap().len()), (None, 1));
}

#[test]
fn a_writer_that_starts_a_key_and_withholds_it_stops_nobody() {
    let host = Host::start();
    let (admin, [writer]) = host.space([Role::Writer]);
    let (insider, key) = (Insider::of(&host, &writer, &[]), Secret::from_bytes([9; 32]));
    let useless = Envelope::seal(Recipient::Device(id(&admin)), &stranger().wrap_key(), &[&key], &mut rng()).unwrap();
    let rotation = Entry::sign(&insider.identity, insider.roster.heads(), &Action::Rotate(key.epoch()), vec![useless]);
    let copy = told(&host, &writer, &[rotation.unwrap().bytes()]);
    let writer = triplicate_tests::Fleet::options().open(host.copy_of(&copy)).unwrap().space(admin.id()).unwrap();
    sync(&[&writer]);

    let Header { epoch, .. } = *publish(&host, &admin, "a").header();
    assert!(epoch != key.epoch() && host.entries().iter().any(|it| it.action() == Some(&Action::Rotate(key.epoch()))));
    sync(&[&writer, &admin]);
}
