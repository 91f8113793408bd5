//! Naming the person in the log, in conflicts and in SQL.

use serde_json::{Value, json};
use triplicate::PersonId;
use triplicate_tests::{Fleet, sync};

use super::*;

/// The view, which must say what the calls do.
#[track_caller]
fn listed(space: &Space) -> Vec<(Option<PersonId>, Option<String>, bool)> {
    let mut members = [space.members().unwrap(), space.former_members().unwrap()].concat();
    members.sort_by_key(|member| member.device);
    let expected = members.iter().map(|it| {
        json!({"device": it.device, "person": it.person, "role": it.role, "name": it.name, "is_me": u8::from(it.is_me),
               "last_heard": it.last_heard})
    });
    let sql = "select device, person, role, name, is_me, last_heard from triplicate_members order by device";
    assert_eq!(space.query(sql, ()).unwrap().parse::<Value>().unwrap(), Vec::from_iter(expected));
    let sql = "select person, name, is_locked_out from triplicate_members order by device";
    let rows: Vec<(_, _, u8)> = space.query(sql, ()).unwrap().parse().unwrap();
    rows.into_iter().map(|(person, name, is_locked_out)| (person, name, is_locked_out == 1)).collect()
}

#[test]
fn the_log_and_conflicts_name_the_person_even_after_a_lock_out() {
    let host = Host::start();
    let (phone, phrase) = host.person();
    let (space, ada) = (host.list_of(&phone), Some(person(&phone).id()));
    let (laptop, till) = (host.pair(&phone), share(&space, &host.store(), Role::Writer));
    on(&laptop, &space).put("notes", "both", &json!({"title": "laptop"})).unwrap();
    let receipt = space.put("notes", "both", &json!({"title": "phone"})).unwrap();
    write(&till, "till");
    sync_all(&[&phone, &laptop]);
    person(&laptop).lock_out(&phrase, phone.device(), &[], PATIENCE).wait().unwrap();
    sync_all(&[till.store()]);

    assert_eq!(till.operation(receipt.id).unwrap().unwrap().person, ada);
    assert!(till.log().unwrap().iter().all(|it| it.person == ada.filter(|_| it.device != id(&till))));
    let sql = "select distinct person from triplicate_log order by 1";
    assert_eq!(till.query(sql, ()).unwrap().parse(), Ok(vec![None, ada]));
    assert_eq!(till.conflicts().unwrap()[0].person, ada);
    let editor = |note| till.last_edit("notes", note).unwrap().unwrap().person;
    assert_eq!((editor("first"), editor("till")), (ada, None));
    assert_eq!(Vec::from_iter(listed(&till).into_iter().filter(|it| it.2)), [(ada, None, true)]);
}

#[test]
fn live_queries_follow_a_device_that_becomes_a_persons() {
    let host = Host::start();
    let store = host.store();
    let space = host.list_of(&store);
    let mut watches = ["triplicate_log", "triplicate_members"]
        .map(|view| store.watch(&format!("select person from {view}"), ()).unwrap());
    let mut expect = |person: Option<PersonId>| {
        watches
            .iter_mut()
            .for_each(|it| assert_eq!(it.changed_within(PATIENCE).wait().unwrap().unwrap().parse(), Ok(vec![person])))
    };
    expect(None);
    store.create_person(&host.relay.link()).unwrap();
    sync_all(&[&store]);
    expect(Some(person(&store).id()));
    assert_eq!(listed(&space).len(), 1);
}

#[test]
fn a_rule_does_not_see_the_person() {
    let host = Host::start();
    let (admin, [writer]) = host.space([Role::Writer]);
    let refused = admin.set_rule("who", "select person from triplicate_conflicts");
    assert!(matches!(&refused, Err(Error::Sql(detail)) if detail.contains("person")), "{refused:?}");
    assert!(admin.set_rule("who", "select device from triplicate_members").is_err());

    admin.set_rule("none", "select * from triplicate_conflicts").unwrap();
    for (space, title) in [(&admin, "a"), (&writer, "b")] {
        space.put("notes", "both", &json!({"title": title})).unwrap();
    }
    sync(&[&admin, &writer]);
    let messages: Vec<String> = admin.query("select message from triplicate_apologies", ()).unwrap().parse().unwrap();
    assert!(matches!(&messages[..], [only] if !only.contains("person")), "{messages:?}");
}

#[test]
fn the_members_view_outlasts_a_rebuild_a_salvage_and_a_restore() {
    let host = Host::start();
    let (phone, _) = host.person();
    let space = host.list_of(&phone);
    let till = share(&space, &host.store(), Role::Reader);
    sync_all(&[&phone]);
    space.set_name(id(&till), "Till").unwrap();
    let before = listed(&space);
    assert!(before.contains(&(None, Some("Till".to_owned()), false)));

    let copy = host.copy_of(&space);
    let [salvaged, restored] = ["salvaged", "restored"].map(|name| copy.with_file_name(name));
    Fleet::options().salvage(&copy, &salvaged).unwrap();
    Fleet::options().restore(&copy, &restored).unwrap();
    phone.rebuild().unwrap();
    for store in [Fleet::options().open(salvaged).unwrap(), Fleet::options().open(restored).unwrap(), phone] {
        assert_eq!(listed(&on(&store, &space)), before);
    }
}
