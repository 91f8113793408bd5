use serde_json::{Value, json};
use triplicate_tests::process::{Device, Site};

fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}

/// Returns the device, its id and the phrase.
fn create(site: &Site, name: &str) -> (Device, String, String) {
    let device = site.device(name);
    let created = device.ok(&["person", "create", "--relay", &site.relay.link()]).json();
    (device, text(&created["device"]), text(&created["phrase"]))
}

fn add_list(site: &Site, owner: &Device) -> String {
    let space = text(&owner.ok(&["create", "--relay", &site.relay.link()]).json()["space"]);
    let put = json!({"effects": [{"do": "put", "collection": "todos", "id": space, "fields": {"done": false}}]});
    owner.run_with(&["--space", &space, "apply"], put.to_string()).ok();
    space
}

fn sync(devices: &[&Device]) {
    devices.iter().for_each(|device| device.sync());
}

fn lists(device: &Device) -> usize {
    device.query("select id from todos").as_array().unwrap().len()
}

#[test]
fn five_lists_come_to_a_laptop_and_a_new_phone_and_the_lost_one_is_out_of_all() {
    let (site, []) = Site::of();
    let ((friend, ..), (phone, phone_id, phrase)) = (create(&site, "friend"), create(&site, "phone"));
    let shared = ["reader", "writer", "admin"].map(|role| {
        let space = add_list(&site, &friend);
        phone.ok(&["join", friend.ok(&["--space", &space, "invite", "--role", role]).text()]);
        space
    });
    add_list(&site, &phone);
    sync(&[&friend, &phone]);

    let laptop = site.device("laptop");
    laptop.run_with(&["person", "join", "-"], phone.ok(&["person", "pair"]).text()).ok();
    assert!(laptop.ok(&["sync"]).stderr.contains("waits for the one that made its code"));
    laptop.run(&["get", "lists", "1"]).fails(1, "once the device that paired it has synced");
    add_list(&site, &phone);
    sync(&[&phone, &laptop]);
    assert_eq!(lists(&laptop), 5);

    let (new, folded) = (site.device("new"), phrase.to_uppercase().replace(' ', "\r\n"));
    let recovered = new.run_with(&["person", "recover", "--relay", &site.relay.link()], folded).ok().json();
    assert_eq!(recovered["spaces"], 5);
    new.sync();
    assert_eq!((lists(&new), new.ok(&["person", "devices"]).lines().len()), (5, 3));

    let laptop_id = text(&laptop.ok(&["--space", &shared[0], "status"]).json()["device"]);
    let locked = new.run_with(&["person", "lock-out", &phone_id, "--keep", &laptop_id], &phrase).ok().json();
    assert_eq!(locked, json!({"locked_out": [phone_id]}));
    assert_eq!(phone.run(&["sync"]).fails(1, "locked out").stderr.matches("locked out").count(), 6);
    assert_eq!([&[][..], &["--all"]].map(|all| new.ok(&[&["person", "devices"], all].concat()).lines().len()), [2, 3]);
    sync(&[&laptop, &friend]);
    let people = friend.ok(&["--space", &shared[0], "people"]).lines();
    let ours = people.iter().find(|it| it["person"] == recovered["person"]).unwrap();
    assert_eq!((people.len(), &ours["role"], ours["devices"].as_array().unwrap().len()), (2, &json!("reader"), 2));

    friend.ok(&["--space", &shared[0], "remove", &text(&recovered["person"])]);
    friend.sync();
    for device in [&laptop, &new] {
        device.run(&["sync"]).fails(1, "1 of 5 spaces");
    }
}

#[test]
fn following_takes_up_spaces_as_they_come_and_ends_with_a_lock_out() {
    let (site, []) = Site::of();
    let ((phone, _, phrase), laptop) = (create(&site, "phone"), site.device("laptop"));
    let laptop_id = text(&laptop.ok(&["person", "join", phone.ok(&["person", "pair"]).text()]).json()["device"]);
    laptop.sync();
    let mut following = laptop.start(&["sync", "--follow"]);
    for _ in 0..2 {
        let space = add_list(&site, &phone);
        phone.sync();
        following.until(|status| status["space"] == space && status["up_to_date"] == true);
    }
    phone.run_with(&["person", "lock-out", &laptop_id], &phrase).ok();
    following.finish().fails(1, "locked out");
}

#[test]
fn bad_input_is_explained_and_leaves_no_store() {
    let (site, [plain]) = Site::of();
    let ((phone, phone_id, phrase), new) = (create(&site, "phone"), site.device("new"));
    let recover = ["person", "recover", "--relay", &site.relay.link()];
    let mistyped = format!("recieve {}", phrase.split_once(' ').unwrap().1);
    new.run_with(&recover, mistyped).fails(1, "word 1, `recieve`");
    new.run_with(&recover, site.relay.link()).fails(1, "this is a link");
    new.run_with(&recover, "").fails(1, "12 words, not 0");
    new.run(&["person", "create", "--relay", "nonsense"]).fails(1, "relay link");
    new.run(&["person", "join", plain.ok(&["invite"]).text()]).fails(1, "this is an invite");
    assert!(!new.db.exists());
    // The person has yet to sync, so the relay has not heard of them.
    new.run_with(&recover, &phrase).fails(1, "person on that relay");
    plain.run(&["person", "pair"]).fails(1, "no person's");
    phone.run(&["person", "create", "--relay", &site.relay.link()]).fails(1, "already a person's");
    phone.run_with(&["person", "lock-out", &phone_id], &phrase).fails(1, "from another");
}
