//! A database to mirror to, and to look at as its owner would.

use std::collections::BTreeMap;

use serde_json::Value;
use tempfile::TempDir;
use triplicate_tests::cluster::Cluster;
use triplicate_tests::process::Device;

pub enum Target {
    Sqlite(TempDir),
    Postgres(Cluster),
}

/// By space, collection and id.
type Records = BTreeMap<[String; 3], Value>;

fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}

impl Target {
    pub fn sqlite() -> Self {
        Self::Sqlite(TempDir::new().unwrap())
    }

    pub fn postgres() -> Self {
        Self::Postgres(Cluster::start())
    }

    pub fn name(&self) -> String {
        match self {
            Self::Sqlite(folder) => folder.path().join("mirror.db").display().to_string(),
            Self::Postgres(cluster) => cluster.url("postgres"),
        }
    }

    pub fn run(&self, sql: &str) {
        match self {
            Self::Sqlite(_) => rusqlite::Connection::open(self.name()).unwrap().execute_batch(sql).unwrap(),
            Self::Postgres(cluster) => drop(cluster.sql(sql)),
        }
    }

    /// Makes inserting the note with this id take for ever, until [`Target::unstall`].
    pub fn stall_at(&self, id: &str) {
        let when = format!("create trigger stall before insert on notes for each row when (new.id = '{id}')");
        self.run(&match self {
            Self::Sqlite(_) => format!(
                "create view endless as with recursive n(n) as (select 1 union all select n from n) select n from n;
                 {when} begin select count(*) from endless; end"
            ),
            Self::Postgres(_) => format!(
                "create function stall() returns trigger language plpgsql as 'begin perform pg_sleep(1e6); end';
                 alter database postgres set client_connection_check_interval = 50; {when} execute function stall()"
            ),
        });
    }

    pub fn unstall(&self) {
        self.run(if matches!(self, Self::Sqlite(_)) { "drop trigger stall" } else { "drop trigger stall on notes" });
    }

    /// Each row of a table, as an array of these columns' texts.
    pub fn rows(&self, table: &str, columns: &[&str]) -> Vec<Vec<String>> {
        let columns = Vec::from_iter(columns.iter().map(|column| format!("cast({column} as text)"))).join(", ");
        let from = format!("from \"{}\"", table.replace('"', "\"\""));
        let json = match self {
            Self::Sqlite(_) => (rusqlite::Connection::open(self.name()).unwrap())
                .query_row(&format!("select json_group_array(json_array({columns})) {from}"), [], |row| row.get(0))
                .unwrap(),
            Self::Postgres(cluster) => {
                cluster.sql(&format!("select coalesce(json_agg(array[{columns}]), '[]') {from}"))
            }
        };
        serde_json::from_str(&json).unwrap()
    }

    /// Each collection's table.
    pub fn tables(&self) -> BTreeMap<String, String> {
        let rows = self.rows("triplicate_mirror_tables", &["collection", "name"]);
        rows.into_iter().map(|row| (row[0].clone(), row[1].clone())).collect()
    }

    pub fn records(&self) -> Records {
        let mut records = Records::new();
        for (collection, table) in self.tables() {
            for row in self.rows(&table, &["space", "id", "data"]) {
                let key = [row[0].clone(), collection.clone(), row[1].clone()];
                assert_eq!(records.insert(key, serde_json::from_str(&row[2]).unwrap()), None, "a row is doubled");
            }
        }
        records
    }

    /// Mirrors once, and checks that the target then equals the device. Returns the rows written and deleted.
    #[track_caller]
    pub fn mirror(&self, device: &Device) -> [u64; 2] {
        let reports = device.ok(&["mirror", &self.name()]).lines();
        self.assert_equals(device);
        ["written", "deleted"].map(|key| reports.iter().map(|report| report[key].as_u64().unwrap()).sum())
    }

    #[track_caller]
    pub fn assert_equals(&self, device: &Device) {
        let sql = "select space, collection, id, data || '' as data from triplicate_records where not deleted";
        let record = |row: &Value| {
            let key = ["space", "collection", "id"].map(|key| text(&row[key]));
            (key, serde_json::from_str(&text(&row["data"])).unwrap())
        };
        assert_eq!(self.records(), device.ok(&["query", sql]).lines().iter().map(record).collect());
    }
}
