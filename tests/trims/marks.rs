//! A marked record is erased, or a marked text forgotten, and then everything is searched for the mark.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, Read};
use std::path::{Path, PathBuf};

use rusqlite::types::ValueRef;
use serde_json::json;
use triplicate::internals::client;
use triplicate::{Collection, ColumnType, PoolSettings, Role, Rule, Space, Transaction, Verdict};
use triplicate_protocol::batch::Batch;
use triplicate_tests::{PATIENCE, simulation, sync};

use crate::support::*;

const MARK: &str = "qzxvwombatine";
const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];

fn places<'a>(bytes: &'a [u8], needle: &'a [u8]) -> impl Iterator<Item = usize> + 'a {
    // Unoptimised, a plain loop over these files would take most of the suite's time.
    let mut rest = bytes;
    let after_each = std::iter::from_fn(move || (rest.skip_until(needle[0]).unwrap() > 0).then_some(rest));
    after_each.filter(|rest| rest.starts_with(&needle[1..])).map(|rest| bytes.len() - rest.len() - 1)
}

/// Plainly or compressed. The search index leaves out the letters that a word shares with the one before.
fn is_marked(bytes: &[u8]) -> bool {
    let is_plain = |bytes: &[u8]| places(bytes, &MARK.as_bytes()[3..]).next().is_some();
    is_plain(bytes)
        || places(bytes, &ZSTD_MAGIC).any(|at| {
            let mut frame = Vec::new();
            let _ = zstd::Decoder::new(&bytes[at..]).unwrap().single_frame().read_to_end(&mut frame);
            is_plain(&frame)
        })
}

/// Looks for the mark, and for the ciphertext of every batch in which it has ever found that.
#[derive(Default)]
struct Search {
    ciphertexts: BTreeSet<Vec<u8>>,
}

impl Search {
    fn has_mark(&mut self, reader: &Space, batch: &Batch) -> bool {
        let trust = client(reader.store()).replica.trust(reader.id()).unwrap();
        let has_mark = trust.open(batch).is_some_and(|payload| is_marked(&payload));
        let piece = || batch.bytes()[batch.bytes().len() - 100..].iter().copied().skip_while(|it| *it == 0).take(16);
        self.ciphertexts.extend(has_mark.then(|| piece().collect()));
        has_mark
    }

    /// Among the files whose paths start with `stem`.
    fn in_files(&self, stem: &Path) -> Vec<String> {
        let paths = std::fs::read_dir(stem.parent().unwrap()).unwrap().map(|entry| entry.unwrap().path());
        let paths = paths.filter(|path| path.to_str().unwrap().starts_with(stem.to_str().unwrap()));
        let found = paths.flat_map(|path| {
            let (bytes, kind) = (std::fs::read(&path).unwrap(), path.to_str().unwrap().ends_with("-wal"));
            let file = if kind { "WAL" } else { "file" };
            let is_sealed = self.ciphertexts.iter().any(|it| places(&bytes, it).next().is_some());
            [is_marked(&bytes).then(|| file.to_owned()), is_sealed.then(|| format!("{file}, sealed"))]
        });
        found.flatten().collect()
    }

    fn on_device(&mut self, space: &Space) -> BTreeSet<String> {
        let (mut found, mut batches) = (BTreeSet::new(), Vec::new());
        let look = |file: &rusqlite::Connection| {
            let mut tables = file.prepare("select name from sqlite_schema where type = 'table' and rootpage")?;
            for table in tables.query_map([], |row| row.get::<_, String>(0))?.map(Result::unwrap) {
                let mut select = file.prepare(&format!("select * from \"{table}\""))?;
                let (columns, mut rows) = (select.column_count(), select.query([])?);
                while let Some(row) = rows.next()? {
                    let has_mark = |it| matches!(it, ValueRef::Text(it) | ValueRef::Blob(it) if is_marked(it));
                    found.extend((0..columns).any(|at| has_mark(row.get_ref_unwrap(at))).then(|| table.clone()));
                    batches.extend((table == "triplicate__batches").then(|| row.get_unwrap("bytes")));
                }
            }
            Ok::<_, rusqlite::Error>(())
        };
        simulation::database(space.store(), look).unwrap().unwrap();
        for batch in batches.into_iter().map(|bytes| Batch::parse(bytes).unwrap()) {
            found.extend(self.has_mark(space, &batch).then(|| "batch".to_owned()));
        }
        found.into_iter().chain(self.in_files(&path(space))).collect()
    }

    fn on_relay(&mut self, host: &Host, reader: &Space) -> BTreeSet<String> {
        let marked = host.batches().iter().filter(|batch| self.has_mark(reader, batch)).count();
        self.in_files(&host.data().join("relay")).into_iter().chain((marked > 0).then(|| "batch".to_owned())).collect()
    }

    /// Checks that it does find the mark, on the relay and on each device.
    #[track_caller]
    fn finding(host: &Host, devices: &[&Space]) -> Self {
        let mut search = Self::default();
        let found = search.on_relay(host, devices[0]);
        assert!(found.contains("batch") && found.iter().any(|place| place.ends_with("sealed")), "{found:?}");
        for found in devices.iter().map(|device| search.on_device(device)) {
            assert!(found.contains("batch"), "{found:?}");
        }
        search
    }

    /// Looks while the stores are open, and again after closing them.
    #[track_caller]
    fn assert_gone(mut self, host: &Host, devices: &[&Space]) {
        let mut found = BTreeMap::from([("relay".to_owned(), self.on_relay(host, devices[0]))]);
        for (number, device) in devices.iter().enumerate() {
            assert_eq!(device.erasures().unwrap(), [], "device {number}");
            found.insert(format!("device {number}"), self.on_device(device));
            let path: PathBuf = path(device);
            device.store().close();
            found.insert(format!("device {number}, closed"), self.in_files(&path).into_iter().collect());
        }
        found.retain(|_, places| !places.is_empty());
        assert!(found.is_empty(), "{found:#?}");
    }
}

/// Has `mark` work with an admin, a device that checks the trim, and one that is away for it. Then erases the customer.
#[track_caller]
fn assert_erased_after(mark: impl FnOnce(&Host, [&Space; 3])) {
    let host = Host::start();
    let (admin, [near, away]) = host.space([Role::Writer; 2]);
    let all = [&admin, &near, &away];
    admin.put("customers", "kept", &json!({"name": "Bob"})).unwrap();
    mark(&host, all);
    sync(&all);
    let mut search = Search::finding(&host, &all);

    near.erase("customers", "1").unwrap();
    sync(&[&near, &admin]);
    search.on_relay(&host, &admin);
    trim(&admin);
    let new = join(&host, &admin);
    for device in [&away, &near, &admin, &new, &away] {
        try_sync(device).unwrap();
        assert_eq!(
            (get(device, "customers", "1"), get(device, "customers", "kept")),
            (json!(null), json!({"name": "Bob"}))
        );
    }
    search.assert_gone(&host, &[&admin, &near, &away, &new]);
}

fn name(space: &Space, name: &str) {
    let update = |tx: &mut Transaction<'_>| tx.update("customers", "1", &json!({"name": name})).map(drop);
    space.transact(update).or_else(|_| space.put("customers", "1", &json!({"name": name}))).unwrap();
}

fn type_in(space: &Space, text: &str) {
    for (at, key) in text.chars().enumerate() {
        commit(space, |tx| tx.splice("customers", "1", "notes", at, 0, &key.to_string()));
    }
}

#[test]
fn in_values_of_every_kind_whether_shown_hidden_overwritten_or_removed() {
    assert_erased_after(|_, all @ [admin, near, away]| {
        let fields = json!({"name": MARK, "tags": [MARK, "b"], "home": {"street": MARK, MARK: 1}, MARK: 1});
        admin.put("customers", "1", &fields).unwrap();
        sync(&all);
        for (device, label) in all.into_iter().zip(["a", "b", "c"]) {
            let value = format!("{MARK} {label}");
            name(device, &value);
            commit(device, |tx| tx.insert("customers", "1", "tags", &value)?.remove("customers", "1", "tags", MARK));
            commit(device, |tx| tx.list_insert("customers", "1", "calls", &value, None));
            commit(device, |tx| tx.set("customers", "1", &json!(["home", "street"]), &value));
        }
        sync(&all);
        assert!(!admin.conflicts().unwrap().is_empty());
        commit(near, |tx| tx.list_move("customers", "1", "calls", 0, 2)?.list_remove("customers", "1", "calls", 1));
        away.undo().unwrap().unwrap();
        sync(&all);
        admin.delete("customers", "1").unwrap();
        admin.restore("customers", "1").unwrap();
    });
}

#[test]
fn in_a_deleted_record_and_in_the_one_before_it() {
    assert_erased_after(|_, [admin, ..]| {
        for _ in 0..2 {
            admin.put("customers", "1", &json!({"name": MARK})).unwrap();
            admin.delete("customers", "1").unwrap();
        }
    });
}

#[test]
fn in_a_text_that_is_packed_and_stored_compressed() {
    assert_erased_after(|_, all @ [admin, near, _]| {
        type_in(near, &format!("{MARK} ").repeat(40));
        sync(&all);
        commit(admin, |tx| tx.splice("customers", "1", "notes", 0, 5, MARK));
        sync(&all);
        all.iter().for_each(|device| _ = device.compact().unwrap());
        assert!(Search::default().on_device(admin).iter().any(|place| place.contains("text")));
    });
}

#[test]
fn in_named_uniquified_and_confirmed_operations() {
    assert_erased_after(|_, all @ [admin, near, _]| {
        let fields = json!({"name": MARK});
        commit(admin, |tx| tx.pool("books", PoolSettings::new())?.give("books", 9));
        sync(&all);
        // Two of these lose.
        for device in all {
            commit(device, |tx| tx.uniquifier("u")?.name("enrol")?.args(&fields)?.put("customers", "1", &fields));
        }
        sync(&all);
        commit(admin, |tx| tx.name("rename")?.args(&fields)?.update("customers", "1", &json!({"old": MARK})));
        confirm(near, |tx| tx.once("o")?.args(&fields)?.take("books", 1)?.insert("customers", "1", "tags", MARK));
    });
}

#[test]
fn in_the_apologies_for_an_overdraft_and_for_duplicates_that_differ() {
    assert_erased_after(|_, all @ [admin, near, away]| {
        commit(admin, |tx| tx.pool("books", PoolSettings::new().guess_up_to(1))?.give("books", 1));
        sync(&all);
        for (device, label) in [(near, "a"), (away, "b")] {
            let fields = json!({"name": MARK, "by": label});
            commit(device, |tx| tx.name("sell")?.args(&fields)?.take("books", 1)?.put("customers", "1", &fields));
            commit(device, |tx| tx.uniquifier("u")?.args(&fields)?.put("customers", "1", &fields));
        }
        sync(&all);
        assert_eq!(admin.apologies().unwrap().len(), 2);
    });
}

fn break_a_rule(all @ [admin, near, _]: [&Space; 3]) {
    let sql =
        "select max(data ->> 'name') from customers where data ->> 'room' group by data ->> 'room' having count(*) > 1";
    all.iter().for_each(|device| device.set_rule("one to a room", sql).unwrap());
    admin.put("customers", "1", &json!({"name": MARK, "room": 7})).unwrap();
    near.put("customers", "2", &json!({"room": 7})).unwrap();
    sync(&all);
    assert!(near.apologies().unwrap()[0].message.contains(MARK));
}

#[test]
fn in_the_apology_for_a_broken_rule() {
    assert_erased_after(|_, all @ [_, near, _]| {
        break_a_rule(all);
        near.put("customers", "2", &json!({"room": 8})).unwrap();
    });
}

#[test]
fn in_the_settlement_of_a_broken_rule() {
    assert_erased_after(|_, all @ [_, near, _]| {
        break_a_rule(all);
        let apology = near.apologies().unwrap()[0].id;
        commit(near, |tx| tx.settle(apology, Verdict::Keep)?.put("customers", "2", &json!({"room": 8})));
    });
}

#[test]
fn in_declared_columns_indexes_search_and_changes() {
    assert_erased_after(|_, all @ [admin, ..]| {
        let customers = Collection::new("customers").column("name", ColumnType::Text);
        let customers = customers.index(["name"]).search(["name", "notes"]);
        name(admin, &format!("{MARK} first"));
        type_in(admin, MARK);
        for device in all {
            device.store().declare(&customers).unwrap();
            try_sync(device).unwrap();
            assert_eq!(device.search("customers", MARK, 9).unwrap().len(), 1);
            assert_eq!(device.changes(None, 9).unwrap().changes.len(), 2);
        }
        name(admin, &format!("{MARK} second"));
    });
}

#[test]
fn in_a_confirmation_that_a_rule_refused() {
    assert_erased_after(|_, all @ [admin, near, _]| {
        near.set_rule("no debts", "select data ->> 'name' from customers where data ->> 'debt'").unwrap();
        name(admin, MARK);
        sync(&all);
        let refused = near.confirm(PATIENCE, |tx| tx.add("customers", "1", "debt", 1).map(drop)).wait();
        assert!(refused.unwrap_err().to_string().contains(MARK));
    });
}

#[test]
fn in_an_earlier_snapshot() {
    assert_erased_after(|_, all @ [admin, ..]| {
        commit(admin, |tx| tx.name("enrol")?.args(MARK)?.put("customers", "1", &json!({"name": MARK})));
        commit(admin, |tx| tx.uniquifier("u")?.insert("customers", "1", "tags", MARK));
        type_in(admin, MARK);
        sync(&all);
        trim(admin);
    });
}

#[test]
fn in_work_that_a_removal_made_void() {
    assert_erased_after(|host, all @ [admin, ..]| {
        let gone = join(host, admin);
        name(admin, MARK);
        sync(&[admin, &gone]);
        name(&gone, &format!("{MARK} void"));
        admin.remove(id(&gone)).unwrap();
        sync(&all);
        let void = simulation::seal(&gone).unwrap();
        all.iter().for_each(|device| simulation::deliver(device, &void).unwrap());
        assert_eq!(set_aside(admin), ["not_allowed"]);
    });
}

#[test]
fn in_a_late_settlement_of_a_breach() {
    let host = Host::start();
    let (admin, [near, away]) = host.space([Role::Writer; 2]);
    let all = [&admin, &near, &away];
    admin.put("customers", "1", &json!({"age": MARK})).unwrap();
    admin.share_rule("rule", &Rule::check("customers", "typeof(data ->> 'age') = 'integer'")).unwrap();
    sync(&all);
    let mut search = Search::finding(&host, &all);
    away.settle(away.apologies().unwrap()[0].id, Verdict::Keep).unwrap();
    admin.erase("customers", "1").unwrap();
    trim(&admin);

    sync(&[&away, &near]);
    assert!(search.on_relay(&host, &admin).contains("batch") && near.erasures().unwrap()[0].awaits_trim);
    trim(&admin);
    triplicate_tests::wait_until("all have heard that the relay has dropped it", || {
        settle(&all);
        all.iter().all(|device| device.erasures().unwrap().is_empty())
    });
    search.assert_gone(&host, &all);
}

#[test]
fn in_a_late_edit() {
    let host = Host::start();
    let (admin, [near, away]) = host.space([Role::Writer; 2]);
    let all = [&admin, &near, &away];
    name(&admin, MARK);
    sync(&all);
    let mut search = Search::finding(&host, &all);
    commit(&away, |tx| {
        tx.name("call")?.args(MARK)?.update("customers", "1", &json!({"late": MARK}))?.add("stats", "all", "n", 1)
    });
    type_in(&away, MARK);
    admin.erase("customers", "1").unwrap();
    trim(&admin);

    sync(&[&away, &near]);
    assert!(search.on_relay(&host, &admin).contains("batch") && near.erasures().unwrap()[0].awaits_trim);
    trim(&admin);
    settle(&all);
    assert_eq!(counted(&near), 1);
    search.assert_gone(&host, &all);
}

#[test]
fn in_a_space_with_no_relay_before_anything_is_sealed() {
    let host = Host::start();
    let space = host.store().create_space(None).unwrap();
    name(&space, MARK);
    let mut search = Search::default();
    assert!(search.on_device(&space).contains("triplicate__outbox"));
    space.erase("customers", "1").unwrap();
    trim(&space);
    search.assert_gone(&host, &[&space]);
}

fn notes_of(space: &Space) -> serde_json::Value {
    get(space, "customers", "1")["notes"].clone()
}

/// Three devices whose text shows "Hello", and has the mark among its deleted characters.
fn with_deleted_characters(host: &Host) -> [Space; 3] {
    let (admin, [near, away]) = host.space([Role::Writer; 2]);
    for device in [&admin, &near, &away] {
        device.store().declare(&Collection::new("customers").search(["notes"])).unwrap();
    }
    commit(&near, |tx| tx.splice("customers", "1", "notes", 0, 0, &format!("Hello {MARK}")));
    sync(&[&admin, &near, &away]);
    assert_eq!(away.search("customers", MARK, 9).unwrap().len(), 1);
    commit(&admin, |tx| tx.splice("customers", "1", "notes", 5, MARK.len() + 1, ""));
    sync(&[&admin, &near, &away]);
    [admin, near, away]
}

#[test]
fn deleted_characters_outlast_a_trim_but_not_their_forgetting() {
    let host = Host::start();
    let [admin, near, away] = with_deleted_characters(&host);
    trim(&admin);
    let new = join(&host, &admin);
    let all = [&admin, &near, &away, &new];
    settle(&all);
    let search = Search::finding(&host, &all);

    near.forget_text("customers", "1", "notes").unwrap();
    sync(&[&near, &admin]);
    admin.trim(triplicate::TrimOptions::new()).wait().unwrap();
    try_sync(&near).unwrap();
    trim(&admin);
    settle(&all);
    assert_eq!((notes_of(&away), away.conflicts().unwrap()), (json!("Hello"), vec![]));
    search.assert_gone(&host, &all);
}

#[test]
fn forgetting_reaches_a_text_that_the_field_held_before() {
    let host = Host::start();
    let [admin, near, away] = with_deleted_characters(&host);
    let all = [&admin, &near, &away];
    let search = Search::finding(&host, &all);
    commit(&admin, |tx| tx.unset("customers", "1", "notes"));
    type_in(&admin, "Bye");
    admin.forget_text("customers", "1", "notes").unwrap();
    trim(&admin);
    settle(&all);
    assert_eq!(notes_of(&away), "Bye");
    search.assert_gone(&host, &all);
}

#[test]
fn two_forgettings_at_once_do_not_double_the_text() {
    let host = Host::start();
    let [admin, near, away] = with_deleted_characters(&host);
    let all = [&admin, &near, &away];
    let search = Search::finding(&host, &all);
    all.iter().for_each(|device| _ = device.forget_text("customers", "1", "notes").unwrap());
    sync(&[&near, &admin]);
    trim(&admin);
    settle(&all);
    assert_eq!((notes_of(&admin), admin.conflicts().unwrap()), (json!("Hello"), vec![]));
    commit(&away, |tx| tx.splice("customers", "1", "notes", 5, 0, "!"));
    settle(&all);
    assert_eq!(notes_of(&admin), "Hello!");
    search.assert_gone(&host, &all);
}

#[test]
fn a_late_edit_of_a_forgotten_text_is_a_conflict_before_and_after_the_trim() {
    for is_after in [false, true] {
        let host = Host::start();
        let [admin, near, away] = with_deleted_characters(&host);
        let all = [&admin, &near, &away];
        let search = Search::finding(&host, &all);
        commit(&away, |tx| tx.splice("customers", "1", "notes", 5, 0, " from afar"));
        admin.forget_text("customers", "1", "notes").unwrap();
        is_after.then(|| trim(&admin));
        for _ in 0..2 {
            settle(&all);
            let sides = Vec::from_iter(near.conflicts().unwrap().into_iter().map(|it| (it.shown, it.other)));
            assert_eq!(sides, [(Some(json!("Hello")), Some(json!("Hello from afar")))], "after: {is_after}");
            trim(&admin);
        }
        near.resolve(&near.conflicts().unwrap()[0].id, triplicate::Side::Shown).unwrap();
        sync(&[&near, &admin]);
        trim(&admin);
        settle(&all);
        search.assert_gone(&host, &all);
    }
}
