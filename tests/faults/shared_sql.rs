//! Someone else's SQL, which must end soon, hold little, and leave the transaction around it standing.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use serde_json::{Value, json};
use triplicate::{Collection, ColumnType, Error, Options, Result, Space, Store};
use triplicate_replica::Statements;
use triplicate_replica::query::{Params, Purpose, Topic};
use triplicate_tests::simulation::{with_clock, write};

use crate::support::{given, in_child};

const ENDLESS: &str = "with recursive n(i) as (select 1 union all select i + 1 from n)";

fn space() -> Space {
    Store::in_memory().unwrap().create_space(None).unwrap()
}

/// With a clock that moves only by `tick` at each reading.
fn space_with_clock(tick: impl Fn() -> u64 + Send + Sync + 'static) -> Space {
    let now = AtomicU64::new(1_800_000_000_000);
    let options = with_clock(Options::default(), move || now.fetch_add(tick(), Ordering::Relaxed));
    options.in_memory().unwrap().create_space(None).unwrap()
}

/// 512 MiB of data and 60 s of processor time, and the stack of a phone's thread. Shows the figures with `--nocapture`
/// if `TEST_GIVEN` is set.
fn under_caps(test: impl FnOnce() + Send) {
    if given().is_none() {
        return in_child("ulimit -d 524288; ulimit -t 60; exec", "");
    }
    std::thread::scope(|scope| {
        drop(std::thread::Builder::new().stack_size(512 << 10).spawn_scoped(scope, test).unwrap())
    });
}

fn run(space: &Space, sql: &str, params: &Params, purpose: Purpose) -> Result<Vec<Value>> {
    drop(std::fs::write("/proc/self/clear_refs", "5"));
    let started = Instant::now();
    let outcome = write(space, |db, space| {
        let outcome = db.sql.query(sql, params, Some(space.row), purpose, None);
        assert!(!db.sql.is_autocommit(), "{sql} ended the transaction");
        Ok(outcome.map(|(rows, _)| rows.to_json()))
    });
    let (outcome, status) = (outcome.unwrap(), std::fs::read_to_string("/proc/self/status").unwrap_or_default());
    let peak = status.lines().find(|line| line.starts_with("VmHWM")).unwrap_or_default();
    println!(
        "{:>9.1?} {peak} {:?} <- {sql:.70}",
        started.elapsed(),
        outcome.as_ref().map(Vec::len).map_err(Error::to_string)
    );
    outcome
}

fn rule(space: &Space, sql: &str) -> Result<Vec<Value>> {
    run(space, sql, &Params::default(), Purpose::SharedRule)
}

fn condition_sql(condition: &str) -> String {
    format!("select 1 from (select ? as id, ? as data) where not ({condition}\n)")
}

fn holds(space: &Space, condition: &str, data: &Value) -> Result<bool> {
    let params = Params::of(&("r", data.to_string()))?;
    run(space, &condition_sql(condition), &params, Purpose::Check).map(|rows| rows.is_empty())
}

#[track_caller]
fn assert_over<T: std::fmt::Debug>(outcome: Result<T>, name: &str) {
    assert!(
        matches!(&outcome, Err(error @ Error::LimitExceeded { .. }) if error.to_string().contains(name)),
        "{outcome:?}"
    );
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(outcome: Result<T>, words: &str) {
    assert!(matches!(&outcome, Err(Error::Sql(text)) if text.contains(words)), "{outcome:?}");
}

#[track_caller]
fn assert_ends<T: std::fmt::Debug>(outcome: Result<T>) {
    assert!(matches!(outcome, Ok(_) | Err(Error::LimitExceeded { .. })), "{outcome:?}");
}

fn joined(count: usize, separator: &str, each: impl Fn(usize) -> String) -> String {
    (0..count).map(each).collect::<Vec<_>>().join(separator)
}

fn nested(levels: usize, wrap: &dyn Fn(String) -> String) -> String {
    (0..levels).fold("select id as x from c".to_owned(), |inner, _| wrap(inner))
}

/// The table `big`, whose column `x` holds 2 to the power of `doublings` letters.
fn big(doublings: u32) -> String {
    format!(
        "with recursive d(s, k) as (select 'a', 0 union all select s || s, k + 1 from d where k < {doublings}),
         big(x) as materialized (select s from d where k = {doublings})"
    )
}

/// Rows straight into the table, since committing as many would take long.
fn fill_bookings(space: &Space, count: u32) {
    let sql = format!(
        "{ENDLESS} insert into triplicate__records select null, 'bookings', format('%026d', i), ?, 0, 0, 0, 0, 0, null, x'',
         json_object('room', 'room ' || max(i, 2), 'guest', 'Someone Or Other', 'from', i, 'to', i + 1) from n limit {count}"
    );
    write(space, |db, space| db.sql.run(&sql, [space.row])).unwrap();
}

#[test]
fn a_shared_rule_sees_no_declaration_and_leaves_the_apps_views_alone() {
    let space = space();
    space.put("Orders", "a", &json!({"qty": 3})).unwrap();
    space.store().create_space(None).unwrap().put("Orders", "elsewhere", &json!({})).unwrap();
    space.store().declare(&Collection::new("Orders").column("qty", ColumnType::Integer).index(["qty"])).unwrap();
    let made = || write(&space, |db, _| Ok(db.sql.views_made())).unwrap();
    let mut counts = Vec::new();
    for _ in 0..3 {
        assert_eq!(rule(&space, "select * from Orders;").unwrap()[0].as_object().unwrap().len(), 3);
        assert_eq!(rule(&space, "select id from Orders").unwrap(), [json!({"id": "a"})]);
        assert!(rule(&space, "select id from orders").unwrap().is_empty());
        for from in ["Orders", "('Orders')", "(with o as (select * from Orders) select * from o)"] {
            assert_refused(rule(&space, &format!("select qty from {from}")), "no such column");
        }
        assert_refused(rule(&space, "select qty from 'temp'.Orders"), "schema");
        assert_refused(rule(&space, "select * from ('triplicate__members')"), "cannot use");
        assert_refused(rule(&space, "select 1 from Orders, orders"), "differ only in case");
        assert_eq!(rule(&space, "with Orders as (select 1 as qty) select qty from Orders").unwrap().len(), 1);
        let own = run(&space, "select * from Orders", &Params::default(), Purpose::Query).unwrap();
        assert_eq!(own[0]["qty"], 3);
        counts.push(made());
    }
    assert_eq!(counts, [counts[0]; 3]);
    let sql = "with o as (select count(*) from Orders) select 'pools' from o, triplicate_pools";
    let topics = write(&space, |db, _| db.sql.topics_of(sql, Purpose::SharedRule)).unwrap();
    assert_eq!(*topics, [Topic::collection("orders"), Topic::Pools].into());
}

#[test]
fn honest_rules_mean_what_they_do_on_one_device() {
    let space = space();
    fill_bookings(&space, 20);
    space.put("dbstat", "a", &json!({"odd name": 1, "tags": ["x", "x"]})).unwrap();
    let views = "records deleted oversized conflicts pools shares ledger statements".split(' ');
    let others = [
        "select data ->> 'odd name' from dbstat",
        "select count(*) from dbstat",
        "select d.id, t.value from dbstat d, json_each(d.data, '$.tags') t group by 1, 2 having count(*) > 1",
        "with b as (select id, data ->> 'room' as room, data ->> 'from' as starts, data ->> 'to' as ends from bookings)
         select x.id as first, y.id as second, x.room from b x join b y on x.room = y.room and x.id < y.id
         where x.starts <= y.ends and y.starts <= x.ends order by first, second",
        "select id from bookings b where not exists (select 1 from rooms r where r.id = b.data ->> 'room')",
        "with recursive up(start, at) as (select id, data ->> 'parent' from folders union
           select start, f.data ->> 'parent' from up join folders f on f.id = up.at) select start from up where start = at",
        "with sold as (select data ->> 'item' as item, sum(data ->> 'qty') as total from orders group by item),
              held as (select id as item, data ->> 'stock' as stock from items)
         select s.item, total, stock, total - stock as short from sold s left join held h on h.item = s.item
         where total > coalesce(stock, 0) order by short desc",
    ];
    for sql in views.map(|view| format!("select * from triplicate_{view}")).chain(others.map(str::to_owned)) {
        assert_eq!(rule(&space, &sql).unwrap(), run(&space, &sql, &Params::default(), Purpose::Rule).unwrap());
    }
}

#[test]
fn an_honest_rule_can_group_many_records() {
    under_caps(|| {
        let space = space_with_clock(|| 0);
        fill_bookings(&space, 300_000);
        let sql = "select data ->> 'room' from bookings group by 1 having count(*) > 1";
        assert_eq!(rule(&space, sql).unwrap(), run(&space, sql, &Params::default(), Purpose::Rule).unwrap());
        assert_over(rule(&space, "select count(*) from bookings a, bookings b where a.data < b.data"), "steps");
    });
}

#[test]
fn an_honest_condition_passes_over_a_large_record() {
    under_caps(|| {
        let space = space_with_clock(|| 0);
        let condition = "data ->> 'qty' between 1 and 100 and length(trim(data ->> 'body')) > 0 and id <> ''
            and data ->> 'email' like '%_@_%' and instr(data ->> 'email', ' ') = 0 and json_type(data, '$.tags') = 'array'
            and not exists (select 1 from json_each(data, '$.tags') where type <> 'integer')";
        for (letters, tags) in [(5, 1), (5 << 20, 1), (1, 1 << 20)] {
            let data = json!({"qty": 1, "body": "x".repeat(letters), "email": "a@b", "tags": vec![1000; tags]});
            assert!(holds(&space, condition, &data).unwrap());
        }
        assert!(!holds(&space, "data ->> 'qty' > 0 -- or else", &json!({"qty": 0})).unwrap());
    });
}

#[test]
fn a_condition_reads_no_table_and_has_a_small_budget() {
    let space = space_with_clock(|| 0);
    space.put("orders", "a", &json!({})).unwrap();
    for _ in 0..2 {
        for table in ["orders", "('orders')", "triplicate_pools", "dbstat"] {
            assert_refused(holds(&space, &format!("exists (select 1 from {table})"), &json!({})), "its own record");
            run(&space, &format!("select 1 from {table}"), &Params::default(), Purpose::Query).unwrap();
        }
    }
    assert_over(holds(&space, &format!("({ENDLESS} select count(*) from n)"), &json!({})), "10030 steps");
    assert_over(holds(&space, &format!("({} select x from big)", big(14)), &json!({})), "largest value");
    assert_refused(holds(&space, "json(id)", &json!({})), "malformed JSON");
}

#[test]
fn what_could_be_slow_in_one_call_is_refused() {
    let space = space();
    for call in [
        "zeroblob(1)",
        "printf('%s', id)",
        "\"format\"('%s', id)",
        "json_patch(id, id)",
        "json_array(id)",
        "concat(id, id)",
        "instr(id, id)",
        "[trim](id, 'a' || id)",
        "replace(id, (id), '')",
        "trim \u{b}(id, id)",
        "\u{feff}trim(id, id)",
        "data ->> id",
        "json_extract(data, '$', '$')",
        "sum(1) over ()",
        "$a(')",
        "triplicate_scope(0)",
        "(select 1 from json_each(data) where root = id)",
    ] {
        assert_refused(rule(&space, &format!("select {call} from c")), "a shared rule cannot use");
    }
    assert_refused(rule(&space, "select random()"), "deterministic");
    assert_refused(rule(&space, "select 1; select 2"), "");
    assert_refused(rule(&space, "with a as (select 1) delete from c"), "");
    assert_over(rule(&space, &format!("select 'a' like '{}'", "%".repeat(51))), "pattern");
}

#[test]
fn running_is_bounded() {
    under_caps(|| {
        let (space, still) = (space(), space_with_clock(|| 0));
        assert_over(rule(&still, &format!("{ENDLESS} select count(*) from n")), "steps");
        assert_eq!(rule(&still, &format!("{ENDLESS} select i from n limit 1000")).unwrap().len(), 1000);
        assert_over(rule(&still, &format!("{ENDLESS} select i from n")), "1000 rows");
        assert_over(rule(&still, &format!("{} select x from big", big(21))), "result");
        assert_over(rule(&still, &format!("{} select 1 from big", big(40))), "largest value");
        for doublings in [10, 21] {
            let rows = format!("{}, n(i) as (select 1 union all select i + 1 from n)", big(doublings));
            for hoard in [
                "select x || i from n cross join big order by 1",
                "select count(distinct x || i) from n cross join big",
                "select json_group_array(x) from n cross join big",
                ", q(y) as (select x from big union all select y from q, json_each('[1,2,3]')) select count(y) from q",
            ] {
                assert_over(rule(&still, &format!("{rows} {hoard}")), "memory");
            }
        }
        let slow =
            "n(i) as (select 1 union all select i + 1 from n) select max(length(upper(x || i))) from n cross join big";
        assert_over(rule(&space, &format!("{}, {slow}", big(20))), "time");
        assert_eq!(
            space.store().query("select length(zeroblob(100000000)), 'a' like ?", "%".repeat(200)).unwrap().len(),
            1
        );
    });
}

#[test]
fn a_program_with_no_loop_is_bounded() {
    under_caps(|| {
        let space = space();
        for (count, doublings) in [(10, 22), (25, 21), (25, 24)] {
            let columns = joined(count, ",", |n| format!("x||{n}"));
            assert_over(rule(&space, &format!("{} select {columns} from big", big(doublings))), "bytes");
        }
        let letters = "a".repeat(48);
        let too_large = Params::of(&("r", "a".repeat(100 << 20))).unwrap();
        let conditions = [
            format!("max({})", joined(30, ",", |n| format!("data||{n}"))),
            format!("max({})", joined(300, ",", |_| "data".to_owned())),
            joined(4, "+", |n| format!("(data glob '*[{}]{n}')", &letters[2..])),
            joined(4, "+", |n| format!("length(trim(data, '{n}{}a'))", "b".repeat(18))),
            joined(30, "+", |n| format!("instr(data, '{letters}{n}')")),
        ];
        for condition in conditions {
            let outcome = run(&space, &condition_sql(&condition), &too_large, Purpose::Check);
            let Err(Error::LimitExceeded { limit, .. }) = outcome else { panic!("{outcome:?}") };
            let largest = Params::of(&("r", "a".repeat(limit - 8))).unwrap();
            assert_ends(run(&space, &condition_sql(&condition), &largest, Purpose::Check));
        }
    });
}

#[test]
fn joined_expressions_fit_a_small_stack() {
    under_caps(|| {
        let space = space();
        for (open, close) in [("~", ""), ("abs(", ")"), ("case when ", " then 1 end"), ("", " is 1"), ("", " or 1")] {
            let column = |depth| format!("{}x{}", open.repeat(depth), close.repeat(depth));
            let sql = |depth| nested(6, &|inner| format!("select {} as x from ({inner})", column(depth)));
            assert_ends(rule(&space, &sql(48)));
            assert_over(rule(&space, &sql(50)), "operators");
        }
    });
}

#[test]
fn preparing_is_bounded() {
    under_caps(|| {
        let space = space();
        for (levels, uses) in [(2, 60), (3, 12), (4, 7), (6, 3), (7, 3), (10, 2), (11, 2), (15, 1), (15, 2), (15, 40)] {
            let sum = |name: &str| joined(uses, "+", |_| name.to_owned());
            let list = |name: &str| joined(uses, ",", |_| name.to_owned());
            let (x, tables) = (sum("x"), |each: &dyn Fn(usize) -> String| {
                format!(
                    "with t0(x) as (select id from c), {} select * from t{}",
                    joined(levels - 1, ",", each),
                    levels - 1
                )
            });
            for sql in [
                nested(levels, &|inner| format!("select {x} as x from ({inner})")),
                nested(levels, &|inner| format!("select {x}+1. 'x' from ({inner})")),
                nested(levels, &|inner| format!("select {} x from ({inner}) where x", x.replace('+', " and "))),
                nested(levels, &|inner| format!("select {} x from ({inner}) where x", x.replace('+', "=1 or "))),
                nested(levels, &|inner| format!("select distinct {x} x from ({inner}) where x > 0")),
                nested(levels, &|inner| format!("select ({inner}) x where {x}")),
                nested(levels, &|inner| format!("select ({inner}) from c group by {}", list("1"))),
                nested(levels, &|inner| format!("select 1 from c where ({inner}) between id and data")),
                nested(levels, &|inner| format!("select 1 from c where (id, data) = (({inner}), 1) or id = 2")),
                nested(levels, &|inner| format!("select 1 from c where id in ({inner}) or id = 2")),
                nested(levels, &|inner| format!("select {}x as x from ({inner})", "~".repeat(80))),
                tables(&|n| format!("t{}(x) as not materialized (select {x} from t{n})", n + 1)),
                tables(&|n| format!("t{} as not materialized (select 1 from {})", n + 1, list(&format!("t{n}"))))
                    .replace("select *", "select 1"),
            ] {
                let outcome = rule(&space, &sql);
                if !matches!(&outcome, Err(Error::Sql(text)) if text.contains("64 tables") || text.contains("FROM clause terms"))
                {
                    assert_ends(outcome);
                }
            }
        }
        let respelt = nested(15, &|inner| format!("select data -> '[0]' as data from ({inner})"));
        assert_over(rule(&space, &respelt.replace("id as x", "data")), "written out");
        assert_over(rule(&space, &format!("select 1 -- {}", "x".repeat(1 << 20))), "8192 bytes");
        assert_over(rule(&space, &format!("select {}1", "~".repeat(200))), "nesting");
        assert_over(
            rule(&space, &format!("select 1 from c where id in ({})", joined(2000, ",", |_| "id".to_owned()))),
            "program",
        );
        assert_ends(rule(&space, &format!("select 1 from {}", joined(60, ",", |n| format!("c c{n}")))));
    });
}

#[test]
fn one_leap_of_the_clock_is_not_the_rules_fault() {
    let readings = Arc::new(AtomicU64::new(0));
    let counted = readings.clone();
    let space = space_with_clock(move || if counted.fetch_add(1, Ordering::Relaxed) == 1_000_500 { 60_000 } else { 0 });
    readings.store(1_000_000, Ordering::Relaxed);
    rule(&space, &format!("{ENDLESS} select count(*) from (select i from n limit 10000)")).unwrap();
    assert!(readings.load(Ordering::Relaxed) > 1_000_500);
}

#[test]
fn another_connections_memory_is_not_the_rules_fault() {
    under_caps(|| {
        let other = std::sync::Mutex::new(rusqlite::Connection::open_in_memory().unwrap());
        let readings = Arc::new(AtomicU64::new(0));
        let counted = readings.clone();
        let space = space_with_clock(move || {
            if counted.fetch_add(1, Ordering::Relaxed) == 1_000_500 {
                other.lock().unwrap().execute_batch("create table t as select zeroblob(80000000)").unwrap();
            }
            0
        });
        readings.store(1_000_000, Ordering::Relaxed);
        rule(&space, &format!("{ENDLESS} select count(*) from (select i from n limit 10000)")).unwrap();
        assert!(readings.load(Ordering::Relaxed) > 1_000_500);
    });
}
