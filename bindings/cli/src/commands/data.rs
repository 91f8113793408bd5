//! Reading records, and their history.

use serde::Serialize;
use serde_json::{Map, Value};
use triplicate::{Collection, Error, LoggedOperation, Side};

use crate::args::{Data, Query};
use crate::failure::Outcome;
use crate::output::{Row, ShownReceipt};
use crate::session::Session;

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
