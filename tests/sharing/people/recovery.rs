use std::task::{Context, Waker};

use triplicate::{Error, Role, TrimOptions};
use triplicate_tests::{Fleet, simulation};

use super::*;

#[test]
fn the_phrase_and_the_link_bring_every_space_back() {
    let (host, elsewhere) = (Host::start(), Host::start());
    let ((owner, _), (phone, phrase)) = (host.person(), host.person());
    let mut spaces = Vec::from([Role::Reader, Role::Writer].map(|role| share(&host.list_of(&owner), &phone, role)));
    spaces.push(elsewhere.list_of(&phone));
    // A removal starts a new key, which must reach the phrase too.
    let (owned, other) = (on(&owner, &spaces[0]), host.store());
    share(&owned, &other, Role::Reader);
    sync_all(&[&owner]);
    owned.remove(other.device()).unwrap();
    write(&owned, "second");
    sync_all(&[&owner]);
    spaces[2].trim(TrimOptions::new().now(true)).wait().unwrap();

    let shouted = format!(" {}\n", phrase.to_uppercase().replace(' ', ",\t "));
    let new = host.recover(&shouted, false);
    assert_eq!(person(&new).id(), person(&phone).id());
    let found = Vec::from_iter(spaces.iter().map(|space| notes(&on(&new, space)).len()));
    assert_eq!(found, [2, 1, 1]);
    write(&on(&new, &spaces[1]), "second");
    sync_all(&[&new, &phone]);
    assert_eq!(notes(&spaces[1]), ["first", "second"]);

    let reopened = Fleet::options().open(host.copy_of(&on(&new, &spaces[0]))).unwrap();
    reopened.check().unwrap();
    for space in &spaces {
        let trust = triplicate::internals::client(&reopened).replica.trust(space.id()).unwrap();
        assert!(trust.route.personal.vaults.is_empty(), "nothing of the phrase stays");
    }
}

#[test]
fn a_write_before_a_spaces_first_sync_is_told_to_wait_for_it() {
    let host = Host::start();
    let ((phone, phrase), new) = (host.person(), host.store());
    let space = host.list_of(&phone);
    new.recover_person(&phrase, &host.relay.link(), false, triplicate_tests::PATIENCE).wait().unwrap();
    let refusal = on(&new, &space).delete("notes", "1").unwrap_err();
    assert!(matches!(&refusal, Error::NotAllowed(why) if why.contains("yet to sync")), "{refusal}");
}

#[test]
fn the_only_admin_comes_back_after_two_lock_outs() {
    let host = Host::start();
    let (phone, phrase) = host.person();
    let space = host.list_of(&phone);
    for round in ["second", "third"] {
        let new = host.recover(&phrase, true);
        write(&on(&new, &space), round);
        sync_all(&[&new]);
    }
    let last = host.recover(&phrase, false);
    assert_eq!(notes(&on(&last, &space)), ["first", "second", "third"]);
    assert_eq!(notes(&share(&on(&last, &space), &host.store(), Role::Reader)).len(), 3);
    assert_locked_out(&phone);
}

#[test]
fn a_space_that_the_person_was_removed_from_does_not_come_back() {
    let host = Host::start();
    let ((owner, _), (phone, phrase)) = (host.person(), host.person());
    let [removed, destroyed, kept] = [(); 3].map(|()| share(&host.list_of(&owner), &phone, Role::Writer));
    sync_all(&[&owner]);
    on(&owner, &removed).remove(phone.device()).unwrap();
    on(&owner, &destroyed).destroy().unwrap();
    owner.sync(PATIENCE).wait().unwrap_err();
    on(&owner, &destroyed).forget(true).unwrap();
    let new = host.recover(&phrase, true);
    sync_all(&[&new]);
    assert_eq!(Vec::from_iter(new.spaces().unwrap().iter().map(Space::id)), [kept.id()]);

    share(&on(&owner, &removed), &new, Role::Writer);
    assert_refused(&removed, RefusalReason::Removed, "locked out");
}

#[test]
fn a_cancelled_recovery_leaves_the_store_no_persons() {
    let host = Host::start();
    let ((_, phrase), store, link) = (host.person(), host.store(), host.relay.link());
    host.relay.stop();
    let mut recovery = Box::pin(store.recover_person(&phrase, &link, false, PATIENCE));
    assert!(recovery.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    assert!(store.person().unwrap().is_some());
    drop(recovery);
    assert!(store.person().unwrap().is_none());
}

#[test]
fn a_wrong_phrase_is_explained_and_changes_nothing() {
    let host = Host::start();
    let ((_, phrase), store) = (host.person(), host.store());
    let recover = |phrase: &str| store.recover_person(phrase, &host.relay.link(), false, PATIENCE).wait();
    let mut words: Vec<&str> = phrase.split(' ').collect();
    assert!(recover(&words[1..].join(" ")).unwrap_err().to_string().contains("12 words, not 11"));
    words[4] = "aple";
    assert!(recover(&words.join(" ")).unwrap_err().to_string().contains("word 5, `aple`"));
    assert!(recover(&["zoo"; 12].join(" ")).unwrap_err().to_string().contains("checksum"));
    let unknown = recover(&format!("{} about", ["abandon"; 11].join(" ")));
    assert!(matches!(unknown, Err(Error::NotFound { .. })), "{unknown:?}");
    assert!(store.person().unwrap().is_none());
    assert_eq!(
        simulation::database(&store, |file| file
            .query_row("select count(*) from triplicate__spaces", [], |row| row.get::<_, i64>(0))
            .unwrap())
        .unwrap(),
        0
    );
    recover(&phrase).unwrap();
}
