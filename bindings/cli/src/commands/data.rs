//! Reading records, and their history.

use clap::{Args, Subcommand};
use serde::Serialize;
use serde_json::{Map, Value};
use triplicate::{Collection, ColumnType, Error, LoggedOperation, Side};

use crate::args::sql;
use crate::failure::Outcome;
use crate::output::{Row, ShownReceipt};
use crate::session::Session;

#[derive(Subcommand)]
pub enum Data {
    /// Run read-only SQL, across all spaces unless --space names one
    ///
    /// Each collection is a view with `space`, `id` and `data`: select id, data ->> 'qty' as qty from orders
    Query(Query),
    /// Stay connected, and print a query's rows as one array each time they change
    Watch(Query),
    /// Print a record's fields
    Get {
        /// The record's collection
        collection: String,
        /// The record's id
        id: String,
    },
    /// List a collection's deleted records, which a `restore` effect brings back
    Deleted {
        /// The collection
        collection: String,
    },
    /// List a collection's records that have changes which the relay has not acknowledged
    Unsent {
        /// The collection
        collection: String,
    },
    /// List the operations, in stamp order
    Log,
    /// List the values that a concurrent edit hides
    Conflicts,
    /// End a conflict
    Resolve {
        /// From `conflicts`
        id: String,
        #[command(flatten)]
        side: SideFlags,
    },
    /// Set a collection's typed columns, indexes and search on this device, in place of any it had
    Declare {
        /// The collection
        collection: String,
        /// Add a field to the view as an integer, real or text column
        #[arg(long, value_name = "FIELD:TYPE", value_parser = column)]
        column: Vec<(String, ColumnType)>,
        /// Index these fields together
        #[arg(long, value_name = "FIELD,...")]
        index: Vec<String>,
        /// Let `search` find words in these fields
        #[arg(long, value_name = "FIELD,...", value_delimiter = ',')]
        search: Vec<String>,
    },
    /// Find records by their words, best first. Needs `declare --search`
    Search {
        /// The collection
        collection: String,
        /// The beginnings of words that a record must all have
        #[arg(required = true)]
        words: Vec<String>,
        /// The most records to list
        #[arg(long, value_name = "COUNT", default_value_t = 20)]
        limit: u32,
    },
}

#[derive(Args)]
pub struct Query {
    /// One SELECT statement
    #[arg(allow_hyphen_values = true, value_parser = sql)]
    pub sql: String,
    /// A value for each ?. It is read as JSON if it is JSON, else as a string: 17 is a number and '"17"' a string
    #[arg(value_name = "VALUE", value_parser = value, allow_negative_numbers = true)]
    pub values: Vec<Value>,
    /// A value for :NAME, read likewise
    #[arg(long, value_name = "NAME=VALUE", value_parser = named_value, conflicts_with = "values")]
    pub param: Vec<(String, Value)>,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct SideFlags {
    /// Keep the value that shows
    #[arg(long)]
    pub shown: bool,
    /// Take the hidden value
    #[arg(long)]
    pub other: bool,
}

fn column(text: &str) -> Result<(String, ColumnType), &'static str> {
    let parse = |(field, name): (&str, &str)| {
        Some((field.to_owned(), serde_json::from_value(name.to_ascii_lowercase().into()).ok()?))
    };
    text.rsplit_once(':').and_then(parse).ok_or("expected FIELD:integer, FIELD:real or FIELD:text")
}

fn value(text: &str) -> Result<Value, std::convert::Infallible> {
    Ok(serde_json::from_str(text).unwrap_or_else(|_| text.into()))
}

fn named_value(text: &str) -> Result<(String, Value), &'static str> {
    let (name, text) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    let Ok(value) = value(text);
    Ok((name.to_owned(), value))
}

#[derive(Serialize)]
struct LogLine {
    #[serde(flatten)]
    operation: LoggedOperation,
    time: u64,
}

pub fn run(session: &Session, command: Data) -> Outcome {
    let Session { store, output, .. } = session;
    match command {
        Data::Query(query) => {
            let (sql, params) = sql_and_params(query);
            let rows =
                session.chosen()?.map_or_else(|| store.query(&sql, &params), |space| space.query(&sql, &params))?;
            output.list(Row::all(&rows))
        }
        Data::Watch(query) => {
            let (sql, params) = sql_and_params(query);
            let watch =
                session.chosen()?.map_or_else(|| store.watch(&sql, &params), |space| space.watch(&sql, &params))?;
            let _following = session.follow(Some(watch.subscription()))?;
            watch.into_iter().try_for_each(|rows| output.array(Row::all(&rows?)))
        }
        Data::Get { collection, id } => {
            let fields: Option<Map<String, Value>> = session.space()?.get(&collection, &id)?;
            output.object(&fields.ok_or(Error::NotFound { what: "record", name: id })?)
        }
        Data::Deleted { collection } => output.list(session.space()?.deleted(&collection)?),
        Data::Unsent { collection } => {
            output.list(session.space()?.unsent(&collection)?.into_iter().map(|id| serde_json::json!({"id": id})))
        }
        Data::Log => {
            let log = session.space()?.log()?;
            output.list(log.into_iter().map(|operation| LogLine { time: operation.id.time_ms(), operation }))
        }
        Data::Conflicts => output.list(session.space()?.conflicts()?),
        Data::Resolve { id, side } => {
            let side = if side.shown { Side::Shown } else { Side::Other };
            output.object(&ShownReceipt::from(session.space()?.resolve(id.trim(), side)?))
        }
        Data::Declare { collection, column, index, search } => {
            let declared = Collection::new(collection).search(search);
            let declared = column.into_iter().fold(declared, |declared, (field, kind)| declared.column(field, kind));
            Ok(store.declare(&index.iter().fold(declared, |declared, fields| declared.index(fields.split(','))))?)
        }
        Data::Search { collection, words, limit } => {
            let words = words.join(" ");
            output.list(match session.chosen()? {
                Some(space) => space.search(&collection, &words, limit)?,
                None => store.search(&collection, &words, limit)?,
            })
        }
    }
}

fn sql_and_params(Query { sql, values, param }: Query) -> (String, Value) {
    (sql, if param.is_empty() { Value::Array(values) } else { Value::Object(param.into_iter().collect()) })
}
