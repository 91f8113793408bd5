use serde_json::json;
use triplicate::{Role, TrimOptions};
use triplicate_tests::{Fleet, sync};

#[test]
fn a_device_that_was_away_through_trims_merges_as_if_there_were_none() {
    let (fleet, [admin, near, away]) = Fleet::of();
    admin.put("notes", "1", &json!({"title": "first", "tags": ["a"]})).unwrap();
    admin.put("customers", "1", &json!({"name": "Ada"})).unwrap();
    sync(&[&admin, &near, &away]);
    away.put("notes", "1", &json!({"title": "from afar"})).unwrap();
    away.put("customers", "1", &json!({"name": "Ada L."})).unwrap();
    away.transact(|tx| tx.add("notes", "1", "likes", 100).map(drop)).unwrap();
    admin.erase("customers", "1").unwrap();
    for round in 0..3 {
        for edit in 0..20 {
            admin.put("notes", "1", &json!({"title": format!("{round}.{edit}")})).unwrap();
            near.transact(|tx| tx.add("notes", "1", "likes", 1).map(drop)).unwrap();
        }
        sync(&[&near, &admin]);
        let before = admin.digest().unwrap();
        admin.trim(TrimOptions::new().now(true)).wait().unwrap();
        assert_eq!(admin.digest().unwrap(), before);
        assert_eq!(admin.log().unwrap(), []);
    }
    assert_eq!(admin.erasures().unwrap()[0].devices, [away.store().device()]);

    sync(&[&away]);
    assert!(away.erasures().unwrap()[0].late_edit);
    let new = fleet.join(&admin, "new", Role::Reader);
    admin.trim(TrimOptions::new().now(true)).wait().unwrap();
    sync(&[&admin, &near, &away, &new]);
    let note: serde_json::Value = new.get("notes", "1").unwrap().unwrap();
    assert_eq!(note, json!({"title": "2.19", "tags": ["a"], "likes": 160}));
    assert_eq!(new.conflicts().unwrap()[0].other, Some(json!("from afar")));
    for device in [&admin, &near, &away, &new] {
        assert_eq!(device.erasures().unwrap(), []);
        device.store().check().unwrap();
    }
}
