//! Rules that an admin shares.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde_json::json;
use triplicate::{Collection, ColumnType, Options, Role, Rule, Space, TrimOptions, limits};
use triplicate_protocol::codec;
use triplicate_protocol::membership::{Action, Note, SealedRule};
use triplicate_replica::trust::{self, membership};
use triplicate_tests::simulation;

use crate::support::*;

const NO_NEGATIVES: &str = "select id from orders where data ->> 'qty' < 0";

fn order(space: &Space, qty: i64) -> triplicate::Result<triplicate::Receipt> {
    space.put("orders", &qty.to_string(), &json!({"qty": qty}))
}

fn problems(space: &Space) -> Vec<Option<String>> {
    rows(space, "select problem from triplicate_rules order by name")
}

/// Shares or drops a rule as a modified client would, with no check.
fn force(space: &Space, name: &str, definition: Option<&str>) {
    simulation::write(space, |db, space| {
        let (trust, me) = (trust::of(db, space)?, db.device());
        let key = trust.sealing_keys(me).unwrap().0;
        let ciphertext = key.encrypt(b"rule", &codec::encode(&(name, definition)), &mut db.rng);
        let note = Note::Rule(SealedRule { epoch: key.epoch(), ciphertext });
        membership::append_entry(db, space, &Action::Grant, vec![note.into_envelope(me)])
    })
    .unwrap();
}

#[test]
fn a_rule_that_is_shared_once_binds_later_members_through_new_keys_and_trims_until_it_is_dropped() {
    let world = World::new();
    let [admin, gone] = world.devices();
    admin.share_rule("rule", &Rule::sql(NO_NEGATIVES)).unwrap();
    assert_refused(&admin, "broken_rule", "-1", || order(&admin, -1));
    order(&admin, 1).unwrap();
    admin.remove(id(&gone)).unwrap();
    sync(&[&admin]);
    admin.trim(TrimOptions::new().now(true)).wait().unwrap();
    let new = offline().in_memory().unwrap().join(&admin.invite(Role::Writer).unwrap()).unwrap();
    converge(&[&admin, &new]);
    assert_refused(&new, "broken_rule", "-1", || order(&new, -1));
    assert_eq!(new.rules_in_force().unwrap(), admin.rules_in_force().unwrap());
    admin.drop_shared_rule("rule").unwrap();
    converge(&[&admin, &new]);
    order(&new, -1).unwrap();
    assert_refused(&admin, "not_found", "shared rule", || admin.drop_shared_rule("rule"));
}

#[test]
fn no_writer_can_share_drop_or_hide_one() {
    let world = World::new();
    let [admin, van] = world.devices();
    admin.share_rule("rule", &Rule::sql(NO_NEGATIVES)).unwrap();
    sync(&[&admin, &van]);
    assert_refused(&van, "not_allowed", "writer", || van.share_rule("other", &Rule::sql("select 1")));
    assert_refused(&van, "not_allowed", "writer", || van.drop_shared_rule("rule"));
    assert_refused(&van, "not_allowed", "is shared", || van.drop_rule("rule"));
    van.set_rule("rule", "select 1 where 0").unwrap();
    force(&van, "rule", None);
    converge(&[&van, &admin]);
    [&van, &admin].iter().for_each(|space| assert_refused(space, "broken_rule", "-1", || order(space, -1)));
}

#[test]
fn the_relay_cannot_read_one_and_sharing_it_again_adds_nothing() {
    let space = alone();
    let entries = || Vec::from_iter(simulation::roster(&space).unwrap().entries().map(|entry| entry.bytes().to_vec()));
    space.share_rule("secret name", &Rule::unique("secret collection", ["secret field"])).unwrap();
    let once = entries();
    assert!(!once.concat().windows(6).any(|bytes| bytes == b"secret"));
    space.share_rule("secret name", &Rule::unique("secret collection", ["secret field"])).unwrap();
    assert_eq!(entries(), once);
}

#[test]
fn two_admins_who_change_one_at_once_end_with_the_same() {
    let world = World::new();
    let [a, b] = world.devices();
    a.set_role(id(&b), Role::Admin).unwrap();
    sync(&[&a, &b]);
    [(&a, "x"), (&b, "y")]
        .iter()
        .for_each(|(admin, field)| admin.share_rule("rule", &Rule::unique("c", [*field])).unwrap());
    converge(&[&a, &b]);
    assert_eq!((a.rules_in_force().unwrap().len(), a.rules_in_force().unwrap()), (1, b.rules_in_force().unwrap()));
}

#[test]
fn shared_sql_cannot_use_a_declared_column() {
    let space = alone();
    space.store().declare(&Collection::new("orders").column("qty", ColumnType::Integer)).unwrap();
    let rule = Rule::sql("select id from orders where qty < 0");
    assert_refused(&space, "sql", "qty", || space.share_rule("rule", &rule));
    space.declare_rule("rule", &rule).unwrap();
}

#[test]
fn a_query_past_its_budget_is_a_notice_that_stops_nothing_and_is_tried_again() {
    let world = World::new();
    let skew = Arc::new(AtomicU64::new(0));
    let ahead = skew.clone();
    let clock = move || std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64 + ahead.load(Ordering::Relaxed);
    let stores =
        [offline(), simulation::with_clock(Options::new().paused(true), clock)].map(|it| it.in_memory().unwrap());
    let [admin, van] = world.space_on(stores);
    let sql = "with recursive n (i) as (select data ->> 'qty' from orders union all select i - 1 from n where i > 0)
               select min(i) from n having min(i) < 0";
    admin.share_rule("rule", &Rule::sql(sql)).unwrap();
    order(&admin, 1 << 60).unwrap();
    sync(&[&admin, &van]);
    order(&van, -1).unwrap();
    van.delete("orders", &(1_i64 << 60).to_string()).unwrap();
    sync(&[&van, &admin]);
    assert!(problems(&van)[0].as_ref().unwrap().contains("limit"));
    assert_eq!((van.apologies().unwrap(), van.digest().unwrap()), (vec![], admin.digest().unwrap()));
    skew.store(3_600_000, Ordering::Relaxed);
    order(&van, 1).unwrap();
    assert_eq!((problems(&van), van.apologies().unwrap().len()), (vec![None], 1));
}

#[test]
fn a_check_that_is_slow_on_every_record_is_paused_though_no_one_run_passes_its_budget() {
    let (now_ms, step_ms) = (AtomicU64::new(0), Arc::new(AtomicU64::new(0)));
    let step = step_ms.clone();
    let clock = move || now_ms.fetch_add(step.load(Ordering::Relaxed), Ordering::Relaxed);
    let space =
        simulation::with_clock(Options::new().paused(true), clock).in_memory().unwrap().create_space(None).unwrap();
    space.share_rule("rule", &Rule::check("orders", "data ->> 'qty' > 0")).unwrap();
    step_ms.store(20, Ordering::Relaxed);
    commit(&space, |tx| (1..1000).try_fold(tx, |tx, qty| tx.put("orders", &qty.to_string(), &json!({"qty": qty}))))
        .unwrap();
    assert!(problems(&space)[0].as_ref().unwrap().contains("together"));
}

#[test]
fn one_that_cannot_be_read_or_run_is_a_notice() {
    let world = World::new();
    let [admin, van] = world.devices();
    force(&admin, "a", Some(r#"{"kind": "of a later release"}"#));
    force(&admin, "b", Some(r#"{"kind": "sql", "sql": "delete from orders"}"#));
    force(&admin, "c", Some(r#"{"kind": "check", "collection": "orders", "condition": "random()"}"#));
    converge(&[&admin, &van]);
    order(&van, 1).unwrap();
    for (problem, words) in problems(&van).into_iter().zip(["newer release", "only reading", "random()"]) {
        assert!(problem.unwrap().contains(words));
    }
}

#[test]
fn a_space_shares_only_so_many() {
    let space = alone();
    let rule = Rule::unique("c", ["f"]);
    (0..limits::SHARED_RULES).for_each(|number| space.share_rule(&number.to_string(), &rule).unwrap());
    assert_refused(&space, "limit_exceeded", "64 rules", || space.share_rule("more", &rule));
    force(&space, "more", Some(&serde_json::to_string(&rule).unwrap()));
    assert_eq!(problems(&space).iter().flatten().count(), 1);
}
