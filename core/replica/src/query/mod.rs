//! Running an app's SQL safely, over views that are made as they are first named.

mod budget;
mod connection;
mod declaration;
mod fields;
mod functions;
mod guard;
mod params;
mod respelling;
mod rows;
mod schema;
mod search;
mod vetting;
mod views;
mod words;

pub use connection::SqlConnection;
pub use declaration::{Collection, ColumnType};
pub use guard::Cancellation;
pub use guard::Purpose;
pub use params::Params;
pub use rows::{Rows, SqlValue};
pub use schema::{declare, outdated, remove_search, renew};
pub use search::{catch_up_search, is_search_behind, purge_search, search_sql};
pub use views::Topic;

pub fn quote_name(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn quote_text(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}
