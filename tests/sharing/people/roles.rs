use triplicate::Role;

use super::*;

#[test]
fn a_role_and_a_removal_cover_every_device_present_and_future() {
    let host = Host::start();
    let ((owner, _), (phone, _)) = (host.person(), host.person());
    let space = host.list_of(&owner);
    let (joined, laptop) = (share(&space, &phone, Role::Writer), host.pair(&phone));
    write(&joined, "phone");
    write(&on(&laptop, &space), "laptop");
    sync_all(&[&phone, &laptop, &owner]);
    space.set_role(laptop.device(), Role::Reader).unwrap();
    sync_all(&[&owner]);
    let tablet = host.pair(&phone);
    sync_all(&[&laptop]);
    for device in [&phone, &laptop, &tablet] {
        assert_eq!(on(device, &space).status().unwrap().role, Some(Role::Reader));
        assert_eq!(notes(&on(device, &space)), ["first", "laptop", "phone"]);
    }

    space.remove(person(&phone).id().into()).unwrap();
    sync_all(&[&owner]);
    [&phone, &laptop, &tablet].iter().for_each(|it| assert_refused(&on(it, &space), RefusalReason::Removed, "removed"));
    assert_eq!(space.members().unwrap().len(), 1);
    write(&space, "later");
    share(&space, &tablet, Role::Writer);
    sync_all(&[&phone]);
    assert_eq!((joined.status().unwrap().role, notes(&joined).len()), (Some(Role::Writer), 4));
}

#[test]
fn members_are_listed_by_person_beside_plain_devices() {
    let host = Host::start();
    let (phone, _) = host.person();
    let (space, laptop, till) = (host.list_of(&phone), host.pair(&phone), host.store());
    let joined = share(&space, &till, Role::Writer);
    space.set_name(person(&phone).id().into(), "Ada").unwrap();
    space.set_name(laptop.device(), "Ada's laptop").unwrap();
    joined.set_name(till.device(), "Till").unwrap();
    sync_all(&[&phone, &till]);
    let mut people = joined.people().unwrap();
    people.sort_by_key(|it| it.name.clone());
    let found =
        Vec::from_iter(people.iter().map(|it| (it.name.as_deref(), it.person, it.role, it.is_me, it.devices.len())));
    let ada = Some(person(&phone).id());
    assert_eq!(found, [(Some("Ada"), ada, Role::Admin, false, 2), (Some("Till"), None, Role::Writer, true, 1)]);
    assert_eq!([&phone, &laptop].map(|it| member(&joined, it.device()).name.unwrap()), ["Ada", "Ada's laptop"]);
}

#[test]
fn the_last_admin_is_a_person_however_many_devices_they_have() {
    let host = Host::start();
    let ((phone, _), (heir, _)) = (host.person(), host.person());
    let (space, laptop) = (host.list_of(&phone), host.pair(&phone));
    let inherited = share(&space, &heir, Role::Writer);
    sync_all(&[&phone]);
    assert_not_allowed(space.set_role(laptop.device(), Role::Writer), "last admin");
    space.set_role(heir.device(), Role::Admin).unwrap();
    write(&space, "farewell");
    space.leave(PATIENCE).wait().unwrap();
    assert_refused(&on(&laptop, &space), RefusalReason::Removed, "removed");
    assert_eq!(host.roster(space.id()).unconfirmed_step_downs().len(), 1);
    sync_all(&[&heir]);
    assert_eq!(host.roster(space.id()).unconfirmed_step_downs().len(), 0);
    assert_eq!((notes(&inherited).len(), inherited.people().unwrap().len()), (2, 1));
}
