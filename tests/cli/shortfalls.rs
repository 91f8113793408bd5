//! What the commands say of a relay that gives too little.

use serde_json::json;
use triplicate_tests::process::{Device, Site, sync};

fn publish(device: &Device, id: &str) {
    device.sync();
    device.apply([
        json!({"name": "add", "effects": [{"do": "put", "collection": "todos", "id": id, "fields": {"a": 1}}]}),
    ]);
    device.sync();
}

#[test]
fn sync_warns_of_withheld_work_and_succeeds() {
    let (site, [admin, author, victim]) = Site::of();
    admin.ok(&["switch-to-people"]);
    sync(&[&admin, &author, &victim]);
    ["a", "b"].into_iter().for_each(|id| publish(&author, id));
    publish(&admin, "c");
    let relay = rusqlite::Connection::open(site.relay.data.join("relay.sqlite")).unwrap();
    assert_eq!(relay.execute("delete from batches where position = 2", []), Ok(1));

    let [admin, author] = [admin, author].map(|it| it.status()["device"].as_str().unwrap().to_owned());
    let warned = victim.ok(&["sync"]).stderr;
    assert!(warned.contains(&format!("device {admin} says that it has work by {author}")), "{warned}");
    let expected = json!([{"reported_by": admin, "authors": [author], "lacks_membership": false}]);
    assert_eq!(victim.status()["shortfalls"], expected);
}
