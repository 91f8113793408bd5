//! What SQLite and PostgreSQL do differently.

use std::borrow::Cow;

use triplicate::Result;

/// Each of our tables has a constraint of this name. Unlike a list of names, it goes when the table is dropped.
pub const MARK: &str = "triplicate_mirror";

/// A record's id and JSON.
pub type Row<'a> = (&'a str, Cow<'a, str>);

/// One connection. A `table` is a name as it is, and reaches SQL only through [`Database::quoted`].
pub trait Database: Send {
    fn is_alive(&mut self) -> bool;
    /// Starts a transaction, once no other mirror has one.
    fn begin(&mut self) -> Result<()>;
    /// Runs one statement, whose parameters are `$1`, `$2` and so on in order, and whose columns are text.
    fn run(&mut self, sql: &str, params: &[&str]) -> Result<Vec<Vec<String>>>;

    fn quoted(&self, table: &str) -> String;
    fn json_type(&self) -> &'static str;
    /// The tables that bear the [`MARK`].
    fn marked_tables(&mut self) -> Result<Vec<String>>;
    /// Whether a new table could have exactly this name, and would hide nothing.
    fn is_free(&mut self, table: &str) -> Result<bool>;

    /// The nearest JSON that it can hold. Only an altered one is owned.
    fn storable<'a>(&self, json: &'a str) -> Cow<'a, str>;
    /// Adds or replaces rows, and says how many differed. `are_likely_new` only picks the faster way.
    fn write(&mut self, table: &str, space: &str, rows: &[Row<'_>], are_likely_new: bool) -> Result<u64>;
    /// Says how many were there.
    fn delete(&mut self, table: &str, space: &str, ids: &[&str]) -> Result<u64>;
}

pub fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}
