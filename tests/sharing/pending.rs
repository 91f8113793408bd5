//! What an app can show of work that waits for the next sync.

use triplicate::{InviteStatus, RefusalReason, Role};
use triplicate_tests::{sync, until};

use crate::support::*;

#[test]
fn changes_of_members_and_invites_show_as_pending_until_they_are_sent() {
    let host = Host::start();
    let (admin, [demoted, removed]) = host.space([Role::Writer, Role::Writer]);
    let mut invites = admin.watch_invites();
    let spare = admin.invite(Role::Reader).unwrap();
    until(&mut invites, |all| all.iter().any(|it| it.status == InviteStatus::Open && !it.is_being_revoked));

    admin.set_role(id(&demoted), Role::Reader).unwrap();
    admin.remove(id(&removed)).unwrap();
    admin.revoke_invite(&spare).unwrap();
    let pending =
        |space| Some(member(&admin, id(space))).map(|it| (it.role, it.pending_role, it.is_being_removed)).unwrap();
    let writer = Some(Role::Writer);
    assert_eq!([&demoted, &removed].map(pending), [(writer, Some(Role::Reader), false), (writer, None, true)]);
    until(&mut invites, |all| all.iter().any(|it| it.status == InviteStatus::Open && it.is_being_revoked));

    try_sync(&admin).unwrap();
    assert_eq!([&demoted, &removed].map(pending), [(Some(Role::Reader), None, false), (None, None, false)]);
    until(&mut invites, |all| all.iter().all(|it| it.status != InviteStatus::Open && !it.is_being_revoked));
}

#[test]
fn unsent_records_are_listed_whether_waiting_sealed_or_packed() {
    let host = Host::start();
    let (admin, [writer]) = host.space([Role::Writer]);
    let type_in = |id| drop(writer.transact(|tx| tx.splice("notes", id, "body", 0, 0, "x").map(drop)).unwrap());
    (0..50).for_each(|_| type_in("sent"));
    sync(&[&writer, &admin]);
    assert_eq!(writer.unsent("notes").unwrap(), [""; 0]);

    (0..50).for_each(|_| type_in("packed"));
    writer.compact().unwrap();
    write(&writer, "waiting");
    writer.put("other", "1", &serde_json::json!({"n": 1})).unwrap();
    assert_eq!(writer.unsent("notes").unwrap(), ["packed", "waiting"]);

    admin.remove(id(&writer)).unwrap();
    try_sync(&admin).unwrap();
    assert_refused(&writer, RefusalReason::Removed, "removed");
    assert_eq!(writer.unsent("notes").unwrap(), ["packed", "waiting"]);
}
