//! Storing files, fetching them, and the cache.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Subcommand, ValueEnum};
use serde_json::{Map, Value, json};
use triplicate::{Attachment, Effect, Error, FetchAhead, Operation, Space};

use crate::args::seconds;
use crate::failure::Outcome;
use crate::output::{Row, note, progress_bar, with_stdout};
use crate::session::Session;
use crate::signals;

#[derive(Subcommand)]
pub enum Attachments {
    /// Write an attachment to a file, downloading it if need be
    Fetch {
        /// The record's collection
        collection: String,
        /// The record's id
        id: String,
        /// The field, or a path inside one, like '["photos", 0]'
        field: String,
        /// It appears whole or not at all, in place of any that was there. - is standard output
        file: PathBuf,
        /// Give up after this long with no progress
        #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
        timeout: Duration,
    },
    /// List the attachments, and where each stands
    #[command(name = "attachments")]
    List,
    /// Print which attachments this store keeps and fetches ahead, after any change
    Cache {
        /// The size of the cache
        #[arg(long, value_name = "BYTES")]
        cache_bytes: Option<u64>,
        /// When `sync` downloads attachments. The command takes every network for a metered one
        #[arg(long, value_name = "WHEN")]
        fetch_ahead: Option<Ahead>,
        /// Whether this device's own attachments may be evicted once the relay has them
        #[arg(long, value_name = "BOOL")]
        evict_own: Option<bool>,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Ahead {
    Never,
    Unmetered,
    Always,
}

pub fn run(session: &Session, command: Attachments) -> Outcome {
    let Session { store, output, .. } = session;
    match command {
        Attachments::Fetch { collection, id, field, file, timeout } => {
            let space = session.space()?;
            let attachment = find(&space, &collection, id, &field)?;
            // A pipe or a device cannot be replaced whole, so it is written as a stream.
            let stream = |out: &mut dyn io::Write| -> Outcome {
                io::copy(&mut space.open_attachment(&attachment, timeout)?, out).map_err(Error::from)?;
                Ok(out.flush().map_err(Error::from)?)
            };
            match file.metadata() {
                _ if file == Path::new("-") => with_stdout(stream),
                Ok(found) if !found.is_file() && !found.is_dir() => {
                    stream(&mut std::fs::OpenOptions::new().write(true).open(file).map_err(Error::from)?)
                }
                _ => save(&space, &attachment, &file, timeout),
            }
        }
        Attachments::List => {
            let sql = "select id, size, state, local_bytes, uploaded_bytes, collection, record, problem
                       from triplicate_attachments order by collection, record, id";
            output.list(Row::all(&session.space()?.query(sql, ())?))
        }
        Attachments::Cache { cache_bytes, fetch_ahead, evict_own } => {
            let mut policy = store.attachment_policy()?;
            policy.cache_bytes = cache_bytes.unwrap_or(policy.cache_bytes);
            policy.evict_own = evict_own.unwrap_or(policy.evict_own);
            policy.fetch_ahead = fetch_ahead.map_or(policy.fetch_ahead, |ahead| match ahead {
                Ahead::Never => FetchAhead::Never,
                Ahead::Unmetered => FetchAhead::Unmetered,
                Ahead::Always => FetchAhead::Always,
            });
            store.set_attachment_policy(policy)?;
            output.object(&policy)
        }
    }
}

/// `field` is a field's name, or else a JSON path to a value inside one.
fn find(space: &Space, collection: &str, id: String, field: &str) -> Result<Attachment, Error> {
    let fields: Option<Value> = space.get(collection, &id)?;
    let fields = fields.ok_or(Error::NotFound { what: "record", name: id })?;
    let inside = || {
        serde_json::from_str::<Vec<Value>>(field).ok()?.iter().try_fold(&fields, |value, step| match step {
            Value::String(key) => value.get(key),
            step => value.get(usize::try_from(step.as_u64()?).ok()?),
        })
    };
    let value = fields.get(field).or_else(inside);
    let value = value.ok_or_else(|| Error::NotFound { what: "field", name: field.to_owned() })?;
    serde_json::from_value(value.clone()).map_err(|error| match value.get("$blob") {
        Some(_) => Error::WrongKind(format!("the field {field:?} holds a malformed attachment: {error}")),
        None => Error::WrongKind(format!("the field {field:?} holds no attachment")),
    })
}

fn save(space: &Space, attachment: &Attachment, file: &Path, timeout: Duration) -> Outcome {
    let bar = progress_bar(Some(attachment.size().max(1)));
    let show_progress = async || -> triplicate::Result<()> {
        let mut watch = space.watch("select local_bytes from triplicate_attachments where id = ?", attachment.id())?;
        while let Some(rows) = watch.changed_within(Duration::MAX).await? {
            bar.set_position(rows.parse::<u64>()?.pop().unwrap_or(0));
        }
        Ok(())
    };
    Ok(signals::runtime().map_err(Error::from)?.block_on(async {
        tokio::select! {
            saved = space.save_attachment(attachment, file, timeout) => saved,
            Err(error) = show_progress(), if !bar.is_hidden() => Err(error),
        }
    })?)
}

pub fn has_files(operation: &Operation) -> bool {
    operation.effects.iter().any(|effect| matches!(effect, Effect::Attach { .. }))
}

/// Stores the file of each `attach`, and puts its value instead.
pub fn store_files(space: &Space, operation: &Operation) -> Result<Operation, Error> {
    let mut stored = operation.clone();
    for effect in &mut stored.effects {
        if let Effect::Attach { collection, id, field, file } = effect {
            let fields = Map::from_iter([(field.clone(), json!(space.attach_file(file)?))]);
            *effect = Effect::Put { collection: collection.clone(), id: id.clone(), fields };
        }
    }
    Ok(stored)
}

/// A backup or an export holds only what is on this device.
pub fn warn_of_absent(spaces: &[Space]) -> Outcome {
    for space in spaces {
        let sql = "select count(*) from triplicate_attachments where local_bytes < size and record is not null";
        if let Some(absent @ 1..) = space.query(sql, ())?.parse::<u64>()?.pop() {
            note(format_args!(
                "warning: {absent} attachments of space {} are not on this device, and were left out; see `attachments`",
                space.id()
            ));
        }
    }
    Ok(())
}
