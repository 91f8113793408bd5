use triplicate::Role;

use super::*;

#[test]
fn an_existing_store_becomes_a_persons_with_nothing_lost() {
    let host = Host::start();
    let (admin, [writer, removed]) = host.space([Role::Writer, Role::Writer]);
    write(&removed, "old");
    try_sync(&removed).unwrap();
    admin.remove(id(&removed)).unwrap();
    let open_invite = admin.invite(Role::Reader).unwrap();
    triplicate_tests::sync(&[&admin, &writer]);
    write(&admin, "unsent");
    write(&writer, "concurrent");
    assert!(!host.roster(admin.id()).is_switched());

    let phrase = admin.store().create_person(&host.relay.link()).unwrap();
    sync_all(&[admin.store(), writer.store()]);
    let (recovered, late) = (on(&host.recover(&phrase, true), &admin), guest(&open_invite));
    assert_eq!(notes(&recovered), ["concurrent", "old", "unsent"]);
    assert_eq!(recovered.status().unwrap().role, Some(Role::Admin));
    assert_refused(&late, RefusalReason::InviteSpent, "revoked");
    triplicate_tests::sync(&[&writer, &recovered]);
    assert_eq!(Vec::from_iter(recovered.members().unwrap().iter().map(|it| &it.conflict)), [&None, &None]);
}

#[test]
fn a_plain_admin_switches_once_a_member_is_a_persons() {
    let host = Host::start();
    let ((admin, []), (phone, _)) = (host.space([]), host.person());
    write(&admin, "first");
    let (joined, laptop) = (share(&admin, &phone, Role::Reader), host.pair(&phone));
    assert_eq!((joined.status().unwrap().person, laptop.spaces().unwrap().len()), (None, 0));
    assert_not_allowed(joined.switch_to_people(false), "reader");
    sync_all(&[admin.store(), &phone, &laptop]);
    assert_eq!(notes(&on(&laptop, &admin)), ["first"]);
}

#[test]
fn two_plain_members_become_one_person_with_the_higher_role() {
    let host = Host::start();
    let (admin, [reader, writer]) = host.space([Role::Reader, Role::Writer]);
    admin.switch_to_people(false).unwrap();
    reader.store().create_person(&host.relay.link()).unwrap();
    writer.store().join_person(&person(reader.store()).pair().unwrap()).unwrap();
    sync_all(&[&admin, &reader, &writer, &reader, &writer, &reader, &admin].map(Space::store));
    assert_eq!(admin.people().unwrap().len(), 2);
    assert_eq!([&reader, &writer].map(|it| it.status().unwrap().role), [Some(Role::Writer); 2]);
    admin.set_role(id(&reader), Role::Reader).unwrap();
    sync_all(&[admin.store(), writer.store()]);
    assert_eq!(writer.status().unwrap().role, Some(Role::Reader));
}

#[test]
fn a_space_that_was_made_offline_follows_once_it_has_a_relay() {
    let host = Host::start();
    let (phone, _) = host.person();
    let (space, laptop) = (phone.create_space(None).unwrap(), host.pair(&phone));
    write(&space, "first");
    space.set_relay(&host.relay.link()).unwrap();
    sync_all(&[&phone, &laptop]);
    assert_eq!(notes(&on(&laptop, &space)), ["first"]);
}
