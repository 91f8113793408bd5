//! An operation as plain data: the JSON that `triplicate apply` reads.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use triplicate_merge::{ApologyId, OperationId, Verdict};
use triplicate_protocol::ids::DeviceId;

use super::json::{self, read_json};
use super::{PoolSettings, Side, Transaction};
use crate::attachments::copies;
use crate::{Error, Result};

/// An operation as data, for `Space::commit`. Closures over a [`Transaction`] do the same.
///
/// ```
/// let operation = triplicate::Operation::from_json(
///     r#"{"name": "like", "effects": [{"do": "add", "collection": "posts", "id": "1", "field": "likes", "by": 1}]}"#,
/// )?;
/// assert_eq!(operation.effects.len(), 1);
/// # Ok::<(), triplicate::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an operation: an object with \"effects\"")]
#[non_exhaustive]
pub struct Operation {
    /// See [`Transaction::name`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// See [`Transaction::args`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub args: Option<Value>,
    /// See [`Transaction::uniquifier`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub uniquifier: Option<String>,
    /// See [`Transaction::once`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub once: Option<String>,
    /// It must go through `Space::confirm`, and is refused anywhere else.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub confirm: bool,
    /// What it does, in order.
    #[serde(deserialize_with = "json::objects")]
    pub effects: Vec<Effect>,
}

/// One effect as data. Each is the [`Transaction`] method of the same name. A variant keeps its fields for good.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "do", rename_all = "snake_case", deny_unknown_fields, expecting = "an effect: an object with \"do\"")]
#[non_exhaustive]
#[expect(missing_docs, reason = "the methods document these")]
pub enum Effect {
    Put {
        collection: String,
        id: String,
        fields: Map<String, Value>,
    },
    Unset {
        collection: String,
        id: String,
        field: String,
    },
    Delete {
        collection: String,
        id: String,
    },
    Restore {
        collection: String,
        id: String,
    },
    Add {
        collection: String,
        id: String,
        field: String,
        #[serde(deserialize_with = "json::by")]
        by: i64,
    },
    Insert {
        collection: String,
        id: String,
        field: String,
        value: Value,
    },
    Remove {
        collection: String,
        id: String,
        field: String,
        value: Value,
    },
    Splice {
        collection: String,
        id: String,
        field: String,
        #[serde(deserialize_with = "json::at")]
        at: usize,
        #[serde(default, deserialize_with = "json::delete")]
        delete: usize,
        #[serde(default)]
        text: String,
    },
    SetText {
        collection: String,
        id: String,
        field: String,
        text: String,
    },
    Resolve {
        conflict: String,
        side: Side,
    },
    Pool {
        pool: String,
        #[serde(default, deserialize_with = "json::floor")]
        floor: i64,
        #[serde(default, deserialize_with = "json::guess_up_to")]
        guess_up_to: Option<i64>,
    },
    Give {
        pool: String,
        #[serde(deserialize_with = "json::amount")]
        amount: i64,
    },
    Take {
        pool: String,
        #[serde(deserialize_with = "json::amount")]
        amount: i64,
    },
    WriteOff {
        pool: String,
        #[serde(deserialize_with = "json::amount")]
        amount: i64,
    },
    Allot {
        pool: String,
        device: DeviceId,
        #[serde(deserialize_with = "json::amount")]
        amount: i64,
    },
    ReturnShare {
        pool: String,
        #[serde(deserialize_with = "json::amount")]
        amount: i64,
    },
    Reclaim {
        pool: String,
        device: DeviceId,
        #[serde(deserialize_with = "json::amount")]
        amount: i64,
    },
    Close {
        pool: String,
        period: String,
    },
    Hold {
        seat: String,
        holder: String,
        seconds: f64,
    },
    Book {
        seat: String,
        holder: String,
    },
    Release {
        seat: String,
        holder: String,
    },
    Apologise {
        operation: OperationId,
        reason: String,
    },
    Settle {
        apology: ApologyId,
        verdict: Verdict,
    },
    SetFloor {
        pool: String,
        #[serde(deserialize_with = "json::floor")]
        floor: i64,
    },
    SetGuessUpTo {
        pool: String,
        #[serde(deserialize_with = "json::guess_up_to")]
        guess_up_to: Option<i64>,
    },
    Update {
        collection: String,
        id: String,
        fields: Map<String, Value>,
    },
    Set {
        collection: String,
        id: String,
        path: Value,
        value: Value,
    },
    MakeList {
        collection: String,
        id: String,
        field: String,
    },
    ListInsert {
        collection: String,
        id: String,
        field: String,
        #[serde(default, deserialize_with = "json::maybe_at", skip_serializing_if = "Option::is_none")]
        at: Option<usize>,
        value: Value,
    },
    ListMove {
        collection: String,
        id: String,
        field: String,
        #[serde(deserialize_with = "json::from")]
        from: usize,
        #[serde(deserialize_with = "json::to")]
        to: usize,
    },
    ListRemove {
        collection: String,
        id: String,
        field: String,
        #[serde(deserialize_with = "json::at")]
        at: usize,
    },
    Undo {
        operation: OperationId,
    },
    Erase {
        collection: String,
        id: String,
    },
    ForgetText {
        collection: String,
        id: String,
        field: String,
    },
    /// Only the command line carries it out, since data from elsewhere must not make an app read its files.
    #[doc(hidden)]
    Attach {
        collection: String,
        id: String,
        field: String,
        file: PathBuf,
    },
    /// In an export: some encrypted pieces of an attachment, in base64, for a later operation to name.
    #[doc(hidden)]
    Carry {
        attachment: String,
        from: u32,
        pieces: Vec<String>,
    },
    Number {
        collection: String,
        id: String,
        field: String,
        sequence: String,
    },
    SkipNumbers {
        sequence: String,
        #[serde(deserialize_with = "json::through")]
        through: i64,
    },
    VoidPart {
        pool: String,
        #[serde(deserialize_with = "json::amount")]
        amount: i64,
    },
}

impl Operation {
    /// An anonymous operation with these effects.
    pub fn new(effects: impl IntoIterator<Item = Effect>) -> Self {
        Self { effects: effects.into_iter().collect(), ..Self::default() }
    }

    /// Reads one operation. An unknown or misspelt key is an error.
    pub fn from_json(json: &str) -> Result<Self> {
        let start = json.trim_start();
        if !start.starts_with('{') {
            let cause = match start.as_bytes() {
                [b'[', ..] => ", not an array; `jq -c '.[]'` turns one into lines",
                [b'`', b'`', b'`', ..] => "; remove Markdown's code fence",
                [b'#', ..] | [b'/', b'/' | b'*', ..] => "; JSON has no comments",
                _ => "",
            };
            return Err(Error::invalid(format!(
                "an operation is a JSON object with \"effects\", alone on one line{cause}"
            )));
        }
        read_json(json)
    }
}

impl Transaction<'_> {
    /// Adds all that `operation` says.
    pub fn apply(&mut self, operation: &Operation) -> Result<&mut Self> {
        if operation.confirm {
            self.require_confirming("this operation")?;
        }
        operation.name.as_deref().map(|name| self.name(name)).transpose()?;
        operation.args.as_ref().map(|args| self.args(args)).transpose()?;
        operation.uniquifier.as_deref().map(|uniquifier| self.uniquifier(uniquifier)).transpose()?;
        operation.once.as_deref().map(|uniquifier| self.once(uniquifier)).transpose()?;
        operation.effects.iter().try_for_each(|effect| self.apply_effect(effect).map(drop))?;
        Ok(self)
    }

    /// Adds one effect.
    pub fn apply_effect(&mut self, effect: &Effect) -> Result<&mut Self> {
        match effect {
            Effect::Put { collection, id, fields } => self.put(collection, id, fields),
            Effect::Unset { collection, id, field } => self.unset(collection, id, field),
            Effect::Delete { collection, id } => self.delete(collection, id),
            Effect::Restore { collection, id } => self.restore(collection, id),
            Effect::Add { collection, id, field, by } => self.add(collection, id, field, *by),
            Effect::Insert { collection, id, field, value } => self.insert(collection, id, field, value),
            Effect::Remove { collection, id, field, value } => self.remove(collection, id, field, value),
            Effect::Splice { collection, id, field, at, delete, text } => {
                self.splice(collection, id, field, *at, *delete, text)
            }
            Effect::SetText { collection, id, field, text } => self.set_text(collection, id, field, text),
            Effect::Update { collection, id, fields } => self.update(collection, id, fields),
            Effect::Set { collection, id, path, value } => self.set(collection, id, path, value),
            Effect::MakeList { collection, id, field } => self.make_list(collection, id, field),
            Effect::ListInsert { collection, id, field, at, value } => {
                self.list_insert(collection, id, field, value, *at)
            }
            Effect::ListMove { collection, id, field, from, to } => self.list_move(collection, id, field, *from, *to),
            Effect::ListRemove { collection, id, field, at } => self.list_remove(collection, id, field, *at),
            Effect::Undo { operation } => self.undo(*operation),
            Effect::Erase { collection, id } => self.erase(collection, id),
            Effect::ForgetText { collection, id, field } => self.forget_text(collection, id, field),
            Effect::Attach { .. } => Err(Error::invalid(
                "only the command line reads the file of an `attach`; store it with `attach_file`, and put that value",
            )),
            Effect::Carry { attachment, from, pieces } => {
                self.effect(("carry", attachment, from), |tx| copies::carry(tx.db, tx.space, attachment, *from, pieces))
            }
            Effect::Resolve { conflict, side } => self.resolve(conflict, *side),
            Effect::Pool { pool, floor, guess_up_to } => {
                self.pool(pool, PoolSettings { floor: *floor, guess_up_to: *guess_up_to })
            }
            Effect::SetFloor { pool, floor } => self.set_floor(pool, *floor),
            Effect::SetGuessUpTo { pool, guess_up_to } => self.set_guess_up_to(pool, *guess_up_to),
            Effect::Give { pool, amount } => self.give(pool, *amount),
            Effect::Take { pool, amount } => self.take(pool, *amount),
            Effect::WriteOff { pool, amount } => self.write_off(pool, *amount),
            Effect::Allot { pool, device, amount } => self.allot(pool, *device, *amount),
            Effect::ReturnShare { pool, amount } => self.return_share(pool, *amount),
            Effect::Reclaim { pool, device, amount } => self.reclaim(pool, *device, *amount),
            Effect::Close { pool, period } => self.close(pool, period),
            Effect::Hold { seat, holder, seconds } => {
                let duration = Duration::try_from_secs_f64(*seconds);
                self.hold(
                    seat,
                    holder,
                    duration.map_err(|_| Error::invalid(format!("a hold cannot last {seconds} seconds")))?,
                )
            }
            Effect::Book { seat, holder } => self.book(seat, holder),
            Effect::Release { seat, holder } => self.release(seat, holder),
            Effect::Apologise { operation, reason } => self.apologise(*operation, reason),
            Effect::Settle { apology, verdict } => self.settle(*apology, *verdict),
            Effect::VoidPart { pool, amount } => self.void_part(pool, *amount),
            Effect::Number { collection, id, field, sequence } => self.number(collection, id, field, sequence),
            Effect::SkipNumbers { sequence, through } => self.skip_numbers(sequence, *through),
        }
    }
}
