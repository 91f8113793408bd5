//! Who may write, and constraints on pools.

use serde_json::json;
use triplicate::{ApologyStatus, DeviceId, PoolSettings, Role, Rule, Space, TrimOptions, Verdict};

use crate::support::*;

const CREDIT: &str = "credit/ada";

/// An admin, a clerk who may write prices and credit, and a van that may not.
fn firm(world: &World) -> [Space; 3] {
    let [office, clerk, van] = world.devices();
    office.share_rule("prices", &Rule::writers("prices", [id(&clerk)])).unwrap();
    office.share_rule("credit", &Rule::pool_writers("credit/*", [id(&clerk)])).unwrap();
    commit(&office, |tx| {
        tx.put("prices", "tea", &json!({"cents": 100}))?.pool(CREDIT, PoolSettings::new().floor(-500))
    })
    .unwrap();
    sync(&[&office, &clerk, &van]);
    [office, clerk, van]
}

fn blamed(space: &Space) -> Vec<Option<DeviceId>> {
    space.apologies().unwrap().iter().map(|apology| apology.device).collect()
}

#[test]
fn a_barred_device_can_only_take() {
    let world = World::new();
    let [office, clerk, van] = firm(&world);
    assert_refused(&van, "broken_rule", "prices", || van.put("prices", "tea", &json!({"cents": 1})));
    assert_refused(&van, "broken_rule", "prices", || van.delete("prices", "tea"));
    assert_refused(&van, "broken_rule", "prices", || commit(&van, |tx| tx.erase("prices", "tea")));
    assert_refused(&van, "broken_rule", CREDIT, || commit(&van, |tx| tx.set_floor(CREDIT, -1_000_000_000)));
    assert_refused(&van, "broken_rule", CREDIT, || confirm(&van, |tx| tx.give(CREDIT, 1)));
    commit(&van, |tx| tx.take(CREDIT, 100)?.pool("stock", PoolSettings::new())?.put("orders", "1", &json!({})))
        .unwrap();
    commit(&clerk, |tx| tx.put("prices", "tea", &json!({"cents": 110}))?.give(CREDIT, 100)).unwrap();
    converge(&[&van, &clerk, &office]);
    assert_eq!(office.all_apologies().unwrap(), []);
}

#[test]
fn a_cheats_edit_is_an_apology_for_as_long_as_it_lives() {
    let world = World::new();
    let [office, clerk, van] = firm(&world);
    cheat(&van, |tx| tx.put("prices", "tea", &json!({"cents": 1}))?.add("prices", "jam", "cents", 5));
    converge(&[&van, &office, &clerk]);
    for product in ["tea", "jam"] {
        office.put("prices", product, &json!({"name": product})).unwrap();
    }
    converge(&[&office, &clerk]);
    assert_eq!((blamed(&office), office.apologies().unwrap()), (vec![Some(id(&van)); 2], clerk.apologies().unwrap()));
    for product in ["tea", "jam"] {
        office.put("prices", product, &json!({"cents": 100})).unwrap();
    }
    assert_eq!(blamed(&office), []);
    cheat(&van, |tx| tx.delete("prices", "tea"));
    converge(&[&van, &office]);
    assert_eq!(blamed(&office), [Some(id(&van))]);
}

#[test]
fn a_cheats_give_can_be_voided_and_its_floor_set_right() {
    let world = World::new();
    let [office, clerk, van] = firm(&world);
    cheat(&van, |tx| tx.give(CREDIT, 9000));
    cheat(&van, |tx| tx.set_floor(CREDIT, -1_000_000_000));
    converge(&[&van, &office, &clerk]);
    let [give, floor] = office.apologies().unwrap().try_into().unwrap();
    assert_eq!(floor.row.as_ref().unwrap()["floor"], -1_000_000_000);
    commit(&office, |tx| tx.settle(give.id, Verdict::Void)?.set_floor(CREDIT, -500)).unwrap();
    converge(&[&office, &clerk]);
    assert_eq!(
        (clerk.pool(CREDIT).unwrap().available, clerk.apology(floor.id).unwrap().status),
        (500, ApologyStatus::Withdrawn)
    );
}

#[test]
fn a_cheat_cannot_settle_its_own_breach_away() {
    let world = World::new();
    let [office, _, van] = firm(&world);
    cheat(&van, |tx| tx.give(CREDIT, 9000));
    for _ in 0..2 {
        let apology = only_apology(&van).id;
        assert_refused(&van, "broken_rule", "settled", || van.settle(apology, Verdict::Keep));
        cheat(&van, |tx| tx.settle(apology, Verdict::Keep));
        converge(&[&van, &office]);
        assert_eq!(only_apology(&office).row.unwrap(), json!({"settled": apology, "device": id(&van)}));
    }
    office.settle(only_apology(&office).id, Verdict::Keep).unwrap();
    assert_eq!(blamed(&office), []);
}

#[test]
fn edits_are_judged_by_the_roles_of_the_moment_and_a_removed_member_keeps_its_last() {
    let world = World::new();
    let [office, _, van] = firm(&world);
    let set_role = |role: Role| {
        office.set_role(id(&van), role).unwrap();
        converge(&[&office, &van]);
    };
    set_role(Role::Admin);
    van.put("prices", "jam", &json!({"cents": 200})).unwrap();
    converge(&[&van, &office]);
    set_role(Role::Writer);
    assert_eq!((blamed(&office), blamed(&van)), (vec![Some(id(&van))], vec![Some(id(&van))]));
    set_role(Role::Admin);
    office.remove(id(&van)).unwrap();
    converge(&[&office]);
    assert_eq!(blamed(&office), []);
}

#[test]
fn a_check_on_pools_binds_everyone_and_judges_only_the_settings_that_hold() {
    let world = World::new();
    let [office, van] = world.devices();
    commit(&office, |tx| tx.pool(CREDIT, PoolSettings::new().floor(-900))?.set_floor(CREDIT, -500)).unwrap();
    office.share_rule("limits", &Rule::pool_check("credit/*", "floor >= -500 and amount <= 100")).unwrap();
    commit(&van, |tx| tx.pool("credit/bob", PoolSettings::new().floor(-501))).unwrap();
    converge(&[&office, &van]);
    assert_eq!(blamed(&office), [Some(id(&van))]);
    assert_refused(&office, "broken_rule", "-501", || commit(&office, |tx| tx.set_floor(CREDIT, -501)));
    assert_refused(&van, "broken_rule", "101", || commit(&van, |tx| tx.give(CREDIT, 100)?.give(CREDIT, 101)));
    commit(&van, |tx| tx.give(CREDIT, 100)?.take(CREDIT, 600)?.set_floor("credit/bob", 0)).unwrap();
    assert_eq!(blamed(&van), []);
}

#[test]
fn a_change_of_role_is_judged_where_only_a_snapshot_has_the_members_edits() {
    let world = World::new();
    let [office, _, van] = firm(&world);
    office.set_role(id(&van), Role::Admin).unwrap();
    sync(&[&office, &van]);
    van.put("prices", "tea", &json!({"cents": 1})).unwrap();
    sync(&[&van, &office]);
    office.put("prices", "tea", &json!({"name": "Tea"})).unwrap();
    office.trim(TrimOptions::new().now(true)).wait().unwrap();
    let new = offline().in_memory().unwrap().join(&office.invite(Role::Reader).unwrap()).unwrap();
    sync(&[&office, &new]);
    office.set_role(id(&van), Role::Writer).unwrap();
    sync(&[&office, &new]);
    assert_eq!((blamed(&office), blamed(&new)), (vec![Some(id(&van))], vec![Some(id(&van))]));
}

#[test]
fn a_cheats_deletion_is_an_apology_though_a_later_edit_had_not_seen_it() {
    let world = World::new();
    let [office, clerk, van] = firm(&world);
    let deletion = cheat(&van, |tx| tx.delete("prices", "tea"));
    office.put("prices", "tea", &json!({"name": "Tea"})).unwrap();
    converge(&[&van, &office, &clerk]);
    assert_eq!((blamed(&office), only_apology(&clerk).operation), (vec![Some(id(&van))], Some(deletion.id)));
    commit(&office, |tx| tx.restore("prices", "tea")).unwrap();
    assert_eq!(blamed(&office), []);
}
