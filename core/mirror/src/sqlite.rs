//! A SQLite file as the target.

use std::borrow::Cow;
use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, params_from_iter};
use triplicate::{Error, Result};

use crate::database::{Database, MARK, Row, quote};

const LOCK_PATIENCE: Duration = Duration::from_secs(60);
/// "Trip", in the header of a device's store.
const STORE_ID: i32 = 0x5472_6970;

pub struct Sqlite(Connection);

impl Sqlite {
    pub fn open(path: &Path) -> Result<Self> {
        let refuse = |why| Err(Error::InvalidInput(format!("{} {why}; mirror to a file of its own", path.display())));
        if is_side_file(path) {
            return refuse("belongs to another database");
        }
        let connection = Connection::open(path).map_err(failure)?;
        connection.busy_timeout(LOCK_PATIENCE).map_err(failure)?;
        let sql = "select application_id, page_count from pragma_application_id, pragma_page_count";
        match connection.query_row(sql, [], |row| <(i32, i64)>::try_from(row)) {
            Ok((STORE_ID, _)) => return refuse("is a Triplicate store"),
            // SQLite takes a file of one byte for an empty database.
            Ok((_, 0)) if path.metadata()?.len() == 1 => return refuse("is not a SQLite database"),
            // So that reports and the mirror do not wait for each other. If a rival is in the way, it does the same.
            Ok((_, 0)) => drop(connection.pragma_update(None, "journal_mode", "wal")),
            Ok(_) => {}
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::NotADatabase) => {
                return refuse("is not a SQLite database");
            }
            Err(error) => return Err(failure(error)),
        }
        Ok(Self(connection))
    }
}

/// These can be empty, and would then pass for a new database.
fn is_side_file(path: &Path) -> bool {
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let owner = |suffix| path.to_str()?.strip_suffix(suffix);
    ["-wal", "-shm", "-journal", "-bell"].into_iter().filter_map(owner).any(|owner| Path::new(owner).is_file())
}

/// Most of the usual kinds would blame the store.
fn failure(error: rusqlite::Error) -> Error {
    let detail = format!("the mirror's database: {error}");
    match error.sqlite_error_code() {
        Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => Error::Offline(detail),
        Some(ErrorCode::DiskFull) => Error::DiskFull,
        _ => Error::Io(detail),
    }
}

impl Database for Sqlite {
    fn is_alive(&mut self) -> bool {
        self.0.path().is_none_or(|path| Path::new(path).exists())
    }

    fn begin(&mut self) -> Result<()> {
        self.0.execute_batch("begin immediate").map_err(failure)
    }

    fn run(&mut self, sql: &str, params: &[&str]) -> Result<Vec<Vec<String>>> {
        let mut statement = self.0.prepare_cached(sql).map_err(failure)?;
        let columns = statement.column_count();
        let rows = statement.query_map(params_from_iter(params), |row| (0..columns).map(|at| row.get(at)).collect());
        rows.and_then(Iterator::collect).map_err(failure)
    }

    fn quoted(&self, table: &str) -> String {
        format!("main.{}", quote(table))
    }

    fn json_type(&self) -> &'static str {
        "text"
    }

    fn marked_tables(&mut self) -> Result<Vec<String>> {
        let sql = "select name from sqlite_schema where type = 'table' and instr(sql, $1)";
        Ok(self.run(sql, &[&format!("constraint {MARK} check")])?.concat())
    }

    fn is_free(&mut self, table: &str) -> Result<bool> {
        // The schema does not list built-in tables, such as `json_each`.
        let is_readable = self.0.prepare(&format!("select 1 from {}", quote(table))).is_ok();
        Ok(!is_readable
            && self.run("select name from sqlite_schema where name = $1 collate nocase", &[table])?.is_empty())
    }

    fn storable<'a>(&self, json: &'a str) -> Cow<'a, str> {
        json.into()
    }

    fn write(&mut self, table: &str, space: &str, rows: &[Row<'_>], _: bool) -> Result<u64> {
        let sql = format!(
            "insert into {} as old (space, id, data) values (?, ?, ?)
             on conflict (space, id) do update set data = excluded.data where old.data <> excluded.data",
            self.quoted(table)
        );
        let mut statement = self.0.prepare_cached(&sql).map_err(failure)?;
        rows.iter().map(|(id, data)| Ok(statement.execute([space, id, data]).map_err(failure)? as u64)).sum()
    }

    fn delete(&mut self, table: &str, space: &str, ids: &[&str]) -> Result<u64> {
        let sql = format!("delete from {} where space = ? and id = ?", self.quoted(table));
        let mut statement = self.0.prepare_cached(&sql).map_err(failure)?;
        ids.iter().map(|id| Ok(statement.execute([space, id]).map_err(failure)? as u64)).sum()
    }
}
