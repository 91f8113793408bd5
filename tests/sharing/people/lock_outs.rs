use triplicate::{DeviceId, InviteStatus, PoolSettings, Role};
use triplicate_protocol::crypto::Identity;
use triplicate_protocol::membership::{Action, Entry};
use triplicate_protocol::person::Root;
use triplicate_replica::Durability;
use triplicate_replica::trust::home::phrase;
use triplicate_tests::Fleet;

use super::*;

fn lock_out(by: &Store, phrase: &str, lost: &Store) -> Vec<DeviceId> {
    person(by).lock_out(phrase, lost.device(), &[], PATIENCE).wait().unwrap()
}

#[test]
fn a_lost_device_is_out_everywhere_whatever_the_role_and_cannot_read_on() {
    let host = Host::start();
    let ((owner, _), (phone, phrase)) = (host.person(), host.person());
    let invites = [Role::Reader, Role::Writer, Role::Admin].map(|role| host.list_of(&owner).invite(role).unwrap());
    let spaces = invites.each_ref().map(|invite| phone.join(invite).unwrap());
    sync_all(&[&owner, &phone]);
    spaces[1..].iter().for_each(|space| write(space, "kept"));
    let laptop = host.pair(&phone);
    assert_eq!(lock_out(&laptop, &phrase, &phone), [phone.device()]);
    spaces[1..].iter().for_each(|space| write(space, "stolen"));
    assert_locked_out(&phone);
    assert_not_allowed(person(&phone).pair(), "locked out");

    sync_all(&[&owner]);
    let before = host.batches();
    spaces.iter().for_each(|space| write(&on(&owner, space), "later"));
    sync_all(&[&owner, &laptop]);
    let found = spaces.each_ref().map(|space| notes(&on(&laptop, space)).join(" "));
    assert_eq!(found, ["first later", "first kept later", "first kept later"]);
    let thief = Insider::of(&host, &spaces[0], &invites.each_ref().map(String::as_str));
    let (old, new): (Vec<_>, Vec<_>) =
        host.batches().into_iter().partition(|it| before.iter().any(|old| old.id() == it.id()));
    assert!(old.iter().any(|batch| thief.open(batch).is_some()));
    assert!(new.len() == 3 && new.iter().all(|batch| thief.open(batch).is_none()));
    for space in &spaces {
        let lost = member(&on(&owner, space), phone.device());
        assert_eq!((lost.role, lost.conflict), (None, None));
    }
    assert_eq!(notes(&share(&on(&owner, &spaces[1]), &host.store(), Role::Reader)), ["first", "kept", "later"]);
}

#[test]
fn what_the_thief_paired_goes_too_and_admins_see_whom_it_let_in() {
    let host = Host::start();
    let (laptop, phrase) = host.person();
    let space = host.list_of(&laptop);
    let (phone, desktop) = (host.pair(&laptop), host.pair(&laptop));
    let (tablet, thiefs, accomplice) = (host.pair(&phone), host.pair(&phone), host.store());
    share(&on(&phone, &space), &accomplice, Role::Writer);
    let (unused, code, waiting) =
        (on(&phone, &space).invite(Role::Admin).unwrap(), person(&phone).pair().unwrap(), host.store());
    waiting.join_person(&code).unwrap();
    sync_all(&[&phone, &waiting]);

    let mut locked = person(&laptop).lock_out(&phrase, phone.device(), &[tablet.device()], PATIENCE).wait().unwrap();
    locked.retain(|device| *device != phone.device());
    assert_eq!(locked, [thiefs.device()]);
    [&phone, &thiefs, &waiting].into_iter().for_each(assert_locked_out);
    sync_all(&[&tablet, &desktop]);
    assert_refused(&guest(&unused), RefusalReason::InviteSpent, "revoked");
    assert!(space.invites().unwrap().iter().all(|invite| invite.status != InviteStatus::Open));
    assert_eq!(member(&space, accomplice.device()).invited_by_locked_out, Some(phone.device()));
    assert_eq!(space.members().unwrap().len(), 4);
}

#[test]
fn a_stolen_device_cannot_enter_a_space_that_came_later() {
    let host = Host::start();
    let ((owner, _), (phone, phrase)) = (host.person(), host.person());
    let laptop = host.pair(&phone);
    let stolen = Fleet::options().open(host.copy_of(&host.list_of(&phone))).unwrap();
    lock_out(&laptop, &phrase, &phone);
    let home =
        |store: &Store| triplicate::internals::client(store).replica.read(|sql| triplicate_replica::spaces::home(sql));
    let trust = triplicate::internals::client(&stolen).replica.trust(home(&stolen).unwrap().unwrap().id).unwrap();
    let (card, identity) = (trust.roster.cards(stolen.device()).remove(0), Identity::new(&secret_of(&stolen)));
    for space in [host.list_of(&laptop), share(&host.list_of(&owner), &laptop, Role::Writer)] {
        let roster = host.roster(space.id());
        let place = roster.people()[&card.person()].place.unwrap();
        let entry = Entry::sign(&identity, vec![place], &Action::Enter(card.clone()), vec![]);
        assert!(roster.with([entry.unwrap()]).is_err());
    }
}

#[test]
fn a_lock_out_that_a_relay_lost_is_sent_again_and_voids_what_the_thief_did_since() {
    for role in [Role::Reader, Role::Writer, Role::Admin] {
        let mut host = Host::start();
        let ((owner, _), (phone, phrase)) = (host.person(), host.person());
        let space = share(&host.list_of(&owner), &phone, role);
        let laptop = host.pair(&phone);
        host.losing(|_| lock_out(&laptop, &phrase, &phone));
        let (thiefs, accomplice) = (host.pair(&phone), host.store());
        if role >= Role::Writer {
            write(&on(&thiefs, &space), "stolen");
            sync_all(&[&thiefs]);
        }
        if role == Role::Admin {
            share(&space, &accomplice, Role::Admin);
            space.remove(owner.device()).unwrap();
            sync_all(&[&phone]);
        }
        sync_all(&[&laptop, &owner, &laptop]);
        [&phone, &thiefs].into_iter().for_each(assert_locked_out);
        for viewer in [&owner, &laptop].map(|store| on(store, &space)) {
            assert_eq!((notes(&viewer), viewer.members().unwrap().len()), (vec!["first".to_owned()], 2), "{role}");
        }
    }
}

#[test]
fn nothing_is_sealed_for_a_space_that_a_lock_out_has_yet_to_reach() {
    let (host, elsewhere) = (Host::start(), Host::start());
    let (phone, phrase) = host.person();
    let (space, laptop) = (elsewhere.list_of(&phone), host.pair(&phone));
    let can_seal = || {
        let trust = triplicate::internals::client(&laptop).replica.trust(space.id()).unwrap();
        trust.sealing_keys(laptop.device()).is_some()
    };
    assert!(can_seal());
    elsewhere.relay.stop();
    let (root, replica) = (Root::from_phrase(&phrase).unwrap(), &triplicate::internals::client(&laptop).replica);
    replica.write(Durability::Full, |db| phrase::lock_out(db, &root, phone.device(), &[])).unwrap();
    assert!(!can_seal());
    assert_eq!(on(&laptop, &space).status().unwrap().pending_membership, 1);
}

#[test]
fn only_the_phrase_removes_a_sibling() {
    let host = Host::start();
    let ((phone, phrase), (_, anothers)) = (host.person(), host.person());
    let (space, laptop) = (host.list_of(&phone), host.pair(&phone));
    assert_not_allowed(space.remove(laptop.device()), "lock it out");
    let attempt = |phrase: &str, device| person(&phone).lock_out(phrase, device, &[], PATIENCE).wait().unwrap_err();
    assert!(attempt(&anothers, laptop.device()).to_string().contains("another person"));
    assert!(attempt(&phrase, phone.device()).to_string().contains("from another"));
    assert!(matches!(attempt(&phrase, host.store().device()), Error::NotFound { .. }));
    sync_all(&[&laptop]);
    assert_eq!(lock_out(&phone, &phrase, &laptop).len(), 1);
    assert_eq!(lock_out(&phone, &phrase, &laptop).len(), 0);
    assert!(matches!(space.remove(laptop.device()), Err(Error::NotFound { .. })));
}

#[test]
fn a_locked_out_devices_share_can_be_reclaimed() {
    let host = Host::start();
    let (phone, phrase) = host.person();
    let (space, laptop) = (host.list_of(&phone), host.pair(&phone));
    space.transact(|it| it.pool("books", PoolSettings::default())?.give("books", 10).map(drop)).unwrap();
    space.confirm(PATIENCE, |it| it.allot("books", phone.device(), 4).map(drop)).wait().unwrap();
    lock_out(&laptop, &phrase, &phone);
    on(&laptop, &space).confirm(PATIENCE, |it| it.reclaim("books", phone.device(), 4).map(drop)).wait().unwrap();
    assert_eq!(on(&laptop, &space).pool("books").unwrap().available, 10);
}
